"""The Gauss-Newton step: the start in Init that a linear model brings closest to a target."""

from collections.abc import Sequence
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
    free = np.flatnonzero(high > low)
    reach = radius * (high - low)[free]
    margins, normals = target.margins(moment.x), target.normals(moment.x)
    slopes = normals @ np.column_stack([motion.by_start[:, free] * reach, motion.by_time])
    if not (len(free) and np.isfinite(slopes).all() and np.isfinite(margins).all()):
        return None
    length = moment.distance + target.radius
    wanted = np.minimum(_MOST_DEPTH * target.depths(margins, normals), _DEPTH * length) - margins
    # The unknowns are the changes of the free coordinates and of the time, each between -1 and 1.
    lower = np.append(np.maximum((low - x)[free] / reach, -1), -1)
    upper = np.append(np.minimum((high - x)[free] / reach, 1), 1)
    constraints, found = list(constraints), None
    for _ in range(_CUTS):
        limits = [(np.append(normal[free] * reach, 0), least) for normal, least in constraints]
        if (step := _least_squares(slopes / length, wanted / length, lower, upper, limits)) is None:
            break
        aim = x.copy()
        aim[free] += step[:-1] * reach
        if (inside := piece.project(aim)) is None:
            break
        step[:-1] = (inside - x)[free] / reach
        predicted = max(float(target.distance(margins + slopes @ step)), 0.0)
        found = Step(inside, predicted, radius * float(np.abs(step[:-1]).max()))
        if piece.is_box or np.abs((inside - aim)[free] / reach).max() < _CLOSE_TO_INIT:
            break
        tangents = piece.cuts.jacobian(inside)
        constraints += map(Constraint, tangents, -np.maximum(piece.cuts(inside) + tangents @ (x - inside), 0))
    return found


def _least_squares(
    slopes: Array, wanted: Array, lower: Array, upper: Array, limits: list[tuple[Array, float]]
) -> Array | None:
    """A short step within the limits for which `slopes @ step` falls least short of `wanted`.

    With the shortfalls as further unknowns it is the point nearest the origin in a polyhedron, which
    Lawson and Hanson reduce to non-negative least squares.
    """
    rows, count = slopes.shape
    ridge = _ridge(slopes, wanted, lower, upper)
    table = np.zeros((rows + 2 * count + len(limits), count + rows + 1))
    table[:rows, :count], table[:rows, count:-1], table[:rows, -1] = (
        slopes,
        np.sqrt(ridge) * np.eye(rows),
        wanted,
    )
    table[rows : rows + count, :count], table[rows : rows + count, -1] = np.eye(count), lower
    table[rows + count : rows + 2 * count, :count] = -np.eye(count)
    table[rows + count : rows + 2 * count, -1] = -upper
    for row, (normal, least) in zip(table[rows + 2 * count :], limits, strict=True):
        if _SLACK * abs(least) < (norm := np.linalg.norm(normal)) < np.inf:
            row[:count], row[-1] = normal / norm, least / norm - _SLACK
    last = np.zeros(count + rows + 1)
    last[-1] = 1.0
    try:
        residual = table.T @ nnls(table.T, last)[0] - last
    except (RuntimeError, ValueError):
        return None
    return -residual[:count] / residual[-1] if residual[-1] < -_INFEASIBLE else None


def _ridge(slopes: Array, wanted: Array, lower: Array, upper: Array) -> float:
    """The weight on the step's length: slight where the target is within reach.

    Out of reach it turns the step toward the gradient, which would otherwise run to a corner of the limits.
    """
    pull = np.maximum(wanted, 0) @ slopes
    has_room = np.where(pull > 0, upper, -lower) > _NO_ROOM
    reach = float(np.linalg.norm((pull * has_room)[:-1]))  # the share of the distance that a step can close
    return _RIDGE * min(1.0, _FAINT_REACH * reach + _LEAST_RIDGE) + _DAMPING * reach * max(0.0, 1 - reach)
