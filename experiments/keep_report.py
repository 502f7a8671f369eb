"""Copy what a reader needs of a report to results/NAME: the answer, the main tables and a few figures."""

import argparse
import re
import shutil
from pathlib import Path

from PIL import Image

_RESULTS = Path(__file__).resolve().parents[1] / "results"
_TABLES = ("summary.csv", "leaderboard.csv", "leads.csv", "tasks.tex")
# summary.csv has the results in full, and the tables that stay mark what the comparison says.
_FOLDS_KEPT = re.compile(r"\d+ warnings|Leads in detail|Success against cost")
_FIGURE = re.compile(r"!\[.*\]\((figures/.+\.png)\)")
_OF_EACH_TASK = re.compile(r"!\[ecdf[-\d]*\].*\n\n.*\n\n")  # with its caption
_COLOURS = 128  # a palette takes a third of the room


def without_details(text: str) -> str:
    kept, depth, is_kept = [], 0, True
    for line in text.splitlines(keepends=True):
        if opening := re.match(r"<details><summary>(.*)</summary>", line):
            is_kept = is_kept if depth else bool(_FOLDS_KEPT.fullmatch(opening[1]))
            depth += 1
        if is_kept:
            kept.append(line)
        if line.startswith("</details>"):
            depth -= 1
            is_kept = is_kept or not depth
    short = re.sub(r"\n{3,}", "\n\n", "".join(kept))
    if "figures/pooled.png" in short:
        short = _OF_EACH_TASK.sub("", short)
    return re.sub(r"<details>.*\n\n</details>\n+", "", short).rstrip() + "\n"


def keep(report: Path, target: Path) -> None:
    text = without_details((report / "summary.md").read_text(encoding="utf-8"))
    shutil.rmtree(target, ignore_errors=True)
    (target / "figures").mkdir(parents=True)
    tables = [name for name in _TABLES if (report / name).exists()]
    links = ", ".join(f"[{name}]({name})" for name in tables)
    closing = f"\nThis is part of the report that the experiment writes. Its tables: {links}.\n"
    (target / "summary.md").write_text(text + closing, encoding="utf-8")
    for name in tables:
        shutil.copyfile(report / name, target / name)
    for name in _FIGURE.findall(text):
        with Image.open(report / name) as image:
            image.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(
                target / name, optimize=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the experiment's runs, such as results/runs/NAME")
    folder = parser.parse_args().folder.resolve()
    if not (folder / "report" / "summary.md").exists() or folder.name == "runs":
        parser.error(f"{folder} holds no report; write one with falsbench report")
    if folder.parent == _RESULTS:
        parser.error(f"{folder} is where the copy would go; move the runs to results/runs/")
    keep(folder / "report", _RESULTS / folder.name)


if __name__ == "__main__":
    main()
