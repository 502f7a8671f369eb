"""The value of each kink, such as the side of an `abs` or a table's cell, which is held during a step."""

import math

import numpy as np

from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.delay import events
from falsbench.simulation.taylor.expansion import expand
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    CELL,
    DIVERGED,
    EACH_STEP,
    FLOOR,
    NEXT,
    NO_SIDE,
    NONE,
    NOW,
    ONWARD,
    SLIDING,
    STALLED,
    STEP,
    SWITCH,
    OperationRow,
    Program,
    RunState,
    TapeRow,
    TraceBuffer,
    Variation,
    WatchRow,
    Work,
)
from falsbench.simulation.taylor.phases import order, watches
from falsbench.simulation.taylor.phases.sampling import sample
from falsbench.simulation.taylor.polynomial import variation as movement
from falsbench.simulation.taylor.series import evaluate_tape, kink_at

TURNS_PER_KINK = 6  # after so many, the kinks have no values that agree with the flow


@inlined
def settle(
    program: Program, work: Work, run: RunState, tape: TapeRow, variation: Variation, samples: TraceBuffer
) -> int:
    """Expand and classify, with every kink on the side to which the flow leads. Sets `run.step`."""
    changed = run.entering  # while so, the sensitivity is that at the time of the event
    for index in range(tape.kinks_from, tape.watches):
        work.borders[index].tried = 0
    turn, guess = 0, run.entering
    while turn <= TURNS_PER_KINK * (tape.watches - tape.kinks_from):
        if changed:
            _prepare(program, work, run, tape, guess)
        run.step = expand(program, work, run, tape)
        # Only the highest order, with its long steps, may tell that a watch stays on its border.
        if watches.classify(program, work, run, tape) and order.insist_on_highest(run):
            continue
        if run.first_kink < run.watches and _turn(program, work, run, tape, variation, changed):
            turn += 1
        elif len(work.lines) and events.catch_up(program, work, run, variation, changed):
            turn, run.cause = 0, NONE
        else:
            if changed and run.sensitive:
                sensitivity.shift(work.series, run, variation, -1.0)
            if changed and run.tracing == EACH_STEP:
                sample(work, run, 0.0, variation, samples)
            if watches.is_defined(work, run):
                return ONWARD
            may_recover = _has_just_switched(program, work, run, tape) and not events.have_failed(run)
            return STALLED if may_recover else DIVERGED
        changed, guess = True, False
    return NO_SIDE if watches.is_defined(work, run) else DIVERGED


@compiled
def _has_just_switched(program: Program, work: Work, run: RunState, tape: TapeRow) -> bool:
    """Whether an `if` is on its border. Its new side may have no value there alone, as `x * log(x)` at 0."""
    for index in work.active[run.first_kink : run.watches]:
        kink = program.operations[program.watches[tape.first_watch + index].kink]
        if kink.kind == SWITCH and work.signs[NOW, index] == 0:
            return True
    return False


@inlined
def _prepare(program: Program, work: Work, run: RunState, tape: TapeRow, guess: bool) -> None:
    run.trusted_step = 0.0
    if tape.has_gates or (guess and tape.kinks_from < tape.watches):
        for row in range(len(work.x)):
            work.series[row, 0] = work.x[row]
        evaluate_tape(program, tape, work.series, guess)
    watches.activate(program, work, run, tape)


@compiled
def _turn(
    program: Program, work: Work, run: RunState, tape: TapeRow, variation: Variation, changed: bool
) -> bool:
    """Correct kinks that disagree with the flow. False if none does.

    A discontinuity on its border waits for all other kinks, and then turns alone: it is an event with a
    timing of its own. Sliding is tried before a side is taken.
    """
    turned, event = False, NONE
    for index in work.active[run.first_kink : run.watches]:
        watch = program.watches[tape.first_watch + index]
        kink = program.operations[watch.kink]
        wanted = _wanted(program, work, watch, index)
        if wanted == work.series[kink.row, 0]:
            continue
        if kink.kind in (STEP, CELL) or work.signs[NOW, index] != 0:
            if run.sensitive and not (changed or turned):
                sensitivity.shift(work.series, run, variation, 1.0)
            _set(work, run, watch, kink, index, wanted)
            turned = True
        elif event == NONE or kink.kind == SLIDING:
            event = np.int64(index)  # type: ignore[assignment]
    if turned or event == NONE:
        return turned
    watch = program.watches[tape.first_watch + event]
    kink = program.operations[watch.kink]
    if run.sensitive and (kink.kind == SLIDING or not run.entering):
        sensitivity.shift(work.series, run, variation, -1.0 if changed else 0.0)
        sensitivity.time_by_watch(program, work, tape, event, variation)
        sensitivity.shift(work.series, run, variation, 1.0)
    _set(work, run, watch, kink, event, _wanted(program, work, watch, event))
    return True


@compiled
def _wanted(program: Program, work: Work, watch: WatchRow, index: int) -> float:
    kink, border = program.operations[watch.kink], work.borders[index]
    held, now, side = work.series[kink.row, 0], work.signs[NOW, index], work.signs[NEXT, index]
    if kink.kind == SLIDING:
        if now != 0 or (held == 1 and watches.leaves_at_once(work, index)):
            return 0.0
        return 1.0 if side != 0 and side != border.tried else held
    # A value that creeps along its border, such as a decay to zero, stays on the side that it came from.
    rests = side == 0 and movement(work.polynomials[index], 1.0) == 0
    if kink.kind in (STEP, SWITCH):
        if side == 0:
            return kink.number if rests and kink.kind == SWITCH else held
        return 1.0 if side > 0 else 0.0
    if now < 0:
        return kink_at(kink, program.terms, work.series) if math.isfinite(work.series[kink.a, 0]) else held
    if watch.upper:
        return held + 1 if side < 0 or rests else held
    return held - 1 if side < 0 else held


@compiled
def _set(work: Work, run: RunState, watch: WatchRow, kink: OperationRow, index: int, wanted: float) -> None:
    work.series[kink.row, 0], work.borders[index].tried = wanted, work.signs[NEXT, index]
    if kink.kind in (FLOOR, CELL):
        other_end = np.int64(index) + (-1 if watch.upper else 1)
        work.signs[NOW, other_end] = work.signs[NEXT, other_end] = 1  # unknown until the next expansion
        if index == run.cause:
            run.cause = int(other_end)
            return
    if kink.kind != STEP and index != run.cause:  # what ended the step may have leapt off its border
        run.cause = NONE


@inlined
def shorten_to_release(program: Program, work: Work, run: RunState, tape: TapeRow, step: float) -> float:
    """Sliding ends once the state is off its border."""
    for index in work.active[run.first_kink : run.watches]:
        kink = program.operations[program.watches[tape.first_watch + index].kink]
        if kink.kind == SLIDING and work.series[kink.row, 0] == 1:
            step = min(step, work.borders[index].departure)
    return step


@compiled
def stop_sliding(program: Program, work: Work, tape: TapeRow) -> None:
    for index in range(tape.kinks_from, tape.watches):
        work.series[program.operations[program.watches[tape.first_watch + index].kink].row, 0] = 0.0
