"""The table of tasks by methods, and the figures over all tasks."""

import numpy as np
import pytest

from falsbench.report import check_outline
from falsbench.report.analysis.groups import group_runs
from falsbench.report.assessment import Assessment
from falsbench.report.figures.canvas import GREY, house_style
from falsbench.report.figures.intervals import lead_sheets
from falsbench.report.figures.pooled import pooled_sheets
from falsbench.report.figures.styles import series_styles
from falsbench.report.matrix import matrix_table
from falsbench.report.tables import TextTable, as_compact_latex, as_latex, as_markdown

COSTS = np.arange(1.0, 13.0)
CONTEST = check_outline({"leaderboard": {"champion": "a", "peers": ["b", "c"]}})


@pytest.fixture(scope="module")
def groups(runs):
    records = (
        runs(COSTS, "a", "clear")
        + runs(100 * COSTS, "b", "clear")
        + runs([], "c", "clear", failed=[2e3] * 12)
    )
    records += runs(COSTS + 1, "a", "close") + runs(COSTS, "b", "close")
    return group_runs(records + runs([500] * 6, "c", "close", failed=[500] * 6))


def test_the_best_and_those_tied_with_it_are_marked_alike_in_each_format(groups):
    assessment = Assessment(groups, CONTEST)
    table, (board,) = matrix_table(groups, assessment), assessment.boards
    assert table.rows == [
        ["clear", str(board.tasks[0].lead), "6.50", "650", "∞"],
        ["close", str(board.tasks[1].lead), "7.50", "6.50", "1000 (6)"],
        ["Geometric mean", str(board.mean), "", "", ""],
    ]
    assert "] | **7.50** | **<ins>6.50</ins>** | 1000 (6) |" in as_markdown(table)
    assert r"& \textbf{7.50} & \underline{\textbf{6.50}} & 1000\textsuperscript{(6)}" in as_compact_latex(
        table
    )
    assert "] | **<ins>6.50</ins>** | 650 | ∞ |" in as_markdown(table)


def test_the_legend_explains_only_what_is_there(runs):
    def table(records):
        groups = group_runs(records)
        return matrix_table(groups, Assessment(groups, check_outline(None)))

    whole = runs(COSTS, "a") + runs(COSTS, "b")
    near = {"mode": "only", "state": {}, "duration": 1.0, "robustness": 0.25}
    plain, gappy = table(whole), table(whole + runs([], "a", "hard", failed=[9], closest=near))
    assert gappy.rows[0] == ["hard", "(0.25)", ""]
    for words in ("least robustness", "empty cell"):
        assert words in gappy.notes[0] and words not in plain.notes[0]
    assert "failed" not in plain.notes[0] and "∞" not in gappy.notes[0]


def test_ten_methods_on_forty_tasks_fit_a_page_and_longer_tables_break(groups, typeset, tmp_path):
    small = matrix_table(groups, Assessment(groups, CONTEST))
    row = ["afc AFC27 (instance 1)", *["12,345 (9)"] * 10, "12.3 [4.56, 78.9]"]
    headings = ["Task", *["annealing\neuclidean"] * 10, "Lead of\nguided"]
    large = TextTable("Large", headings, [row] * 40, names=1, marks=small.marks)
    (tmp_path / "tasks.tex").write_text(as_compact_latex(large), encoding="utf-8")
    (tmp_path / "long.tex").write_text(as_latex(TextTable("Long", ["a", "b", "c"], [row[-3:]] * 100)))
    log = typeset(tmp_path, r"\begin{table}\caption{Costs}\input{tasks}\end{table}\input{long}")
    assert "Overfull" not in log and "Float too large" not in log


def test_the_picture_of_the_leads_has_their_intervals_and_verdicts(groups):
    (board,) = Assessment(groups, CONTEST).boards
    with house_style():
        (sheet,) = lead_sheets([board], styles := series_styles(groups))
    (axes,) = sheet.figure.axes
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["Geometric mean", "clear", "close"]
    bars = axes.lines[1::2]
    leads = [board.mean, *(each.lead for each in board.tasks)]
    assert [list(bar.get_xdata()) for bar in bars] == [[lead.low, lead.high] for lead in leads]
    assert [bar.get_color() for bar in bars[1:]] == [styles["a"]["color"], GREY]


def test_the_pooled_curves_cover_the_same_tasks_and_say_what_they_leave_out(runs):
    records = (
        runs([1], "a", "m") + runs([3, 4], "a", "n") + runs([2], "b", "m") + runs([], "b", "n", failed=[8])
    )
    groups = group_runs(records + runs([1], "a", "control") + runs([1], "rare", "m"))
    with house_style():
        (sheet,) = pooled_sheets(groups, series_styles(groups))
    curves = {line.get_label(): line.get_xydata()[1:].tolist() for line in sheet.figure.axes[0].lines}
    assert curves == {"a": [[1, 0.5], [3, 0.75], [4, 1], [8, 1]], "b": [[2, 0.5], [8, 0.5]]}
    assert "left out: control." in sheet.caption and "left out: rare." in sheet.caption
