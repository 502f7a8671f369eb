"""Simulation in the user's terms: modes by name, arrays in the order of the model's variables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.system import State, System
from falsbench.model.vectors import Inputs, Values
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.trajectory import Ends, Status, Trace, Trajectory


class NamedJump(NamedTuple):
    time: float
    source: str
    target: str


class Simulation:
    """How a simulation ended. Times are negative if it ran backward."""

    __slots__ = ("_direction", "_system", "_trajectory")

    def __init__(self, system: System, trajectory: Trajectory, direction: float) -> None:
        self._system, self._trajectory, self._direction = system, trajectory, direction

    def __repr__(self) -> str:
        return f"<Simulation {self.status} at time {self.time:g} in {self.mode}: {self.state}>"

    @property
    def status(self) -> Status:
        return self._trajectory.status

    @property
    def time(self) -> float:
        return self._direction * self._trajectory.time

    @property
    def mode(self) -> str:
        return self._system.modes[self._trajectory.end.mode].name

    @property
    def state(self) -> Array:
        return self._trajectory.end.x[: len(self._system.variables)]

    @property
    def sensitivity(self) -> Array | None:
        """The derivative of the end state by the start state, if it was asked for."""
        matrix, count = self._trajectory.sensitivity, len(self._system.variables)
        return None if matrix is None else matrix[:count, :count]

    @property
    def jumps(self) -> list[NamedJump]:
        modes = self._system.modes
        return [
            NamedJump(self._direction * time, modes[source].name, modes[target].name)
            for time, source, target in self._trajectory.jumps
        ]

    @property
    def trace(self) -> Trace | None:
        """Samples along the way, if they were asked for. Its first columns are the model's variables."""
        return self._trajectory.trace


def simulate(
    model: Model,
    state: Values,
    time: float,
    mode: str | None = None,
    inputs: Inputs | None = None,
    sensitivity: bool = False,
    trace: bool = False,
) -> Simulation:
    """One trajectory, backward if `time` is negative. It does not stop at Unsafe."""
    simulator = simulator_for(model)
    direction = _direction(time, simulator.reversible)
    start = model.system.state(state, mode, inputs)
    return Simulation(
        model.system, simulator.run(start, float(time), sensitivity=sensitivity, trace=trace), direction
    )


class Simulations(NamedTuple):
    """How many simulations ended, a row for each."""

    status: list[Status]
    time: Array
    mode: list[str]
    state: Array


def simulate_many(
    model: Model,
    states: Sequence[Sequence[float]] | Array,
    time: float,
    mode: str | Sequence[str] | None = None,
    inputs: Inputs | None = None,
) -> Simulations:
    """The end of `simulate` for each row of `states`, at less cost. `mode` is one for all, or one each."""
    system, simulator = model.system, simulator_for(model)
    direction = _direction(time, simulator.reversible)
    modes, starts = _starts(system, states, mode, inputs)
    if hasattr(simulator, "run_many"):
        ends = simulator.run_many(modes, starts, float(time))
    else:
        ends = Ends([Status.DONE] * len(modes), np.zeros(len(modes)), modes, starts)
        for index, start in enumerate(map(State, modes.tolist(), starts.copy())):
            ends.put(index, simulator.run(start, float(time)))
    names = [system.modes[index].name for index in ends.modes.tolist()]
    return Simulations(ends.statuses, direction * ends.times, names, ends.states[:, : len(system.variables)])


def _starts(
    system: System,
    states: Sequence[Sequence[float]] | Array,
    mode: str | Sequence[str] | None,
    inputs: Inputs | None,
) -> tuple[NDArray[np.int64], Array]:
    try:
        rows = np.array(states, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"states: not a table of numbers ({error})") from None
    if (
        rows.ndim != 2
        or rows.shape[1] != len(system.variables)
        or not rows.size
        or not np.isfinite(rows).all()
    ):
        raise InputError(
            f"states: expected rows of one finite number for each of {', '.join(system.variables)}"
        )
    names = [mode] * len(rows) if mode is None or isinstance(mode, str) else list(mode)
    if len(names) != len(rows):
        raise InputError(f"mode: expected one name, or one for each of the {len(rows)} states")
    starts = np.tile(system.state(rows[0], names[0], inputs).x, (len(rows), 1))
    starts[:, : rows.shape[1]] = rows
    return np.array(list(map(system.mode_of, names, starts)), np.int64), starts


def _direction(time: float, reversible: bool) -> float:
    try:
        finite = math.isfinite(time)
    except TypeError:
        finite = False
    if not finite:
        raise InputError(f"time: expected a finite number, not {time!r}")
    if time < 0 and not reversible:
        raise InputError("time: this model cannot be simulated backward")
    return -1.0 if time < 0 else 1.0
