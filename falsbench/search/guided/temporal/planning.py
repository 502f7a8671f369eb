"""The step that a linear model of the margins says leads furthest into a violation.

The comparisons that one violation needs are the constraints of one small convex program. It makes them lack
least, and where all can be met, meets them with the most to spare.
"""

from typing import NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.search.guided.temporal.goal import Goal, Mask, When, lacks

_LEAST_REACH = 0.2  # of a literal's greatest, which is added to that in each cell when margins are weighed
_DEPTH_WORTH = 0.03  # of a margin to spare, beside the squares of what is lacking
_SHORTNESS = 0.03  # the weight on a step's length, beside that
_HEDGE = 0.1  # the weight on coming closer at the other times at which a literal would do
_JUST = 1.03  # times the step that only meets the borders
_TIE = 1e-6
_ROUNDS = 2  # of choosing the violation, and stepping toward it


class Plan(NamedTuple):
    step: Array
    shortfall: float  # predicted
    enough: float = 1.0  # the share of the step that just meets all it needs


def plan(goal: Goal, margins: Array, slopes: Array, lower: Array, upper: Array, tries: int) -> Plan:
    """The best of several tries, which choose their violation with ever more hope of moving each margin."""
    sizes = np.abs(slopes) @ (upper - lower)
    reach = sizes / 2 + slopes @ (upper + lower) / 2
    # What is hard to move counts for more.
    weights = 1 / (sizes + _LEAST_REACH * sizes.max(axis=1, keepdims=True) + _TIE**2)
    weights /= weights.min()
    is_optional = np.array([literal.when is When.SOMETIME for literal in goal.literals])
    hedges = np.einsum("lc,lcn->ln", weights, slopes) * is_optional[:, None] / goal.cells
    tried: set[bytes] = set()
    best, least = Plan(np.zeros(len(lower)), np.inf), np.inf
    for hope in np.arange(tries) / max(tries - 1, 2):  # full hope only beside more modest ones
        seen, step = margins + hope * reach, np.zeros(len(lower))
        for _ in range(_ROUNDS):
            needed = _needed(goal, weights * seen)
            if not needed.any() or needed.tobytes() in tried:
                break
            tried.add(needed.tobytes())
            rows, hedge = slopes[needed] * weights[needed][:, None], _HEDGE * needed.any(axis=1) @ hedges
            step = _deepest(rows, (weights * margins)[needed], hedge, lower, upper, step)
            seen = margins + slopes @ step
            if (
                rank := goal.shortfall(lacks(weights * seen)) - _TIE**2 * (weights * seen)[needed].min()
            ) < least:
                best, least = Plan(step, goal.shortfall(lacks(seen)), _enough(margins, seen, needed)), rank
    return best


def _enough(before: Array, after: Array, needed: Mask) -> float:
    lacking = needed & (before < 0)
    if not lacking.any() or (after[lacking] <= 0).any():
        return 1.0
    return _JUST * float((before[lacking] / (before[lacking] - after[lacking])).max())


def _needed(goal: Goal, margins: Array) -> Mask:
    return goal.needed(lacks(margins) + _TIE / (1 + np.nan_to_num(np.maximum(margins, 0)))) & np.isfinite(
        margins
    )


def _deepest(rows: Array, margins: Array, hedge: Array, lower: Array, upper: Array, step: Array) -> Array:
    """The unknowns are the step, and the depth that every margin is to reach."""
    from scipy.optimize import Bounds, minimize

    if not 0 < (scale := (np.abs(rows) @ (upper - lower)).max()) < np.inf:
        return step
    table = np.column_stack([rows / scale, -np.ones(len(rows))])
    margins, gains = margins / scale, np.append(hedge / scale, 1.0)
    ridge = np.append(np.full(len(step), _SHORTNESS / (upper - lower).max() ** 2 / len(step)), 0.0)

    def cost(unknowns: Array) -> tuple[float, Array]:
        short, pull = np.minimum(margins + table @ unknowns, 0.0), ridge * unknowns
        value = short @ short / _DEPTH_WORTH + (pull - gains) @ unknowns
        return value, 2 * (short @ table / _DEPTH_WORTH + pull) - gains

    bounds, options = Bounds(np.append(lower, 0.0), np.append(upper, np.inf)), {"maxiter": 50, "ftol": 1e-5}
    return minimize(
        cost, np.append(step, 0.0), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x[:-1]
