"""The loops of a Gauss-Newton step: from its linear model to a table for least squares, and back.

The unknowns are the moves of the start's free coordinates, and then that of the time. None is more than 1
either way. With the margins' shortfalls as further unknowns, the step is the point nearest the origin in a
polyhedron. The table has a row for each of its sides, `row[:-1] @ unknowns >= row[-1]`: first the margins,
then how far each move may fall, how far it may rise, and last the constraints.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.search.guided.kernels.jit import inlined, loop

_DEPTH = 0.2  # of the distance, by which to aim inside
_MOST_DEPTH = 0.8  # of the way to the target's middle
_RIDGE = 1e-3  # the weight on a step's length where the target is within reach
_DAMPING = 0.3  # and what is added where it is not
_FAINT_REACH, _LEAST_RIDGE = 10, 1e-3  # the ridge fades with a reach below one in so many, down to this share
_NO_ROOM = 1e-3  # of the radius: so near a limit, a coordinate is on it
_SLACK, _INFEASIBLE = 1e-9, 1e-14  # against rounding errors


class Freedom(NamedTuple):
    """How a start may change. A move of 1 changes a coordinate by its `reach`."""

    x: Array
    low: Array
    high: Array
    reach: Array
    free: NDArray[np.intp]  # the coordinates that have a reach


class LinearModel(NamedTuple):
    """Of the margins at one moment, as `Target` and `Motion` give its parts."""

    margins: Array
    depths: Array
    normals: Array
    by_start: Array
    by_time: Array
    shortfall: float  # the table's unit of distance


@loop
def tabulate(freedom: Freedom, model: LinearModel, table: Array) -> bool:
    """Fill a blank table, but for the constraints. False if the model is not finite."""
    rows, moves, last = len(model.margins), len(freedom.free) + 1, table.shape[1] - 1
    checksum = _write_slopes(freedom, model, table)
    _write_room(freedom, table, rows)
    for row in range(rows):
        depth = min(_MOST_DEPTH * model.depths[row], _DEPTH * model.shortfall)
        table[row, last] = (depth - model.margins[row]) / model.shortfall
        checksum += model.margins[row]
    weight = math.sqrt(_ridge(table, rows, moves))
    for row in range(rows):
        table[row, moves + row] = weight
    return abs(checksum) < math.inf


@inlined
def _write_slopes(freedom: Freedom, model: LinearModel, table: Array) -> float:
    """Of each margin by each move. Returns a checksum."""
    reach, free, checksum = freedom.reach, freedom.free, 0.0
    for move in range(len(free) + 1):
        for index in range(len(model.by_time)):
            is_time = move == len(free)
            change = (
                model.by_time[index] if is_time else model.by_start[index, free[move]] * reach[free[move]]
            )
            for row in range(len(model.margins)):
                table[row, move] += model.normals[row, index] * change / model.shortfall
                checksum += table[row, move]
    return checksum


@inlined
def _write_room(freedom: Freedom, table: Array, first_row: int) -> None:
    x, low, high, reach, free = freedom
    moves, last = len(free) + 1, table.shape[1] - 1
    for move in range(moves):
        fall = rise = 1.0
        if move < len(free):
            fall = min((x[free[move]] - low[free[move]]) / reach[free[move]], 1.0)
            rise = min((high[free[move]] - x[free[move]]) / reach[free[move]], 1.0)
        table[first_row + move, move], table[first_row + move, last] = 1.0, -fall
        table[first_row + moves + move, move], table[first_row + moves + move, last] = -1.0, -rise


@inlined
def _ridge(table: Array, rows: int, moves: int) -> float:
    """The weight on the step's length: slight where the target is within reach.

    Out of reach it turns the step toward the gradient, which would otherwise run to a corner of the limits.
    """
    last, squares = table.shape[1] - 1, 0.0
    for move in range(moves - 1):
        pull = 0.0
        for row in range(rows):
            pull += max(table[row, last], 0.0) * table[row, move]
        if -table[rows + move + moves * (pull > 0), last] > _NO_ROOM:
            squares += pull * pull
    reach = math.sqrt(squares)  # the share of the distance that a step can close
    return _RIDGE * min(1.0, _FAINT_REACH * reach + _LEAST_RIDGE) + _DAMPING * reach * max(0.0, 1 - reach)


@loop
def constrain(freedom: Freedom, normal: Array, least: float, row: Array) -> None:
    """Write `normal @ change >= least` into a blank row, unless no step can break it."""
    reach, free, squares = freedom.reach, freedom.free, 0.0
    for move in range(len(free)):
        row[move] = normal[free[move]] * reach[free[move]]
        squares += row[move] * row[move]
    norm = math.sqrt(squares)
    is_binding = _SLACK * abs(least) < norm < math.inf
    for move in range(len(free)):
        row[move] = row[move] / norm if is_binding else 0.0
    row[len(row) - 1] = least / norm - _SLACK if is_binding else 0.0


@loop
def take_step(freedom: Freedom, table: Array, weights: Array, x: Array) -> float:
    """Move `x` to the nearest point, from the weights that least squares gave the sides.

    Returns the move of the time, or NaN if the polyhedron is empty.
    """
    reach, free, slack = freedom.reach, freedom.free, 1 - _weighed(table, weights, table.shape[1] - 1)
    for move in range(len(free)):
        x[free[move]] += _weighed(table, weights, move) / slack * reach[free[move]]
    return _weighed(table, weights, len(free)) / slack if slack > _INFEASIBLE else math.nan


@inlined
def _weighed(table: Array, weights: Array, column: int) -> float:
    total = 0.0
    for row in range(len(weights)):
        total += weights[row] * table[row, column]
    return total


@loop
def predict(
    freedom: Freedom, model: LinearModel, table: Array, x: Array, delay: float
) -> tuple[float, float]:
    """The shortfall from the start `x`, with the time moved by `delay`; and the largest move."""
    start, _, _, reach, free = freedom
    squares = largest = 0.0
    for row in range(len(model.margins)):
        gain = table[row, len(free)] * delay
        for move in range(len(free)):
            share = (x[free[move]] - start[free[move]]) / reach[free[move]]
            gain, largest = gain + table[row, move] * share, max(largest, abs(share))
        margin = min(model.margins[row] + gain * model.shortfall, 0.0)
        squares += margin * margin
    return math.sqrt(squares), largest


def load() -> None:
    one, square, table = np.ones(1), np.ones((1, 1)), np.zeros((5, 4))
    freedom = Freedom(one, one, one, one, np.zeros(1, np.intp))
    model = LinearModel(one, one, square, square, one, 1.0)
    tabulate(freedom, model, table)
    constrain(freedom, one, 0.0, np.zeros(4))
    take_step(freedom, table, np.zeros(5), np.zeros(1))
    predict(freedom, model, table, one, 0.0)
