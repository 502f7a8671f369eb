"""The numbers of Radau IIA collocation, for a step of length 1.

A polynomial that is 0 at the start is given by its values at the nodes. Newton's method for these falls apart
into one linear system for each eigenvalue of the matrix that takes them to the slopes, as in Hairer and
Wanner's RADAU5. The eigenvalues, or *shifts*, are four complex pairs, and one of each pair is enough.
"""

from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.layout import PAIRS, STAGES

# The rows of `Work.points`.
NODES, CHECKS, SHIFTS = range(3)
# The matrices of `Work.tableau`. Each is multiplied from the left by a row of STAGES numbers.
TO_SLOPES, TO_SHIFTS, FROM_SHIFTS, TO_CHECKS, TO_CHECKED_SLOPES, TO_LEGENDRE, TO_POWERS = range(7)


@cache
def tableau() -> tuple[Array, Array]:
    """The points and the matrices. The checks are the start and three points between nodes, given twice."""
    legendre = [Legendre.basis(degree, domain=[0, 1]) for degree in range(STAGES + 1)]
    nodes = np.sort((legendre[-1] - legendre[-2]).roots().real)
    checks = np.tile([0.0, *(nodes[1:-1:2] + nodes[2::2]) / 2], 2)
    # In powers of the time alone, rounding would be a million times as large.
    basis = [each * Legendre.identity(domain=[0, 1]) for each in legendre[:-1]]
    to_legendre = np.linalg.inv([each(nodes) for each in basis])
    to_slopes = to_legendre @ [each.deriv()(nodes) for each in basis]
    to_powers = np.zeros((STAGES, STAGES))
    for degree, each in enumerate(legendre[:-1]):
        to_powers[degree, : degree + 1] = each.convert(kind=Polynomial).coef
    shifts, vectors = np.linalg.eig(to_slopes)
    chosen = np.argsort(np.where(shifts.imag > 0, shifts.imag, np.inf))[:PAIRS]
    to_shifts, from_shifts = vectors[:, chosen], 2 * np.linalg.inv(vectors)[chosen]
    matrices = [
        to_slopes,
        np.hstack([to_shifts.real, to_shifts.imag]),
        np.vstack([from_shifts.real, -from_shifts.imag]),
        to_legendre @ [each(checks) * (checks > 0) for each in basis],
        to_legendre @ [each.deriv()(checks) for each in basis],
        to_legendre,
        to_powers,
    ]
    points = [nodes, checks, np.append(shifts[chosen].real, shifts[chosen].imag)]
    return np.array(points), np.ascontiguousarray(matrices)
