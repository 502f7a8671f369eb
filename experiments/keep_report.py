"""Copy what a reader needs of a report to results/NAME: the text, the tables and some figures."""

import argparse
import re
import shutil
from pathlib import Path

_RESULTS = Path(__file__).resolve().parents[1] / "results"
_TABLES = ("summary.csv", "leaderboard.csv")
_FIGURE = re.compile(r"\]\((figures/.+\.png)\)")
# A report draws the signals for each requirement apart. The first of these figures stands for all.
_LEFT_OUT = re.compile(r"figures/(closest-why-\d+|witnesses-why-(?!1\.)\d+)\.png")


def keep(report: Path, target: Path) -> None:
    sections = re.split(r"(?m)^(?=## )", (report / "summary.md").read_text(encoding="utf-8"))
    text = "".join(section for section in sections if not _LEFT_OUT.search(section)).rstrip() + "\n"
    shutil.rmtree(target, ignore_errors=True)
    (target / "figures").mkdir(parents=True)
    (target / "summary.md").write_text(text, encoding="utf-8")
    for name in (*_FIGURE.findall(text), *(name for name in _TABLES if (report / name).exists())):
        shutil.copyfile(report / name, target / name)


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
