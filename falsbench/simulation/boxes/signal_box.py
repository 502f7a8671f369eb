"""Boxes that map input signals to output signals, behind the `Simulator` protocol."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.shapes import SAME_INSTANT
from falsbench.model.system import State, System
from falsbench.model.timed import beside
from falsbench.problem.cubics import packed
from falsbench.problem.trajectory import Status, Trace, Trajectory
from falsbench.simulation.boxes import kernels
from falsbench.simulation.boxes.calls import Lost
from falsbench.simulation.boxes.size import check_size
from falsbench.simulation.integrator import Integrator, Wants
from falsbench.simulation.schedule import TERMS, Schedule

_JUMP = 1e-9  # of an input's size: a smaller one is a rounding error
_START = np.zeros(1)


class Outputs(NamedTuple):
    """A box's answer, at rising times of its own. A time is repeated where a value jumps."""

    times: Array
    columns: Sequence[np.ndarray]
    status: Status = Status.DONE
    message: str = ""
    effort: float | None = None  # the time simulated, if that may be more than the last of `times`
    held: Sequence[int] = ()  # the columns that keep their value from one sample to the next

    @classmethod
    def of_failure(cls, status: Status, message: str) -> "Outputs":
        return cls(np.zeros(0), [], status, message)


class InputSignals:
    """The signals of a schedule, and those that formulas give for these constants on a `grid` of times."""

    def __init__(self, model: Model, schedule: Schedule, constants: Array, grid: Array) -> None:
        self._model, self._constants, self._beside = model, constants, beside(float(grid[-1]))
        pieces, degrees = schedule.pieces, schedule.degrees
        self._ends = pieces["input"].searchsorted(np.arange(len(degrees) + 1))
        self._starts, self._terms = packed(pieces["start"]), packed(pieces["coefficients"])
        self._formula_jumps = model.timed.jumps(grid, constants) if model.formula_inputs else np.zeros(0)
        owned = zip(pairwise(self._ends.tolist()), degrees, strict=True)
        steps = [_jumps(self._starts[a:b], self._terms[a:b], degree) for (a, b), degree in owned]
        self._jumps = np.concatenate([self._formula_jumps, *steps])  # when one may jump
        self._jumps.sort()

    def by_name(self, times: Array) -> dict[str, Array]:
        """All inputs. Of two equal times, the first is just before a jump."""
        model = self._model
        rows = self.at(times)
        columns = {name: rows[position] for position, name in enumerate(model.inputs)}
        if model.formula_inputs:
            table = model.timed.at(self.clock(times), self._constants)
            columns |= dict(zip(model.formula_inputs, table.T.copy(), strict=True))
        return columns

    def clock(self, times: Array) -> Array:
        """The times, as formulas must read them to have their values on either side of a jump."""
        if not len(self._formula_jumps):
            return times
        sides = np.diff(np.concatenate([[0], times[:-1] == times[1:], [0]]))
        jumps = self._formula_jumps
        is_jump = jumps.searchsorted(times - self._beside) < jumps.searchsorted(times + self._beside)
        return times - self._beside * sides * is_jump

    def at(self, times: Array) -> Array:
        """As `by_name`, with a row for each input of the schedule."""
        rows = np.empty((len(self._ends) - 1, len(times)))
        kernels.inputs_at(self._ends, self._starts, self._terms, packed(times), SAME_INSTANT, rows)
        return rows

    def with_jumps(self, times: Array) -> Array:
        """The times, with each jump between the first and the last in them twice."""
        out = np.empty(len(times) + 2 * len(self._jumps))
        return out[: kernels.with_jumps(packed(times), self._jumps, SAME_INSTANT, out)]


def _jumps(starts: Array, terms: Array, degree: int) -> Array:
    """Where a piece may not begin as the one before ends. Only steps do that, alone or on a recording."""
    if not degree:
        return starts[1:]
    ends = (terms[:-1] * np.diff(starts)[:, None] ** np.arange(TERMS)).sum(axis=1)
    return starts[1:][np.abs(terms[1:, 0] - ends) > _JUMP * np.abs(terms[:, 0]).max()]


class SignalBoxSimulator(Integrator):
    """It always starts afresh, at time 0. A failure of the box is the status of one trajectory."""

    has_equations = exact_sensitivities = False

    def __init__(self, model: Model, step: float) -> None:
        super().__init__(model.system)
        self.model, self.step, self.reversible = model, step, False
        self._check_length(model.horizon or 0.0)

    @abstractmethod
    def ask(
        self, duration: float, inputs: InputSignals, parameters: Mapping[str, float], deadline: float
    ) -> Outputs:
        """For the system's outputs, up to `duration` at least. It raises Lost if the box gives no answer."""

    @abstractmethod
    def afresh(self, step: float) -> "SignalBoxSimulator":
        """One with this step, which no earlier simulation can have affected, if the box allows that."""

    def close(self) -> None:
        """Give up any process and files. A later simulation takes new ones."""

    def with_system(self, system: System) -> Integrator:
        raise NotImplementedError("a box has no equations to change")

    def _check_length(self, duration: float) -> None:
        """By the model's own step, so that a replay with a finer one is never refused."""
        assert self.model.signal_box is not None
        check_size(self.model, math.floor(duration / self.model.signal_box.step))

    def multiples(self, duration: float) -> Array:
        count = math.floor(duration / self.step * (1 + SAME_INSTANT)) + 1
        return np.arange(count, dtype=np.float64) * self.step

    def integrate(self, start: State, duration: float, schedule: Schedule, wants: Wants) -> Trajectory:
        if wants.sensitivity:
            raise InputError(f"{self.model.name}: a box of signals has no state, and so no sensitivity")
        self._check_length(duration)
        core, model = self.core(schedule.degrees, duration < 0), self.model
        longest = max(duration, model.horizon or 0.0) + self.step
        grid = self.multiples(longest) if model.formula_inputs else _START
        inputs = InputSignals(model, schedule, start.x[: len(model.variables)], grid)
        searched = dict(zip(self.model.variables, start.x.tolist(), strict=False))
        try:
            answer = self.ask(duration, inputs, {**self.model.parameters, **searched}, wants.deadline)
        except Lost as loss:
            answer = Outputs.of_failure(loss.status, str(loss))
        times, outputs, status = _usable(answer, duration, inputs)
        states = np.zeros((len(times), len(core.names)))
        if len(times):
            states[:, : len(start.x)] = start.x
            states[:, len(core.names) - len(core.outputs) :] = outputs
            columns = inputs.at(times)
            for position, rows in enumerate(core.inputs):
                states[:, rows.first] = columns[position]
            if core.clock is not None:
                states[:, core.clock] = inputs.clock(times)
            time, end = float(times[-1]), states[-1].copy()
        else:
            time, end = 0.0, np.append(start.x, np.full(len(core.names) - len(start.x), np.nan))
        trace = Trace(times, np.zeros(len(times), np.int64), states, np.zeros(states.shape), None)
        return Trajectory(
            status,
            time,
            State(0, end),
            np.zeros(len(end)),
            None,
            [],
            trace if wants.trace else None,
            # A simulation that fails is charged in full, or a budget of simulated time might never be spent.
            effort=max(duration, answer.effort or 0.0),
            outputs=outputs[-1].tolist() if len(outputs) else (),
            message=answer.message or _MESSAGES.get(status, "").format(time),
        )


_MESSAGES = {
    Status.STOPPED: "its outputs end at time {:g}",
    Status.DIVERGED: "an output has no finite value after time {:g}",
}


def _usable(answer: Outputs, duration: float, inputs: InputSignals) -> tuple[Array, Array, Status]:
    """The samples up to `duration` or the first NaN, with two wherever an input or a held output may jump."""
    columns = np.array(answer.columns, float).reshape(len(answer.columns), len(answer.times))
    count, status = kernels.count_finite(columns), answer.status
    times, table = answer.times[:count], columns.T[:count]
    is_short = not count or float(times[-1]) < duration * (1 - SAME_INSTANT)
    if not is_short:
        status = Status.DONE
    elif status is Status.DONE:
        status = Status.STOPPED if count == len(answer.times) else Status.DIVERGED
    if not len(times):
        return times, table, status
    if held := list(answer.held):
        changes = (
            np.flatnonzero((table[1:, held] != table[:-1, held]).any(axis=1) & (times[1:] > times[:-1])) + 1
        )
        limits = table[changes]
        limits[:, held] = table[changes - 1][:, held]
        times, table = np.insert(times, changes, times[changes]), np.insert(table, changes, limits, axis=0)
    wanted = times[: times.searchsorted(duration * (1 + SAME_INSTANT), "right")]
    if status is Status.DONE and wanted[-1] < duration * (1 - SAME_INSTANT):
        wanted = np.append(wanted, duration)
    wanted = inputs.with_jumps(wanted)
    outputs = np.empty((len(wanted), table.shape[1]))
    kernels.on_lines(packed(times), packed(table.T), wanted, SAME_INSTANT, outputs)
    return wanted, outputs, status
