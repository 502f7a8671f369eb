"""Figures of single trajectories and of witnesses."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.report.figures.canvas import BLACK, BLUE, Panel, house_style, label, lay_out, line_styles, save
from falsbench.report.figures.plane import Plane, smoothed
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.trajectory import Trace

_SIGNALS_IN_LEGEND = 14


def replay(model: Model, witness: Mapping[str, Any]) -> Trace:
    start = model.system.state(witness["state"], witness["mode"], witness.get("inputs"))
    trace = simulator_for(model).run(start, float(witness["duration"]), trace=True).trace
    assert trace is not None
    return trace


def plot_witness(model: Model, witness: Mapping[str, Any] | None, path: str | PathLike[str]) -> None:
    """Draw a record's `witness` with Init and Unsafe. The file's suffix picks its format."""
    if witness is None:
        raise InputError("there is no witness to draw: the run was not falsified")
    _plot(model, replay(model, witness), Path(path))


def plot_trajectory(model: Model, result: Any, path: str | PathLike[str]) -> None:
    """Draw what `simulate(..., trace=True)` returned. The file's suffix picks its format."""
    if result.trace is None:
        raise InputError("there is no trace to draw: simulate with trace=True")
    _plot(model, result.trace, Path(path))


def _plot(model: Model, trace: Trace, path: Path) -> None:
    panels: list[Panel] = [partial(draw_traces, Plane.of(model), [(trace, {"color": BLUE})], model.name)]
    if len(model.variables) > 1:
        panels.append(partial(draw_variables, model, trace))
    if model.inputs:
        panels.append(partial(draw_inputs, model, trace))
    with house_style():
        figure = lay_out(panels, (4.6, 4.0), len(panels))
        if (path.suffix[1:].lower() or "png") not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{path}: unknown kind of figure; end the name in .png, .pdf or .svg")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            save(figure, path)
        except OSError as error:
            raise InputError(f"{path}: cannot write the figure: {error.strerror}") from None


def draw_traces(
    plane: Plane, traces: Sequence[tuple[Trace, Mapping[str, Any]]], title: str, axes: Axes
) -> None:
    """Each trace comes with the style of its line."""
    curves = [plane.curve(trace) for trace, _ in traces]
    for curve, (_, style) in zip(curves, traces, strict=True):
        axes.plot(*curve.T, linewidth=1.5 if len(traces) == 1 else 0.9, **style)
    for curve in curves:
        draw_ends(axes, curve, 6 if len(traces) == 1 else 3.5)
    first = traces[0][0]
    plane.finish(axes, first.states[0], first.states[-1])
    axes.set_title(label(title, 40))


def draw_ends(axes: Axes, curve: Array, size: float) -> None:
    axes.plot(*curve[0], "o", color=BLACK, mfc="white", ms=size, mew=0.8, zorder=6, label="start")
    axes.plot(*curve[-1], "o", color=BLACK, ms=size * 0.8, zorder=6, label="end")


def draw_variables(model: Model, trace: Trace, axes: Axes) -> None:
    times, states = smoothed(trace)
    for column, (name, style) in enumerate(line_styles(model.variables).items()):
        shown = label(name, 20) if column < _SIGNALS_IN_LEGEND else None
        axes.plot(times, states[:, column], linewidth=1.2, label=shown, **style)
    _over_time(axes, "Variables")


def draw_inputs(model: Model, trace: Trace, axes: Axes) -> None:
    values = model.system.describe(State(0, trace.states[0]))["inputs"]
    end = trace.times[-1]
    for name, style in line_styles(model.inputs).items():
        signal = model.inputs[name]
        starts = np.array([0.0, *(k * signal.every for k in range(1, signal.pieces))])
        starts = starts[(starts < end) | (starts == 0)]
        levels = values[name][: len(starts)]
        axes.step([*starts, end], [*levels, levels[-1]], where="post", label=label(name, 20), **style)
        axes.update_datalim([(0.0, limit) for limit in signal.range])
    _over_time(axes, f"Inputs of {label(model.name, 30)}")


def _over_time(axes: Axes, title: str) -> None:
    axes.set(xlabel="Time", title=title)
    axes.grid(True)
    axes.legend(fontsize=8, frameon=True, edgecolor="none", ncols=1 + len(axes.lines) // 8)
