"""The compiled loops over a rollout's samples. Their arrays must be contiguous.

In the span before a sample, a margin follows the cubic that fits both ends. The shortfall is the length of
the margins' negative part. A span that takes no time is a jump, and counts for the state after it.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import COARSE, FINEST, SPANS_TO_REFINE, ZOOM
from falsbench.problem.geometry.distance import FAR

_COMPILER = Compiler("the search", Path(__file__), f"{COARSE} {ZOOM} {SPANS_TO_REFINE} {FAR}")
loop, compiled, inlined = _COMPILER.loop, _COMPILER.compiled, _COMPILER.inlined
_LEAST_MOVE, _MOST_MOVE = 0.02, 30.0  # beyond these, a linear model says nothing more about leverage
_TINY, _FARTHEST = 1e-300, FAR**2
_COARSEST = ZOOM**2  # a stride
NO_SPAN = -1


class Margins(NamedTuple):
    """Those of some samples are `values @ normals.T + offsets`, and their rates `rates @ normals.T`."""

    values: Array
    rates: Array
    normals: Array
    offsets: Array

    @classmethod
    def of(cls, values: Array, rates: Array) -> "Margins":
        """Where the values are the margins themselves."""
        count = values.shape[1]
        return cls(np.ascontiguousarray(values), np.ascontiguousarray(rates), np.eye(count), np.zeros(count))


@loop
def shortfalls(times: Array, margins: Margins, knots: Array, out: Array, first: int) -> None:
    """Roughly the least in each span. It is infinite before `first`, and where `out` is already.

    It also fills `knots`, with the value and the rate of each sample's margins.
    """
    values, rates, normals, offsets = margins
    for span in range(len(times)):
        for column in range(len(offsets)):
            value = rate = 0.0
            for index in range(normals.shape[1]):
                value += normals[column, index] * values[span, index]
                rate += normals[column, index] * rates[span, index]
            knots[span, column, 0], knots[span, column, 1] = value + offsets[column], rate
        is_wanted = span >= first and out[span] < math.inf
        out[span] = _least(times, knots, span, 0, FINEST, _COARSEST)[0] if is_wanted else math.inf


@loop
def nearest(times: Array, knots: Array, rough: Array) -> tuple[float, int, float]:
    """The least shortfall, its span and its share of that. It uses up `rough`, which are the `shortfalls`."""
    span = _first_least(rough)
    if len(rough) == 0 or rough[span] == math.inf:
        return math.inf, NO_SPAN, 0.0
    least, place = _least(times, knots, span, 0, FINEST, _COARSEST)
    for other in range(len(times)):
        if other == 0 or times[other] == times[other - 1]:
            rough[other] = math.inf
    for _ in range(SPANS_TO_REFINE):
        other = _first_least(rough)
        if rough[other] < math.inf:
            rough[other] = math.inf
            found, where = _least(times, knots, other, 0, FINEST, ZOOM)
            if found < least:
                least, span, place = found, other, where
    found, where = _least(times, knots, span, max(place - ZOOM, 0), min(place + ZOOM, FINEST), 1)
    return min(found, least), span, (where if found < least else place) / FINEST


@loop
def interpolate(states: Array, rates: Array, span: int, length: float, share: float, out: Array) -> None:
    """The state at a share of a span."""
    for row in range(len(out)):
        leaving, arriving = length * rates[span - 1, row], length * rates[span, row]
        out[row] = _cubic(states[span - 1, row], leaving, states[span, row], arriving, share)


@loop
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


@compiled
def _least(times: Array, knots: Array, span: int, first: int, last: int, stride: int) -> tuple[float, int]:
    """The shortfall and its place, among some of the FINEST parts of a span."""
    length = times[span] - times[span - 1] if span else 0.0
    start, end, least, best = knots[span - (length > 0)], knots[span], _FARTHEST, last
    for place in range(first if length else last, last + 1, stride):
        share, squares = place / FINEST, 0.0
        for column in range(len(end)):
            leaving, arriving = length * start[column, 1], length * end[column, 1]
            margin = _cubic(start[column, 0], leaving, end[column, 0], arriving, share)
            squares += 0.0 if margin > 0 else margin * margin
        if squares < least:
            least, best = squares, place
    return math.sqrt(least), best


@inlined
def _cubic(start: float, leaving: float, end: float, arriving: float, share: float) -> float:
    """Between two ends, with these slopes there."""
    chord = end - start
    return start + share * (
        chord + (1 - share) * ((1 - share) * (leaving - chord) - share * (arriving - chord))
    )


@inlined
def _first_least(values: Array) -> int:
    best = 0
    for position in range(len(values)):
        if values[position] < values[best]:
            best = position
    return best


def load() -> None:
    """Ahead of any run, so that none is charged for it."""
    row, table, knots = np.zeros(1), np.zeros((2, 1)), np.zeros((1, 2, 2))
    shortfalls(row, Margins(table, table, table, np.zeros(2)), knots, np.zeros(1), 0)
    nearest(row, knots, np.zeros(1))
    interpolate(table, table, 1, 0.0, 0.0, np.zeros(1))
    leverage(knots, table, row, np.ones(1), np.zeros(1))
