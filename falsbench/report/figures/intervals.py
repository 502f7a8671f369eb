"""Figures with a row for each estimate and its interval: leads, ablations, and the costs of tasks."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from textwrap import fill
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from falsbench.report.analysis.boards import BOTH_SOLVED, Board
from falsbench.report.analysis.groups import RunGroup, cost_name
from falsbench.report.analysis.leads import Lead
from falsbench.report.figures.canvas import BLACK, GREY, Sheet, label, lay_out, plain_log_ticks
from falsbench.report.figures.styles import Styles
from falsbench.sweep.storage.record import split

_WIDTH, _MARGINS, _ROW, _TIGHT_ROW = 6.4, 0.7, 0.3, 0.14  # inches
_LOOSE_ROWS = 16
_ROOM = 1.4  # a factor, on either side of what is drawn


class IntervalRow(NamedTuple):
    name: str
    value: float  # nothing is drawn unless it is finite
    low: float
    high: float
    colour: str
    remark: str
    marker: str = "o"
    is_mean: bool = False
    is_bound: bool = False


def lead_sheets(boards: Sequence[Board], styles: Styles) -> Iterator[Sheet]:
    for position, board in enumerate((board for board in boards if board.tasks), 1):
        colour = styles[board.champion]["color"]
        tasks = sorted(board.tasks, key=lambda each: -np.nan_to_num(each.lead.value))
        mean, scope = _mean(board)
        rows = [_row("Geometric mean", mean, colour, scope, is_mean=True)] * (len(tasks) > 1)
        for each in tasks:
            shade = GREY if each.verdict == "undecided" else colour
            rows.append(
                _row(
                    each.task,
                    each.lead,
                    shade,
                    each.best_rival.name if each.best_rival.solved else "none succeeded",
                )
            )
        caption = [board.caption, *_keys(rows), "The best rival stands on the right."]
        if any(row.colour == GREY for row in rows):
            caption.append("Grey: not told apart by the tests, which allow for the number of comparisons.")
        name, title = "leads" if position == 1 else f"leads-{position}", f"Lead of {board.champion}"
        axis = f"Lead of {label(board.champion, 40)}: how many times cheaper"
        yield _sheet(name, title, " ".join(caption), rows, axis, even=1.0)


def ablation_sheets(boards: Sequence[Board], styles: Styles) -> Iterator[Sheet]:
    """A row for each variant, with the mean over the tasks."""
    for position, (champion, own) in enumerate(split(boards, lambda board: board.champion).items(), 1):
        rows = []
        for board in sorted(own, key=lambda board: -np.nan_to_num(_mean(board)[0].value)):
            worse, better = (sum(t.verdict == word for t in board.tasks) for word in ("leads", "behind"))
            mean, scope = _mean(board)
            tally = f"worse on {worse}, better on {better}"
            name = board.against + f", {scope}" * bool(scope)
            rows.append(_row(name, mean, styles[board.against]["color"], tally))
        caption = [
            f"How many times as much a counterexample costs as with {champion}, in the geometric mean "
            "over the tasks. On the right: the tasks on which the tests can tell the two apart.",
            *_keys(rows),
        ]
        name = "ablations" if position == 1 else f"ablations-{position}"
        yield _sheet(name, "What each part is worth", " ".join(caption), rows, "Times the cost", even=1.0)


def task_sheets(groups: Sequence[RunGroup], styles: Styles) -> Iterator[Sheet]:
    """For tasks with one method each. Each unit of cost has a figure."""
    for position, own in enumerate(split(groups, lambda group: group.unit).values(), 1):
        is_mixed, rows = len({group.series for group in own}) > 1, []
        for group in own:
            tally = f"{group.name}: " * is_mixed + f"{len(group.solved)}/{len(group.records)}"
            style = styles[group.series]
            rows.append(IntervalRow(group.model, *group.ert, style["color"], tally, style["marker"]))
        caption = [f"The ERT: the {cost_name(own)} of all runs, per counterexample found.", *_keys(rows)]
        caption.append("On the right: the runs that found one.")
        name = "tasks" if position == 1 else f"tasks-{position}"
        yield _sheet(name, "Cost of a counterexample", " ".join(caption), rows, cost_name(own).capitalize())


def _mean(board: Board) -> tuple[Lead, str]:
    """With the tasks that it covers, unless these are all."""
    if board.mean.is_known or BOTH_SOLVED not in board.means:
        return board.mean, ""
    return board.means[BOTH_SOLVED], "where both succeeded"


def _row(name: str, lead: Lead, colour: str, remark: str, is_mean: bool = False) -> IntervalRow:
    is_bound = lead.relation in ("<", ">")  # which are the names of their markers too
    marker = lead.relation if is_bound else "D" if is_mean else "o"
    return IntervalRow(name, lead.value, lead.low, lead.high, colour, remark, marker, is_mean, is_bound)


def _keys(rows: Sequence[IntervalRow]) -> Iterator[str]:
    if any(math.isfinite(row.value) and not math.isnan(row.low) for row in rows):
        yield "Bars are 95 % intervals."
    if any(row.is_bound for row in rows):
        yield "A triangle is a bound, and points to where the true figure lies."


def _sheet(
    name: str, title: str, caption: str, rows: Sequence[IntervalRow], axis: str, even: float | None = None
) -> Sheet:
    height = _MARGINS + max(min(len(rows), _LOOSE_ROWS) * _ROW, len(rows) * _TIGHT_ROW)
    return Sheet(name, title, caption, lay_out([partial(_draw_rows, rows, axis, even)], (_WIDTH, height), 1))


def _draw_rows(rows: Sequence[IntervalRow], axis: str, even: float | None, axes: Axes) -> None:
    """A line marks the value that is `even`. A bar with no end runs to the edge."""
    drawn = {place: row for place, row in enumerate(rows) if math.isfinite(row.value)}
    figures = [
        x for row in drawn.values() for x in (row.value, row.low, row.high, even) if x and 0 < x < math.inf
    ]
    left, right = min(figures, default=1.0) / _ROOM, max(figures, default=1.0) * _ROOM
    axes.set(xscale="log", xlim=(left, right), ylim=(len(rows) - 0.4, -0.6), xlabel=axis)
    plain_log_ticks(axes.xaxis)
    if even:
        axes.axvline(even, color=BLACK, linewidth=0.9)
    for place, row in drawn.items():
        value, low, high = np.clip([row.value, row.low, row.high], left, right)
        axes.plot([low, high], [place, place], color=row.colour, linewidth=2.4 if row.is_mean else 1.2)
        axes.plot(value, place, row.marker, color=row.colour, ms=7 if row.is_mean else 5, clip_on=False)
    is_loose = len(rows) <= _LOOSE_ROWS
    size = 9 if is_loose else 8
    axes.set_yticks(
        range(len(rows)),
        [fill(label(row.name, 64), 32) if is_loose else label(row.name, 32) for row in rows],
        size=size,
    )
    for place, (row, tick) in enumerate(zip(rows, axes.get_yticklabels(), strict=True)):
        tick.set_fontweight("bold" if row.is_mean else "normal")
        remark = label(row.remark, 28)
        axes.text(1.015, place, remark, transform=axes.get_yaxis_transform(), va="center", size=size - 0.5)
    # A long figure is read from its top.
    axes.tick_params(left=False, labeltop=not is_loose)
    axes.spines["left"].set_visible(False)
    axes.grid(True)
