"""The simulation loop: at each point, tick or jump if one is due, and otherwise step to the next event."""

import math

from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.delay import events
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    EACH_STEP,
    FULL,
    NONE,
    ONWARD,
    ORDER,
    PAUSED,
    STALLED,
    UNSAFE,
    ZENO,
    Pieces,
    Program,
    RunState,
    TraceBuffer,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import conditions, kinks, ticks, unsafe, zeno
from falsbench.simulation.taylor.phases.jump import enter, jump
from falsbench.simulation.taylor.phases.sampling import SAMPLES_PER_STEP
from falsbench.simulation.taylor.phases.step import step

_MAX_STALLS = 1000  # steps in a row that hardly move the time


def drive(
    program: Program,
    work: Work,
    variation: Variation,
    samples: TraceBuffer,
    pieces: Pieces,
    location: int,
    duration: float,
    tracing: int,
    points: int,
) -> tuple[int, float, int, int, int]:
    """Start from `work.x` with the first part in `location`, or go on where it left off if that is NONE.

    Returns the outcome, the time, the first part's location, and the numbers of jumps and samples.
    """
    run = work.run[0]
    if location != NONE:
        begin(program, work, variation, pieces, location, duration, tracing)
    outcome = resume(program, work, variation, samples, pieces, points)
    return outcome, run.time, work.parts[0].location, run.jumps, run.samples


@inlined
def begin(
    program: Program,
    work: Work,
    variation: Variation,
    pieces: Pieces,
    location: int,
    duration: float,
    tracing: int,
) -> None:
    run, count = work.run[0], len(work.x)
    run.duration, run.tracing, run.time, run.cause = duration, tracing, 0.0, NONE
    run.jumps = run.chain = run.samples = run.stalls = run.catch_ups = 0
    run.touched = run.inside_unsafe = run.crossed = run.busy = run.is_arriving = run.needs_past = False
    run.entering, run.next_input, run.next_tick = True, math.inf, math.inf
    run.stepping, run.order, run.short_steps = run.opens_with_step, ORDER, 0
    run.quiet_steps = run.faint_steps = 0
    run.is_implicit = False
    run.origin = 0.0 if run.clock == NONE else work.x[run.clock]
    for row in range(count):
        work.carry[row] = 0.0
    tape = program.tapes[program.locations[location].tape]
    for row in range(tape.first_given, count):
        work.x[row] = 0.0
    if run.sensitive:
        sensitivity.begin(variation, work.inputs[0].row if len(work.inputs) else tape.first_given)
    for row in range(count + 1, count + 1 + tape.flags):
        work.series[row, 0] = work.probe[row, 0] = 0.0
    work.parts[0].location = location
    for part in range(len(work.parts)):
        enter(program, work, run, part, variation)
    conditions.leave_instant(work, run)
    if run.sensitive:
        sensitivity.forget_timing(variation)
    kinks.stop_sliding(program, work, tape)
    if len(pieces) or len(program.timers):
        ticks.begin(program, work, run, pieces, variation)
    if len(work.lines):
        events.begin(program, work, run, variation)


@compiled
def resume(
    program: Program, work: Work, variation: Variation, samples: TraceBuffer, pieces: Pieces, points: int
) -> int:
    run = work.run[0]
    for _ in range(points):
        if _is_full(work, run, samples) or slots.needs_room(variation):
            return FULL
        outcome = _visit(program, work, run, variation, samples, pieces)
        if outcome != ONWARD:
            return unsafe.verdict(run, outcome)
    return PAUSED


@inlined
def _is_full(work: Work, run: RunState, samples: TraceBuffer) -> bool:
    needs_samples = run.tracing == EACH_STEP and run.samples + SAMPLES_PER_STEP >= len(samples.times)
    return needs_samples or run.needs_past or run.jumps == len(work.jumps)


@inlined
def _visit(
    program: Program, work: Work, run: RunState, variation: Variation, samples: TraceBuffer, pieces: Pieces
) -> int:
    """Judge the current point, and leave it by its ticks, one jump or one step."""
    tape, is_tick, transition = program.tapes[run.tape], ticks.are_due(run), NONE
    if run.stepping and not is_tick:
        transition = conditions.first_sampled_transition(program, work)
        run.stepping = transition != NONE
    if not run.stepping:  # between an input's step and the ticks due with it there is no state to judge
        is_crossing, run.crossed = run.crossed, False  # if so, only a step needs a new expansion
        if not is_crossing:
            outcome = kinks.settle(program, work, run, tape, variation, samples)
            if outcome != ONWARD:
                return outcome
            if not run.step > 0 or run.stalls > _MAX_STALLS:
                return STALLED
        transition = NONE if is_tick else conditions.enabled_transition(program, work)
        if transition == NONE and not is_tick:
            if is_crossing:
                return ONWARD
            if run.entering:
                transition = conditions.last_resort(program, work)
        if unsafe.ends_here(program, work, run, tape):
            return UNSAFE
        if not is_tick and zeno.is_last_hop(work, run):
            return ZENO
    if is_tick:
        return ticks.tick(program, work, run, pieces, variation)
    if transition != NONE:
        return jump(program, work, run, tape, transition, variation)
    return step(program, work, run, tape, variation, samples)
