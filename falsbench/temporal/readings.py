"""What a monitor is given of a trace: samples of each expression that the formula compares with zero."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.expression import Expr
from falsbench.formulas.numeric import Array

# Times that differ by less than this share of the trace's length, or in their last bits, are one instant.
ROUNDING, _LAST_BITS = 1e-12, 4
NUDGE = 2.5  # roundings from a knot, where a signal has all but reached its limit


@dataclass(frozen=True)
class Readings:
    """Each expression is linear between samples, and exactly zero where it is on its border.

    `times` never fall. Samples that share a time are the states that the jumps of that instant pass through,
    and the first of several is its *arrival* state. A sample that `is_limit` is no state: it is what the
    trace tends to before a step.

    An expression is NaN where it has no value. Up to such a sample it keeps the value of the one beside it.

    Measures need more. At each sample, `noise` is how far an expression may be from a border and yet on it,
    and `doubt` how far the lines may be from the true course. `of_rates` has, on times of its own, the rate
    of each name whose slope is asked for, or else the name's own samples.
    """

    times: Array
    values: Mapping[Expr, Array]
    is_limit: NDArray[np.bool_]
    precision: float = ROUNDING  # of the times, as a share of the trace's length
    noise: Mapping[Expr, Array] = field(default_factory=dict)
    doubt: Mapping[Expr, Array] = field(default_factory=dict)
    of_rates: "Readings | None" = None

    @property
    def start(self) -> float:
        return float(self.times.item(0))

    @property
    def end(self) -> float:
        return float(self.times.item(-1))

    @cached_property
    def rounding(self) -> float:
        return rounding_of(self.times, self.precision)

    @property
    def starts_with_a_jump(self) -> bool:
        return len(self.times) > 1 and self.times[1] - self.start <= self.rounding


def rounding_of(times: Array, precision: float = ROUNDING) -> float:
    start, end = float(times[0]), float(times[-1])
    return max(precision * (end - start or 1.0), _LAST_BITS * math.ulp(max(abs(start), abs(end))))
