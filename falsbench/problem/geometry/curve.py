"""The point of a trace that is closest to a set. Between two samples it follows the cubic of `Cubics`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.problem.cubics import Cubics, packed
from falsbench.problem.geometry.distance import FAR
from falsbench.problem.trajectory import Trace

Measure = Callable[[Array], Array]  # a distance for each of a stack of states

# A span is looked at in a few parts; then the nearest spans in more, and the nearest place in still more.
COARSE, ZOOM = 4, 24
FINEST = COARSE * ZOOM**2
SPANS_TO_REFINE = 3
_SHARES = np.linspace(0, 1, FINEST + 1)[None]


class Moment(NamedTuple):
    """A point of a curve, `share` of the way from sample `before` to sample `after`."""

    distance: float
    time: float
    x: Array
    before: int
    after: int
    share: float


@np.errstate(all="ignore")
def closest_approach(trace: Trace, wanted: NDArray[np.bool_], measure: Measure) -> tuple[float, float]:
    """The least distance in the spans that end at the `wanted` samples, and when it is reached."""
    curve, spans = Cubics.through(trace.times, trace.states, trace.rates), wanted.nonzero()[0] - 1
    lengths = np.concatenate([curve.lengths, [0.0]])  # the last is that of span -1
    least, first, last = math.inf, 0, FINEST
    for stride in (ZOOM**2, ZOOM, 1):
        shares = _SHARES[:, first : last + 1 : stride]
        table = np.fmin(measure(curve.across(spans, shares)), FAR).reshape(len(spans), -1)
        row, column = divmod(int(table.argmin()), table.shape[1])
        if table[row, column] < least:
            least, span, place = float(table[row, column]), int(spans[row]), first + column * stride
        if stride > ZOOM:
            nearest = np.where(lengths[spans] > 0, packed(table.T).min(axis=0), np.inf).argsort()
            spans = spans[nearest[:SPANS_TO_REFINE]]
        else:
            spans, first, last = np.array([span]), max(place - ZOOM, 0), place + ZOOM
    return least, float(trace.times[span + 1] - (1 - place / FINEST) * lengths[span])
