"""The monitor's loops, which are compiled. Each passes once over its signals.

A signal is a function of all time, as an array with a row for each knot: its TIME, the limit BEFORE it, the
value AT it and the limit AFTER it. It is linear between knots, and constant beyond the ends. Where jumps pass
through several states at one instant, it has a row for each, all with the same time and limits; or just one,
if its value is the same in all. Instants are more than a `rounding` apart.

A loop that is given `out` writes its signal there, and returns the number of rows.
"""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array

TIME, BEFORE, AT, AFTER = range(4)
FIRST, SECOND, BOTH = 1, 2, 3  # whose knot a row of two aligned signals is; a crossing is that of both

_COMPILER = Compiler("the monitor", Path(__file__))


@_COMPILER.inlined
def _put(out: Array, row: int, time: float, before: float, at: float, after: float) -> int:
    out[row, TIME], out[row, BEFORE], out[row, AT], out[row, AFTER] = time, before, at, after
    return row + 1


@_COMPILER.inlined
def _states(signal: Array, row: int) -> int:
    """The number of rows of the instant that begins at `row`."""
    end = row + 1
    while end < len(signal) and signal[end, TIME] == signal[row, TIME]:
        end += 1
    return end - row


@_COMPILER.inlined
def _between(start: float, end: float, share: float) -> float:
    return start if start == end else start + share * (end - start)  # infinite values are constant


@_COMPILER.inlined
def _limits(signal: Array, row: int, states: int, time: float) -> tuple[float, float]:
    """At the instant that begins at `row`; or, if `states` is 0, at a `time` in the gap before that row."""
    if states:
        return signal[row, BEFORE], signal[row, AFTER]
    if row == 0:
        value = signal[0, BEFORE]
    elif row == len(signal) or signal[row - 1, AFTER] == signal[row, BEFORE]:
        value = signal[row - 1, AFTER]
    else:
        share = (time - signal[row - 1, TIME]) / (signal[row, TIME] - signal[row - 1, TIME])
        value = _between(signal[row - 1, AFTER], signal[row, BEFORE], share)
    return value, value


@_COMPILER.inlined
def _sign(value: float, otherwise: float) -> float:
    """That of `value`, or of `otherwise` if it is zero. NaN stays NaN."""
    value = value if value != 0 else otherwise
    return 1.0 if value > 0 else -1.0 if value < 0 else value


@_COMPILER.loop
def largest(values: Array) -> float:
    """The greatest size, or NaN if a value is missing."""
    most = 0.0
    for sample in range(len(values)):
        if math.isnan(values[sample]):
            return math.nan
        most = max(most, abs(values[sample]))
    return most


@_COMPILER.loop
def join_samples(
    times: Array, values: Array, is_limit: NDArray[np.bool_], rounding: float, out: Array
) -> int:
    count = first = 0
    while first < len(times):
        last = first
        while last + 1 < len(times) and times[last + 1] - times[first] <= rounding:
            last += 1
        for sample in range(first, last + 1):
            if sample == last or not is_limit[sample]:
                count = _put(out, count, times[first], values[first], values[sample], values[last])
        first = last + 1
    return count


@_COMPILER.loop
def within(
    signal: Array, start: float, end: float, before: float, after: float, rounding: float, out: Array
) -> int:
    """The signal from `start` to `end`, with knots there, and with given values `before` and `after` that."""
    count = row = 0
    while row < len(signal) and signal[row, TIME] < start - rounding:
        row += 1
    if row == len(signal) or signal[row, TIME] > min(start, end) + rounding:
        value = _limits(signal, row, 0, start)[0]
        count = _put(out, count, start, value, value, value)
    while row < len(signal) and signal[row, TIME] <= end + rounding:
        count = _put(out, count, signal[row, TIME], signal[row, BEFORE], signal[row, AT], signal[row, AFTER])
        row += 1
    if out[count - 1, TIME] < end - rounding:
        value = _limits(signal, row, 0, end)[0]
        count = _put(out, count, end, value, value, value)
    for row in range(count):
        if out[row, TIME] == out[0, TIME]:
            out[row, BEFORE] = before
        if out[row, TIME] == out[count - 1, TIME]:
            out[row, AFTER] = after
    return count


@_COMPILER.loop
def shift(signal: Array, ahead: float, out: Array) -> int:
    """The first state of each instant, so much earlier."""
    count = 0
    for row in range(len(signal)):
        if row == 0 or signal[row, TIME] != signal[row - 1, TIME]:
            time = signal[row, TIME] - ahead
            count = _put(out, count, time, signal[row, BEFORE], signal[row, AT], signal[row, AFTER])
    return count


@_COMPILER.loop
def greatest_in(signal: Array, first: float, last: float, skips_arrival: bool, rounding: float) -> float:
    """The greatest value in one closed window, or limit that faces into it."""
    row, is_instant = 0, last - first <= 2 * rounding
    while row < len(signal) and signal[row, TIME] < first - rounding:
        row += 1
    states = _states(signal, row) if row < len(signal) and signal[row, TIME] <= first + rounding else 0
    best = -math.inf if states and is_instant else _limits(signal, row, states, first)[1]
    for state in range(row + 1 if skips_arrival and states > 1 else row, row + states):
        best = max(best, signal[state, AT])
    if is_instant:
        return best
    row += states
    while row < len(signal) and signal[row, TIME] < last - rounding:
        best = max(best, signal[row, BEFORE], signal[row, AT], signal[row, AFTER])
        row += 1
    states = _states(signal, row) if row < len(signal) and signal[row, TIME] <= last + rounding else 0
    for state in range(row, row + states):
        best = max(best, signal[state, AT])
    return max(best, _limits(signal, row, states, last)[0])


@_COMPILER.loop
def signs(signal: Array, rounding: float, out: Array) -> int:
    """With a knot wherever it crosses zero, kept apart from the knots on either side."""
    count = row = 0
    while row < len(signal):
        states, time = _states(signal, row), signal[row, TIME]
        earlier = signal[row - 1, AFTER] if row else 0.0
        later = signal[row + states, BEFORE] if row + states < len(signal) else 0.0
        before, after = _sign(signal[row, BEFORE], earlier), _sign(signal[row, AFTER], later)
        if before * earlier < 0 and time - signal[row - 1, TIME] > 4 * rounding:
            start = signal[row - 1, TIME]
            crossing = _between(start, time, earlier / (earlier - signal[row, BEFORE]))
            crossing = min(max(crossing, start + 2 * rounding), time - 2 * rounding)
            count = _put(out, count, crossing, -before, 0.0, before)
        elif before * earlier < 0:
            out[count - 1, AFTER] = before
        for state in range(row, row + states):
            count = _put(out, count, time, before, _sign(signal[state, AT], 0.0), after)
        row += states
    return count


@_COMPILER.loop
def thin(signal: Array) -> int:
    return _thin(signal, len(signal))


@_COMPILER.compiled
def _thin(whole: Array, rows: int) -> int:
    """In place, without the knots inside constant stretches, and with one row for states that are alike."""
    signal, count, row = whole[:rows], 0, 0
    while row < len(signal):
        states, time = _states(signal, row), signal[row, TIME]
        before, at, after = signal[row, BEFORE], signal[row, AT], signal[row, AFTER]
        kept = 1
        for state in range(row + 1, row + states):
            if signal[state, AT] != at:
                kept = states
        is_inner = count > 0 and row + states < len(signal) and kept == 1
        if not (
            is_inner and signal[count - 1, AFTER] == before == at == after == signal[row + states, BEFORE]
        ):
            for state in range(row, row + kept):
                count = _put(signal, count, time, before, signal[state, AT], after)
        row += states
    return count


@_COMPILER.loop
def greater(
    first: Array, second: Array, rounding: float, out: Array, other: Array, owners: NDArray[np.int8]
) -> int:
    """`other` and `owners` are room to work in."""
    rows = _align(first, second, rounding, out, other, owners)
    return _thin(out, _keep_greater(out, other, owners, rows))


@_COMPILER.loop
def align(
    first: Array, second: Array, rounding: float, out: Array, other: Array, owners: NDArray[np.int8]
) -> int:
    return _align(first, second, rounding, out, other, owners)


@_COMPILER.compiled
def _align(
    first: Array, second: Array, rounding: float, out: Array, other: Array, owners: NDArray[np.int8]
) -> int:
    """Both signals on the knots of either, and on those where they cross: in `out` and in `other`."""
    count = i = j = 0
    while i < len(first) or j < len(second):
        time_i = first[i, TIME] if i < len(first) else math.inf
        time_j = second[j, TIME] if j < len(second) else math.inf
        time = min(time_i, time_j)
        states_i = _states(first, i) if time_i - time <= rounding else 0
        states_j = _states(second, j) if time_j - time <= rounding else 0
        before_i, after_i = _limits(first, i, states_i, time)
        before_j, after_j = _limits(second, j, states_j, time)
        owner = BOTH if states_i and states_j else FIRST if states_i else SECOND
        if count:
            start, start_i, start_j = out[count - 1, TIME], out[count - 1, AFTER], other[count - 1, AFTER]
            if (start_i < start_j and before_i > before_j) or (start_i > start_j and before_i < before_j):
                share = (start_i - start_j) / ((start_i - start_j) - (before_i - before_j))
                crossing = _between(start, time, share)
                value = start_j if start_j == before_j else _between(start_i, before_i, share)
                if crossing <= start + rounding:
                    owners[count - 1] = BOTH
                elif crossing >= time - rounding:
                    owner = BOTH
                else:
                    owners[count] = BOTH
                    _put(other, count, crossing, value, value, value)
                    count = _put(out, count, crossing, value, value, value)
        states = max(states_i, states_j)
        for state in range(states):
            at_i = first[i + min(state, states_i - 1), AT] if states_i else after_i
            at_j = second[j + min(state, states_j - 1), AT] if states_j else after_j
            owners[count] = BOTH if states > 1 else owner
            _put(other, count, time, before_j, at_j, after_j)
            count = _put(out, count, time, before_i, at_i, after_i)
        i, j = i + states_i, j + states_j
    return count


@_COMPILER.compiled
def _keep_greater(first: Array, second: Array, owners: NDArray[np.int8], rows: int) -> int:
    """The greater of two aligned signals, in place of the first. The knots of the lesser are dropped."""
    count = 0
    for row in range(rows):
        before = max(first[row, BEFORE], second[row, BEFORE])
        at = max(first[row, AT], second[row, AT])
        after = max(first[row, AFTER], second[row, AFTER])
        if owners[row] == FIRST:
            is_hidden = max(first[row, BEFORE], first[row, AT], first[row, AFTER]) < second[row, AT]
        else:
            is_hidden = max(second[row, BEFORE], second[row, AT], second[row, AFTER]) < first[row, AT]
        if owners[row] == BOTH or not is_hidden or row == 0 or row == rows - 1:
            count = _put(first, count, first[row, TIME], before, at, after)
    return count


@_COMPILER.loop
def raise_to_later_states(signal: Array) -> None:
    """In place, each state gets the greatest value from it to the end of its instant."""
    for row in range(len(signal) - 2, -1, -1):
        if signal[row, TIME] == signal[row + 1, TIME]:
            signal[row, AT] = max(signal[row, AT], signal[row + 1, AT])


@_COMPILER.loop
def peaks(
    signal: Array,
    low: float,
    high: float,
    rounding: float,
    queue: NDArray[np.int64],
    heights: Array,
    out: Array,
) -> int:
    """At each time t, the greatest value or limit at a knot strictly between t + low and t + high.

    The limits that face into this window from its ends count too. The signal has one row for each instant.
    `queue` holds the knots in the window that no later one tops, so its front is the greatest (Lemire, 2006).
    """
    count = entering = leaving = front = back = 0
    while leaving < len(signal):
        enters_at = signal[entering, TIME] - high if entering < len(signal) else math.inf
        leaves_at = signal[leaving, TIME] - low
        time = min(enters_at, leaves_at)
        before, at = heights[front] if front < back else -math.inf, -math.inf
        if leaves_at - time <= rounding and leaving < entering:
            if queue[front] == leaving:
                front += 1
            at = signal[leaving, AFTER]
            leaving += 1
        if front < back:
            at = max(at, heights[front])
        if enters_at - time <= rounding:
            at = max(at, signal[entering, BEFORE])
            height = max(signal[entering, BEFORE], signal[entering, AT], signal[entering, AFTER])
            while front < back and heights[back - 1] <= height:
                back -= 1
            queue[back], heights[back] = entering, height
            back, entering = back + 1, entering + 1
        after = heights[front] if front < back else -math.inf
        if count == 0 or not before == at == after:
            count = _put(out, count, time, before, at, after)
    return count


@_COMPILER.loop
def prospects(hold: Array, goal: Array, out: Array) -> int:
    """For aligned signals, the steps c such that `hold until goal` is max(goal, min(hold, c)).

    It goes backward. In a gap, c is what is to be had at its end; in a state, what is to be had after it.
    """
    last = len(hold) - 1
    after, row = -math.inf, last
    while row >= 0:
        time, first = hold[row, TIME], row
        while first > 0 and hold[first - 1, TIME] == time:
            first -= 1
        value = min(hold[row, AFTER], max(goal[row, AFTER], after))
        for state in range(row, first - 1, -1):
            _put(out, state, time, value, value, after)
            value = max(goal[state, AT], min(hold[state, AT], value))
        after = min(hold[first, BEFORE], max(goal[first, BEFORE], value))
        for state in range(first, row + 1):
            out[state, BEFORE] = after
        row = first - 1
    return len(hold)
