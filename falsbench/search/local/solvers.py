"""The linear model of a descent, `margins + slopes @ step >= 0` for a step within bounds, and its solvers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, nnls

from falsbench.formulas.numeric import Array

_INFEASIBLE = 1e-14  # a residual of least squares that is only a rounding error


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


def feasible_step(model: LinearModel, is_soft: Array) -> tuple[Array, float] | None:
    """It makes the greatest shortfall of the soft rows least, and gives that too. Bounds may be infinite."""
    margins, slopes, lower, upper = model
    if not (np.isfinite(slopes).all() and np.isfinite(margins).all()):
        return None
    costs = np.append(np.zeros(len(lower)), 1.0)
    bounds = np.column_stack([np.append(lower, 0.0), np.append(upper, np.inf)])
    found = linprog(costs, -np.column_stack([slopes, is_soft]), margins, bounds=bounds, method="highs-ds")
    return (found.x[:-1], found.x[-1]) if found.success else None
