"""The simulation loop: at each point, jump if a guard holds, and otherwise step to the next event."""

from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    DIVERGED,
    FULL,
    NONE,
    ONWARD,
    PAUSED,
    UNSAFE,
    ZENO,
    Program,
    Record,
    Samples,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import events, kinks, unsafe, zeno
from falsbench.simulation.taylor.phases.jump import jump
from falsbench.simulation.taylor.phases.step import SAMPLES_PER_STEP, step

_MAX_STALLS = 1000  # steps that time hardly notices, before the solution counts as diverged


def drive(
    program: Program,
    work: Work,
    variation: Variation,
    samples: Samples,
    mode: int,
    duration: float,
    sensitive: bool,
    tracing: bool,
    points: int,
) -> tuple[int, float, int, int, int]:
    """Start from `work.x`, or go on after PAUSED or FULL if `mode` is NONE.

    Returns the outcome, the time, the mode, and the numbers of jumps and samples.
    """
    run = work.run[0]
    if mode != NONE:
        begin(work, variation, mode, duration, sensitive, tracing)
    outcome = resume(program, work, variation, samples, points)
    return outcome, run.time, run.mode, run.jumps, run.samples


@compiled
def resume(program: Program, work: Work, variation: Variation, samples: Samples, points: int) -> int:
    run = work.run[0]
    for _ in range(points):
        if _is_full(work, run, samples):
            return FULL
        outcome = _visit(program, work, run, variation, samples)
        if outcome != ONWARD:
            return unsafe.verdict(run, outcome)
    return PAUSED


@inlined
def begin(
    work: Work, variation: Variation, mode: int, duration: float, sensitive: bool, tracing: bool
) -> None:
    run = work.run[0]
    for row in range(len(work.x)):
        work.carry[row] = 0.0
    run.duration, run.sensitive, run.tracing = duration, sensitive, tracing
    run.time, run.mode, run.cause = 0.0, mode, NONE
    run.jumps = run.chain = run.samples = run.stalls = 0
    run.touched = run.easing = run.crossed = False
    run.entering = True
    events.forget_due(work, run)
    sensitivity.forget_delays(variation)
    for row in range(len(variation.delay)):
        for column in range(len(variation.delay)):
            variation.series[0, row, column] = row == column


@inlined
def _is_full(work: Work, run: Record, samples: Samples) -> bool:
    return run.jumps == len(work.jumps) or (
        run.tracing and run.samples + SAMPLES_PER_STEP >= len(samples.times)
    )


@inlined
def _visit(program: Program, work: Work, run: Record, variation: Variation, samples: Samples) -> int:
    """Judge the current point, and leave it by one jump or one step."""
    mode = program.modes[run.mode]
    transition = events.enabled_by_crossing(program, work, run, mode)
    if transition == NONE:
        run.step = kinks.settle(program, work, run, mode, variation, samples)
        if not (run.step > 0 and events.is_defined(work, mode)) or run.stalls > _MAX_STALLS:
            return DIVERGED
        transition = events.enabled_transition(program, work, mode)
        if transition == NONE and run.entering:
            transition = events.last_resort(program, work, mode)
    if unsafe.ends_here(program, work, run, mode):
        return UNSAFE
    if zeno.is_last_hop(work, run, mode):
        return ZENO
    if transition != NONE:
        return jump(program, work, run, mode, transition, variation)
    return step(program, work, run, mode, variation, samples)
