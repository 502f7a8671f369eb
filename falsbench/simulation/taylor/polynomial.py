"""Values and first roots of the polynomials of a step."""

import math

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import ORDER, TOLERANCE
from falsbench.simulation.taylor.rows import tail_sum

# A turning point within this many tolerances of zero ends the step, to be judged by the tolerance there.
_NEAR = 1e3
_MAX_ITERATIONS = 100_000
_ROOT_ERROR = 1e-4  # in tolerances
# A plain departure takes at most this share of the step, and its bend at most that share of its rate.
_BRIEF, _SLIGHT_BEND = 1e-8, 0.1
_BITS_OF_ONE = 1023 << 52
_MOST_EXCESS = 1.062  # of 1 + x over 2^x, between 0 and 1

_tail, _tail_of_slope = tail_sum(lambda _: 1), tail_sum(lambda k: k)
_size_of_tail = tail_sum(lambda _: 1, of_sizes=True)
_bend = tail_sum(lambda k: k * (k - 1), of_sizes=True)  # a bound on |p''| up to a time


@inlined
def value(p: Array, time: float) -> float:
    return p[0] + increment(p, time)


@inlined
def increment(p: Array, time: float) -> float:
    return (p[1] + _tail(p, time) * time) * time


@inlined
def slope(p: Array, time: float) -> float:
    return p[1] + _tail_of_slope(p, time) * time


@inlined
def variation(p: Array, time: float) -> float:
    """A bound on how far p gets from p(0) up to `time`."""
    return (abs(p[1]) + _size_of_tail(p, time) * time) * time


@inlined
def power(base: float, exponent: int) -> float:
    """For an exponent below 32. It has no loop, so that lanes can share its instructions."""
    second = base * base
    fourth = second * second
    eighth = fourth * fourth
    low = (base if exponent & 1 else 1.0) * (second if exponent & 2 else 1.0)
    middle = (fourth if exponent & 4 else 1.0) * (eighth if exponent & 8 else 1.0)
    return low * middle * (eighth * eighth if exponent & 16 else 1.0)


@inlined
def step_for(lower: float, upper: float, longest: float, order: int) -> float:
    """The longest step, or a little less, for these relative coefficients of `order - 1` and `order`."""
    step = longest
    if not lower * power(step, order - 1) <= TOLERANCE:
        step = min(longest, _root(TOLERANCE / lower, order - 1))
    excess = upper * power(step, order) / TOLERANCE
    return step if excess <= 1 else step * _root(1 / excess, order - 1)


@inlined
def _root(number: float, degree: int) -> float:
    """Or up to 7 % less, at a fraction of the cost of a power: a number's bits are nearly its logarithm."""
    if degree == ORDER - 1:
        return math.sqrt(math.sqrt(math.sqrt(math.sqrt(number))))
    logarithm = np.float64(number).view(np.int64) - _BITS_OF_ONE
    return np.int64(np.int64(logarithm * (1 / degree)) + _BITS_OF_ONE).view(np.float64) / _MOST_EXCESS


@inlined
def departure(p: Array, end: float, tolerance: float) -> tuple[float, int]:
    """When p, which starts on its border, is first clearly off it, and on which side; else infinity and 0.

    The side is that of the first derivative that is not lost in the tolerance.
    """
    time = min(end, 4 * tolerance / abs(p[1]))
    if time < _BRIEF * end and (abs(p[2]) + abs(p[3]) * time) * time < _SLIGHT_BEND * abs(p[1]):
        return time, 1 if p[1] > 0 else -1
    while variation(p, time) > 8 * tolerance:
        time /= 2
    while time > 0:
        height = value(p, time)
        if abs(height) > 2 * tolerance:
            return time, 1 if height > 0 else -1
        if time >= end:
            break
        time = min(end, 2 * time)
    return math.inf, 0


@inlined
def arrival(p: Array, side: int, time: float, end: float, tolerance: float) -> tuple[float, bool]:
    """When p, which is on `side` at `time`, first reaches zero (True) or turns just short of it (False).

    Each stride ends at the root of a parabola that lies below `side * p`, so no root is ever passed, however
    close the next one is. The strides converge quadratically. A time beyond `end` means that there is none.
    """
    bend, approaching = _bend(p, end), False
    height, rate = (p[0], p[1]) if time == 0 else (value(p, time), slope(p, time))
    for _ in range(_MAX_ITERATIONS):
        height, rate = side * height, side * rate
        if height <= 0:
            return time, True
        if approaching and rate >= 0 and height <= _NEAR * tolerance:
            break
        approaching, left = rate < 0, end - time
        if height + (rate - bend * left / 2) * left > _NEAR * tolerance:
            return math.inf, False
        root = math.sqrt(rate * rate + 2 * bend * height)
        stride = 2 * height / (root - rate) if approaching else (root + rate) / bend
        if not time + stride <= end:
            return math.inf, False
        time += stride
        if approaching and bend * stride * stride <= _ROOT_ERROR * tolerance:
            return time, True
        height, rate = value(p, time), slope(p, time)
    return time, False
