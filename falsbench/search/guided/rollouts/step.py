"""The Gauss-Newton step: the start in Init that a linear model brings closest to a target.

The unknowns are the moves of the start's free coordinates, and then that of the moment's time. None is more
than 1 either way.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import Moment
from falsbench.search.guided.rollouts.motion import Motion
from falsbench.search.guided.rollouts.rollout import Rollout
from falsbench.search.guided.rollouts.target import Target
from falsbench.search.local.descent import Proposal
from falsbench.search.local.solvers import LinearModel, shortest_step

_DEPTH = 0.2  # of the distance, by which to aim inside
_MOST_DEPTH = 0.8  # of the way to the target's middle
_RIDGE = 1e-3  # the weight on a step's length where the target is within reach
_DAMPING = 0.3  # and what is added where it is not
_FAINT_REACH, _LEAST_RIDGE = 10, 1e-3  # the ridge fades with a reach below one in so many, down to this share
_NO_ROOM = 1e-3  # of the radius: so near a limit, a coordinate is on it
_CLOSE_TO_INIT = 0.02  # of the radius: a step that misses a curved Init by less needs no further tangent
_CUTS = 5  # tangent planes that stand for a curved Init
_SLACK = 1e-9  # against rounding errors


class Constraint(NamedTuple):
    """A limit on the change of the start: `normal @ change >= least`, which no change at all meets."""

    normal: Array
    least: float


def gauss_newton_step(
    rollout: Rollout,
    box: tuple[Array, Array],
    target: Target,
    moment: Moment,
    motion: Motion,
    radius: float,
    constraints: Sequence[Constraint] = (),
) -> Proposal | None:
    """No coordinate moves by more than `radius` times its width in `box`. None if there is no model."""
    (low, high), x, piece = box, rollout.start.x, rollout.piece
    free = (high > low).nonzero()[0]
    if not len(free):
        return None
    start, least, most = x[free], low[free], high[free]
    reach = radius * (most - least)
    lower, upper = -np.ones(len(free) + 1), np.ones(len(free) + 1)
    np.maximum((least - start) / reach, -1.0, out=lower[:-1])
    np.minimum((most - start) / reach, 1.0, out=upper[:-1])
    motions = np.empty((len(x), len(free) + 1))
    motions[:, :-1], motions[:, -1] = motion.by_start.take(free, axis=1) * reach, motion.by_time
    margins, normals = target.margins(moment.x), target.normals(moment.x)
    slopes, shortfall = normals.dot(motions), moment.distance + target.radius
    depths = np.minimum(_MOST_DEPTH * target.depths(margins, normals), _DEPTH * shortfall)
    model = LinearModel((margins - depths) / shortfall, slopes / shortfall, lower, upper)
    softness = [math.sqrt(_ridge(model))] * len(margins)
    found = None
    for _ in range(_CUTS):
        for normal, limit in constraints:
            model = _constrained(model, np.append(normal[free] * reach, 0.0), limit)
        softness += [0.0] * (len(model.margins) - len(softness))
        if (step := shortest_step(model, np.array(softness))) is None:
            break
        aim = x.copy()
        aim[free] = start + reach * step[:-1]
        if (inside := piece.project(aim)) is None:
            break
        step[:-1] = (inside[free] - start) / reach
        predicted = max(float(target.distance(margins + slopes.dot(step))), 0.0)
        found = Proposal(inside, predicted, radius * max(map(abs, step[:-1].tolist())))
        if piece.is_box or (np.abs(inside - aim)[free] <= _CLOSE_TO_INIT * reach).all():
            break
        tangents = piece.cuts.jacobian(inside)
        room = np.maximum(piece.cuts(inside) + tangents @ (x - inside), 0)
        constraints = [*map(Constraint, tangents, -room)]
    return found


def _ridge(model: LinearModel) -> float:
    """The weight on the step's length: slight where the target is within reach.

    Out of reach it turns the step toward the gradient, which would otherwise run to a corner of the limits.
    """
    pulls = np.maximum(-model.margins, 0.0).dot(model.slopes).tolist()[:-1]  # on the start alone
    moves = zip(pulls, model.lower.tolist(), model.upper.tolist(), strict=False)
    unblocked = [pull for pull, lower, upper in moves if (upper if pull > 0 else -lower) > _NO_ROOM]
    reach = math.hypot(*unblocked)  # the share of the distance that a step can close
    return _RIDGE * min(1.0, _FAINT_REACH * reach + _LEAST_RIDGE) + _DAMPING * reach * max(0.0, 1 - reach)


def _constrained(model: LinearModel, row: Array, least: float) -> LinearModel:
    """With `row @ step >= least` as well, unless no step can break that."""
    norm = math.hypot(*row)
    if not _SLACK * abs(least) < norm < math.inf:
        return model
    margins = np.append(model.margins, _SLACK - least / norm)
    return model._replace(margins=margins, slopes=np.vstack([model.slopes, row / norm]))
