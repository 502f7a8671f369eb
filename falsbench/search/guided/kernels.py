"""The loops over a rollout's samples, which are compiled. Their arrays must be contiguous.

`margins` and their `rates` have a row for each sample. In the span before a sample they follow the cubic that
fits both ends, and the shortfall is the length of their negative part. A span that takes no time is a jump,
and counts for the state after it.
"""

import math
from pathlib import Path

import numpy as np

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array
from falsbench.search.geometry.curve import COARSE, FINEST, SPANS_TO_REFINE, ZOOM
from falsbench.search.geometry.distance import FAR

_LEAST_MOVE, _MOST_MOVE = 0.02, 30.0  # beyond these, a linear model says nothing more about leverage
_TINY, _FARTHEST = 1e-300, FAR**2
_COARSEST = ZOOM**2  # a stride
NO_SPAN = -1
_COMPILER = Compiler("the search", Path(__file__), f"{COARSE} {ZOOM} {SPANS_TO_REFINE} {FAR}")


@_COMPILER.loop
def shortfalls(times: Array, margins: Array, rates: Array, out: Array, first: int) -> None:
    """Roughly the least in each span. It is infinite before `first`, and where `out` is already."""
    for span in range(len(times)):
        is_wanted = span >= first and out[span] < math.inf
        out[span] = _least(times, margins, rates, span, 0, FINEST, _COARSEST)[0] if is_wanted else math.inf


@_COMPILER.loop
def nearest(times: Array, margins: Array, rates: Array, rough: Array) -> tuple[float, int, float]:
    """The least shortfall, its span and its share of that. It uses up `rough`, which are the `shortfalls`."""
    span = _first_least(rough)
    if len(rough) == 0 or rough[span] == math.inf:
        return math.inf, NO_SPAN, 0.0
    least, place = _least(times, margins, rates, span, 0, FINEST, _COARSEST)
    for other in range(len(times)):
        if other == 0 or times[other] == times[other - 1]:
            rough[other] = math.inf
    for _ in range(SPANS_TO_REFINE):
        other = _first_least(rough)
        if rough[other] < math.inf:
            rough[other] = math.inf
            found, where = _least(times, margins, rates, other, 0, FINEST, ZOOM)
            if found < least:
                least, span, place = found, other, where
    found, where = _least(times, margins, rates, span, max(place - ZOOM, 0), min(place + ZOOM, FINEST), 1)
    return min(found, least), span, (where if found < least else place) / FINEST


@_COMPILER.loop
def leverage(sensitivities: Array, rates: Array, widths: Array, scale: Array, out: Array) -> None:
    """As `Rollout.leverage`."""
    for sample in range(len(out)):
        squares = speed = lost = 0.0
        for row in range(len(scale)):
            rate = rates[sample, row] / scale[row]
            speed += rate * rate
        for column in range(len(widths)):
            along = 0.0
            for row in range(len(scale) if widths[column] else 0):
                move = sensitivities[sample, row, column] * widths[column] / scale[row]
                squares += move * move
                along += move * rates[sample, row] / scale[row]
            lost += along * along
        across = squares - lost / max(speed, _TINY)
        out[sample] = math.sqrt(
            min(math.sqrt(across), _MOST_MOVE) if across > _LEAST_MOVE * _LEAST_MOVE else _LEAST_MOVE
        )


@_COMPILER.compiled
def _least(
    times: Array, margins: Array, rates: Array, span: int, first: int, last: int, stride: int
) -> tuple[float, int]:
    """The shortfall and its place, among some of the FINEST parts of a span."""
    length = times[span] - times[span - 1] if span else 0.0
    before, least, best = span - (length > 0), _FARTHEST, last
    for place in range(first if length else last, last + 1, stride):
        share, squares = place / FINEST, 0.0
        for column in range(margins.shape[1]):
            start, chord = margins[before, column], margins[span, column] - margins[before, column]
            leaving, arriving = length * rates[before, column] - chord, length * rates[span, column] - chord
            margin = start + share * (chord + (1 - share) * ((1 - share) * leaving - share * arriving))
            squares += 0.0 if margin > 0 else margin * margin
        if squares < least:
            least, best = squares, place
    return math.sqrt(least), best


@_COMPILER.inlined
def _first_least(values: Array) -> int:
    best = 0
    for position in range(len(values)):
        if values[position] < values[best]:
            best = position
    return best


def load() -> None:
    """Ahead of any run, so that none is charged for it."""
    row, table = np.zeros(1), np.zeros((1, 1))
    shortfalls(row, table, table, np.zeros(1), 0)
    nearest(row, table, table, np.zeros(1))
    leverage(np.zeros((1, 1, 1)), table, row, np.ones(1), np.zeros(1))
