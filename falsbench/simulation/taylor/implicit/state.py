"""The polynomial of the state along an implicit step."""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.implicit import collocation, matrix, pace
from falsbench.simulation.taylor.implicit.collocation import MAX_ITERATIONS
from falsbench.simulation.taylor.implicit.tableau import CHECKS, NODES
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    OF_STATE,
    OF_VARIATION,
    ORDER,
    PAIRS,
    PLACES,
    RATES,
    STAGES,
    Program,
    RunState,
    TapeRow,
    Work,
)
from falsbench.simulation.taylor.phases import stiffness
from falsbench.simulation.taylor.polynomial import step_for
from falsbench.simulation.taylor.series import evaluate, evaluate_tape, interpret, total

MIDDLE = STAGES // 2  # the node whose Jacobian serves the whole step best
EASY = 12  # iterations; after more, the next step is no longer


@inlined
def collocate(program: Program, work: Work, run: RunState, tape: TapeRow, taylor: float) -> float:
    """Replace the Taylor series, whose step this is, if that pays. Returns the new step, or else 0."""
    own = work.paces[OF_STATE]
    least, most = own.cost * taylor, pace.room(run, _reach_of_known(work, run))
    if run.order < ORDER or not 0 < least <= most or work.paces[OF_VARIATION].limit < least:
        return 0.0
    if not pace.is_due(own, stiffness.terms_of_state(work, stiffness.MIDDLE, taylor)):
        return 0.0
    length, refusals = pace.first_length(own, least, most), 0
    while length >= least:
        iterations = _iterate(program, work, tape, length)
        error = _error(program, work, tape, length) if iterations else math.inf
        if error <= 1:
            pace.note_success(own, length, most, error, iterations <= EASY)
            _adopt(program, work, tape, length)
            return length
        length, refusals = pace.shorter(length, error, refusals), refusals + 1
    pace.note_failure(own)
    return 0.0


@inlined
def _reach_of_known(work: Work, run: RunState) -> float:
    """The outputs of delays keep their series."""
    reach = max(run.duration, 1.0)
    for position in range(len(work.lines)):
        row = work.lines[position].output
        reach = step_for(abs(work.series[row, ORDER - 1]) / work.sizes[row], 0.0, reach, ORDER)
    return reach


@compiled
def _iterate(program: Program, work: Work, tape: TapeRow, length: float) -> int:
    """The number of iterations that it took, or 0 if it failed."""
    column, previous = work.series, math.inf
    load_start(work)
    evaluate(program.operations, tape.first_operation, tape.end_jacobian, program.terms, work.node, False)
    if not matrix.factor(program, work, tape, work.node, length):
        return 0
    matrix.set_tolerances(program, work, tape, work.node)
    collocation.begin(work, column)
    collocation.place_known(work, column, NODES, length)
    for iteration in range(MAX_ITERATIONS):
        if iteration == 1 and tape.curved:
            visit(program, work, tape, work.stages[PLACES], MIDDLE)
            evaluate_slopes(program, work, tape)
            if not matrix.factor(program, work, tape, work.node, length):
                return 0
        _find_rates(program, work, tape, STAGES)
        correction = collocation.correct(work, column, length)
        if iteration and collocation.has_converged(correction, previous):
            return iteration + 1
        if collocation.is_hopeless(correction, previous, iteration):
            return 0
        previous = correction
    return 0


@inlined
def _error(program: Program, work: Work, tape: TapeRow, length: float) -> float:
    collocation.place_known(work, work.series, CHECKS, length)
    collocation.place_at_checks(work, work.series)
    _find_rates(program, work, tape, PAIRS)
    return collocation.error(work, length)


@compiled
def _find_rates(program: Program, work: Work, tape: TapeRow, lanes: int) -> None:
    for lane in range(lanes):
        visit(program, work, tape, work.stages[PLACES], lane)
        for row in work.unknowns:
            form = program.forms[tape.first_form + row]
            work.stages[RATES, row, lane] = total(program.terms, form.first, form.end, work.node, 0)


@inlined
def load_start(work: Work) -> None:
    """With the flags, and the kinks as they are held."""
    for row in range(len(work.series)):
        work.node[row, 0] = work.series[row, 0]


@inlined
def visit(program: Program, work: Work, tape: TapeRow, places: Array, lane: int) -> None:
    """Work out the operations of the flow at one point, in `work.node`."""
    for row in work.moving:
        work.node[row, 0] = places[row, lane]
    if tape.first_operation < tape.end_operation:
        evaluate_tape(program, tape, work.node, False)


@inlined
def evaluate_slopes(program: Program, work: Work, tape: TapeRow) -> None:
    evaluate(program.operations, tape.end_operation, tape.end_jacobian, program.terms, work.node, False)


@inlined
def _adopt(program: Program, work: Work, tape: TapeRow, length: float) -> None:
    """Expand all operations along the new polynomials, for the watches, the pulses and the delays to read."""
    series = work.series
    for row in work.unknowns:
        collocation.to_powers(work, row, length, series[row, 1:])
        for order in range(STAGES + 1, ORDER + 1):
            series[row, order] = 0.0
    interpret(tape, program.operations, program.terms, program.forms[:0], series, ORDER)
    for row in range(tape.end_given, len(work.x)):  # their rates are the signals and the lags
        form = program.forms[tape.first_form + row]
        for order in range(ORDER):
            series[row, order + 1] = total(program.terms, form.first, form.end, series, order) / (order + 1)
