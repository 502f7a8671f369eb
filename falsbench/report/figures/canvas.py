"""What all figures share: colours, panels and files. Nothing here touches pyplot or a user's own settings."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.report.text import printable, shortened

# Okabe and Ito's palette, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000",
)  # fmt: skip
GREY = "#8C8C8C"
_PANELS_PER_FIGURE = 12
_SETTINGS = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "text.hinting": "no_hinting",  # or else text is wider at some resolutions than the layout allowed for
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.handlelength": 2.8,  # room for dashes beside a marker
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 150,
}

Panel = Callable[[Axes], None]
Style = dict[str, Any]  # keywords for an artist, whose types matplotlib leaves open


@dataclass(frozen=True)
class Sheet:
    """A figure of the report. `name` is that of its files, and never holds a user's text as written."""

    name: str
    title: str
    caption: str
    figure: Figure


@contextmanager
def house_style() -> Iterator[None]:
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def label(name: str, length: int = 60) -> str:
    """A user's name, short enough to leave room for the plot. Legends drop what starts with "_"."""
    text = shortened(printable(name), length)
    return " " + text if text.startswith("_") else text


def draw_strip(axes: Axes, times: Array, values: Array, colour: str, in_view: Iterable[float]) -> None:
    """Ticks give whole values, since a common factor above a strip would pass for part of its neighbour."""
    axes.plot(times, values, color=colour, linewidth=1.2)
    axes.update_datalim([(0.0, limit) for limit in in_view], updatex=False)
    axes.margins(y=0.12)
    axes.locator_params(axis="y", nbins=3)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.8g}")


def plain_log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    steps: Sequence[float] = (1,) if high > 200 * low else (1, 3) if high > 20 * low else (1, 2, 5)
    if high < 4 * low:
        steps = (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_locator(NullLocator())  # minor ticks would take most of the time of drawing


def _tick(value: float) -> str:
    if 1e6 <= value < 1e9:
        return f"{value / 1e6:g}M"
    return f"{value / 1e3:g}k" if 1e3 <= value < 1e6 else f"{value:g}"


def lay_out(panels: Sequence[Panel], size: tuple[float, float], columns: int) -> Figure:
    """Small multiples, each of `size` inches, above one legend of everything that they label."""
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    width, height = columns * size[0], rows * size[1]
    figure = Figure(figsize=(width, height), layout="constrained")
    entries: dict[tuple[str, str], Artist] = {}
    for position, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, position)
        panel(axes)
        if axes.get_legend() is None:
            handles, labels = axes.get_legend_handles_labels()
            # Two long names may be shortened to one, so the colour counts too.
            colours = [str(handle.get_color()) if isinstance(handle, Line2D) else "" for handle in handles]
            entries |= zip(zip(labels, colours, strict=True), handles, strict=True)
    if labels := [text for text, _ in entries]:
        fitting = max(1, int(width / (0.8 + 0.07 * max(map(len, labels)))))
        lines = math.ceil(len(entries) / fitting)
        figure.legend(
            entries.values(), labels, loc="outside lower center", ncols=math.ceil(len(entries) / lines)
        )
        figure.set_figheight(height + 0.2 * lines)
    fit(figure)
    return figure


def fit(figure: Figure) -> None:
    """Lay out once, for all formats. Fixed aspects wait until after, as they make the layout clip titles."""
    aspects = {axes: axes.get_aspect() for axes in figure.axes}
    for axes in aspects:
        axes.set_aspect("auto")
    ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06).execute(figure)
    figure.set_layout_engine(None)
    for axes, aspect in aspects.items():
        axes.set_aspect(aspect)


def sheets(
    name: str, title: str, caption: str, panels: Sequence[Panel], size: tuple[float, float], columns: int = 3
) -> Iterator[Sheet]:
    """As many figures as the panels need. A lone panel is drawn larger."""
    if len(panels) == 1:
        size = 6.0, max(size[1], min(5.0, size[1] * 6.0 / size[0]))
    for page, first in enumerate(range(0, len(panels), _PANELS_PER_FIGURE), 1):
        shown = panels[first : first + _PANELS_PER_FIGURE]
        figure = lay_out(shown, size, 2 if len(shown) == 4 else columns)
        yield Sheet(f"{name}-{page}" if page > 1 else name, title, caption, figure)


def save(figure: Figure, path: Path) -> None:
    """Without a date, so that equal records give equal files."""
    metadata = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix.lower())
    figure.savefig(path, format=path.suffix[1:] or "png", metadata=metadata)


def save_as_asked(figure: Figure, path: Path) -> None:
    """To a path that the user gave."""
    if (path.suffix[1:].lower() or "png") not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: unknown kind of figure; end the name in .png, .pdf or .svg")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        save(figure, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the figure: {error.strerror}") from None
