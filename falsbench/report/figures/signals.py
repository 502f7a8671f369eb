"""A trajectory against time: its mode, variables and inputs, each on an axis of its own."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.report.figures.canvas import BLACK, BLUE, GREEN, ORANGE, label
from falsbench.report.figures.plane import smoothed, unsafe_variables
from falsbench.simulation.trajectory import Trace

_VARIABLES_SHOWN, _INPUTS_SHOWN, _MODES_NAMED = 8, 4, 5
_STRIP_HEIGHT, _LEAST_HEIGHT = 0.72, 4.0  # inches


def jumps(model: Model, trace: Trace) -> NDArray[np.intp]:
    """The samples just before a jump. A kink of the flow also gives two at one time, but changes nothing."""
    states = trace.states[:, : len(model.variables)]
    changes = (np.diff(trace.modes) != 0) | np.any(states[:-1] != states[1:], axis=1)
    return np.flatnonzero((np.diff(trace.times) == 0) & changes)


def signals_height(model: Model) -> float:
    strips = min(len(model.variables), _VARIABLES_SHOWN) + min(len(model.inputs), _INPUTS_SHOWN) + 1
    return max(_LEAST_HEIGHT, _STRIP_HEIGHT * strips)


def draw_signals(model: Model, trace: Trace, axes: Axes) -> None:
    """Replaces `axes` by a stack of strips. Of many variables, those that Unsafe names go first."""
    columns = list(dict.fromkeys([*unsafe_variables(model), *range(len(model.variables))]))
    columns, inputs = sorted(columns[:_VARIABLES_SHOWN]), list(model.inputs)[:_INPUTS_SHOWN]
    times, states = smoothed(trace)
    strips: list[Callable[[Axes], None]] = []
    if 1 < len(set(trace.modes)) <= _MODES_NAMED:
        strips.append(partial(_draw_modes, model, trace))
    strips += [partial(_draw_variable, model.variables[k], times, states[:, k]) for k in columns]
    strips += [partial(_draw_input, model, trace, name) for name in inputs]

    figure, place = axes.figure, axes.get_subplotspec()
    assert place is not None
    axes.remove()
    grid, jump_times = place.subgridspec(len(strips), 1, hspace=0), trace.times[jumps(model, trace)]
    stack: list[Axes] = []
    for row, draw in enumerate(strips):
        strip = figure.add_subplot(grid[row], sharex=stack[0] if stack else None)
        draw(strip)
        strip.vlines(
            jump_times, 0, 1, transform=strip.get_xaxis_transform(), color=ORANGE, linewidth=0.6, zorder=1
        )
        strip.tick_params(labelbottom=row == len(strips) - 1, labelsize=8)
        stack.append(strip)
    shown, every = len(columns) + len(inputs), len(model.variables) + len(model.inputs)
    title = "Signals" if shown == every else f"{shown} of {every} signals"
    stack[0].set_title(title + (", with a line at each jump" if len(jump_times) else ""))
    stack[-1].set_xlabel("Time")
    figure.align_ylabels(stack)


def _draw_modes(model: Model, trace: Trace, axes: Axes) -> None:
    visited = list(dict.fromkeys(trace.modes))
    axes.step(trace.times, [visited.index(mode) for mode in trace.modes], where="post", color=BLACK, lw=1.2)
    axes.set_yticks(range(len(visited)), [label(model.system.modes[mode].name, 12) for mode in visited])
    axes.set(ylabel="mode", ylim=(-0.4, len(visited) - 0.6))


def _draw_variable(name: str, times: Array, values: Array, axes: Axes) -> None:
    axes.plot(times, values, color=BLUE, linewidth=1.2)
    _name_axis(axes, name)


def _draw_input(model: Model, trace: Trace, name: str, axes: Axes) -> None:
    signal, end = model.inputs[name], trace.times[-1]
    starts = np.array([0.0, *(k * signal.every for k in range(1, signal.pieces))])
    starts = starts[(starts < end) | (starts == 0)]
    levels = model.system.describe(State(0, trace.states[0]))["inputs"][name][: len(starts)]
    axes.step([*starts, end], [*levels, levels[-1]], where="post", color=GREEN)
    axes.update_datalim([(0.0, limit) for limit in signal.range])
    _name_axis(axes, name)


def _name_axis(axes: Axes, name: str) -> None:
    """Ticks give whole values, since a common factor above a strip would pass for part of its neighbour."""
    axes.set_ylabel(label(name, 10))
    axes.margins(y=0.12)
    axes.locator_params(axis="y", nbins=3)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.8g}")
    axes.grid(True, axis="y")
