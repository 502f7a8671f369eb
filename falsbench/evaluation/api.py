"""Simulation in the user's terms: modes by name, arrays in the order of the model's variables."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.errors import InputError, unknown
from falsbench.evaluation.evaluator import Evaluator
from falsbench.evaluation.verification import misfit
from falsbench.formulas.numeric import Array
from falsbench.model.inputs import Signal
from falsbench.model.model import Model
from falsbench.model.shapes import SAME_INSTANT
from falsbench.model.system import ModeName, State, System
from falsbench.model.vectors import Inputs, Values, is_by_name
from falsbench.problem.any_pieces import on_values_of
from falsbench.problem.formulation import for_replay
from falsbench.problem.property import property_of
from falsbench.problem.scenario import Choices, Scenario, why_not
from falsbench.problem.trajectory import Ends, Status, Trace, Trajectory, in_coordinates
from falsbench.readers.loading import requiring
from falsbench.readers.scenarios import read_scenario
from falsbench.simulation.choices.playback import Playback
from falsbench.simulation.integrator import Wants
from falsbench.simulation.protocol import Simulator
from falsbench.simulation.recording import Recording
from falsbench.simulation.simulator import simulator_for

if TYPE_CHECKING:
    import pandas

    from falsbench.temporal.verdict import Verdict


class NamedJump(NamedTuple):
    time: float
    source: str
    target: str


class Simulation:
    """How a simulation ended. Times are negative if it ran backward."""

    __slots__ = ("_direction", "_recording", "_signals", "_system", "_times", "_trajectory", "verdict")

    def __init__(self, recording: Recording, trajectory: Trajectory, times: Array | None) -> None:
        self._recording, self._trajectory, self._times = recording, trajectory, times
        self._system, self._direction = recording.simulator.system, -1.0 if recording.duration < 0 else 1.0
        self.verdict: Verdict | None = None  # of the requirement, if there is one

    def __repr__(self) -> str:
        return f"<Simulation {self.status} at time {self.time:g} in {self.mode}: {self.state}>"

    @property
    def start(self) -> State:
        return self._recording.start

    @property
    def status(self) -> Status:
        return self._trajectory.status

    @property
    def time(self) -> float:
        return self._direction * self._trajectory.time

    @property
    def mode(self) -> str:
        return self._system.numbering.name(self._trajectory.end.mode)

    @property
    def state(self) -> Array:
        return self._trajectory.end.x[: len(self._system.automaton.variables)]

    @property
    def outputs(self) -> dict[str, float]:
        """Of a box of signals, or of the model's blocks, at the end."""
        if blocks := self._system.automaton.blocks:
            last = self._recording.table(np.array([self.time])).iloc[0]
            return {name: float(last[name]) for block in blocks for name in block.outputs}
        return dict(zip(self._system.automaton.recorded, self._trajectory.outputs, strict=False))

    @property
    def message(self) -> str:
        """Why a box of signals ended early."""
        return self._trajectory.message

    @property
    def sensitivity(self) -> Array | None:
        """The derivative of the end state by the start state, if it was asked for."""
        matrix, count = self._trajectory.sensitivity, len(self._system.automaton.variables)
        return None if matrix is None else matrix[:count, :count]

    @property
    def jumps(self) -> list[NamedJump]:
        numbering, jumps, transitions = (
            self._system.numbering,
            self._trajectory.jumps,
            self._trajectory.transitions,
        )
        if self._system.parts[-1].is_hidden:  # what a block does inside is no jump of the model
            taken = zip(jumps, transitions or repeat(-1), strict=False)
            jumps = [jump for jump, position in taken if not numbering.is_hidden(jump.source, position)]
        name = numbering.name
        return [
            NamedJump(self._direction * time, name(source), name(target)) for time, source, target in jumps
        ]

    @property
    def holds(self) -> bool | None:
        """Whether the requirement does. None if there is none, or if the trajectory is too short to tell."""
        return None if self.verdict is None else self.verdict.holds

    @property
    def robustness(self) -> float | None:
        return None if self.verdict is None else self.verdict.robustness

    @property
    def trace(self) -> Trace | None:
        """Samples along the way, if they were asked for. Its first columns are the model's variables."""
        return self._trajectory.trace

    @property
    def signals(self) -> "pandas.DataFrame":
        """`t`, the variables, the definitions and the inputs: at `times`, or else at every step."""
        if not hasattr(self, "_signals"):
            self._signals = self._recording.table(self._times)
        return self._signals

    @property
    def recording(self) -> Recording:
        return self._recording

    def dense_signals(self) -> "pandas.DataFrame":
        """As `signals`, with rows so close that lines between them show the course."""
        return self._recording.dense_table()

    def until_unsafe(self) -> "Simulation":
        """The same simulation, stopped where it first enters Unsafe."""
        _, trajectory = self._recording.follow(Wants(stop_at_unsafe=True))
        return Simulation(self._recording, trajectory, self._times)


def simulate(
    model: Model,
    state: Values | None = None,
    time: float | None = None,
    mode: ModeName | None = None,
    inputs: Mapping[str, float | Sequence[float] | Signal] | None = None,
    sensitivity: bool = False,
    trace: bool = False,
    times: ArrayLike | None = None,
    requirement: str | os.PathLike[str] | None = None,
    choices: Choices | None = None,
    scenario: Mapping[str, object] | str | os.PathLike[str] | None = None,
) -> Simulation:
    """One trajectory, backward if `time` is negative. It does not stop at Unsafe.

    `state` may leave out what Init fixes, and be None if that is all.
    `times` are those of the result's `signals`.
    `requirement` is a name or a formula to judge it by, in place of the one that the model has chosen.
    `choices` are those of a witness, for a model that leaves some open.
    `scenario` is a witness, or the path of a file that holds one. It fixes the whole trajectory.
    """
    if scenario is not None:
        given = {"state": state, "mode": mode, "inputs": inputs, "choices": choices}
        if extra := [name for name, value in given.items() if value is not None]:
            raise InputError(f"{extra[0]}: the scenario fixes it; give only one of the two")
        model, replayed = read_scenario(model, scenario)
    model = model if requirement is None else requiring(model, requirement, keep_inputs=True)
    if scenario is not None:
        _direction(replayed.duration if time is None else time, reversible=False)
        recording = recording_of(model, replayed if time is None else replace(replayed, duration=time))
        if reason := misfit(model, replayed):
            warnings.warn(f"the model does not allow this scenario: {reason}", stacklevel=2)
    else:
        recording = _from_arguments(model, state, time, mode, inputs, choices)
    is_forward = recording.duration >= 0
    if requirement is not None and not is_forward:
        raise InputError("requirement: it cannot be judged backward in time")
    is_judged = bool(model.requirement) and is_forward
    rows = None if times is None else _times(times, recording.duration)
    result = Simulation(recording, _trajectory(recording, Wants(sensitivity, trace), is_judged), rows)
    if is_judged:
        result.verdict = Evaluator(recording.simulator, property_of(model)).of(recording).verdict
    return result


def recording_of(model: Model, scenario: Scenario, deadline: float = math.inf) -> Recording:
    """An input whose times are not ones that the model gives it follows them all the same."""
    model = for_replay(model, scenario)
    fitted, given = scenario.on_pieces(model.inputs)
    for name, signal in given.items() if scenario.choices else ():
        raise InputError(f"input {name}: {why_not(model.inputs[name], signal)}; choices cannot follow that")
    simulator = _simulator(model, scenario.choices, given)
    return Recording(simulator, fitted.start(model.system), scenario.duration, given, deadline)


def _from_arguments(
    model: Model,
    state: Values | None,
    time: float | None,
    mode: ModeName | None,
    inputs: Mapping[str, float | Sequence[float] | Signal] | None,
    choices: Choices | None,
) -> Recording:
    model = on_values_of(model, inputs)
    system = model.system
    values, signals = _apart(system, inputs) if inputs else (None, {})
    simulator = _simulator(model, choices, signals)
    _direction(time, simulator.reversible)
    assert time is not None
    if state is None or is_by_name(state):
        state, own_mode = system.completed(state)
        mode = own_mode if mode is None else mode
    return Recording(simulator, system.state(state, mode, values), float(time), signals)


def _simulator(model: Model, choices: Choices | None, signals: Mapping[str, Signal]) -> Simulator:
    if choices is not None and signals:
        raise InputError("choices: they do not go with an input that is a Signal")
    return simulator_for(model) if choices is None else Playback(simulator_for(model), choices)


def _trajectory(recording: Recording, wants: Wants, is_judged: bool) -> Trajectory:
    """From the recorded run, wherever that is needed anyway or a box might not repeat it."""
    simulator, start = recording.simulator, recording.start
    if simulator.exact_sensitivities and (wants.sensitivity or not is_judged):
        if recording.given:
            return recording.follow(wants)[1]
        return simulator.run(start, recording.duration, sensitivity=wants.sensitivity, trace=wants.trace)
    if wants.sensitivity:
        recording.whole = recording.follow(wants._replace(trace=True))
    whole = recording.whole[1]
    trajectory = replace(whole, trace=whole.trace if wants.trace else None)
    return trajectory if recording.given else in_coordinates(simulator.system, trajectory, start.x)


def _apart(
    system: System, inputs: Mapping[str, float | Sequence[float] | Signal]
) -> tuple[Inputs, dict[str, Signal]]:
    """The inputs that are given by the values of their pieces, and those given as signals."""
    signals = {name: each for name, each in inputs.items() if isinstance(each, Signal)}
    if extra := [name for name in signals if name not in system.inputs]:
        raise InputError(unknown("input", extra[0], system.inputs))
    values = {name: each for name, each in inputs.items() if not isinstance(each, Signal)}
    for name, signal in system.inputs.items():
        if signal.min_gap and np.size(values.get(name, 0.0)) > 1:
            warnings.warn(
                f"input {name}: the times of its steps are missing, so they are taken to be even. To replay a"
                " witness, give all of it: as scenario=, or with --scenario",
                stacklevel=3,
            )
    return values, signals


def _times(given: ArrayLike, duration: float) -> Array:
    try:
        times = np.array(given, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"times: not a list of numbers ({error})") from None
    low, high = sorted([0.0, duration * (1 + SAME_INSTANT)])
    if times.ndim != 1:
        raise InputError("times: expected a flat list of numbers")
    if len(outside := times[~((low <= times) & (times <= high))]):
        raise InputError(f"times: {outside[0]:g} is not between 0 and the simulation's end at {duration:g}")
    return times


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
    mode: ModeName | Sequence[ModeName] | None = None,
    inputs: Inputs | None = None,
) -> Simulations:
    """The end of `simulate` for each row of `states`, at less cost. `mode` is one for all, or one each."""
    model = on_values_of(model, inputs)
    system, simulator = model.system, simulator_for(model)
    direction = _direction(time, simulator.reversible)
    modes, starts = _starts(system, states, mode, inputs)
    if hasattr(simulator, "run_many") and system.is_plain and not system.inputs:
        ends = simulator.run_many(modes, starts, float(time))
    else:
        ends = Ends([Status.DONE] * len(modes), np.zeros(len(modes)), modes, starts)
        for index, start in enumerate(map(State, modes.tolist(), starts.copy())):
            ends.put(index, simulator.run(start, float(time)))
    names = list(map(system.numbering.name, ends.modes.tolist()))
    return Simulations(ends.statuses, direction * ends.times, names, ends.states[:, : len(model.variables)])


def _starts(
    system: System,
    states: Sequence[Sequence[float]] | Array,
    mode: ModeName | Sequence[ModeName] | None,
    inputs: Inputs | None,
) -> tuple[NDArray[np.int64], Array]:
    try:
        rows = np.array(states, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"states: not a table of numbers ({error})") from None
    if (
        rows.ndim != 2
        or rows.shape[1] != len(system.automaton.variables)
        or not len(rows)
        or not np.isfinite(rows).all()
    ):
        raise InputError(
            f"states: expected rows of one finite number for each of {', '.join(system.automaton.variables)}"
        )
    names = [mode] * len(rows) if mode is None or isinstance(mode, str | Mapping) else list(mode)
    if len(names) != len(rows):
        raise InputError(f"mode: expected one name, or one for each of the {len(rows)} states")
    starts = np.tile(system.state(rows[0], names[0], inputs).x, (len(rows), 1))
    starts[:, : rows.shape[1]] = rows
    return np.array(list(map(system.mode_of, names, starts)), system.numbering.dtype), starts


def _direction(time: float | None, reversible: bool) -> float:
    if not (isinstance(time, (float, int, Real)) and math.isfinite(time)):
        raise InputError(f"time: expected a finite number, not {time!r}")
    if time < 0 and not reversible:
        raise InputError("time: this model cannot be simulated backward")
    return -1.0 if time < 0 else 1.0
