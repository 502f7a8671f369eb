"""The Gauss-Newton step: the start in Init that a linear model brings closest to a target."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import Moment
from falsbench.search.guided.kernels import steps
from falsbench.search.guided.motion import Motion
from falsbench.search.guided.rollout import Rollout, plain
from falsbench.search.guided.target import Target

_CLOSE_TO_INIT = 0.02  # of the radius: a step that misses a curved Init by less needs no further tangent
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
    freedom = steps.Freedom(plain(x), low, high, radius * (high - low), (high > low).nonzero()[0])
    margins, normals = target.margins(moment.x), target.normals(moment.x)
    depths, shortfall = target.depths(margins, normals), moment.distance + target.radius
    model = steps.LinearModel(
        margins, depths, plain(normals), plain(motion.by_start), motion.by_time, shortfall
    )
    moves = len(freedom.free) + 1
    sides, tangents = len(margins) + 2 * moves, 0 if piece.is_box else _CUTS * len(piece.cuts.exprs)
    table = np.zeros((sides + len(constraints) + tangents, moves + len(margins) + 1))
    if not (moves > 1 and steps.tabulate(freedom, model, table)):
        return None
    found = None
    for _ in range(_CUTS):
        for normal, least in constraints:
            steps.constrain(freedom, plain(normal), least, table[sides])
            sides += 1
        aim, delay = _nearest_point(freedom, table[:sides])
        if math.isnan(delay) or (inside := piece.project(aim)) is None:
            break
        predicted, largest_move = steps.predict(freedom, model, table, inside, delay)
        found = Step(inside, max(predicted - target.radius, 0.0), radius * largest_move)
        if piece.is_box or (np.abs(inside - aim) <= _CLOSE_TO_INIT * freedom.reach).all():
            break
        slopes = piece.cuts.jacobian(inside)
        constraints = [*map(Constraint, slopes, -np.maximum(piece.cuts(inside) + slopes @ (x - inside), 0))]
    return found


def _nearest_point(freedom: steps.Freedom, table: Array) -> tuple[Array, float]:
    """The start and the move of the time that are nearest the origin in a polyhedron; NaN if it is empty.

    Lawson and Hanson reduce this to non-negative least squares.
    """
    x, last = freedom.x.copy(), np.zeros(table.shape[1])
    last[-1] = 1.0
    try:
        weights, _ = nnls(table.T, last)
    except (RuntimeError, ValueError):
        return x, math.nan
    return x, steps.take_step(freedom, table, weights, x)
