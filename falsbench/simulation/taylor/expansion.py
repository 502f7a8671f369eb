"""The polynomials of the next step, and the length for which they can be trusted."""

import math

from falsbench.formulas.numeric import BORDER, Array
from falsbench.simulation.taylor.compiler.kernel import call_kernel
from falsbench.simulation.taylor.delay import reading
from falsbench.simulation.taylor.implicit import pace, state
from falsbench.simulation.taylor.jit import compiled, for_stiff, inlined
from falsbench.simulation.taylor.layout import (
    FLAT_GATE,
    INNER_POINT,
    LINEAR,
    OF_STATE,
    ORDER,
    RECIPROCAL,
    TOLERANCE,
    Program,
    RunState,
    TapeRow,
    TermRow,
    WatchRow,
    Work,
)
from falsbench.simulation.taylor.polynomial import slope, step_for, value
from falsbench.simulation.taylor.pulses import shorten_for_pulses
from falsbench.simulation.taylor.rows import total_of_series
from falsbench.simulation.taylor.series import evaluate_tape, interpret, total
from falsbench.simulation.taylor.tables import RowArray

# Coefficients that all vanish promise too long a step, which shows as a sudden rise. It is checked.
MAX_RISE = 1.5
_MAX_HALVINGS = 200
# What such a step may be off by: in tolerances for the flow, and in widths of its border for a watch.
_FLOW_DEFECT, _WATCH_DEFECT = 100, 10
_CUSP_STEP = 0.1 * TOLERANCE  # how far a coordinate moves across a cusp, relative to its size
_NEARLY_ZERO = 1e-6  # a watch whose value and slack are both below this is checked for cancellation
_CANCELLED = 1e-12  # the share of a slack that is left by rounding, where its terms cancel


@inlined
def expand(program: Program, work: Work, run: RunState, tape: TapeRow) -> float:
    """Fill the series, the watches' polynomials and their tolerances at `work.x`. Returns the step."""
    if len(work.lines):
        reading.recall(work, run)
    while True:
        run.reach = _expand(program, work, run, tape)
        run.is_implicit = _expand_implicitly(program, work, run, tape)
        step = run.reach
        allowed = reading.revise(work, run, step) if len(work.lines) else step
        if allowed != reading.AGAIN:
            break
    if allowed > MAX_RISE * run.trusted_step and tape.curved:
        step = _shorten_until_true(program, work, run, tape, allowed)
        run.reach, allowed = step if step < allowed else run.reach, step
    if allowed == step:  # a step that a delay cuts short tells nothing of the series
        run.trusted_step = step
    return allowed


@inlined
def _expand(program: Program, work: Work, run: RunState, tape: TapeRow) -> float:
    for row in range(len(work.x)):
        work.series[row, 0] = work.x[row]
        work.sizes[row] = max(abs(work.x[row]), program.units[row])
    step = 0.0
    arrays = work.series, program.terms[tape.first_term :], program.terms
    if tape.flow_kernel and call_kernel(tape.flow_kernel, arrays, run.order):
        step = _measure(program, work, run, tape, max(run.duration, 1.0))
    return step if step > 0 else _expand_with_care(program, work, run, tape)


@for_stiff
def _expand_implicitly(program: Program, work: Work, run: RunState, tape: TapeRow) -> bool:
    """Whether an implicit step has replaced the Taylor series. It then sets the reach."""
    taylor = run.reach
    length = state.collocate(program, work, run, tape, taylor)
    if length == 0:
        return False
    run.reach = _measure(program, work, run, tape, length)
    if run.reach > taylor:
        return True
    pace.note_failure(work.paces[OF_STATE])  # a watch or a pulse allows no more
    run.reach = _expand_with_care(program, work, run, tape)
    return False


@compiled
def _expand_with_care(program: Program, work: Work, run: RunState, tape: TapeRow) -> float:
    flow = program.forms[tape.first_form : tape.first_form + len(work.x)]
    interpret(tape, program.operations, program.terms, flow, work.series, run.order)
    step = _measure(program, work, run, tape, max(run.duration, 1.0))
    if step > 0:
        return step
    # There is no series at a cusp, such as a root of zero. Cross it in a line too short to be in error.
    run.stalls += 2
    for row in range(len(work.series)):
        for order in range(1, ORDER + 1):
            if order > 1 or (row > len(work.x) and not math.isfinite(work.series[row, order])):
                work.series[row, order] = 0.0
    _gather_watches(program, work, run, tape)
    step = max(run.duration, 1.0)
    for row in range(len(work.x)):
        step = min(step, _CUSP_STEP * work.sizes[row] / abs(work.series[row, 1]))
    run.trusted_step = step
    return step


@inlined
def _measure(program: Program, work: Work, run: RunState, tape: TapeRow, longest: float) -> float:
    """The step at which the last two terms reach the tolerance; not positive if there is no series."""
    _gather_watches(program, work, run, tape)
    order, lower, upper, checksum = run.order, 0.0, 0.0, 0.0
    for row in work.moving:
        p, weight = work.series[row], 1 / work.sizes[row]
        lower, upper = max(lower, abs(p[order - 1]) * weight), max(upper, abs(p[order]) * weight)
        checksum += p[order - 1] + p[order]
    step = step_for(lower, upper, longest, order)
    # The rows of operations are one order short, so the last two terms of a curved watch lie one lower.
    lower = upper = 0.0
    for index in work.active[: run.watches]:
        if program.watches[tape.first_watch + index].curved:
            p = work.polynomials[index]
            size = max(abs(p[0]), work.borders[index].tolerance / BORDER)
            lower, upper = max(lower, abs(p[order - 2]) / size), max(upper, abs(p[order - 1]) / size)
            checksum += p[order - 1]
    if lower + upper > 0:
        step = step_for(lower, upper, step, order - 1)
    if not math.isfinite(checksum):
        return 0.0
    return shorten_for_pulses(program.operations, work, run, tape, step) if tape.has_functions else step


@inlined
def _gather_watches(program: Program, work: Work, run: RunState, tape: TapeRow) -> None:
    for index in work.active[: run.watches]:
        watch, p = program.watches[tape.first_watch + index], work.polynomials[index]
        total_of_series(program.terms, watch.first, watch.end, work.series, p)
        slack = 0.0  # how far the watch moves if each coordinate moves by its size
        for position in range(watch.first_slope, watch.end_slope):
            entry = program.slopes[position]
            share = abs(entry.weight * work.series[entry.row, 0]) * work.sizes[entry.coordinate]
            slack += share if math.isfinite(share) else 0.0
        if watch.curved and abs(p[0]) + max(slack, watch.size) < _NEARLY_ZERO:
            gross = _gross_slack(program, work, tape, watch)
            slack = gross if slack <= _CANCELLED * gross else slack
        # Where the gradient vanishes, moving by BORDER has an effect of second order.
        work.borders[index].tolerance = BORDER * (slack if slack > 0 else watch.size)


@compiled
def _gross_slack(program: Program, work: Work, tape: TapeRow, watch: WatchRow) -> float:
    """The slack of a watch if its terms did not cancel, as they do in `r - if(c, r, 0)` while `c` holds.

    What is left of such a watch is the error of its terms, and so its tolerance must be theirs.
    """
    series, gross = work.series, work.gross_slacks
    for row in range(len(gross)):
        gross[row] = work.sizes[row] if row < len(work.x) else 0.0
    for position in range(tape.first_operation, tape.end_operation):
        operation = program.operations[position]
        a, b, slack = operation.a, operation.b, 0.0
        if operation.kind == LINEAR:
            slack = _gross_total(program.terms, operation.first, operation.end, gross)
        elif operation.kind <= FLAT_GATE:
            slack = abs(series[b, 0]) * gross[a] + abs(series[a, 0]) * gross[b]
        elif operation.kind >= RECIPROCAL and not operation.flat:
            slack = abs(series[b, 0]) * gross[a]
        gross[operation.row] = slack if math.isfinite(slack) else 0.0
    return _gross_total(program.terms, watch.first, watch.end, gross)


@inlined
def _gross_total(terms: RowArray[TermRow], first: int, end: int, gross: Array) -> float:
    result = 0.0
    for position in range(first, end):
        result += abs(terms[position].weight) * gross[terms[position].row]
    return result


@compiled
def _shorten_until_true(program: Program, work: Work, run: RunState, tape: TapeRow, step: float) -> float:
    for _ in range(_MAX_HALVINGS):
        holds_at_end = _meets_equations(program, work, run, tape, step)
        if holds_at_end and _meets_equations(program, work, run, tape, INNER_POINT * step):
            break
        step /= 2
    return step


@compiled
def _meets_equations(program: Program, work: Work, run: RunState, tape: TapeRow, step: float) -> bool:
    """Whether the polynomials agree at the step's end with the flow and the watches evaluated there."""
    series, probe, terms = work.series, work.probe, program.terms
    for row in range(len(work.x)):
        probe[row, 0] = series[row, 0]
    for row in work.moving:
        probe[row, 0], probe[row, 1] = value(series[row], step), slope(series[row], step)
    for index in range(tape.kinks_from, tape.watches):
        held = program.operations[program.watches[tape.first_watch + index].kink].row
        probe[held, 0] = series[held, 0]
    evaluate_tape(program, tape, probe, False)
    for row in work.moving:
        if run.is_implicit or tape.first_given <= row < tape.end_given:  # it has checked its own defect
            continue
        form = program.forms[tape.first_form + row]
        defect = total(terms, form.first, form.end, probe, 0) - probe[row, 1]
        if not abs(defect) * step <= _FLOW_DEFECT * TOLERANCE * max(work.sizes[row], abs(probe[row, 0])):
            return False
    for index in work.active[: run.watches]:
        watch = program.watches[tape.first_watch + index]
        if watch.curved:
            height = total(terms, watch.first, watch.end, probe, 0)
            allowed = _WATCH_DEFECT * (work.borders[index].tolerance + BORDER * abs(height))
            if not abs(height - value(work.polynomials[index], step)) <= allowed:
                return False
    return True
