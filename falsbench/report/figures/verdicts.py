"""Why a formula has its verdict: what it compares with which thresholds, and where each part of it holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from falsbench.formulas.calculus import linear
from falsbench.formulas.expression import Expr, add
from falsbench.formulas.writing import write_expression
from falsbench.report.figures.canvas import (
    BLACK,
    BLUE,
    GREEN,
    SKY,
    VERMILION,
    Style,
    draw_strip,
    house_style,
    label,
    save_as_asked,
)
from falsbench.report.figures.measures import Operand, TimeSeries, compared_curves, operands
from falsbench.report.text import printable, shortened
from falsbench.temporal.formula import Formula, Op
from falsbench.temporal.monitor import FALSE, TRUE, UNKNOWN
from falsbench.temporal.readings import Readings
from falsbench.temporal.verdict import Verdict

_QUANTITIES_SHOWN, _INPUTS_SHOWN, _OPERANDS_SHOWN, _PARTS_SHOWN = 6, 4, 4, 12
_WIDTH, _STRIP_HEIGHT, _PART_HEIGHT, _MARGINS = 8.0, 1.0, 0.36, 1.5  # inches
_LINE_LENGTH = 110  # characters
_TRUTHS = {TRUE: ("holds", SKY), UNKNOWN: ("undecided", "#D9D9D9"), FALSE: ("fails", VERMILION)}
_THRESHOLD: Style = {"color": VERMILION, "linewidth": 0.9, "linestyle": (0, (4, 2))}
_DECIDING_TIME: Style = {"color": BLACK, "linewidth": 0.9, "linestyle": ":"}


def plot_verdict(verdict: Verdict, path: str | PathLike[str]) -> None:
    """Draw what `monitor` returned. The file's suffix picks its format."""
    with house_style():
        save_as_asked(verdict_figure(verdict), Path(path))


def verdict_figure(
    verdict: Verdict,
    inputs: Mapping[str, TimeSeries] | None = None,
    subject: str = "",
    readings: Readings | None = None,
    renamed: Callable[[Expr], Expr] = lambda expr: expr,
) -> Figure:
    """`readings` are drawn in place of the verdict's own, of what is compared without a measure."""
    if readings is None:
        own = verdict.monitor.readings
        readings = replace(
            own, values={x: own.values[x] for x in verdict.formula.compared if x in own.values}
        )
    curves = [(expr, TimeSeries(readings.times, values)) for expr, values in readings.values.items()]
    quantities = _quantities((renamed(expr), curve) for expr, curve in (*compared_curves(verdict), *curves))
    taken = [each for each in operands(verdict) if each.goal or each.names[0] not in quantities][
        :_OPERANDS_SHOWN
    ]
    named = {*quantities, *(name for each in taken for name in each.names)}
    parts = list(_outline(verdict.formula, 0, set()))[:_PARTS_SHOWN]
    others = [(name, curve) for name, curve in (inputs or {}).items() if name not in named]
    shown = [(name, curve, list[float](), GREEN) for name, curve in others[:_INPUTS_SHOWN]]
    shown += [(name, *each, BLUE) for name, each in quantities.items()][:_QUANTITIES_SHOWN]
    heights = [*[_STRIP_HEIGHT] * (len(shown) + len(taken)), _PART_HEIGHT * len(parts)]
    figure = Figure(figsize=(_WIDTH, sum(heights) + _MARGINS), layout="constrained")
    stack = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    *strips, last = stack
    for each in taken:  # between the inputs and what is compared
        _draw_operand(each, strips.pop(len(others[:_INPUTS_SHOWN])))
    for axes, (name, curve, thresholds, colour) in zip(strips, shown, strict=True):
        draw_strip(axes, curve.times, curve.values, colour, curve.in_view)
        for threshold in thresholds:
            axes.axhline(threshold, **_THRESHOLD)
        axes.set_ylabel(fill(label(name, 30), 15))
    drawn = _draw_parts(verdict, parts, last)
    keys = [Patch(color=colour, label=word) for truth, (word, colour) in _TRUTHS.items() if truth in drawn]
    keys_of_lines = [Line2D([], [], label="threshold", **_THRESHOLD)]
    if not any(thresholds for _, _, thresholds, _ in shown):
        keys_of_lines = []
    if verdict.cause:
        keys_of_lines.append(Line2D([], [], label="sets the robustness", **_DECIDING_TIME))
        for axes in stack:
            axes.axvline(verdict.cause.time, **_DECIDING_TIME)
    figure.legend(handles=[*keys, *keys_of_lines], loc="outside lower center", ncols=5)
    figure.suptitle(_title(verdict, subject), fontsize=9)
    figure.align_ylabels(stack)
    return figure


def _title(verdict: Verdict, subject: str) -> str:
    word = {True: "holds", False: "is violated", None: "is undecided"}[verdict.holds]
    heading = f"{subject or 'The formula'} {word}, with robustness {verdict.robustness:.4g}"
    return (
        f"{heading}\n{fill(shortened(printable(verdict.explanation), 2 * _LINE_LENGTH - 20), _LINE_LENGTH)}"
    )


def _quantities(curves: Iterable[tuple[Expr, TimeSeries]]) -> dict[str, tuple[TimeSeries, list[float]]]:
    """What the formula compares, with the constants taken out as thresholds."""
    found: dict[frozenset[tuple[Expr, float]], tuple[str, TimeSeries, list[float]]] = {}
    for expr, (times, values, _) in curves:
        weights, offset = linear(expr)
        if not weights:
            continue
        scale = next(iter(weights.values())) if len(weights) == 1 else 1.0
        if (
            frozenset((term, -weight) for term, weight in weights.items()) in found
            or max(weights.values()) < 0
        ):
            scale = -abs(scale)
        terms = sorted(
            ((term, weight / scale) for term, weight in weights.items()), key=lambda each: each[1] < 0
        )
        name = write_expression(add(weight * term for term, weight in terms), longest=200)
        curve = TimeSeries(times, (values - offset) / scale)
        found.setdefault(frozenset(terms), (name, curve, []))[2].append(-offset / scale)
    return {name: (curve, thresholds) for name, curve, thresholds in found.values()}


def _draw_operand(operand: Operand, axes: Axes) -> None:
    name, *goal_name = operand.names
    draw_strip(axes, operand.curve.times, operand.curve.values, BLUE, ())
    axes.set_ylabel(fill(label(name, 30), 15))
    if (goal := operand.goal) is None:
        return
    keys = [*axes.plot(goal.times, goal.values, color=GREEN, linewidth=1.0, label=label(goal_name[0], 30))]
    if operand.band is not None:
        edges = [axes.plot(goal.times, goal.values + way * operand.band, **_THRESHOLD) for way in (1, -1)]
        edges[0][0].set_label("band")
        keys += edges[0]
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, handlelength=1.5)


def _outline(formula: Formula, level: int, seen: set[str]) -> Iterator[tuple[Formula, int]]:
    """Each part once, below the whole."""
    if formula.text not in seen:
        seen.add(formula.text)
        yield formula, level
        measured = (measure.formula for measure in formula.measures if formula.op is Op.COMPARISON)
        for part in (*formula.parts, *filter(None, measured)):
            yield from _outline(part, level + 1, seen)


def _draw_parts(verdict: Verdict, parts: list[tuple[Formula, int]], axes: Axes) -> set[float]:
    """Returns the truth values that occur."""
    drawn = set()
    for row, (part, level) in enumerate(parts):
        text = "    " * level + label(part.text, _LINE_LENGTH - 3 * level)
        axes.text(0.003, row + 0.55, text, transform=axes.get_yaxis_transform(), fontsize=8, va="bottom")
        for truth, (_, colour) in _TRUTHS.items():
            stretches = np.reshape(verdict.explainer.stretches(part, truth), (-1, 2))
            if len(stretches):
                drawn.add(truth)
            # An edge keeps an instant in sight.
            axes.broken_barh(
                [(a, b - a) for a, b in stretches], (row + 0.6, 0.3), color=colour, linewidth=0.8
            )
    axes.set(ylim=(len(parts) + 0.1, 0), yticks=[], xlabel="Time")
    if (start := verdict.monitor.readings.start) < (end := verdict.monitor.readings.end):
        axes.set_xlim(start - 0.004 * (end - start), end + 0.004 * (end - start))
    axes.spines["left"].set_visible(False)
    return drawn
