import math
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from falsbench.errors import InputError
from falsbench.report import check_outline, print_table
from falsbench.report.analysis.groups import group_runs
from falsbench.report.analysis.outline import Outline
from falsbench.report.summary import figures_of, summary_table
from falsbench.report.tables import show
from falsbench.report.text import number, percent


def names(records):
    return [(group.model, group.name) for group in group_runs(records)]


def test_a_row_holds_the_figures_of_its_runs(runs):
    (group,) = group_runs(runs([10, 20, 90], failed=[200], crashed=[40]))
    expected = {"runs": 5, "successes": 3, "exhausted": 1, "crashes": 1, "success_rate": 0.6, "ert": 120}
    expected |= {"mean_sim_time": 40, "median_sim_time": 20, "mean_wall_time": 0.072, "few_successes": True}
    figures = figures_of(group, Outline())
    assert {key: figures[key] for key in expected} == pytest.approx(expected)
    table = summary_table([group], Outline())
    ert = f"120 [{number(group.ert.low)}, {number(group.ert.high)}]"
    assert table.rows == [["m", "a", "5", "3", "60 % [23, 88]", "40.0", "20.0", ert, "0.0720", "1"]]
    assert table.notes[-1].endswith("ValueError: boom (1).")


def test_a_budget_of_simulations_makes_them_the_cost_with_gradients_included(runs):
    budget = {"settings": {"budget": {"simulations": 100}}}
    groups = group_runs(runs([1, 3], failed=[5], simulations=7, gradients=3, **budget))
    expected = {"cost": "simulations", "ert": 15, "mean_simulations": 10, "mean_sim_time": 2}
    assert expected.items() <= figures_of(groups[0], Outline()).items()
    table = summary_table(groups, Outline())
    assert dict(zip(table.headings, table.rows[0], strict=True))["Mean\nsimulations"] == "10.0"
    assert "ERT: number of simulations" in table.notes[0]


def test_rivals_share_a_unit_and_a_table_of_both_units_names_that_of_each_row(runs):
    counting = {"settings": {"budget": {"simulations": 100}}, "simulations": 7}
    records = runs([2], "a", "m", **counting) + runs([2], "a", "n", **counting) + runs([3], "b", "n")
    table = summary_table(group_runs(records), Outline())
    column = table.headings.index("Cost\nin")
    assert [row[column : column + 2] for row in table.rows] == [
        ["simulations", "7.00"],
        ["sim. time", "2.00"],
        ["sim. time", "3.00"],
    ]


def test_rounding_claims_neither_all_nor_none():
    assert [percent(share) for share in (0, 0.0004, 0.985, 0.9996, 1)] == [
        "0 %",
        "0.04 %",
        "98 %",
        "99.96 %",
        "100 %",
    ]
    shown = [number(value) for value in (0, 0.01234, 99.96, 1937.4, 9999.7, 1234567, math.inf, math.nan)]
    assert shown == ["0", "0.0123", "100", "1937", "10,000", "1,234,567", "∞", "–"]


def test_the_order_of_records_changes_nothing(runs):
    records = runs(range(1, 30), failed=[50]) + runs(range(5, 20), "b")
    assert summary_table(group_runs(records), Outline()) == summary_table(
        group_runs(records[::-1]), Outline()
    )


def test_settings_tell_equal_labels_apart(runs):
    records = [r for m in (500, 50) for r in runs([1], settings={"method": {"M": m, "T": 1}})]
    assert names(records) == [("m", "a (M=50)"), ("m", "a (M=500)")]
    records = [
        record
        for name, own in [("lm", "damping"), ("lbfgsb", "memory")]
        for record in runs([1], optimizer=name, settings={"optimizer": {"name": name, own: 1}})
    ]
    assert names(records) == [("m", "a (lbfgsb)"), ("m", "a (lm)")]


def test_other_code_or_another_model_is_never_pooled(runs, capsys):
    records = runs([1], identity="aaaaaaaa") + runs([2], identity="bbbbbbbb", first_seed=2)
    assert names(records) == [("m", "a #aaaaaa"), ("m", "a #bbbbbb")]
    print_table(records)
    assert "another identity" in capsys.readouterr().out
    records = runs([1], model_digest="cccccccc") + runs([2], model_digest="dddddddd")
    assert names(records) == [("m #cccccc", "a"), ("m #dddddd", "a")]
    print_table(records)
    assert "2 different models are named m" in capsys.readouterr().out


def test_a_swept_parameter_names_its_models(runs):
    records = [
        r
        for k in (10, 2)
        for r in runs([1], model_digest=f"{k}", settings={"model": {"parameters": {"k": k}}})
    ]
    assert names(records) == [("m (k=2)", "a"), ("m (k=10)", "a")]


def test_a_label_that_follows_the_model_is_one_series(runs):
    records = runs([1], model="m", label="a T=1") + runs([1], model="n", label="a T=2")
    assert [group.series for group in group_runs(records)] == ["a", "a"]


def test_published_figures_stand_only_beside_matching_runs(runs):
    entry = {"where": {"model": "m", "method.T": 10}, "success": 0.85, "mean_sim_time": 1260}
    records = runs([1], "match", settings={"method": {"T": 10.0}}) + runs(
        [1], "other", settings={"method": {"T": 20}}
    )
    records += runs([1], "altered", settings={"method": {"T": 10}, "model": {"unsafe": "x > 1"}})
    table = summary_table(group_runs(records), check_outline({"published": [entry]}))
    columns = [k for k, heading in enumerate(table.headings) if heading.startswith("Paper")]
    shown = {row[1]: [row[k] for k in columns] for row in table.rows}
    assert shown == {"match": ["85 %", "1260"], "other": ["–", "–"], "altered": ["–", "–"]}


def test_one_run_has_no_brackets_and_no_legend_of_them(runs):
    table = summary_table(group_runs(runs([1], settings={"budget": {"sim_time": 1000.0}})), Outline())
    assert table.headings[0] == "Task" and "[" not in str(table.rows[0][2:])[1:]
    assert not re.search("Brackets|Cut short|gradient", " ".join(table.notes))


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"note": []}, "did you mean 'notes'"),
        ({"notes": "text"}, "notes: expected a list"),
        ({"published": [{"success": 0.5}]}, "where is missing"),
        ({"published": [{"where": {}, "success": 99}]}, "at most 1"),
        ({"leaderboard": {"champion": "a", "reference": {"m": "many"}}}, "reference: m: expected a number"),
        ({"leaderboard": {"champion": []}}, "champion: the list is empty"),
        ({"leaderboard": {"champion": ["a", 1]}}, "champion: expected text"),
        ({"leaderboard": {"champion": 1}}, "champion: expected a name or a list"),
        ({"leaderboard": {"champion": "a", "sensitivity_cost": {"m": -1}}}, "cost: m: expected a number"),
        ({"leaderboard": {"champion": "a", "rivals": {"old": "p"}}}, "rivals: old: expected a list"),
        ({"leaderboard": {"champion": "a", "rivals": {"old": []}}}, "rivals: old: the list is empty"),
        ({"cost": "walltime"}, "cost: unknown unit 'walltime'; did you mean 'wall_time'"),
        ([], "expected a mapping"),
    ],
)
def test_a_bad_report_block_is_refused(block, message):
    with pytest.raises(InputError, match=f"^f.yaml: .*{message}"):
        check_outline(block, "f.yaml")


def test_the_table_alone_needs_no_heavy_library():
    code = "import sys, falsbench.cli.report; from falsbench.report import print_table; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "falsbench.report.summary" in loaded
    assert not {"matplotlib", "pandas", "numba", "scipy.stats"} & set(loaded)


def test_a_narrow_terminal_gets_the_table_in_parts(runs, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    table = summary_table(group_runs(runs([10, 20, 90], "method", failed=[240])), Outline())
    show(replace(table, notes=[]))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 60
    shown = [cell for line in lines if "method" in line for cell in re.split(" {2,}", line)[2:]]
    assert shown == [cell.replace("∞", "inf") for cell in table.rows[0][2:]]
