"""Following the flow to the next event, or as far as the polynomials hold."""

import math

from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.delay import variation as delayed
from falsbench.simulation.taylor.delay.writing import remember
from falsbench.simulation.taylor.implicit import variation as implicit
from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import (
    AHEAD,
    DIVERGED,
    DONE,
    LEFT_INVARIANT,
    NONE,
    ONWARD,
    STIFF,
    UNSAFE,
    Program,
    RunState,
    TapeRow,
    TraceBuffer,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import conditions, kinks, order, stiffness, ticks, unsafe, watches
from falsbench.simulation.taylor.phases.sampling import next_stop, sample_step, time_after
from falsbench.simulation.taylor.polynomial import increment

_STALL = 1e-14  # a step that is at most this share of the time so far is a stall


@inlined
def step(
    program: Program, work: Work, run: RunState, tape: TapeRow, variation: Variation, samples: TraceBuffer
) -> int:
    length, left = run.step, run.duration - run.time
    if run.sensitive and left > 0 and len(work.lines):
        length = delayed.expand(program, work, run, tape, variation, min(length, next_stop(run)))
    elif run.sensitive and left > 0:
        if not sensitivity.is_followed(run, variation):
            sensitivity.set_probe(work.sizes, variation.series)
        length = implicit.expand(program, work, run, tape, variation, length)
    length = kinks.shorten_to_release(program, work, run, tape, min(length, left, next_stop(run)))
    length = watches.shorten_to_event(work, run, length)
    if not conditions.invariant_holds(program, work, AHEAD) or (
        left > 0 and conditions.is_timeless(program, work)
    ):
        return LEFT_INVARIANT
    if left <= 0:
        return DONE
    length = unsafe.allowed_step(program, work, run, tape, length)
    if math.isnan(length):
        return UNSAFE
    if run.next_tick < run.time + length:
        length = ticks.pass_idle(program, work, run, length)
    if slots.is_recording(variation):
        sensitivity.record_step(program.slopes, work, run, tape, length, variation)
    if not _advance(program, work, run, length, variation, samples):
        return DIVERGED
    is_due = ticks.are_due(run)
    run.busy &= not is_due
    is_event = is_due or run.cause != NONE
    run.crossed = is_event and watches.classify_crossing(program, work, run, tape, length)
    is_stiff = stiffness.is_noticed(work, run, variation, is_event)
    order.adapt(work, run, length)
    return STIFF if is_stiff else ONWARD


@inlined
def _advance(
    program: Program, work: Work, run: RunState, step: float, variation: Variation, samples: TraceBuffer
) -> bool:
    """False, with the state as it was, if it would cease to be finite."""
    checksum = 0.0
    for row in work.moving:
        before, change = work.x[row], increment(work.series[row], step) + work.carry[row]
        work.x[row] = before + change
        work.carry[row] = change - (work.x[row] - before)
        checksum += work.x[row]
    if not math.isfinite(checksum):
        for row in range(len(work.x)):
            work.x[row] = work.series[row, 0]
        return False
    sample_step(work, run, step, variation, samples)
    if len(work.lines):
        remember(program, work, run, step, variation)
    if run.sensitive and sensitivity.is_followed(run, variation):
        sensitivity.sensitivity_at(variation.series, step, run.order, variation.series[0])
    if run.sensitive:
        sensitivity.forget_timing(variation)
    run.stalls = run.stalls + 1 if step <= _STALL * run.time else max(run.stalls - 1, 0)
    run.time = time_after(run, step)
    conditions.leave_instant(work, run)
    run.entering, run.touched, run.chain, run.catch_ups = False, False, 0, 0
    return True
