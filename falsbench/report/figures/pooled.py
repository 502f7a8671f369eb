"""The ECDF over all tasks at once."""

from collections.abc import Iterator, Sequence
from functools import partial
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes

from falsbench.report.analysis.groups import RunGroup, by_model, cost_name, natural
from falsbench.report.analysis.statistics import pooled_ecdf
from falsbench.report.figures.canvas import Sheet, lay_out
from falsbench.report.figures.costs import cost_axis, draw_steps, share_axis
from falsbench.report.figures.styles import Styles
from falsbench.report.text import counted, some_of
from falsbench.sweep.storage.record import split

_LEGEND_WIDTH = 26  # characters
_CAPTION = (
    "The share of runs that had found a counterexample at each cost, averaged over {}. Higher and further "
    "left is better. Beyond its budget, a task adds no more."
)


def pooled_sheets(groups: Sequence[RunGroup], styles: Styles) -> Iterator[Sheet]:
    """One for each unit of cost that several tasks have, the commonest first."""
    of_a_unit = sorted(split(groups, lambda group: group.unit).values(), key=len, reverse=True)
    pools = [(own, pool) for own in of_a_unit if (pool := _common_ground(own))]
    for position, (own, pool) in enumerate(pools, 1):
        caption = _CAPTION.format(counted(len(by_model(pool)), "task"))
        if tasks := [task for task in by_model(own) if task not in by_model(pool)]:
            caption += f" Tasks on which not all of these methods ran are left out: {some_of(tasks)}."
        if methods := {group.series for group in own} - {group.series for group in pool}:
            caption += (
                f" Methods that ran on fewer tasks are left out: {some_of(sorted(methods, key=natural))}."
            )
        figure = lay_out([partial(_draw_pooled, pool, styles)], (6.4, 3.7), 1)
        name = "pooled" if position == 1 else f"pooled-{position}"
        yield Sheet(name, f"Success against {cost_name(pool)}, over all tasks", caption, figure)


def _common_ground(groups: Sequence[RunGroup]) -> list[RunGroup]:
    """Curves compare only over the same tasks. So: the most groups that fill a table of tasks by methods."""
    ran = {task: frozenset(g.series for g in rivals) for task, rivals in by_model(groups).items()}
    choices = dict.fromkeys(one & other for one in ran.values() for other in dict.fromkeys(ran.values()))
    pools = [[g for g in groups if g.series in methods <= ran[g.model]] for methods in choices]
    pools = [pool for pool in pools if len(by_model(pool)) > 1]
    with_rivals = [pool for pool in pools if len(pool) > len(by_model(pool))]
    return max(with_rivals or pools, key=len, default=[])


def _draw_pooled(pool: Sequence[RunGroup], styles: Styles, axes: Axes) -> None:
    """The legend lists the methods from the highest curve down."""
    left, right = cost_axis(axes, pool), max(group.sample.costs.max() for group in pool)
    share_axis(axes)
    curves = {
        series: pooled_ecdf([group.sample for group in own])
        for series, own in split(pool, lambda group: group.series).items()
    }
    steps = {series: np.maximum([left, *costs, right], left) for series, (costs, _) in curves.items()}
    areas = {series: float(np.diff(np.log(steps[series]))[1:] @ curves[series][1]) for series in curves}
    for position, series in enumerate(sorted(curves, key=lambda series: -areas[series])):
        draw_steps(axes, steps[series], curves[series][1], series, styles, position / len(curves))
    legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8.5, borderaxespad=0.3)
    for text in legend.get_texts():
        text.set_text(fill(text.get_text(), _LEGEND_WIDTH))
