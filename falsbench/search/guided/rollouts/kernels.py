"""The compiled loops over a rollout's samples, and over the rows of a step. Their arrays must be contiguous.

In the span before a sample, a margin follows the cubic that fits both ends. The shortfall is the length of
the margins' negative part. A span that takes no time is a jump, and counts for the state after it.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import COARSE, FINEST, SPANS_TO_REFINE, ZOOM
from falsbench.problem.geometry.distance import FAR
from falsbench.search.guided.rollouts import cells

_COMPILER = Compiler("the search", Path(__file__), f"{COARSE} {ZOOM} {SPANS_TO_REFINE} {FAR}")
loop, compiled, inlined = _COMPILER.loop, _COMPILER.compiled, _COMPILER.inlined
_LEAST_MOVE, _MOST_MOVE = 0.02, 30.0  # beyond these, a linear model says nothing more about leverage
_TINY, _FARTHEST = 1e-300, FAR**2
_COARSEST = ZOOM**2  # a stride
NO_SPAN = -1
# Of a step.
_DEPTH = 0.2  # of the distance, by which to aim inside
_MOST_DEPTH = 0.8  # of the way to the target's middle
_RIDGE = 1e-3  # the weight on a step's length where the target is within reach
_DAMPING = 0.3  # and what is added where it is not
_FAINT_REACH, _LEAST_RIDGE = 10, 1e-3  # the ridge fades with a reach below one in so many, down to this share
_NO_ROOM = 1e-3  # of the radius: so near a limit, a coordinate is on it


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


@loop
def linearize(
    start: tuple[NDArray[np.intp], Array, Array, Array],
    motion: tuple[Array, Array],
    target: tuple[Array, Array, Array],
    shortfall: float,
    model: tuple[Array, Array, Array],
) -> tuple[float, float]:
    """Fill the `model` of a Gauss-Newton step, in units of the `shortfall`.

    Returns the most that a step can gain, and the weight on its length. That is slight where the target is
    within reach. Out of reach it turns the step toward the gradient, which would otherwise run to a corner.
    """
    (free, reach, room_below, room_above), (by_start, by_time) = start, motion
    (margins, normals, opposite), (aims, slopes, limits) = target, model
    squares = gain = pulls = 0.0
    for row in range(len(margins)):
        width = math.inf
        for other in range(len(margins)):
            if margins[row] + margins[other] + opposite[row, other] < width:
                width = margins[row] + margins[other] + opposite[row, other]
        aims[row] = (margins[row] - min(_MOST_DEPTH * width / 2, _DEPTH * shortfall)) / shortfall
        squares += min(margins[row], 0.0) ** 2
    for column in range(len(free) + 1):
        is_time, descent, pull = column == len(free), 0.0, 0.0
        lower = -1.0 if is_time else max(room_below[free[column]] / reach[column], -1.0)
        upper = 1.0 if is_time else min(room_above[free[column]] / reach[column], 1.0)
        limits[0, column], limits[1, column] = lower, upper
        for row in range(len(margins)):
            slope = 0.0
            for index in range(len(by_time)):
                move = by_time[index] if is_time else by_start[index, free[column]] * reach[column]
                slope += normals[row, index] * move / shortfall
            slopes[row, column] = slope
            descent += max(-margins[row], 0.0) * slope
            pull += max(-aims[row], 0.0) * slope
        gain += max(descent * lower, descent * upper)  # a bound, since the distance is convex in the model
        if not is_time and (upper if pull > 0 else -lower) > _NO_ROOM:
            pulls += pull * pull
    share = math.sqrt(pulls)  # of the distance, that a step can close
    ridge = _RIDGE * min(1.0, _FAINT_REACH * share + _LEAST_RIDGE) + _DAMPING * share * max(0.0, 1 - share)
    return gain / math.sqrt(max(squares, _TINY)), ridge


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
    start, pair, square = (np.zeros(1, np.intp), np.ones(1), row, row), np.zeros(2), np.zeros((2, 2))
    linearize(start, (table, row), (pair, table, square), 1.0, (np.zeros(2), square, np.zeros((2, 2))))
    cells.load()
