"""The operators of the logic on signals, each in time linear in their length. `kernels` tells their form."""

import math
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.formulas.numeric import Array
from falsbench.temporal import kernels
from falsbench.temporal.kernels import AFTER, AT, BEFORE, TIME
from falsbench.temporal.readings import Readings

Signal = Array
_AT_ONCE = 1 << 16  # times that are read, since each takes some 200 bytes meanwhile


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
    out = _room(len(signal))
    return out[: kernels.shift(np.ascontiguousarray(signal), float(ahead), out)]


def thinned(signal: Signal) -> Signal:
    """It uses up its argument. The copy frees the room that this was written in."""
    return signal[: kernels.thin(signal)].copy()


def largest(values: Array) -> float:
    """The greatest size, or NaN if a value is missing."""
    return float(kernels.largest(np.ascontiguousarray(values, float)))


def _raised(signal: Signal) -> Signal:
    """Each state has the greatest value from it to the end of its instant."""
    kernels.raise_to_later_states(result := signal.copy())
    return result


def _has_jumps(signal: Signal) -> bool:
    return bool((signal[1:, TIME] == signal[:-1, TIME]).any())


def _room(rows: int) -> Signal:
    return np.empty((rows, 4))


class Operators:
    """On the times of one trace, which are one instant if they differ by at most `rounding`."""

    def __init__(self, readings: Readings) -> None:
        self.rounding = readings.rounding
        # The loops take no other kind of array.
        self._times = np.ascontiguousarray(readings.times, float)
        self._is_limit = np.ascontiguousarray(readings.is_limit, bool)

    def sampled(self, values: Array) -> Signal:
        """With NaN only where the samples at both ends of a gap, or the one of a state, have it."""
        out, values = _room(len(values)), np.ascontiguousarray(values, float)
        signal = out[: kernels.join_samples(self._times, values, self._is_limit, self.rounding, out)]
        if math.isnan(largest(values)):
            knots, before, after = signal[:, TIME], signal[:, BEFORE].copy(), signal[:, AFTER].copy()
            earlier = np.maximum(knots.searchsorted(knots) - 1, 0)
            later = np.minimum(knots.searchsorted(knots, "right"), len(knots) - 1)
            signal[:, BEFORE] = np.where(np.isnan(before), after[earlier], before)
            signal[:, AFTER] = np.where(np.isnan(after), before[later], after)
        return signal

    def count_states(self, times: ArrayLike) -> NDArray[np.intp]:
        """Of the instant at each time. The trace's start counts as one: it does not arrive there."""
        return np.maximum(self._count_near(self._later_states, np.asarray(times)), 1)

    def arrives_at(self, times: Array) -> NDArray[np.bool_]:
        """Whether the first of several states at each time has the values from before it."""
        return (self.count_states(times) > 1) & (self._count_near(self._times[self._is_limit], times) == 0)

    @cached_property
    def _later_states(self) -> Array:
        times = self.sampled(self._times)[:, TIME]
        return times[times > times[0]]

    def _count_near(self, known: Array, times: Array) -> NDArray[np.intp]:
        return known.searchsorted(times + self.rounding, "right") - known.searchsorted(times - self.rounding)

    def signs(self, signal: Signal) -> Signal:
        out = _room(2 * len(signal))
        return thinned(out[: kernels.signs(signal, self.rounding, out)])

    def read(self, signal: Signal, times: ArrayLike, states: ArrayLike = 0) -> Array:
        """The values at some times. `states` count within an instant."""
        times, states = np.broadcast_arrays(np.asarray(times, float), states)
        if times.size <= _AT_ONCE:
            return self._read(signal, signal[:, TIME], times, states)
        knots, values = signal[:, TIME].copy(), np.empty(times.shape)
        for start in range(0, len(times), _AT_ONCE):
            block = slice(start, start + _AT_ONCE)
            values[block] = self._read(signal, knots, times[block], states[block])
        return values

    def _read(self, signal: Signal, knots: Array, times: Array, states: NDArray[np.intp]) -> Array:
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
        return float(self._read(signal, signal[:, TIME], np.asarray(time), np.asarray(state)))

    def within(self, signal: Signal, start: float, end: float, before: float, after: float) -> Signal:
        """The signal from `start` to `end`, with given values `before` and `after` that."""
        out, limits = _room(len(signal) + 2), (float(start), float(end), float(before), float(after))
        return out[: kernels.within(np.ascontiguousarray(signal), *limits, self.rounding, out)]

    def greatest(self, *signals: Signal) -> Signal:
        return reduce(self._greater, signals) if signals else constant(-math.inf)

    def least(self, *signals: Signal) -> Signal:
        return negated(self.greatest(*map(negated, signals)))

    def eventually(
        self, signal: Signal, low: float, high: float, *, is_past: bool = False, is_closed: bool = True
    ) -> Signal:
        """The greatest value in a finite window: it is at one of its ends, or at a knot between them.

        A window that opens at once begins with the present state, and not with earlier ones of its instant.
        If it `is_past`, the signal and the result are mirrored, and so it opens at its far end.
        """
        raised = _raised(signal)
        instants = shifted(raised, 0.0)
        if low <= self.rounding:
            near = raised
        else:
            near = shifted(instants, low) if is_past else self._opened(raised, low)
        if is_past and len(instants) < len(signal) and high > 2 * self.rounding:
            far = mirrored(self._opened(_raised(mirrored(signal)), -high))
        else:
            far = shifted(instants, high)
        if high - low <= 2 * self.rounding:
            return far if is_past and low > self.rounding else near
        if not is_closed:
            far[:, AT] = far[:, BEFORE]
        count = len(instants)
        out, queue, heights = _room(2 * count), np.empty(count, np.int64), np.empty(count)
        peaks = out[: kernels.peaks(instants, float(low), float(high), self.rounding, queue, heights, out)]
        return self.greatest(peaks, near, far)

    def greatest_in(self, signal: Signal, first: float, last: float) -> float:
        """As `eventually`, for the one window that the start of the trace has."""
        opens_later = bool(first - self._times[0] > self.rounding)
        return float(kernels.greatest_in(signal, float(first), float(last), opens_later, self.rounding))

    def once(self, signal: Signal, length: float) -> Signal:
        """The greatest value from `length` ago until now."""
        return mirrored(self.eventually(mirrored(signal), 0.0, length, is_past=True))

    def until(self, hold: Signal, goal: Signal, low: float, high: float, *, is_past: bool = False) -> Signal:
        """`hold` must last up to the window, and from there up to a goal, of which the window has one."""
        hold_aligned, goal_aligned = self._aligned(hold, goal)
        if is_past:
            # The old value of a step has no last moment, but `since` meets it as `until` does the new one.
            steps = self._count_near(self._times[self._is_limit], -hold_aligned[:, TIME]) > 0
            hold_aligned[steps, AFTER] = np.maximum(hold_aligned[steps, AFTER], goal_aligned[steps, AFTER])
        prospects = _room(len(hold_aligned))
        kernels.prospects(hold_aligned, goal_aligned, prospects)
        unbounded = self.greatest(goal, self.least(hold, thinned(prospects)))
        parts = [unbounded]
        if low > 2 * self.rounding:
            lapse = self.eventually(negated(hold), 0.0, low, is_closed=False)
            onward = shifted(unbounded, low)
            if _has_jumps(goal) and not is_past:
                # A goal that is met only in the arrival state is not met in the window.
                at_once = self.least(shifted(goal, low), self._opened(goal, low))
                onward = self.greatest(at_once, self.least(shifted(hold, low), self._opened(unbounded, low)))
            parts = [negated(lapse), onward]
        if high < math.inf:
            parts.append(self.eventually(goal, low, high, is_past=is_past))
        return self.least(*parts)

    def _opened(self, signal: Signal, ahead: float) -> Signal:
        """As `shifted`, but in the state after the arrival. Only an arrival state sees the arrival there."""
        result, knots = shifted(signal, ahead), signal[:, TIME]
        if len(result) == len(signal):
            return result
        is_new = np.append(True, knots[1:] != knots[:-1])
        firsts = np.flatnonzero(is_new)
        jumps = ~np.append(is_new, True)[firsts + 1] & (knots[firsts] > self._times[0] + self.rounding)
        result[:, AT] = signal[firsts + jumps, AT]
        counts = np.where(jumps, self.count_states(result[:, TIME]), 1)
        result = np.repeat(result, counts, axis=0)
        result[(counts.cumsum() - counts)[counts > 1], AT] = signal[firsts[counts > 1], AT]
        return result

    def _greater(self, first: Signal, second: Signal) -> Signal:
        most = 2 * (len(first) + len(second))
        out = _room(most)
        count = kernels.greater(first, second, self.rounding, out, _room(most), np.empty(most, np.int8))
        return out[:count].copy()  # this frees the room

    def _aligned(self, first: Signal, second: Signal) -> tuple[Signal, Signal]:
        most = 2 * (len(first) + len(second))
        out, other = _room(most), _room(most)
        count = kernels.align(first, second, self.rounding, out, other, np.empty(most, np.int8))
        return out[:count], other[:count]
