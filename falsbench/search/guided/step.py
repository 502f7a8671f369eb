"""The Gauss-Newton step: the start in Init that a linear model brings closest to a target."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from falsbench.formulas.numeric import Array
from falsbench.search.geometry.curve import Moment
from falsbench.search.guided.motion import Motion
from falsbench.search.guided.rollout import Rollout
from falsbench.search.guided.target import Target

_DEPTH = 0.2  # of the distance, by which to aim inside
_MOST_DEPTH = 0.8  # of the way to the target's middle
_RIDGE = 1e-3  # the weight on a step's length where the target is within reach
_DAMPING = 0.3  # and what is added where it is not
_FAINT_REACH, _LEAST_RIDGE = 10, 1e-3  # the ridge fades with a reach below one in so many, down to this share
_NO_ROOM = 1e-3  # of the radius: so near a limit, a coordinate is on it
_CLOSE_TO_INIT = 0.02  # of the radius: a step that misses a curved Init by less needs no further tangent
_SLACK, _INFEASIBLE = 1e-9, 1e-14  # against rounding errors
_CUTS = 5  # tangent planes that stand for a curved Init


class Constraint(NamedTuple):
    """A limit on the change of the start: `normal @ change >= least`, which no change at all meets."""

    normal: Array
    least: float


class Step(NamedTuple):
    x: Array
    distance: float  # predicted
    size: float  # the largest change of a coordinate, as a share of Init's width


def gauss_newton_step(
    rollout: Rollout,
    box: tuple[Array, Array],
    target: Target,
    moment: Moment,
    motion: Motion,
    radius: float,
    constraints: Sequence[Constraint] = (),
) -> Step | None:
    """No coordinate moves by more than `radius` times its width in `box`. None if there is no model."""
    (low, high), x, piece = box, rollout.start.x, rollout.piece
    (free,) = (high > low).nonzero()
    reach, length = radius * (high - low)[free], moment.distance + target.radius
    margins, normals = target.margins(moment.x), target.normals(moment.x)
    slopes = normals.dot(np.concatenate((motion.by_start[:, free] * reach, motion.by_time[:, None]), axis=1))
    if not (len(free) and math.isfinite(slopes.sum() + margins.sum())):
        return None
    wanted = np.minimum(_MOST_DEPTH * target.depths(margins, normals), _DEPTH * length) - margins
    # The unknowns are the changes of the free coordinates and of the time. None is more than 1 either way.
    room = np.ones((2, len(free) + 1))
    room[:, :-1] = np.minimum(np.array((x - low, high - x))[:, free] / reach, 1)
    constraints, found = list(constraints), None
    for _ in range(_CUTS):
        limits = [(normal[free] * reach, least) for normal, least in constraints]
        if (step := _least_squares(slopes / length, wanted / length, room, limits)) is None:
            break
        aim = x.copy()
        aim[free] += step[:-1] * reach
        if (inside := piece.project(aim)) is None:
            break
        step[:-1] = moves = (inside - x)[free] / reach
        predicted = max(float(target.distance(margins + slopes.dot(step))), 0.0)
        found = Step(inside, predicted, radius * max(map(abs, moves.tolist())))
        if piece.is_box or np.abs((inside - aim)[free] / reach).max() < _CLOSE_TO_INIT:
            break
        tangents = piece.cuts.jacobian(inside)
        constraints += map(Constraint, tangents, -np.maximum(piece.cuts(inside) + tangents @ (x - inside), 0))
    return found


def _least_squares(
    slopes: Array, wanted: Array, room: Array, limits: list[tuple[Array, float]]
) -> Array | None:
    """A short step within the limits for which `slopes @ step` falls least short of `wanted`.

    `room` tells how far each unknown may fall, and how far rise. With the shortfalls as further unknowns the
    step is the point nearest the origin in a polyhedron, which Lawson and Hanson reduce to non-negative least
    squares.
    """
    rows, count = slopes.shape
    blank, last = _blank_table(rows, count, len(limits))
    table, end = blank.copy(), rows + 2 * count
    table[:rows] *= math.sqrt(_ridge(slopes, wanted, room))
    table[:rows, :count], table[:rows, -1], table[rows:end, -1] = slopes, wanted, -room.ravel()
    for row, (normal, least) in enumerate(limits, end):
        if _SLACK * abs(least) < (norm := math.sqrt(normal.dot(normal))) < math.inf:
            table[row, : count - 1], table[row, -1] = normal / norm, least / norm - _SLACK
    try:
        residual = nnls(table.T, last)[0].dot(table) - last
    except (RuntimeError, ValueError):
        return None
    return residual[:count] / -residual[-1] if residual[-1] < -_INFEASIBLE else None


@lru_cache(maxsize=16)
def _blank_table(rows: int, count: int, limits: int) -> tuple[Array, Array]:
    """A row for each side of the polyhedron, with the entries that never change; and the right-hand side."""
    table, last = np.zeros((rows + 2 * count + limits, count + rows + 1)), np.zeros(count + rows + 1)
    table[:rows, count:-1], last[-1] = np.eye(rows), 1.0
    table[rows : rows + 2 * count, :count] = np.vstack([np.eye(count), -np.eye(count)])
    return table, last


def _ridge(slopes: Array, wanted: Array, room: Array) -> float:
    """The weight on the step's length: slight where the target is within reach.

    Out of reach it turns the step toward the gradient, which would otherwise run to a corner of the limits.
    """
    pull = np.maximum(wanted, 0).dot(slopes)
    pull *= np.where(pull > 0, room[1], room[0]) > _NO_ROOM
    reach = math.hypot(*pull[:-1].tolist())  # the share of the distance that a step can close
    return _RIDGE * min(1.0, _FAINT_REACH * reach + _LEAST_RIDGE) + _DAMPING * reach * max(0.0, 1 - reach)
