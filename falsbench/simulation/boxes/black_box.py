"""A user's own simulator behind the `Simulator` protocol. Every call of it is counted."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError
from falsbench.formulas.condition import And, Atom, Condition, atoms
from falsbench.formulas.numeric import Array, Function
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.problem.trajectory import Jump, Status, Trace, Trajectory
from falsbench.readers.python.callables import describe
from falsbench.simulation.boxes.calls import Calls, Lost
from falsbench.simulation.boxes.rounding import noise
from falsbench.simulation.boxes.samples import Answer, BoxTrace, read_answer

DIFFERENCE_STEP = 1e-6  # relative to max(|x|, unit), for a box that does not round
_LOOKS_PER_SAMPLE = 8
_MAX_CONFIRMATIONS = 3
_SPARE_STEPS = 2.5  # a loop of fixed steps may stop up to two short
# A box that took no step at all is asked for a share of the horizon, and then for ever more.
_FIRST_GUESS, _GROWTH, _MAX_ATTEMPTS = 0.02, 10.0, 4


@dataclass
class _CallCount:
    """The calls that one simulation has taken so far."""

    deadline: float
    calls: int = 0
    effort: float = 0.0


class _Increments(NamedTuple):
    """For differences: a share of each variable's size, and the time in which the state moves as far."""

    share: float
    time: float  # 0 for a box that does not round


_EXACT = _Increments(DIFFERENCE_STEP, 0.0)


def _standing(start: State) -> BoxTrace:
    return BoxTrace(np.zeros(1), np.array([start.mode]), np.array([start.x], dtype=float))


class BlackBoxSimulator:
    """It learns whether the box stops short, which saves calls. So each run of a search needs its own."""

    reversible = has_equations = exact_sensitivities = False

    def __init__(self, model: Model, max_calls: float = math.inf) -> None:
        if model.black_box is None:
            raise InputError(f"{model.name} is not a black box")
        self.system, self._name, self._box = model.system, model.name, model.black_box
        self._calls, self._calls_left = Calls.of(model, model.black_box), max_calls
        self._extra = 0.0  # the time that the box is asked for beyond what is wanted
        self._first_guess = _FIRST_GUESS * (model.horizon or 1.0)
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
        deadline: float = math.inf,
    ) -> Trajectory:
        if duration < 0:
            raise InputError(f"{self._name}: a black box cannot run backward in time")
        if stop_at_unsafe and self.system.contains(self.system.unsafe, start):
            duration = 0.0
        cost, samples, sensitivities, rate = _CallCount(deadline), _standing(start), None, None
        steps, message = _EXACT, ""
        try:
            whole = self._call(start, duration, cost)
            samples = whole.until(duration)
            status = Status.DONE if samples.times[-1] == duration else Status.DIVERGED
            if stop_at_unsafe and (arrival := self._arrival(start, whole, duration, cost)):
                samples, status = arrival, Status.UNSAFE
            steps = self._increments(whole)
            if sensitivity:
                sensitivities = self._differences(start, samples, steps.share, cost)
                rate = None if status is Status.DIVERGED else self._rate(samples, steps.time, cost)
        except Lost as loss:
            status, message = loss.status, str(loss)
            if status is not Status.INTERRUPTED:  # the search goes on, with a trajectory that got nowhere
                samples, steps = _standing(start), _EXACT
                sensitivities = np.eye(len(start.x))[None] if sensitivity else None
        rates, times, modes = samples.rates(steps.time), samples.times, samples.modes.tolist()
        if rate is not None:
            rates[-1] = rate
        changes = np.flatnonzero(np.diff(modes)).tolist()
        return Trajectory(
            status=status,
            time=float(times[-1]),
            end=samples.end,
            rate=rates[-1].copy(),
            sensitivity=None if sensitivities is None else sensitivities[-1].copy(),
            jumps=[Jump(float(times[k + 1]), modes[k], modes[k + 1]) for k in changes],
            trace=Trace(times, samples.modes, samples.states, rates, sensitivities) if trace else None,
            effort=cost.effort,
            calls=cost.calls,
            message=message,
        )

    def _call(self, start: State, duration: float, cost: _CallCount) -> BoxTrace:
        """The box's own samples up to `duration` at least, unless the trajectory ends before.

        A box with a fixed step may stop short. It is then asked for more, now and from now on.
        """
        if duration == 0:
            return _standing(start)
        extra = self._extra
        for attempt in range(_MAX_ATTEMPTS):
            answer = self._ask(start, duration, extra, cost)
            times = answer.samples.times
            step = float(np.diff(times).max(initial=0.0))
            if times[-1] >= duration or answer.has_ended:
                if attempt:
                    self._extra = _SPARE_STEPS * step
                return answer.samples
            if step and (extra >= _SPARE_STEPS * step or duration - times[-1] > _SPARE_STEPS * step):
                break
            extra = _SPARE_STEPS * step or max(_GROWTH * extra, _GROWTH * duration, self._first_guess)
        raise self._error(
            f"times end at {times[-1]:g}, before the duration {duration:g};"
            " to end a trajectory early, add a row of NaN"
        )

    def _ask(self, start: State, duration: float, extra: float, cost: _CallCount) -> Answer:
        if time.monotonic() > cost.deadline or self._calls_left < 1:
            raise Lost(Status.INTERRUPTED, "the run's budget was spent")
        self._calls_left -= 1
        state = np.array(start.x[: len(self.system.variables)], dtype=float)
        cost.calls += 1
        try:
            returned = self._calls(
                cost.deadline, self.system.modes[start.mode].name, state, float(duration + extra)
            )
        except Lost:
            cost.effort += duration + extra  # in full, or a budget of simulated time might never be spent
            raise
        try:
            answer = read_answer(returned, self.system, start, duration)
        except InputError as error:
            raise self._error(str(error)) from None
        cost.effort += answer.effort
        return answer

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}: the result of {describe(self._box)}: {cause}")

    def _increments(self, samples: BoxTrace) -> _Increments:
        """The root of the noise balances the error of rounding with that of the secant."""
        count = len(self.system.variables)
        states, units = samples.states[:, :count], self.system.units[:count]
        if (share := math.sqrt(noise(states, units))) <= DIFFERENCE_STEP:
            return _EXACT
        travel = np.abs(np.diff(states, axis=0)).sum(axis=0) / np.maximum(np.abs(states).max(axis=0), units)
        return _Increments(share, samples.times[-1] * min(share / float(travel.max()), 1.0))

    def _differences(self, start: State, samples: BoxTrace, share: float, cost: _CallCount) -> Array:
        """The sensitivity at each sample. The box never sees the hidden time, whose column is known."""
        result = np.tile(np.eye(len(start.x)), (len(samples.times), 1, 1))
        length, own = samples.times[-1], samples.at(samples.times)
        for column in range(len(self.system.variables) if length else 0):
            size = share * max(abs(start.x[column]), self.system.units[column])
            result[:, :, column] = 0.0
            for step in (size, -size):
                x = np.array(start.x, dtype=float)
                x[column] += step
                neighbour = self._call(State(start.mode, x), length, cost)
                if neighbour.times[-1] >= length:
                    result[:, :, column] = (neighbour.at(samples.times).states - own.states) / step
                    break
        return result

    def _rate(self, samples: BoxTrace, window: float, cost: _CallCount) -> Array | None:
        """At the end, from a brief run. None if that would show no more than the samples do."""
        brief = window or DIFFERENCE_STEP * (samples.times[-1] or 1.0)
        if len(samples.times) > 1 and samples.times[-1] - samples.times[-2] <= max(brief, self._extra):
            return None
        onward = self._call(samples.end, brief, cost).until(brief)
        return (onward.end.x - samples.end.x) / (onward.times[-1] or 1.0)

    def _arrival(self, start: State, whole: BoxTrace, duration: float, cost: _CallCount) -> BoxTrace | None:
        """A run of the box that ends with a sample in Unsafe. Lines between samples only suggest when."""
        own = whole[: np.searchsorted(whole.times, duration, side="right")]
        for first, last in islice(self._visits(whole.until(duration)), _MAX_CONFIRMATIONS):
            # A box with a fixed step cannot stop anywhere but at a sample.
            inside, middle = own.times[(first <= own.times) & (own.times <= last)], (first + last) / 2
            length = float(inside[np.abs(inside - middle).argmin()]) if len(inside) else middle
            attempt = own if length == duration else self._call(start, length, cost)
            attempt = attempt[: np.searchsorted(attempt.times, length, side="right")]
            if self.system.contains(self.system.unsafe, attempt.end):
                return attempt
        return own if self.system.contains(self.system.unsafe, own.end) else None

    def _visits(self, samples: BoxTrace) -> Iterator[tuple[float, float]]:
        """Each span of time that seems to be spent in Unsafe."""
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
            yield float(points.times[first]), float(points.times[beyond - 1])

    def _holds(self, condition: Condition, margins: Array) -> NDArray[np.bool_]:
        if isinstance(condition, Atom):
            compare = {">=": np.greater_equal, ">": np.greater, "==": np.equal}[condition.relation]
            return compare(margins[:, self._margins.exprs.index(condition.expr)], 0.0)
        is_and = isinstance(condition, And)
        parts = (self._holds(part, margins) for part in condition.parts)
        return reduce(np.logical_and if is_and else np.logical_or, parts, np.full(len(margins), is_and))
