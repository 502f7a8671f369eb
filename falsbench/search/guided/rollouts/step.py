"""The Gauss-Newton step: the start in Init that a linear model brings closest to a target.

The unknowns are the moves of the start's free coordinates, and then that of the moment's time. None is more
than 1 either way.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import Moment
from falsbench.search.guided.rollouts.kernels import linearize
from falsbench.search.guided.rollouts.motion import Motion
from falsbench.search.guided.rollouts.rollout import Rollout, plain
from falsbench.search.guided.rollouts.target import Target
from falsbench.search.local.descent import Proposal
from falsbench.search.local.solvers import LinearModel, shortest_step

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
    constraints: Iterable[Constraint] = (),
    enough: float = math.inf,
) -> Proposal | None:
    """No coordinate moves by more than `radius` times its width in `box`.

    None if there is no model, or if it predicts no distance below `enough`.
    """
    (low, high), x, piece = box, rollout.start.x, rollout.piece
    free = (high > low).nonzero()[0]
    if not len(free):
        return None
    margins, normals = target.margins(moment.x), target.normals(moment.x)
    reach, shortfall = radius * (high - low)[free], moment.distance + target.radius
    limits, slopes, aims = (
        np.empty((2, len(free) + 1)),
        np.empty((len(margins), len(free) + 1)),
        margins.copy(),
    )
    gain, ridge = linearize(
        (free, reach, low - x, high - x),
        (plain(motion.by_start), motion.by_time),
        (margins, plain(normals), target.opposite(normals)),
        shortfall,
        (aims, slopes, limits),
    )
    if not moment.distance - gain * shortfall < enough:
        return None
    model, softness, found = (
        LinearModel(aims, slopes, limits[0], limits[1]),
        [math.sqrt(ridge)] * len(aims),
        None,
    )
    for _ in range(_CUTS):
        for normal, limit in constraints:
            model = _constrained(model, np.concatenate((normal[free] * reach, [0.0])), limit)
        softness += [0.0] * (len(model.margins) - len(softness))
        if (step := shortest_step(model, np.array(softness))) is None:
            break
        aim = x.copy()
        aim[free] += reach * step[:-1]
        if (inside := piece.project(aim)) is None:
            break
        step[:-1] = (inside - x)[free] / reach
        predicted = max(float(target.distance(margins + shortfall * slopes.dot(step))), 0.0)
        found = Proposal(inside, predicted, radius * max(map(abs, step[:-1].tolist())))
        if piece.is_box or (np.abs(inside - aim)[free] <= _CLOSE_TO_INIT * reach).all():
            break
        tangents = piece.cuts.jacobian(inside)
        room = np.maximum(piece.cuts(inside) + tangents @ (x - inside), 0)
        constraints = [*map(Constraint, tangents, -room)]
    return found if found and found.distance < enough else None


def _constrained(model: LinearModel, row: Array, least: float) -> LinearModel:
    """With `row @ step >= least` as well, unless no step can break that."""
    norm = math.hypot(*row.tolist())
    if not _SLACK * abs(least) < norm < math.inf:
        return model
    margins = np.concatenate((model.margins, [_SLACK - least / norm]))
    return LinearModel(margins, np.concatenate((model.slopes, [row / norm])), model.lower, model.upper)
