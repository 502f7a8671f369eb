"""The linear model of a descent, `margins + slopes @ step >= 0` for a step within bounds, and its solvers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, linprog, minimize, nnls

from falsbench.formulas.numeric import Array

_INFEASIBLE = 1e-14  # a residual of least squares that is only a rounding error
_DEPTH_WORTH = 0.03  # of a margin to spare, beside the squares of the shortfalls
_SHORTNESS = 0.03  # the weight on a step's length, beside that
_FEW_UNKNOWNS = 200
_ROUGHLY = {"maxiter": 50, "ftol": 1e-5}  # the model is less exact than this


class LinearModel(NamedTuple):
    margins: Array
    slopes: Array  # a row for each margin
    lower: Array
    upper: Array


def shortest_step(model: LinearModel, softness: Array) -> Array | None:
    """It minimizes `|step|^2 + |shortfalls / softness|^2`. None if the rows of softness 0 cannot be met.

    With the shortfalls as further unknowns, that is the point of a polyhedron that is nearest the origin.
    Lawson and Hanson reduce it to non-negative least squares, with a column for each side.
    """
    margins, slopes, lower, upper = model
    size, rows = len(lower), len(margins)
    blank, wanted = _blank_table(size, rows)
    table = blank.copy()
    table[:size, :rows] = slopes.T
    np.fill_diagonal(table[size:-1], softness)
    table[-1] = np.concatenate([-margins, lower, -upper])
    try:
        nearest = table.dot(nnls(table, wanted)[0])
    except (RuntimeError, ValueError):  # it did not converge, or a number is not finite
        return None
    residual = 1 - nearest[-1]
    return nearest[:size] / residual if residual > _INFEASIBLE else None


@lru_cache(maxsize=8)
def _blank_table(size: int, rows: int) -> tuple[Array, Array]:
    """With the sides for the bounds; and the right-hand side."""
    table = np.zeros((size + rows + 1, rows + 2 * size))
    table[:size, rows:] = np.hstack([np.eye(size), -np.eye(size)])
    return table, np.append(np.zeros(size + rows), 1.0)


def deepest_step(model: LinearModel, rewards: Array, guess: Array) -> Array:
    """It meets all margins with the most to spare, and gains `rewards @ step`. Its memory is linear.

    The unknowns are the step, and the depth that every margin is to reach.
    """
    margins, slopes, lower, upper = model
    scale = (np.abs(slopes) @ (upper - lower)).max()
    if not 0 < scale < np.inf:
        return guess
    # The more unknowns share an effect, the less each has. In this unit they stay on a par with the depth.
    unit = max(len(guess) / _FEW_UNKNOWNS, 1.0) ** 0.5
    lower, upper, guess = lower / unit, upper / unit, guess / unit
    table = np.column_stack([unit * slopes / scale, -np.ones(len(slopes))])
    margins, rewards = margins / scale, np.append(unit * rewards / scale, 1.0)
    ridge = np.append(np.full(len(guess), _SHORTNESS / (upper - lower).max() ** 2 / len(guess)), 0.0)

    def cost(unknowns: Array) -> tuple[float, Array]:
        short, pull = np.minimum(margins + table @ unknowns, 0.0), ridge * unknowns
        value = short @ short / _DEPTH_WORTH + (pull - rewards) @ unknowns
        return value, 2 * (short @ table / _DEPTH_WORTH + pull) - rewards

    bounds = Bounds(np.append(lower, 0.0), np.append(upper, np.inf))
    found = minimize(
        cost, np.append(guess, 0.0), jac=True, method="L-BFGS-B", bounds=bounds, options=_ROUGHLY
    )
    return unit * found.x[:-1]


def feasible_step(model: LinearModel, is_soft: Array) -> tuple[Array, float] | None:
    """It makes the greatest shortfall of the soft rows least, and gives that too. Bounds may be infinite."""
    margins, slopes, lower, upper = model
    if not (np.isfinite(slopes).all() and np.isfinite(margins).all()):
        return None
    costs = np.append(np.zeros(len(lower)), 1.0)
    bounds = np.column_stack([np.append(lower, 0.0), np.append(upper, np.inf)])
    found = linprog(costs, -np.column_stack([slopes, is_soft]), margins, bounds=bounds, method="highs-ds")
    return (found.x[:-1], found.x[-1]) if found.success else None
