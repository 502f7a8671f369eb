"""The polynomials of the sensitivity along a step, by collocation of S' = J S where that is stiff.

This is apart from the state's step: S has transients of its own, and is stiff even while the state rests.
"""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.implicit import collocation, matrix, pace, state
from falsbench.simulation.taylor.implicit.collocation import MAX_ITERATIONS
from falsbench.simulation.taylor.implicit.tableau import CHECKS, NODES
from falsbench.simulation.taylor.implicit.vectors import add_product, fill
from falsbench.simulation.taylor.jit import compiled, for_stiff, inlined
from falsbench.simulation.taylor.layout import (
    OF_VARIATION,
    ORDER,
    PAIRS,
    PLACES,
    RATES,
    STAGES,
    TOLERANCE,
    Program,
    RunState,
    TapeRow,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import stiffness
from falsbench.simulation.taylor.polynomial import step_for, value

_SLACK = 10.0  # the tolerance of S, in those of the state
_ROUNDING = 4e-16


@inlined
def expand(program: Program, work: Work, run: RunState, tape: TapeRow, v: Variation, step: float) -> float:
    """As `expand_sensitivity`, but by collocation if that pays."""
    run.collocated = 0
    _stir(work, v)
    taylor = sensitivity.expand_sensitivity(program, work, run, tape, v.series, step)
    return run.reach if _collocate(program, work, run, tape, v, taylor, step) else taylor


@for_stiff
def _stir(work: Work, v: Variation) -> None:
    """A probe that settled exactly would allow Taylor steps in which the rounding of S blows up."""
    if slots.is_recording(v):
        for row in work.unknowns:
            size = max(abs(v.series[0, row, 0]), work.sizes[row] / work.sizes[0])
            v.series[0, row, 0] += _ROUNDING * slots.mixed_weight(row) * size


@for_stiff
def _collocate(
    program: Program, work: Work, run: RunState, tape: TapeRow, v: Variation, taylor: float, step: float
) -> bool:
    own, least, most = work.paces[OF_VARIATION], work.paces[OF_VARIATION].cost * taylor, pace.room(run, step)
    middle = stiffness.terms_of_variation(work, v.series, stiffness.MIDDLE, taylor) / _SLACK
    is_due = run.order == ORDER and pace.is_due(own, middle)
    own.limit = math.inf if is_due or taylor == step else taylor
    if not (is_due and 0 < least <= most):
        return False
    length, refusals = pace.first_length(own, least, most), 0
    while length >= least:
        error, iterations = _attempt(program, work, tape, v.series, length)
        if error <= 1:
            pace.note_success(own, length, most, error, iterations <= state.EASY)
            _adopt(program, work, run, tape, v, length, iterations)
            run.reach, run.quiet_steps = _reach_of_others(work, v.series, length), 0
            return True
        length, refusals = pace.shorter(length, error, refusals), refusals + 1
    pace.note_failure(own)
    return False


@compiled
def _attempt(program: Program, work: Work, tape: TapeRow, s: Array, length: float) -> tuple[float, int]:
    """Fill `work.found`. Returns the largest error of a column, and the most iterations."""
    if not _prepare(program, work, tape, length):
        return math.inf, 0
    size, worst, most = _SLACK * sensitivity.size_of(s, work.sizes), 0.0, 0
    for column in range(s.shape[2]):
        for row in range(len(work.x)):
            work.column[row, 0] = s[0, row, column]
            for order in range(1, ORDER + 1 if work.equations[row].degree > 0 else 0):
                work.column[row, order] = s[order, row, column]
        weight = sensitivity.size_of_column(s, work.sizes, column) / size
        iterations = _iterate(program, work, tape, length, weight, 0)
        if not iterations:
            return math.inf, 0
        collocation.place_known(work, work.column, CHECKS, length)
        collocation.place_at_checks(work, work.column)
        _find_rates(program, work, tape, CHECKS)
        worst, most = max(worst, weight * collocation.error(work, length)), max(most, iterations)
        if worst > 1:
            break
        for row in work.unknowns:
            collocation.to_powers(work, row, length, work.found[column, row])
    return worst, most


@inlined
def _prepare(program: Program, work: Work, tape: TapeRow, length: float) -> bool:
    """Work out the Jacobian at each node and check, and factor that of the middle."""
    places, is_stable = work.stages[PLACES], True
    state.load_start(work)
    for points in (NODES, CHECKS):
        for lane in range(STAGES if points == NODES else PAIRS):
            if tape.curved or (points == NODES and lane == 0):
                for row in work.moving:
                    places[row, lane] = value(work.series[row], work.points[points, lane] * length)
                state.visit(program, work, tape, places, lane)
                state.evaluate_slopes(program, work, tape)
            for position in range(tape.first_slope, tape.end_slope):
                entry = program.slopes[position]
                work.jacobians[points, position - tape.first_slope, lane] = (
                    entry.weight * work.node[entry.row, 0]
                )
            if points == NODES and lane == state.MIDDLE:
                is_stable = matrix.factor(program, work, tape, work.node, length)
                matrix.set_tolerances(program, work, tape, work.node)
    return is_stable


@compiled
def _iterate(program: Program, work: Work, tape: TapeRow, length: float, weight: float, wanted: int) -> int:
    """Solve for `work.column`, or make just the `wanted` iterations. Returns how many, or 0 if it fails."""
    previous = math.inf
    collocation.begin(work, work.column)
    collocation.place_known(work, work.column, NODES, length)
    for iteration in range(MAX_ITERATIONS):
        _find_rates(program, work, tape, NODES)
        correction = weight * collocation.correct(work, work.column, length)
        if iteration + 1 == wanted or correction == 0:
            return iteration + 1
        if iteration and not wanted and collocation.has_converged(correction, previous):
            return iteration + 1
        if not wanted and collocation.is_hopeless(correction, previous, iteration):
            return 0
        previous = correction
    return 0


@compiled
def _find_rates(program: Program, work: Work, tape: TapeRow, points: int) -> None:
    rates, places, jacobian = work.stages[RATES], work.stages[PLACES], work.jacobians[points]
    for row in work.unknowns:
        fill(rates[row], 0.0)
    for position in range(tape.first_slope, tape.end_slope):
        entry = program.slopes[position]
        add_product(rates[entry.output], jacobian[position - tape.first_slope], places[entry.coordinate])


@inlined
def _adopt(
    program: Program, work: Work, run: RunState, tape: TapeRow, v: Variation, length: float, iterations: int
) -> None:
    """Put the new series in the slots, from which a journal then takes them too."""
    s, count = v.series, len(work.x)
    run.collocated = ORDER if len(work.lines) else STAGES
    if slots.is_recording(v):
        _expand_known(program, work, run, tape, v, 0, tape.first_given)
        _record(program, work, tape, v, length, iterations)
    for row in work.unknowns:
        for order in range(1, ORDER + 1):
            for column in range(s.shape[2]):
                s[order, row, column] = work.found[column, row, order - 1] if order <= STAGES else 0.0
    _expand_known(program, work, run, tape, v, tape.end_given, count)


@compiled
def _expand_known(
    program: Program, work: Work, run: RunState, tape: TapeRow, v: Variation, first: int, end: int
) -> None:
    """The Taylor series of the known rows in this range. Those of the unknown ones are cleared."""
    for order in range(run.collocated if first < end else 0):
        for row in range(first, end):
            slots.clear(v, slots.series_slot(v, row, order + 1))
        for entry in program.slopes[tape.first_slope : tape.end_slope]:
            if first <= entry.output < end and order < work.equations[entry.output].degree:
                target = slots.series_slot(v, entry.output, order + 1)
                for j in range(1 if entry.flat else order + 1):
                    factor = entry.weight * work.series[entry.row, j] / (order + 1)
                    slots.add(v, target, factor, slots.series_slot(v, entry.coordinate, order - j))


@inlined
def _record(
    program: Program, work: Work, tape: TapeRow, v: Variation, length: float, iterations: int
) -> None:
    """Write how the series depend on each number that they start from.

    A fixed number of iterations is a linear map, so a column that is a mix of these gets just what the one
    that stands in for it did, even though each of these alone would begin with a transient.
    """
    column, powers = work.column, work.stages[PLACES, 0]
    for row in range(len(work.x)):
        for order in range(ORDER + 1):
            column[row, order] = 0.0
    for source in range(len(work.x)):
        for power in range(
            max(work.equations[source].degree, 0) + 1 if work.equations[source].is_read else 0
        ):
            column[source, power] = 1.0
            _iterate(program, work, tape, length, 1.0, iterations)
            column[source, power], slot = 0.0, slots.series_slot(v, source, power)
            for row in work.unknowns:
                collocation.to_powers(work, row, length, powers)
                for lane in range(STAGES):
                    if powers[lane] != 0:
                        slots.write(v, slots.series_slot(v, row, lane + 1), powers[lane], slot, 0)


@inlined
def _reach_of_others(work: Work, s: Array, length: float) -> float:
    """The rows of delays keep Taylor series."""
    if not len(work.lines):
        return length
    last = stiffness.terms_of_variation(work, s, ORDER - 1, length)
    return length * step_for(last * TOLERANCE / _SLACK, 0.0, 1.0, ORDER) if math.isfinite(last) else length
