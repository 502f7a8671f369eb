"""Figures of what the runs cost."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from falsbench.formulas.numeric import Array
from falsbench.report.analysis.groups import RunGroup, by_model, cost_name, value_text, varying
from falsbench.report.analysis.statistics import ecdf, success_rate
from falsbench.report.figures.canvas import (
    BLACK,
    GREY,
    Panel,
    Sheet,
    label,
    plain_log_ticks,
    sheets,
)
from falsbench.report.figures.styles import Styles, method_colour, styles_in
from falsbench.sweep.storage.record import split

_DOTS_PER_ROW = 200
_MARKER_GAP = 0.3  # along a curve, as a share of the panel's diagonal
_NO_AMOUNTS = ("model.instance",)  # numbers that only name something


def ecdf_sheets(groups: Sequence[RunGroup], styles: Styles) -> Iterator[Sheet]:
    return sheets(
        "ecdf",
        f"Success against {cost_name(groups)}",
        "The share of runs that had found a counterexample at each cost. Higher and further left is "
        "better. A curve ends at the cost of its longest run.",
        [partial(draw_ecdf, rivals, styles) for rivals in by_model(groups).values()],
        (3.8, 2.4),
    )


def cost_sheets(groups: Sequence[RunGroup], styles: Styles) -> Iterator[Sheet]:
    rivals_on = by_model(groups).values()
    panels = [partial(draw_costs, rivals, styles) for rivals in rivals_on]
    height = 1.0 + 0.2 * max(map(len, rivals_on), default=0)
    return sheets("costs", "Cost of each run", _costs_caption(groups), panels, (4.2, height))


def _costs_caption(groups: Sequence[RunGroup]) -> str:
    meanings = {
        "falsified": "Dots are successes, and a box shows their quartiles.",
        "exhausted": "Crosses are runs that found nothing.",
        "crashed": "Triangles are crashes.",
    }
    statuses = {record["status"] for group in groups for record in group.records}
    sentences = [meaning for status, meaning in meanings.items() if status in statuses]
    if any(len(group.records) > _DOTS_PER_ROW for group in groups):
        sentences.append(f"At most {_DOTS_PER_ROW} of a kind are drawn, evenly spread by rank.")
    return " ".join([*sentences, "The number of successes stands on the right."])


def cost_axis(axes: Axes, groups: Sequence[RunGroup]) -> float:
    """Set up a logarithmic axis. Returns its left end, where runs that cost nothing are drawn."""
    costs = np.concatenate([group.sample.costs for group in groups])
    costs = costs[costs > 0] if costs.any() else np.ones(1)
    left = float(costs.min()) / 1.7
    axes.set(xscale="log", xlim=(left, costs.max() * 1.7), xlabel=cost_name(groups).capitalize())
    plain_log_ticks(axes.xaxis)
    return left


def share_axis(axes: Axes) -> None:
    axes.set(ylim=(-0.03, 1.03), ylabel="Runs falsified")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.grid(True)


def draw_ecdf(groups: Sequence[RunGroup], styles: Styles, axes: Axes) -> None:
    left = cost_axis(axes, groups)
    share_axis(axes)
    axes.set_title(label(groups[0].model, 40))
    if not any(group.solved for group in groups):
        axes.text(0.5, 0.5, "No run succeeded", transform=axes.transAxes, ha="center", color=GREY)
    for position, group in enumerate(groups):
        costs, shares = ecdf(group.sample)
        xs = np.maximum([left, *costs, group.sample.costs.max()], left)
        draw_steps(axes, xs, shares, group.series, styles, position / len(groups))


def draw_steps(axes: Axes, xs: Array, shares: Array, series: str, styles: Styles, phase: float) -> None:
    """From 0 through the shares. Curves that coincide still show their markers, as each has its `phase`."""
    ys = [0.0, *shares, shares[-1] if len(shares) else 0.0]
    spacing = (phase * _MARKER_GAP, _MARKER_GAP)
    axes.step(xs, ys, where="post", label=label(series), markevery=spacing, linewidth=1.3, **styles[series])


def draw_costs(groups: Sequence[RunGroup], styles: Styles, axes: Axes) -> None:
    left, rng = cost_axis(axes, groups), np.random.default_rng(0)
    axes.set_title(label(groups[0].model, 40))
    for row, group in enumerate(groups):
        costs, colour = np.maximum(group.sample.costs, left), styles[group.series]["color"]
        statuses = np.array([record["status"] for record in group.records])
        for status, marker, shade in (
            ("falsified", ".", colour),
            ("exhausted", "x", GREY),
            ("crashed", "^", BLACK),
        ):
            own = np.sort(costs[statuses == status])
            own = own[np.linspace(0, len(own) - 1, min(len(own), _DOTS_PER_ROW)).astype(int)]
            if len(own):
                heights = row + rng.uniform(-0.25, 0.25, len(own))
                axes.plot(own, heights, marker, color=shade, ms=4, mew=0.7, alpha=0.6, clip_on=False)
        if group.sample.successes:
            low, median, high = np.percentile(costs[group.sample.solved], [25, 50, 75])
            axes.barh(row, high - low, 0.66, low, fill=False, edgecolor=BLACK, linewidth=0.7, zorder=3)
            axes.vlines(median, row - 0.33, row + 0.33, BLACK, linewidth=1.6, zorder=3)
        tally = f" {group.sample.successes}/{group.sample.runs}"
        axes.text(1, row, tally, transform=axes.get_yaxis_transform(), va="center", size=8)
    axes.set_yticks(range(len(groups)), [label(group.name, 34) for group in groups], size=8)
    axes.set_ylim(len(groups) - 0.4, -0.6)
    axes.grid(True, axis="x")


def swept_lines(relatives: Sequence[RunGroup], key: str) -> dict[str, list[RunGroup]]:
    """Groups that differ in one numeric setting alone, in its order, named by what else they share."""
    others = [other for other in varying(relatives) if other != key]

    def rest(group: RunGroup) -> str:
        shared = [
            f"{other.removeprefix('method.')}={value_text(group.settings.get(other))}" for other in others
        ]
        # An edited model file is another model, though no setting says so.
        edited = [group.model] if group.has_twin else []
        return ", ".join(edited + shared)

    amounts = {
        group: group.amount(key) for group in relatives if not isinstance(group.settings.get(key), bool)
    }
    numeric = {
        group: amount for group, amount in amounts.items() if amount is not None and np.isfinite(amount)
    }
    return {
        name: sorted(line, key=numeric.__getitem__)
        for name, line in split(numeric, rest).items()
        if len({numeric[group] for group in line}) == len(line) > 1
    }


def effect_sheets(groups: Sequence[RunGroup], styles: Styles) -> Iterator[Sheet]:
    panels: dict[str, list[Panel]] = {}
    with_no_success = set()
    for (model, method), relatives in split(groups, lambda g: (g.first["model"], g.first["method"])).items():
        colour = method_colour(relatives, styles)
        for key in varying(relatives):
            if key not in _NO_AMOUNTS and (lines := swept_lines(relatives, key)):
                draw = partial(draw_effect, f"{label(method, 20)} on {label(model, 20)}", colour, key, lines)
                panels.setdefault(key, []).extend([partial(draw, False), partial(draw, True)])
                if not all(group.solved for line in lines.values() for group in line):
                    with_no_success.add(key)
    for number, (key, drawn) in enumerate(sorted(panels.items()), 1):
        name = f"effect-{number}-{re.sub(r'[^A-Za-z0-9]+', '_', key)[-30:]}"
        caption = "Success rate and ERT, with 95 % intervals where the runs allow."
        if key in with_no_success:
            caption += " A triangle at the top marks a setting with no success."
        yield from sheets(name, f"Effect of {key}", caption, drawn, (3.6, 2.8), 4 if len(drawn) > 6 else 2)


def draw_effect(
    title: str, colour: str, key: str, lines: dict[str, list[RunGroup]], shows_ert: bool, axes: Axes
) -> None:
    estimates = {
        name: np.array([group.ert if shows_ert else success_rate(group.sample) for group in line])
        for name, line in lines.items()
    }
    bottom, top = 0.0, 1.0
    if shows_ert:
        figures = np.concatenate(list(estimates.values())).ravel()
        figures = figures[np.isfinite(figures) & (figures > 0)]
        bottom, top = (figures.min() / 1.7, figures.max() * 1.7) if len(figures) else (1.0, 10.0)
        axes.set(yscale="log", ylim=(bottom, top), ylabel="ERT")
        plain_log_ticks(axes.yaxis)
        axes.grid(True)
    else:
        share_axis(axes)
    for name, style in styles_in(colour, lines).items():
        xs = np.array([group.settings[key] for group in lines[name]], dtype=float)
        endless = np.isinf(estimates[name][:, 0])
        values, lows, highs = np.clip(estimates[name], bottom, top).T
        axes.plot(xs, np.where(endless, np.nan, values), label=label(name, 60), **style)
        axes.vlines(xs, lows, highs, style["color"], linewidth=1)
        if endless.any():
            axes.plot(xs[endless], values[endless], "^", color=style["color"], clip_on=False)
    ticks = np.sort(np.array([group.settings[key] for line in lines.values() for group in line], float))
    if ticks[0] > 0 and ticks[-1] > 30 * ticks[0]:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    axes.set(title=title, xlabel=label(key))
    if len(lines) > 1 or any(lines):
        axes.legend(fontsize=7)
