"""The robustness against a parameter that was mined."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from textwrap import fill

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from falsbench.report.figures.canvas import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    house_style,
    label,
    lay_out,
    save_as_asked,
)

Point = tuple[
    float, float, bool, int, bool
]  # value, robustness, whether it fails, simulations, whether searched
_AROUND = 3.0  # widths of the bracket, on either side in the close view
_TITLE_LENGTH = 110


def plot_mining(
    name: str, points: Sequence[Point], holds_at: float | None, fails_at: float | None, title: str, path: Path
) -> None:
    with house_style():
        save_as_asked(mining_figure(name, points, holds_at, fails_at, title), path)


def mining_figure(
    name: str, points: Sequence[Point], holds_at: float | None, fails_at: float | None, title: str
) -> Figure:
    points = [point for point in points if math.isfinite(point[1])]
    bracket = None if holds_at is None or fails_at is None else (holds_at, fails_at)
    panels = [partial(_draw, name, "The whole range", points, bracket)]
    if bracket:
        middle, width = sum(bracket) / 2, abs(bracket[0] - bracket[1])
        near = [point for point in points if abs(point[0] - middle) <= _AROUND * width]
        panels += [partial(_draw, name, "Near the bracket", near, bracket)] * (len(near) < len(points))
    figure = lay_out(panels, (8.0 / len(panels), 3.8), columns=2)
    figure.suptitle(fill(label(title, 2 * _TITLE_LENGTH), _TITLE_LENGTH), fontsize=9)
    figure.set_layout_engine("constrained")
    return figure


def _draw(
    name: str, title: str, points: Sequence[Point], bracket: tuple[float, float] | None, axes: Axes
) -> None:
    axes.axhline(0.0, color=GREY, linewidth=0.8)
    if bracket:
        axes.axvspan(*sorted(bracket), color=ORANGE, alpha=0.3, linewidth=0, label="bracket")
    kinds = {
        "a search found a failure": (True, True, VERMILION, "o"),
        "a search found none": (False, True, BLUE, "o"),
        "a witness still fails": (True, False, VERMILION, "x"),
        "a witness does not": (False, False, BLUE, "x"),
    }
    for text, (fails, is_search, colour, marker) in kinds.items():
        if own := [point[:2] for point in points if (point[2], point[4]) == (fails, is_search)]:
            axes.plot(*zip(*own, strict=True), linestyle="none", marker=marker, color=colour, label=text)
    axes.set(title=title, xlabel=label(name), ylabel="Least robustness")
    axes.locator_params(nbins=5)
    axes.grid(True)
