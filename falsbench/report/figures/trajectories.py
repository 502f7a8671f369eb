"""Figures of single trajectories and of witnesses."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from falsbench.errors import InputError
from falsbench.evaluation.api import Simulation, simulate
from falsbench.formulas.expression import const, symbol
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.problem.trajectory import Trace
from falsbench.readers.loading import requiring
from falsbench.report.figures.canvas import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    Panel,
    fit,
    house_style,
    label,
    lay_out,
    save_as_asked,
)
from falsbench.report.figures.plane import Plane
from falsbench.report.figures.signals import draw_signals, marked_jumps, searched_start, signals_height
from falsbench.report.figures.verdicts import TimeSeries, verdict_figure
from falsbench.report.text import number
from falsbench.sweep.storage.record import Witness
from falsbench.temporal.formula import Formula, Op
from falsbench.temporal.readings import Readings
from falsbench.temporal.samples import Samples
from falsbench.temporal.statements import parse_formula

if TYPE_CHECKING:
    import pandas

_TITLE_LENGTH = 100  # characters in a line


def replay(model: Model, witness: Witness) -> Simulation:
    return simulate(model, scenario=witness, trace=True)


def trace_of(model: Model, result: Simulation) -> Trace:
    """In the system's coordinates, in which sets are drawn. A trace along a `Signal` has other columns."""
    trace, system = result.trace, model.system
    if trace is None:
        raise InputError("there is no trace to draw: simulate with trace=True")
    if not (system.inputs and result.recording.given):
        return trace
    states, rates = system.in_coordinates(trace.states, result.start.x), trace.rates
    return trace._replace(states=states, rates=system.in_coordinates(rates, np.zeros(len(result.start.x))))


def plot_witness(model: Model, witness: Witness | None, path: str | PathLike[str]) -> None:
    """Draw a record's `witness`, or its `closest`, with Init and Unsafe. The suffix picks the format."""
    if witness is None:
        raise InputError("there is no witness to draw: the run was not falsified")
    title = label(model.name, 40)
    if (name := witness.get("requirement")) and not (model.requirement and model.requirement.name == name):
        model = requiring(model, name)
    if "distance" in witness:
        title = f"{label(model.name, 16)}: no counterexample, closest {number(witness['distance'])}"
    _plot(model, replay(model, witness), title, Path(path))


def plot_trajectory(model: Model, result: Simulation, path: str | PathLike[str]) -> None:
    """Draw what `simulate(..., trace=True)` returned. The file's suffix picks its format."""
    _plot(model, result, label(model.name, 40), Path(path))


def explanation_figure(model: Model, result: Simulation, run: str = "") -> Figure:
    """The inputs, what the requirement compares, and where each of its parts holds."""
    assert result.verdict is not None
    assert model.requirement is not None
    table = result.dense_signals()
    inputs = {
        name: TimeSeries(table.index.to_numpy(), table[name].to_numpy(), signal.extent)
        for name, signal in model.inputs.items()
    }
    is_named = model.requirement.name != result.verdict.formula.text
    subject = label(f"{model.requirement.name if is_named else 'The requirement'} of {model.name}", 60)
    subject = f"{label(run, 44)}\n{subject}" if run else subject
    readings = _as_written(model, result.verdict.formula, table)
    figure = verdict_figure(result.verdict, inputs, subject, readings, model.by_outputs)
    figure.axes[0].set_title(searched_start(model, result, _TITLE_LENGTH), fontsize=9, loc="left")
    fit(figure)
    return figure


def _as_written(model: Model, formula: Formula, table: "pandas.DataFrame") -> Readings | None:
    """What it compares, with definitions by their names. None if it reads more than the table has."""
    names = {name: const(value) for name, value in model.parameters.items()} | {k: symbol(k) for k in table}
    plain = (part for part in formula.subformulas if part.op is Op.COMPARISON and not part.measures)
    text = " and ".join(f"({part.text})" for part in plain)
    try:
        return Samples(list(table), table.to_numpy()).readings(parse_formula(text, names).compared)
    except InputError:
        return None


def _plot(model: Model, result: Simulation, title: str, path: Path) -> None:
    if result.verdict is not None and model.requirement:
        with house_style():
            save_as_asked(explanation_figure(model, result), path)
        return
    panels: list[Panel] = [
        partial(draw_trace, Plane.of(model), trace_of(model, result), BLUE, title),
        partial(draw_signals, model, result),
    ]
    with house_style():
        save_as_asked(lay_out(panels, (4.6, signals_height(model)), len(panels)), path)


def draw_trace(plane: Plane, trace: Trace, colour: str, title: str, axes: Axes) -> None:
    curve = plane.curve(trace)
    axes.plot(*curve.T, linewidth=1.5, color=colour)
    _draw_jumps(axes, plane, trace)
    draw_ends(axes, curve)
    plane.finish(axes, trace.states[0], trace.states[-1])
    axes.set_title(title)


def draw_ends(axes: Axes, curve: Array) -> None:
    axes.plot(*curve[0], "o", color=BLACK, mfc="white", ms=6, mew=0.8, zorder=6, label="start")
    axes.plot(*curve[-1], "o", color=BLACK, ms=4.8, zorder=6, label="end")


def _draw_jumps(axes: Axes, plane: Plane, trace: Trace) -> None:
    """A mark where each jump happens, and a dotted line to where its reset leads."""
    points, at = plane.points(trace.times, trace.states), marked_jumps(plane.model, trace)
    if len(at):
        axes.plot(*points[at].T, "D", color=ORANGE, mec=BLACK, mew=0.4, ms=3.5, zorder=5, label="jump")
        resets = [points[k : k + 2] for k in at]
        axes.add_collection(
            LineCollection(resets, colors=GREY, linewidths=0.8, linestyles=":"), autolim=False
        )
