"""A trace as a curve: between two samples, the cubic through their states and rates."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.distance import FAR
from falsbench.problem.trajectory import Trace

Measure = Callable[[Array], Array]  # a distance for each of a stack of states
Spans = NDArray[np.int64]  # each by the sample at which it ends

# A span is looked at in a few parts; then the nearest spans in more, and the nearest place in still more.
COARSE, ZOOM = 4, 24
FINEST = COARSE * ZOOM**2
# At the end of each finest part, the cubic's weights for the start, its slope, the end and its slope.
_HERMITE = np.array([[2, 1, -2, 1], [-3, -2, 3, -1], [0, 1, 0, 0], [1, 0, 0, 0]])
_WEIGHTS = np.vander(np.linspace(0, 1, FINEST + 1), 4) @ _HERMITE
SPANS_TO_REFINE = 3


class Moment(NamedTuple):
    """A point of a curve, `share` of the way from sample `before` to sample `after`."""

    distance: float
    time: float
    x: Array
    before: int
    after: int
    share: float


class Curve:
    """A span that takes no time is a jump. It counts for the state after it, and passes none in between."""

    def __init__(self, trace: Trace) -> None:
        times, _, states, rates, _ = trace
        self._times, self._lengths = times, times - np.append(times[0], times[:-1])
        starts, lengths = np.arange(len(times)) - (self._lengths > 0), self._lengths[:, None]
        self._knots = np.empty((len(times), 4, states.shape[1]))
        self._knots[:, 0], self._knots[:, 1] = states[starts], rates[starts] * lengths
        self._knots[:, 2], self._knots[:, 3] = states, rates * lengths

    def closest(self, measure: Measure, spans: Spans) -> Moment:
        least, first, last = math.inf, 0, FINEST
        for stride in (ZOOM**2, ZOOM, 1):
            table = np.fmin(measure(_WEIGHTS[first : last + 1 : stride] @ self._knots[spans]), FAR)
            row, column = divmod(int(table.argmin()), table.shape[1])
            if table[row, column] < least:
                least, span, place = float(table[row, column]), int(spans[row]), first + column * stride
            if stride > ZOOM:
                nearest = np.where(self._lengths[spans] > 0, table.min(axis=1), np.inf).argsort()
                spans = spans[nearest[:SPANS_TO_REFINE]]
            else:
                spans, first, last = np.array([span]), max(place - ZOOM, 0), place + ZOOM
        length = float(self._lengths[span])
        share = place / FINEST if length else 1.0
        time = float(self._times[span]) - (1 - share) * length
        return Moment(least, time, _WEIGHTS[place] @ self._knots[span], span - (length > 0), span, share)
