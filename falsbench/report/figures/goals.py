"""Figures of runs whose goal is `worst` or `distinct`. They need no simulation."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from falsbench.formulas.numeric import Array
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.figures.canvas import GREY, Panel, Sheet, label, plain_log_ticks, sheets
from falsbench.report.figures.styles import Styles, line_styles
from falsbench.report.findings import witness_exhibits
from falsbench.report.text import shortened
from falsbench.sweep.storage.record import Record, Witness, simulation_count, without_fixed, witnesses_of

_COUNTS_DRAWN = 400
_WAYS_SHOWN, _INPUTS_SHOWN = 7, 5
_LANE = 0.7  # of the distance between two lanes


def goal_sheets(groups: Sequence[RunGroup], styles: Styles) -> Iterator[Sheet]:
    tasks = by_model(group for group in groups if group.goes_on)
    yield from sheets(
        "goals",
        "What was found against simulations",
        "A line is the median over a method's runs, and its band holds the middle half of them.",
        [partial(_draw_progress, rivals, styles) for rivals in tasks.values()],
        (3.8, 2.9),
    )


def ways_sheets(groups: Sequence[RunGroup]) -> Iterator[Sheet]:
    for position, exhibit in enumerate(witness_exhibits([g for g in groups if g.goal == "distinct"]), 1):
        caption = (
            f"What the search chose in the witnesses of the run that found the most ways ({exhibit.run}), "
            f"up to {_WAYS_SHOWN}. The values of an input are drawn as steps."
        )
        title = f"Ways of failing: {shortened(exhibit.task, 80)}"
        panels = _ways(exhibit.record, label(exhibit.run, 44))
        yield from sheets(f"ways-{position}", title, caption, panels, (4.2, 2.8), columns=2)


def _draw_progress(rivals: Sequence[RunGroup], styles: Styles, axes: Axes) -> None:
    is_worst = rivals[0].goal == "worst"
    for group in rivals:
        last = max(max(map(simulation_count, group.records)), 1)
        counts = np.unique(np.geomspace(1, last, _COUNTS_DRAWN).round())
        table = np.array([_course(record, counts, is_worst) for record in group.records])
        quartiles = np.quantile(table, [0.25, 0.5, 0.75], axis=0, method="nearest")
        low, middle, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
        style = styles[group.series]
        axes.step(counts, middle, where="post", label=label(group.series), markevery=0.3, **style)
        axes.fill_between(counts, low, high, step="post", color=style["color"], alpha=0.15, linewidth=0)
    axes.set(xscale="log", xlabel="Simulations", ylabel="Least robustness" if is_worst else "Ways of failing")
    axes.set_title(label(rivals[0].model, 40))
    plain_log_ticks(axes.xaxis)
    if not is_worst:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(True)


def _course(record: Record, counts: Array, is_worst: bool) -> Array:
    """What the run had found after each of these numbers of simulations."""
    at, values = np.reshape(record.get("milestones") or [], (-1, 2)).T
    return np.append(np.inf if is_worst else 0.0, values)[at.searchsorted(counts, "right")]


def _ways(record: Record, run: str) -> list[Panel]:
    witnesses = witnesses_of(record)[:_WAYS_SHOWN]
    ways = {f"way {number}": witness for number, witness in enumerate(witnesses, 1)}
    searched = without_fixed(witnesses[0], record.get("searched"))
    starts: list[Panel] = [partial(_draw_starts, run, ways, list(searched["state"]))] * bool(
        searched["state"]
    )
    return starts + [
        partial(_draw_input, run, ways, name) for name in list(searched.get("inputs", {}))[:_INPUTS_SHOWN]
    ]


def _draw_starts(run: str, ways: dict[str, Witness], names: Sequence[str], axes: Axes) -> None:
    """In the plane of the first two variables, or else along the only one."""
    for number, ((text, witness), style) in enumerate(
        zip(ways.items(), line_styles(ways).values(), strict=True), 1
    ):
        place = [*(witness["state"][name] for name in names[:2]), number]
        axes.plot(
            *place[:2], marker=style["marker"], ms=6, linestyle="none", color=style["color"], label=text
        )
    axes.set(xlabel=label(names[0]), ylabel=label(names[1]) if names[1:] else "Way", title=f"{run}\nStart")
    if not names[1:]:
        axes.set_yticks(range(1, len(ways) + 1))
    axes.margins(0.15)
    axes.grid(True)


def _draw_input(run: str, ways: dict[str, Witness], name: str, axes: Axes) -> None:
    """Each way has a lane, from the least value of all to the greatest."""
    every = np.concatenate([witness["inputs"][name] for witness in ways.values()])
    low, high = every.min(), every.max()
    for lane, (witness, style) in enumerate(zip(ways.values(), line_styles(ways).values(), strict=True)):
        values = np.array(witness["inputs"][name])
        times = np.array(witness.get("input_times", {}).get(name, np.zeros(len(values))))
        heights = _LANE * ((values[times <= witness["duration"]] - low) / (high - low or 1.0) - 0.5) - lane
        times = np.append(times[: len(heights)], witness["duration"])
        axes.axhspan(-lane - _LANE / 2, -lane + _LANE / 2, color=GREY, alpha=0.12, linewidth=0)
        axes.step(times, [*heights, heights[-1]], where="post", color=style["color"])
    axes.set(xlabel="Time", title=f"{run}\n{label(name, 30)}, from {low:.4g} to {high:.4g} in each lane")
    axes.set_yticks(-np.arange(len(ways)), list(ways))
