"""The operators of the logic on signals, each in time linear in their length. `kernels` tells their form."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.formulas.numeric import Array
from falsbench.temporal import kernels
from falsbench.temporal.kernels import AFTER, AT, BEFORE, TIME

Signal = Array


def constant(value: float) -> Signal:
    return np.array([[0.0, value, value, value]])


def negated(signal: Signal) -> Signal:
    result = -signal
    result[:, TIME] = signal[:, TIME]
    return result


def mirrored(signal: Signal) -> Signal:
    """With time running backward, which turns each past operator into a future one."""
    result = np.ascontiguousarray(signal[::-1, [TIME, AFTER, AT, BEFORE]])
    result[:, TIME] *= -1
    return result


def shifted(signal: Signal, ahead: float) -> Signal:
    """At each time, the value that it has `ahead` later, in the first state of that instant."""
    is_first = signal[1:, TIME] != signal[:-1, TIME]
    result = signal.copy() if is_first.all() else signal[np.append(True, is_first)]
    result[:, TIME] -= ahead
    return result


def thinned(signal: Signal) -> Signal:
    """It uses up its argument."""
    return signal[: kernels.thin(signal)]


def _room(rows: int) -> Signal:
    return np.empty((rows, 4))


@dataclass(frozen=True)
class Operators:
    """On a trace whose times are one instant if they differ by at most `rounding`."""

    rounding: float

    def sampled(self, times: Array, values: Array, is_limit: NDArray[np.bool_]) -> Signal:
        out = _room(len(times))
        # The loop takes no other kind of array.
        times, values = (np.require(each, float, ["C", "W", "A"]) for each in (times, values))
        return out[
            : kernels.join_samples(
                times, values, np.require(is_limit, bool, ["C", "W", "A"]), self.rounding, out
            )
        ]

    def signs(self, signal: Signal) -> Signal:
        out = _room(2 * len(signal))
        return thinned(out[: kernels.signs(signal, self.rounding, out)])

    def read(self, signal: Signal, times: ArrayLike, states: ArrayLike = 0) -> Array:
        """The values at some times. `states` count within an instant."""
        knots, times = signal[:, TIME], np.asarray(times, float)
        first = knots.searchsorted(times - self.rounding)
        earlier, later = signal[np.maximum(first - 1, 0)], signal[np.minimum(first, len(knots) - 1)]
        start = np.where(first > 0, earlier[..., AFTER], later[..., BEFORE])
        end = np.where(first < len(knots), later[..., BEFORE], start)
        with np.errstate(all="ignore"):
            share = (times - earlier[..., TIME]) / (later[..., TIME] - earlier[..., TIME])
            between = np.where(start == end, start, start + share * (end - start))
        row = np.minimum(first + states, knots.searchsorted(later[..., TIME], "right") - 1)
        return np.where(np.abs(later[..., TIME] - times) <= self.rounding, signal[row, AT], between)

    def read_one(self, signal: Signal, time: float, state: int) -> float:
        """As `read`, and quick where the time is that of a knot."""
        row = signal[:, TIME].searchsorted(time - self.rounding)
        if not state and row < len(signal) and signal[row, TIME] <= time + self.rounding:
            return float(signal[row, AT])
        return float(self.read(signal, time, state))

    def within(self, signal: Signal, start: float, end: float, before: float, after: float) -> Signal:
        """The signal from `start` to `end`, with given values `before` and `after` that."""
        knots = signal[:, TIME]
        first, stop = (
            knots.searchsorted(start - self.rounding),
            knots.searchsorted(end + self.rounding, "right"),
        )
        parts = [signal[first:stop]]
        if first == stop or knots[first] > start + self.rounding:
            parts.insert(0, self._knot(signal, first, start))
        if (parts[0][0, TIME] if first == stop else knots[stop - 1]) < end - self.rounding:
            parts.append(self._knot(signal, stop, end))
        result = np.concatenate(parts)
        knots = result[:, TIME]
        result[: knots.searchsorted(knots[0], "right"), BEFORE] = before
        result[knots.searchsorted(knots[-1]) :, AFTER] = after
        return result

    def _knot(self, signal: Signal, row: int | np.intp, time: float) -> Signal:
        """A new one, in the gap before `row`."""
        if row in (0, len(signal)):
            value = signal[0, BEFORE] if row == 0 else signal[-1, AFTER]
        elif (value := signal[row, BEFORE]) != signal[row - 1, AFTER]:
            value = np.interp(time, signal[row - 1 : row + 1, TIME], [signal[row - 1, AFTER], value])
        return np.array([[time, value, value, value]])

    def greatest(self, *signals: Signal) -> Signal:
        return reduce(self._greater, signals) if signals else constant(-math.inf)

    def least(self, *signals: Signal) -> Signal:
        return negated(self.greatest(*map(negated, signals)))

    def eventually(self, signal: Signal, low: float, high: float, *, is_closed: bool = True) -> Signal:
        """The greatest value in a finite window: it is at one of its ends, or at a knot between them.

        A window that opens at once begins with the present state, and not with earlier ones of its instant.
        """
        raised = instants = signal
        if (signal[1:, TIME] == signal[:-1, TIME]).any():
            kernels.raise_to_later_states(raised := signal.copy())
            instants = shifted(raised, 0.0)
        near = shifted(instants, low) if low > self.rounding else raised
        if high - low <= 2 * self.rounding:
            return near
        far = shifted(instants, high)
        if not is_closed:
            far[:, AT] = far[:, BEFORE]
        count = len(instants)
        out, queue, heights = _room(2 * count), np.empty(count, np.int64), np.empty(count)
        peaks = out[: kernels.peaks(instants, float(low), float(high), self.rounding, queue, heights, out)]
        return self.greatest(peaks, near, far)

    def until(self, hold: Signal, goal: Signal, low: float, high: float) -> Signal:
        """`hold` must last up to the window, and from there up to a goal, of which the window has one."""
        hold_aligned, goal_aligned, _ = self._aligned(hold, goal)
        prospects = _room(len(hold_aligned))
        kernels.prospects(hold_aligned, goal_aligned, prospects)
        unbounded = self.greatest(goal, self.least(hold, thinned(prospects)))
        parts = [unbounded]
        if low > 2 * self.rounding:
            lapse = self.eventually(negated(hold), 0.0, low, is_closed=False)
            parts = [negated(lapse), shifted(unbounded, low)]
        if high < math.inf:
            parts.append(self.eventually(goal, low, high))
        return self.least(*parts)

    def _greater(self, first: Signal, second: Signal) -> Signal:
        first, second, owners = self._aligned(first, second)
        return thinned(first[: kernels.keep_greater(first, second, owners)])

    def _aligned(self, first: Signal, second: Signal) -> tuple[Signal, Signal, NDArray[np.int8]]:
        most = 2 * (len(first) + len(second))
        out, other, owners = _room(most), _room(most), np.empty(most, np.int8)
        count = kernels.align(first, second, self.rounding, out, other, owners)
        return out[:count], other[:count], owners[:count]
