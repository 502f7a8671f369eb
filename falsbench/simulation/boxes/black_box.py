"""A user's own simulator behind the `Simulator` protocol. Every call of it counts as effort."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError
from falsbench.formulas.condition import And, Atom, Condition, atoms
from falsbench.formulas.numeric import Array, Function
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.readers.python.callables import describe
from falsbench.simulation.boxes.samples import Samples, read_samples
from falsbench.simulation.trajectory import Jump, Status, Trace, Trajectory

DIFFERENCE_STEP = 1e-6  # relative to max(|x|, unit)
_LOOKS_PER_SAMPLE = 8
_MAX_CONFIRMATIONS = 3


class BlackBoxSimulator:
    reversible = False
    exact_sensitivities = False

    def __init__(self, model: Model) -> None:
        if model.black_box is None:
            raise InputError(f"{model.name} is not a black box")
        self.system, self._name, self._box = model.system, model.name, model.black_box
        self._unsafe = [
            self.system.in_mode(self.system.unsafe, mode) for mode in range(len(self.system.modes))
        ]
        compared = dict.fromkeys(atom.expr for condition in self._unsafe for atom in atoms(condition))
        self._margins = Function(compared, self.system.coordinates)

    def run(
        self,
        start: State,
        duration: float,
        *,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
    ) -> Trajectory:
        if duration < 0:
            raise InputError(f"{self._name}: a black box cannot run backward in time")
        spent: list[float] = []
        if stop_at_unsafe and self.system.contains(self.system.unsafe, start):
            duration = 0.0
        samples = self._call(start, duration, spent)
        status = Status.DONE if samples.times[-1] == duration else Status.DIVERGED
        if stop_at_unsafe and (arrival := self._arrival(start, samples, spent)):
            samples, status = arrival, Status.UNSAFE
        rates = samples.rates()
        sensitivities = self._differences(start, samples, spent) if sensitivity else None
        if sensitivity and status is not Status.DIVERGED:
            rates[-1] = self._rate(samples, spent)
        times, modes = samples.times, samples.modes.tolist()
        changes = np.flatnonzero(np.diff(modes)).tolist()
        return Trajectory(
            status=status,
            time=float(times[-1]),
            end=samples.end,
            rate=rates[-1].copy(),
            sensitivity=None if sensitivities is None else sensitivities[-1].copy(),
            jumps=[Jump(float(times[k + 1]), modes[k], modes[k + 1]) for k in changes],
            trace=Trace(times, samples.modes, samples.states, rates, sensitivities) if trace else None,
            effort=sum(spent),
        )

    def _call(self, start: State, duration: float, spent: list[float]) -> Samples:
        if duration == 0:
            return Samples(np.zeros(1), np.array([start.mode]), np.array([start.x], dtype=float))
        state = np.array(start.x[: len(self.system.variables)], dtype=float)
        answer = self._box(self.system.modes[start.mode].name, state, float(duration))
        try:
            samples, effort = read_samples(answer, self.system, start, duration)
        except InputError as error:
            raise InputError(f"{self._name}: the result of {describe(self._box)}: {error}") from None
        spent.append(effort)
        return samples

    def _differences(self, start: State, samples: Samples, spent: list[float]) -> Array:
        """The sensitivity at each sample. The box never sees the hidden time, whose column is known."""
        result = np.tile(np.eye(len(start.x)), (len(samples.times), 1, 1))
        length, own = samples.times[-1], samples.at(samples.times)
        for column in range(len(self.system.variables) if length else 0):
            size = DIFFERENCE_STEP * max(abs(start.x[column]), self.system.units[column])
            result[:, :, column] = 0.0
            for step in (size, -size):
                x = np.array(start.x, dtype=float)
                x[column] += step
                neighbour = self._call(State(start.mode, x), length, spent)
                if neighbour.times[-1] == length:
                    result[:, :, column] = (neighbour.at(samples.times).states - own.states) / step
                    break
        return result

    def _rate(self, samples: Samples, spent: list[float]) -> Array:
        """From a brief run, since the last two samples may lie far apart."""
        onward = self._call(samples.end, DIFFERENCE_STEP * (samples.times[-1] or 1.0), spent)
        return (onward.end.x - samples.end.x) / (onward.times[-1] or 1.0)

    def _arrival(self, start: State, samples: Samples, spent: list[float]) -> Samples | None:
        """A run of the box that ends in Unsafe. Lines between samples only suggest its length."""
        for _, time in zip(range(_MAX_CONFIRMATIONS), self._visits(samples), strict=False):
            attempt = samples if time == samples.times[-1] else self._call(start, time, spent)
            if self.system.contains(self.system.unsafe, attempt.end):
                return attempt
        return samples if self.system.contains(self.system.unsafe, samples.end) else None

    def _visits(self, samples: Samples) -> Iterator[float]:
        """The middle of each span of time that seems to be spent in Unsafe."""
        known = np.unique(samples.times)
        looks = np.append(np.linspace(known[:-1], known[1:], _LOOKS_PER_SAMPLE, endpoint=False).T, known[-1])
        margins = self._margins(samples.at(looks).states)
        rows, columns = np.nonzero(margins[:-1] * margins[1:] < 0)
        before, after = margins[rows, columns], margins[rows + 1, columns]
        cuts = np.union1d(looks, looks[rows] + np.diff(looks)[rows] * before / (before - after))
        cuts = cuts[np.isfinite(cuts)]
        points = samples.at(np.union1d(cuts, (cuts[:-1] + cuts[1:]) / 2))
        margins, inside = self._margins(points.states), np.zeros(len(points.times), dtype=bool)
        for mode in np.unique(points.modes):
            inside |= (points.modes == mode) & self._holds(self._unsafe[mode], margins)
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        for first, beyond in edges.reshape(-1, 2):
            yield float(points.times[first] + points.times[beyond - 1]) / 2

    def _holds(self, condition: Condition, margins: Array) -> NDArray[np.bool_]:
        if isinstance(condition, Atom):
            compare = {">=": np.greater_equal, ">": np.greater, "==": np.equal}[condition.relation]
            return compare(margins[:, self._margins.exprs.index(condition.expr)], 0.0)
        is_and = isinstance(condition, And)
        parts = (self._holds(part, margins) for part in condition.parts)
        return reduce(np.logical_and if is_and else np.logical_or, parts, np.full(len(margins), is_and))
