"""What the state and its sensitivity share: Newton's method, the error of its result, and the polynomial.

Each works on a *column*: a series for every row of the state. Those of the unknown rows are read at order 0
only. The stages CHANGES hold how far these have moved at each node.
"""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.implicit import matrix
from falsbench.simulation.taylor.implicit.tableau import (
    FROM_SHIFTS,
    NODES,
    TO_CHECKED_SLOPES,
    TO_CHECKS,
    TO_LEGENDRE,
    TO_POWERS,
    TO_SHIFTS,
    TO_SLOPES,
)
from falsbench.simulation.taylor.implicit.vectors import copy, fill, transform
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import CHANGES, COMPLEX, PAIRS, PLACES, RATES, STAGES, Work
from falsbench.simulation.taylor.polynomial import value

MAX_ITERATIONS = 20
# In tolerances: the error that an iteration may leave, and the largest correction that may be the last.
_LEFT_OVER, _LAST_CORRECTION = 0.02, 30.0
_SLOWEST = 0.6  # the share of its error that an iteration may keep
_FIRST_CHECK = 0.5  # at the start a defect is several times as large as anywhere else


@compiled
def begin(work: Work, column: Array) -> None:
    for row in range(len(work.x)):
        fill(work.stages[CHANGES, row], 0.0)
        fill(work.stages[PLACES, row], column[row, 0])


@compiled
def place_known(work: Work, column: Array, points: int, length: float) -> None:
    """Set the stages PLACES of the other rows that move, at the NODES or the CHECKS."""
    for row in work.moving:
        if work.equations[row].degree > 0:
            for lane in range(STAGES if points == NODES else PAIRS):
                work.stages[PLACES, row, lane] = value(column[row], work.points[points, lane] * length)


@compiled
def place_at_checks(work: Work, column: Array) -> None:
    for row in work.unknowns:
        places = work.stages[PLACES, row]
        fill(places, column[row, 0])
        transform(places, True, 1.0, work.stages[CHANGES, row], work.tableau[TO_CHECKS])


@compiled
def correct(work: Work, column: Array, length: float) -> float:
    """One iteration, given the RATES at the nodes. Returns its largest correction, in tolerances."""
    changes, rates, shifted = work.stages[CHANGES], work.stages[RATES], work.stages[COMPLEX]
    for row in work.unknowns:
        transform(rates[row], True, -1 / length, changes[row], work.tableau[TO_SLOPES])
        transform(shifted[row], False, 1.0, rates[row], work.tableau[TO_SHIFTS])
    matrix.solve(work)
    largest = checksum = 0.0
    for row in work.unknowns:
        correction, change, places = rates[row], changes[row], work.stages[PLACES, row]
        transform(correction, False, 1.0, shifted[row], work.tableau[FROM_SHIFTS])
        start, size = column[row, 0], 0.0
        for lane in range(STAGES):
            change[lane] += correction[lane]
            places[lane] = start + change[lane]
            size = max(size, abs(correction[lane]))
        largest, checksum = max(largest, size * work.equations[row].weight), checksum + change[0]
    return largest if math.isfinite(checksum) else math.inf


@inlined
def has_converged(correction: float, previous: float) -> bool:
    is_small = correction <= _LAST_CORRECTION and correction**2 <= _LEFT_OVER * (previous - correction)
    return is_small or correction <= _LEFT_OVER


@inlined
def is_hopeless(correction: float, previous: float, iteration: int) -> bool:
    """The first corrections may grow, while they pass along a chain of rows."""
    return math.isinf(correction) or (iteration > 2 and correction > _SLOWEST * previous)


@compiled
def error(work: Work, length: float) -> float:
    """Of the polynomial within the step, in tolerances, given the RATES at the checks.

    It is the defect, divided by the matrix of Newton's method: by about 12 / length in a slow mode, and by
    its rate of decay in a fast one. The check at the start shows what is left of a fast transient.
    """
    defects, largest = work.stages[COMPLEX], 0.0
    for row in work.unknowns:
        copy(defects[row], work.stages[RATES, row])
        transform(defects[row], True, -1 / length, work.stages[CHANGES, row], work.tableau[TO_CHECKED_SLOPES])
        defects[row, 0] *= _FIRST_CHECK
        for lane in range(PAIRS, STAGES):
            defects[row, lane] = 0.0
    matrix.solve(work)
    for row in work.unknowns:
        for real in range(PAIRS):
            square = (defects[row, real] ** 2 + defects[row, real + PAIRS] ** 2) * work.equations[
                row
            ].weight ** 2
            largest = max(largest, square) if math.isfinite(square) else math.inf
    return math.sqrt(largest)


@compiled
def to_powers(work: Work, row: int, length: float, target: Array) -> None:
    """The coefficients of an unknown row's polynomial, from order 1 on."""
    legendre, scale = work.stages[RATES, row], 1.0
    transform(legendre, False, 1.0, work.stages[CHANGES, row], work.tableau[TO_LEGENDRE])
    transform(target, False, 1.0, legendre, work.tableau[TO_POWERS])
    for lane in range(STAGES):
        scale *= 1 / length
        target[lane] *= scale
