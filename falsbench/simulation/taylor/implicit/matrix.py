"""The matrices `shift / length - J` of Newton's method, for all shifts at once: sparse factors, and solving.

There is no pivoting, so all share one pattern, and a row takes no rounding from rows that it does not read.
That is safe: a complex shift keeps the pivots from zero, and poor factors only make an iteration fail.
"""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.implicit.tableau import SHIFTS
from falsbench.simulation.taylor.implicit.vectors import copy, fill, multiply, subtract_product
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import COMPLEX, NONE, PAIRS, TOLERANCE, Program, TapeRow, Work

_ROUNDING = 1e-15  # of a sum, relative to the sizes of its terms


@compiled
def factor(program: Program, work: Work, tape: TapeRow, values: Array, length: float) -> bool:
    """For the Jacobian in order 0 of `values`. False if a mode grows too fast for such a step.

    An implicit step would damp that mode, and so could stay on a course that repels. It turns the sign of the
    determinant, for which the pivots of the first shift, which is nearly real, stand in.
    """
    factors, columns, dense, is_stable = work.factors, work.columns, work.stages[COMPLEX], True
    for place in range(len(factors)):
        fill(factors[place], 0.0)
    for position in range(tape.first_slope, tape.end_slope):
        place, slope = work.places[position], _slope(program, position, values)
        for lane in range(PAIRS if place != NONE else 0):
            factors[place, lane] = -slope
    for row in work.unknowns:
        own = work.equations[row]
        for place in range(own.first, own.end):
            copy(dense[columns[place]], factors[place])
        for lane in range(2 * PAIRS):
            dense[row, lane] += work.points[SHIFTS, lane] / length
        for place in range(own.first, own.diagonal):
            earlier, share = work.equations[columns[place]], dense[columns[place]]
            multiply(share, factors[earlier.diagonal])
            for other in range(earlier.diagonal + 1, earlier.end):
                subtract_product(dense[columns[other]], share, factors[other])
        is_stable = is_stable == (dense[row, 0] > 0)
        _invert(dense[row])
        for place in range(own.first, own.end):
            copy(factors[place], dense[columns[place]])
    return is_stable


@inlined
def _slope(program: Program, position: int, values: Array) -> float:
    """One that is infinite, as of a root at 0, is left out. The matrix only steers the iteration."""
    slope = program.slopes[position].weight * values[program.slopes[position].row, 0]
    return slope if math.isfinite(slope) else 0.0


@inlined
def _invert(pivot: Array) -> None:
    for real in range(PAIRS):
        share = 1 / (pivot[real] ** 2 + pivot[real + PAIRS] ** 2)
        pivot[real] *= share
        pivot[real + PAIRS] *= -share


@compiled
def solve(work: Work) -> None:
    """In place, in the stages COMPLEX."""
    factors, columns, x = work.factors, work.columns, work.stages[COMPLEX]
    for row in work.unknowns:
        own = work.equations[row]
        for place in range(own.first, own.diagonal):
            subtract_product(x[row], factors[place], x[columns[place]])
    for turn in range(len(work.unknowns) - 1, -1, -1):
        row = work.unknowns[turn]
        own = work.equations[row]
        for place in range(own.diagonal + 1, own.end):
            subtract_product(x[row], factors[place], x[columns[place]])
        multiply(x[row], factors[own.diagonal])


@compiled
def set_tolerances(program: Program, work: Work, tape: TapeRow, values: Array) -> None:
    """The engine's, plus what rounding of the rates can do. That counts where a high gain reads a difference.

    Each shift tries other signs, so that the roundings of two rows do not cancel in all of them.
    """
    noise = work.stages[COMPLEX]
    for row in work.unknowns:
        fill(noise[row], 0.0)
    for position in range(tape.first_slope, tape.end_slope):
        entry = program.slopes[position]
        noise[entry.output, 0] += abs(_slope(program, position, values) * work.x[entry.coordinate])
    for row in work.unknowns:
        for lane in range(1, PAIRS):
            noise[row, lane] = -noise[row, 0] if row >> (lane - 1) & 1 else noise[row, 0]
    solve(work)
    for row in work.unknowns:
        largest = 0.0
        for lane in range(2 * PAIRS):
            largest = max(largest, abs(noise[row, lane]))
        work.equations[row].weight = 1 / (TOLERANCE * work.sizes[row] + _ROUNDING * largest)
