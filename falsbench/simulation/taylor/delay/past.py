"""The past of a line's signal: a ring of stretches, on each of which it is one polynomial.

Stretches are numbered as they are written. The first is the initial value, and reaches back for ever.
The *source* of a line is the time at which it reads the past: the present time, less the lag.
"""

import math

from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import ORDER, TOLERANCE, LineState, RunState, Work
from falsbench.simulation.taylor.polynomial import power, variation

AGREEMENT = 2 * TOLERANCE  # relative to a signal's size: polynomials that differ by less are one
LEAP = 1e-9  # and a signal or a lag that changes by more has jumped
ROUNDING = 1e-15  # of a time
_NO_EFFECT = 1e-14  # of a signal


@inlined
def place(line: LineState, stretch: int) -> int:
    """Its row in `Work.past` and `Work.stretches`."""
    return line.first_place + (stretch & (line.capacity - 1))


@inlined
def start_of(work: Work, line: LineState, stretch: int) -> float:
    return work.stretches[place(line, stretch)].start if stretch else -math.inf


@inlined
def end_of(work: Work, run: RunState, line: LineState, stretch: int) -> float:
    return run.time if stretch == line.newest else start_of(work, line, stretch + 1)


@inlined
def terms_of(work: Work, line: LineState, stretch: int) -> int:
    return work.stretches[place(line, stretch)].terms


@inlined
def offset_in(work: Work, run: RunState, line: LineState) -> float:
    """How far the source is into the present stretch."""
    offset = run.time - line.lag - start_of(work, line, line.present)
    return offset if ROUNDING * run.time < abs(offset) < math.inf else 0.0


@inlined
def is_instant(run: RunState, line: LineState) -> bool:
    """Whether the line passes its signal on at once."""
    return line.lag <= SAME_INSTANT * run.time and line.speed >= 0


@compiled
def find_source(work: Work, run: RunState, line: LineState) -> None:
    """At the border of two stretches it is in the later one."""
    source = run.time * (1 + SAME_INSTANT) - line.lag
    while line.present < line.newest and start_of(work, line, line.present + 1) <= source:
        line.present += 1
    while line.present > line.oldest and start_of(work, line, line.present) > source:
        line.present -= 1


@inlined
def rate_series(series: Array, target: Array) -> None:
    """That of a signal or a lag, from the row that integrates it."""
    for order in range(ORDER):
        target[order] = (order + 1) * series[order + 1]
    target[ORDER] = 0.0


@compiled
def read(p: Array, offset: float, source: Array, varies: bool, run: RunState, target: Array) -> None:
    """The series of `p` along a source that starts at `offset`. Unless that `varies`, it keeps pace."""
    for order in range(ORDER + 1):
        target[order] = p[order]
    degree = _degree(p, ORDER - 1)
    for low in range(degree - 1 if offset != 0 else -1, -1, -1):
        for order in range(low, degree):
            target[order] += offset * target[order + 1]
    for order in range(run.order + 1, ORDER + 1):
        target[order] = 0.0
    if varies:
        _compose(target, min(degree, run.order), source, run)


@inlined
def _compose(p: Array, degree: int, source: Array, run: RunState) -> None:
    """Put how far the source has moved in place of the time. Its terms that have no effect are left out."""
    moved, pace, factor = variation(source, run.reach), _degree(source, run.order), 1.0
    gain = degree * variation(p, moved) / moved
    while pace > 1 and gain * abs(source[pace]) * power(run.reach, pace) <= _NO_EFFECT * abs(p[0]):
        pace -= 1
    if pace <= 1:
        for order in range(1, degree + 1):
            factor *= source[1]
            p[order] *= factor
        return
    for low in range(degree, 0, -1):  # Horner's rule
        for order in range(run.order, low - 1, -1):
            total = 0.0
            for k in range(min(order - low + 1, pace)):
                total += source[k + 1] * p[order - k]
            p[order] = total


@compiled
def _degree(p: Array, most: int) -> int:
    while most > 0 and p[most] == 0:
        most -= 1
    return most


@compiled
def multiply(p: Array, offset: float, source: Array, varies: bool, highest: int) -> None:
    """By the series of such a source."""
    pace = _degree(source, highest) if varies else 1
    for order in range(highest, -1, -1):
        total = offset * p[order]
        for k in range(1, min(order, pace) + 1):
            total += source[k] * p[order - k]
        p[order] = total
