"""The derivative S of the state by the start: S' = J S along the flow, and saltation at events.

At an event, S is first moved from a fixed time to the time of the event, which depends on the start; resets
act on it there; and it is moved back along the new flow. The derivative of that time is the `timing`.
Events that coincide have a timing each, unless one sets the other off.
"""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import slots
from falsbench.simulation.taylor.compiler.kernel import call_kernel
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    NEXT,
    NONE,
    NOW,
    ORDER,
    BlockRow,
    FormRow,
    OperationRow,
    Program,
    RunState,
    SlopeRow,
    TapeRow,
    TermRow,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases.conditions import following_test
from falsbench.simulation.taylor.polynomial import power, step_for
from falsbench.simulation.taylor.series import operate
from falsbench.simulation.taylor.tables import RowArray

_NEGLIGIBLE = 1e-9  # a term of the probe's series, relative to the probe


@compiled
def begin(v: Variation, carried: int) -> None:
    """The first rows are the start's own, and the inputs set the others."""
    v.written[0].entries = v.written[0].stages = 0
    for row in range(v.series.shape[1]):
        slots.clear(v, row)
        if row < carried:
            slots.add_to_column(v, row, 1.0, row)
    forget_timing(v)


@compiled
def expand_sensitivity(
    program: Program, work: Work, run: RunState, tape: TapeRow, s: Array, step: float
) -> float:
    """Fill the series of S. Returns the step, shortened if S needs it: at rest, the state allows any."""
    terms, reach = program.terms, 0.0
    if tape.variation_kernel:
        arrays = work.series, terms[tape.first_term :], terms, program.slopes[tape.first_slope :], s
        call_kernel(tape.variation_kernel, arrays, run.order)
        reach = _measure(work, run, s)
    if not reach > 0:
        interpret(tape, program.operations, terms, program.slopes, work.series, s, run.order)
        reach = _measure(work, run, s)
    if reach > 0:
        run.reach = reach
        return min(step, reach)
    for order in range(1, ORDER + 1):  # at a cusp, where the slope is infinite, S is held
        _clear(s[order], 0, s.shape[1])
    return step


@compiled
def interpret(
    tape: TapeRow,
    operations: RowArray[OperationRow],
    terms: RowArray[TermRow],
    slopes: RowArray[SlopeRow],
    series: Array,
    s: Array,
    highest: int,
) -> None:
    for order in range(highest):
        operate(operations, tape.end_operation, tape.end_jacobian, terms, series, order)
        _clear(s[order + 1], 0, tape.first_given)
        _clear(s[order + 1], tape.end_given, s.shape[1])
        for position in range(tape.first_slope, tape.end_slope):
            entry = slopes[position]
            for j in range(1 if entry.flat else order + 1):
                factor = entry.weight * series[entry.row, j] / (order + 1)
                target, source = s[order + 1, entry.output], s[order - j, entry.coordinate]
                for column in range(len(target)):
                    target[column] += factor * source[column]


@inlined
def _clear(matrix: Array, first: int, end: int) -> None:
    for row in range(first, end):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@inlined
def size_of_column(s: Array, sizes: Array, column: int) -> float:
    return sizes[column] if s.shape[2] <= len(sizes) else 1.0


@compiled
def size_of(s: Array, sizes: Array) -> float:
    """Its largest entry, as a ratio of relative changes, and at least 1."""
    size = 1.0
    for row in range(len(sizes)):
        for column in range(s.shape[2]):
            size = max(size, abs(s[0, row, column]) * (size_of_column(s, sizes, column) / sizes[row]))
    return size


@compiled
def _measure(work: Work, run: RunState, s: Array) -> float:
    """The reach, or less if the last two terms meet the tolerance sooner; 0 if there is no series."""
    sizes, order, size, lower, upper, checksum = work.sizes, run.order, 1.0, 0.0, 0.0, 0.0
    for row in range(len(sizes)):
        share = 1 / sizes[row]
        for column in range(s.shape[2]):
            weight = size_of_column(s, sizes, column) * share
            size = max(size, abs(s[0, row, column]) * weight)
            lower = max(lower, abs(s[order - 1, row, column]) * weight)
            upper = max(upper, abs(s[order, row, column]) * weight)
            checksum += s[order, row, column] + s[1, row, column]
    return step_for(lower / size, upper / size, run.reach, order) if math.isfinite(checksum) else 0.0


@compiled
def sensitivity_at(s: Array, time: float, order: int, target: Array) -> None:
    """`target` may be order 0 of `s`. At time 0 the other orders need not be there."""
    square = time * time
    for row in range(s.shape[1]):
        for column in range(s.shape[2]):
            even = odd = 0.0  # two chains, which the processor runs side by side
            for k in range(order if time > 0 else 0, 0, -2):
                even, odd = even * square + s[k - 1, row, column], odd * square + s[k, row, column]
            target[row, column] = even + odd * time if time > 0 else s[0, row, column]


@inlined
def is_followed(run: RunState, v: Variation) -> bool:
    """Whether a step moves S. A probe is otherwise set anew, and so would never show that it is stiff."""
    return slots.is_carried(v) or run.faint_steps > 0


@compiled
def set_probe(sizes: Array, s: Array) -> None:
    """While recording, one column that moves every row stands in for S, so that steps suit any S."""
    for row in range(len(sizes)):
        s[0, row, 0] = slots.mixed_weight(row) * sizes[row] / sizes[0]


@compiled
def record_step(
    slopes: RowArray[SlopeRow], work: Work, run: RunState, tape: TapeRow, step: float, v: Variation
) -> None:
    """Write the Jacobian's series, to the order that the probe needs for this step.

    A probe that is followed needs all orders: without them a mode that has decayed may grow again, and a
    stretch of a delay's past may grow beyond its first step.
    """
    needed, first = run.order, v.written[0].entries
    if run.collocated:
        slots.end_stage(v, run.time, step, run.collocated, first, is_implicit=True)
        return
    negligible = 0.0 if is_followed(run, v) else _NEGLIGIBLE
    while needed and _is_below(v.series[needed], work.sizes, power(abs(step), needed), negligible):
        needed -= 1
    for order in range(needed):
        for position in range(tape.first_slope, tape.end_slope):
            entry = slopes[position]
            if (order == 0 or not entry.flat) and work.series[entry.row, order] != 0:
                factor = entry.weight * work.series[entry.row, order]
                slots.write(v, entry.output, factor, entry.coordinate, order)
    slots.end_stage(v, run.time, step, needed, first)


@inlined
def _is_below(probe: Array, sizes: Array, factor: float, share: float) -> bool:
    for row in range(len(sizes)):  # noqa: SIM110, as numba compiles no generator
        if abs(probe[row, 0]) * factor * sizes[0] > share * sizes[row]:
            return False
    return True


@compiled
def time_by_watch(program: Program, work: Work, tape: TapeRow, index: int, v: Variation) -> bool:
    """Let a watch set the timing, if it is crossing its border. At a graze there is no derivative."""
    rate, border = work.polynomials[index, 1], work.borders[index]
    if work.signs[NOW, index] != 0 or not abs(rate) * border.departure > border.tolerance:
        return False
    if not (math.isfinite(border.departure) or work.signs[NEXT, index] != 0):
        return False
    watch = program.watches[tape.first_watch + index]
    slots.clear(v, slots.timing_slot(v))
    for position in range(watch.first_slope, watch.end_slope):
        entry = program.slopes[position]
        factor = -entry.weight * work.series[entry.row, 0] / rate
        slots.add(v, slots.timing_slot(v), factor, entry.coordinate)
    return True


@compiled
def time_by_guard(
    program: Program, work: Work, run: RunState, tape: TapeRow, test: int, v: Variation
) -> None:
    """Set the timing by a comparison that crosses its border, or else by the jump that set what one reads.

    With neither, the latest event has set this one off. At the start only a delay's lag can move one.
    """
    if run.time == 0:
        if not len(work.lines):
            slots.clear(v, slots.timing_slot(v))
        return
    while test >= 0:
        index = program.tests[test].watch
        if time_by_watch(program, work, tape, index, v):
            return
        watch = program.watches[tape.first_watch + index]
        for position in range(watch.first_slope, watch.end_slope):
            _inherit(v, program.slopes[position].coordinate)
        for position in range(watch.first, watch.end):  # for the flags, which have no slopes
            _inherit(v, program.terms[position].row)
        test = following_test(program.tests[test], work, NEXT)


@inlined
def _inherit(v: Variation, row: int) -> None:
    if row < len(v.assigned) and v.assigned[row]:
        slots.copy(v, slots.timing_slot(v), slots.assigned_slot(v, row))


@inlined
def note_assigned(v: Variation, row: int) -> None:
    slots.copy(v, slots.assigned_slot(v, row), slots.timing_slot(v))
    v.assigned[row] = True


@compiled
def time_by_clock(run: RunState, v: Variation) -> None:
    """For an event at a set time, which comes sooner from a start at a later time."""
    slots.clear(v, slots.timing_slot(v))
    if run.clock != NONE and run.time > 0:
        slots.add(v, slots.timing_slot(v), -run.direction, run.clock)


@compiled
def forget_timing(v: Variation) -> None:
    slots.clear(v, slots.timing_slot(v))
    for row in range(len(v.assigned)):
        v.assigned[row] = False


@compiled
def shift(series: Array, run: RunState, v: Variation, direction: float) -> None:
    """Move S along the flow: to the time of the event if `direction` is 1, and back if it is -1."""
    run.faint_steps = 0  # a probe knows nothing of the event, and so must be set anew
    if slots.is_recording(v) and direction < 0:
        slots.end_stage(v, run.time, 0.0, 0, v.written[0].entries)
    for row in range(v.series.shape[1]):
        slots.add(v, row, direction * series[row, 1], slots.timing_slot(v))
    if slots.is_recording(v) and direction > 0:
        slots.end_stage(v, run.time, 0.0, 0, v.written[0].entries)


@compiled
def reset_sensitivity(
    block: BlockRow, forms: RowArray[FormRow], slopes: RowArray[SlopeRow], values: Array, v: Variation
) -> None:
    scratch = v.series.shape[1]  # the slots of order 1
    for position in range(block.first_form, block.end_form):
        slots.clear(v, scratch + forms[position].output)
    for position in range(block.first_slope, block.end_slope):
        entry = slopes[position]
        slots.add(v, scratch + entry.output, entry.weight * values[entry.row, 0], entry.coordinate)
    for position in range(block.first_form, block.end_form):
        row = forms[position].output
        slots.copy(v, row, scratch + row)
        note_assigned(v, row)
