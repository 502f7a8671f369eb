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
    if not len(free := (high > low).nonzero()[0]):
        return None
    units = np.zeros((len(x), len(free) + 1))  # the change of the start by each unknown
    units[free, np.arange(len(free))] = reach = radius * (high - low)[free]
    lower, upper = limits = np.ones((2, len(free) + 1))
    limits[:, :-1] = np.minimum(np.array([x - low, high - x])[:, free] / reach, 1.0)
    motions = motion.by_start[:, free].dot(units[free])
    motions[:, -1] = motion.by_time
    margins, normals = target.margins(moment.x), target.normals(moment.x)
    slopes, shortfall = normals.dot(motions), moment.distance + target.radius
    depths = np.minimum(_MOST_DEPTH * target.depths(margins, normals), _DEPTH * shortfall)
    model = LinearModel((margins - depths) / shortfall, slopes / shortfall, -lower, upper)
    softness = [math.sqrt(_ridge(model))] * len(margins)
    found = None
    for _ in range(_CUTS):
        for normal, least in constraints:
            model = _constrained(model, normal.dot(units), least)
        step = shortest_step(model, np.array(softness + [0.0] * (len(model.margins) - len(margins))))
        if step is None or (inside := piece.project(aim := x + units.dot(step))) is None:
            break
        step[:-1] = (inside - x)[free] / reach
        predicted = max(float(target.distance(margins + slopes.dot(step))), 0.0)
        found = Proposal(inside, predicted, radius * np.abs(step[:-1]).max())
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
    pulls = np.maximum(-model.margins, 0.0).dot(model.slopes)
    has_room = np.where(pulls > 0, model.upper, -model.lower) > _NO_ROOM
    reach = math.hypot(*pulls[:-1][has_room[:-1]])  # the share of the distance that a step can close
    return _RIDGE * min(1.0, _FAINT_REACH * reach + _LEAST_RIDGE) + _DAMPING * reach * max(0.0, 1 - reach)


def _constrained(model: LinearModel, row: Array, least: float) -> LinearModel:
    """With `row @ step >= least` as well, unless no step can break that."""
    norm = math.hypot(*row)
    if not _SLACK * abs(least) < norm < math.inf:
        return model
    margins = np.append(model.margins, _SLACK - least / norm)
    return model._replace(margins=margins, slopes=np.vstack([model.slopes, row / norm]))
