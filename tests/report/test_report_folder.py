import csv
import html
import json
import re

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.report import compare, write_report
from falsbench.report.analysis.groups import group_runs
from falsbench.report.figures.styles import series_styles


def rows(page, name="summary.csv"):
    with (page.parent / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}


def test_a_report_is_whole_reproducible_and_free_of_paths(runs, stored, tmp_path, capsys):
    records = runs([5, 7], "ours", crashed=[1])
    for bound in (10, 20):
        records += runs([bound], "peer", label=f"peer T={bound}", settings={"method": {"T": bound}})
    folder = stored(
        records, {"notes": ["We differ."], "leaderboard": {"champion": "ours", "peers": ["peer"]}}
    )
    page = write_report([folder])
    answer = re.search(r'id="answer">(.*)</p>', page.read_text("utf-8"))[1]
    assert html.unescape(answer) in capsys.readouterr().out
    files = contents(folder / "report")
    figures = {
        f"figures/{name}.{kind}"
        for name in ("leads", "ecdf", "costs", "effect-1-method_T")
        for kind in ("png", "pdf")
    }
    tables = {"summary.md", "summary.csv", "summary.tex", "leaderboard.csv", "leaderboard.tex"}
    tables |= {"witnesses.csv", "tasks.tex", "tests.csv", "tests.tex", "leads.csv"}
    assert set(files) == {"index.html", *tables, *figures}
    assert set(re.findall(r'(?:src|href)="(?!data:)(.*?)"', page.read_text("utf-8"))) == tables | figures
    assert all(files[name].startswith(b"%PDF" if name.endswith("pdf") else b"\x89PNG") for name in figures)
    assert float(rows(page, "leaderboard.csv")[0]["lead"]) == pytest.approx(10 / 6.5)
    for name in ("index.html", "summary.md"):
        assert b"We differ." in files[name]
        assert b"The counterexample of m is not drawn" in files[name]  # this folder holds no model
    assert not any(folder.name.encode() in text or b"private.py" in text for text in files.values())

    (tmp_path / "figures").mkdir()
    for name in ("search.png", "mine.png"):
        (tmp_path / "figures" / name).write_bytes(b"old")
    write_report([folder], out=tmp_path)
    assert contents(tmp_path) == {**files, "figures/mine.png": b"old"}


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        (
            {"costs": [], "failed": [50, 60]},
            {"successes": "0", "exhausted": "2", "ert": "inf", "mean_sim_time": ""},
        ),
        ({"costs": [8]}, {"runs": "1", "ert": "8.0", "mean_high": "", "few_successes": "True"}),
        ({"costs": [], "crashed": [0, 0, 0]}, {"runs": "3", "crashes": "3", "exhausted": "0", "ert": "inf"}),
    ],
    ids=["no success", "one run", "only crashes"],
)
@pytest.mark.filterwarnings("error")
def test_thin_results_give_a_sensible_report(runs, stored, outcomes, expected):
    page = write_report(stored(runs(**outcomes)))
    assert expected.items() <= rows(page)[0].items()
    assert not re.search(r"\bnan\b", page.read_text("utf-8"), re.IGNORECASE)
    assert (page.parent / "figures" / "ecdf.png").exists()


@pytest.mark.filterwarnings("error")
def test_twenty_methods_each_get_a_row_and_a_style(random_runs, stored):
    rng, methods = np.random.default_rng(0), [f"method number {k}" for k in range(20)]
    records = [r for k, name in enumerate(methods) for r in random_runs(rng, 6, 1.5**k, 500, name)]
    assert [row["label"] for row in rows(write_report(stored(records)))] == methods
    assert len({repr(style) for style in series_styles(group_runs(records)).values()}) == 20


def test_damaged_and_repeated_records_are_named_and_left_out(runs, stored, capsys):
    first, second = stored(runs([1, 2], crashed=[9])), stored(runs([2, 3], first_seed=2))
    (first / "records" / "torn.json").write_text('{"model": ')
    page = write_report([first, second])
    assert {"runs": "3", "crashes": "0", "ert": "2.0"}.items() <= rows(page)[0].items()
    for text in (capsys.readouterr().out, page.read_text("utf-8"), compare([first, second])):
        assert "1 damaged file of folder 1: records/torn.json" in text
        assert "2 runs that another folder holds too" in text


@pytest.mark.parametrize("command", [write_report, compare])
def test_unusable_folders_are_refused(command, runs, stored, tmp_path):
    newer = stored(runs([1], format=99))
    for folder, message in [(tmp_path / "missing", "no such"), (tmp_path, "no records"), (newer, "newer")]:
        with pytest.raises(InputError, match=message):
            command([folder])
        assert not (folder / "report").exists()


def test_an_unwritable_target_or_a_bad_block_is_bad_input(runs, stored):
    folder = stored(runs([1]))
    (folder / "taken").write_text("")
    with pytest.raises(InputError, match="cannot write the report"):
        write_report(folder, out=folder / "taken")
    (folder / "experiment.json").write_text(json.dumps({"titel": "x"}))
    with pytest.raises(InputError, match="did you mean 'title'"):
        write_report(folder)
