"""A simulation as a table of named signals: the time, the variables, the definitions and the inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from falsbench.formulas.numeric import Array, Function
from falsbench.model.core import Core
from falsbench.model.inputs import TIME, Signal
from falsbench.model.product import flag_values
from falsbench.model.shapes import SAME_INSTANT
from falsbench.model.system import State, System
from falsbench.simulation.integrator import Integrator, Wishes
from falsbench.simulation.trajectory import Simulator, Status, Trace, Trajectory

if TYPE_CHECKING:
    import pandas

_EVEN_ROWS = 1001


def signal_table(
    simulator: Simulator,
    start: State,
    duration: float,
    given: Mapping[str, Signal],
    times: Array | None = None,
) -> "pandas.DataFrame":
    """At `times`, in any order, or else at every step. A time that is never reached has only NaN."""
    if times is None:
        return _table(simulator, start, duration, given, None).reset_index(drop=True)
    lengths, order = np.unique(abs(times), return_inverse=True)
    table = _table(simulator, start, duration, given, lengths).reset_index(drop=True)
    table = table.reindex(range(len(lengths))).iloc[order].reset_index(drop=True)
    return table if TIME in simulator.system.variables else table.assign(**{TIME: times})


def dense_table(
    simulator: Simulator, start: State, duration: float, given: Mapping[str, Signal]
) -> "pandas.DataFrame":
    """At every step, and at even times between. A time has several rows only where a value jumps.

    The index is the length of the trajectory up to each row.
    """
    import pandas

    table = _table(simulator, start, duration, given, None)
    steps = table.index.to_numpy()
    even = np.linspace(0, steps[-1], _EVEN_ROWS)
    is_new = steps.searchsorted(even * (1 - SAME_INSTANT)) == steps.searchsorted(
        even * (1 + SAME_INSTANT), "right"
    )
    if isinstance(simulator, Integrator) and is_new.any():
        between = _table(simulator, start, duration, given, even[is_new])
        table = pandas.concat([table, between]).sort_index(kind="stable")
    rows = np.column_stack([table.index, table])
    return table[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))]


def _table(
    simulator: Simulator, start: State, duration: float, given: Mapping[str, Signal], lengths: Array | None
) -> "pandas.DataFrame":
    import pandas

    system, direction = simulator.system, -1.0 if duration < 0 else 1.0
    if isinstance(simulator, Integrator):
        core, run = simulator.follow(start, duration, given, Wishes(trace=True, times=lengths))
        reached, modes, states = _samples(run, lengths)
        columns = _columns(system, core, modes, states)
    else:
        reached, states = _samples_of_box(simulator, start, duration, lengths)
        columns = dict(zip(system.variables, states.T, strict=False))
    return pandas.DataFrame({TIME: direction * reached, **columns}, index=reached)


def table_of(system: System, core: Core, trace: Trace) -> "pandas.DataFrame":
    """Of a trace in the rows of the core."""
    import pandas

    return pandas.DataFrame({TIME: trace.times, **_columns(system, core, trace.modes.tolist(), trace.states)})


def _samples(run: Trajectory, lengths: Array | None) -> tuple[Array, list[int], Array]:
    """A trace at wished times leaves those at its end to the final state."""
    assert run.trace is not None
    times, modes, states = run.trace.times, run.trace.modes.tolist(), run.trace.states
    if lengths is None:
        return times, modes, states
    at_end = int(lengths.searchsorted(run.time * (1 + SAME_INSTANT), "right")) - len(times)
    return (
        lengths[: len(times) + at_end],
        modes + [run.end.mode] * at_end,
        np.vstack([states, *[run.end.x] * at_end]),
    )


def _columns(system: System, core: Core, modes: list[int], states: Array) -> dict[str, Array]:
    rows = dict(zip(core.names, states.T, strict=True))
    definitions = {}
    if core.definitions:
        flags = {mode: flag_values(core.parts, system.numbering.digits(mode)) for mode in {0, *modes}}
        names = [flag.data for flag in flags[0]]
        values = np.reshape(
            [[each.data for each in flags[mode].values()] for mode in modes], (-1, len(names))
        )
        function = Function(
            core.definitions.values(), [*core.names, *names], np.append(core.units, np.ones(len(names)))
        )
        definitions = dict(zip(core.definitions, function(np.hstack([states, values])).T, strict=True))
    return (
        {name: rows[name] for name in (*system.variables, *core.outputs)}
        | definitions
        | {u: rows[u] for u in system.inputs}
    )


def _samples_of_box(
    simulator: Simulator, start: State, duration: float, lengths: Array | None
) -> tuple[Array, Array]:
    """A box has no samples but its own, so each wished time takes a call."""
    if lengths is None:
        times, _, states = _samples(simulator.run(start, duration, trace=True), None)
        return times, states
    ends = []
    for length in lengths.tolist():
        if (run := simulator.run(start, length)).status is not Status.DONE:
            break
        ends.append(run.end.x)
    return lengths[: len(ends)], np.reshape(ends, (-1, len(start.x)))
