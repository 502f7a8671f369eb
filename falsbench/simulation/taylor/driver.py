"""The simulation loop: at each point, jump if a guard holds, and otherwise step to the next event."""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import events, sensitivity, zeno
from falsbench.simulation.taylor.expansion import expand
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    AHEAD,
    DIVERGED,
    DONE,
    FULL,
    LEFT_INVARIANT,
    NEXT,
    NONE,
    NOW,
    PAUSED,
    POINTS_PER_CALL,
    UNSAFE,
    ZENO,
    Program,
    Record,
    Samples,
    Variation,
    Work,
)
from falsbench.simulation.taylor.polynomial import increment, slope, value
from falsbench.simulation.taylor.series import operate, total

SAMPLES_PER_STEP = 4
# How far to go on into Unsafe, as a share of the time so far.
_EASING = 0.02
# Steps that time hardly notices, in a row, before the solution counts as diverged.
_MAX_STALLS, _STALL = 1000, 1e-14


def drive(
    program: Program,
    work: Work,
    variation: Variation,
    samples: Samples,
    mode: int,
    duration: float,
    sensitive: bool,
    tracing: bool,
) -> tuple[int, float, int, int, int]:
    """Start from `work.x`, or go on after PAUSED or FULL if `mode` is NONE.

    Returns the outcome, the time, the mode, and the numbers of jumps and samples.
    """
    run = work.run[0]
    if mode != NONE:
        begin(work, variation, mode, duration, sensitive, tracing)
    outcome = resume(program, work, variation, samples, POINTS_PER_CALL)
    return outcome, run.time, run.mode, run.jumps, run.samples


@compiled
def resume(program: Program, work: Work, variation: Variation, samples: Samples, points: int) -> int:
    run = work.run[0]
    for _ in range(points):
        outcome = _visit(program, work, run, variation, samples)
        if outcome != PAUSED:
            return UNSAFE if run.touched and outcome != FULL else outcome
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
    run.entering = run.delayed = True  # the time of the start does not depend on the start
    for row in range(len(variation.delay)):
        variation.delay[row] = 0.0
        for column in range(len(variation.delay)):
            variation.series[0, row, column] = row == column


@inlined
def _visit(program: Program, work: Work, run: Record, variation: Variation, samples: Samples) -> int:
    """Take one jump or one step. PAUSED means that there is more to do."""
    if run.jumps == len(work.jumps) or (run.tracing and run.samples + SAMPLES_PER_STEP >= len(samples.times)):
        return FULL
    mode = program.modes[run.mode]
    step, transition = 0.0, events.enabled_transition(program, work, mode) if run.crossed else NONE
    run.crossed = False
    if transition == NONE:
        step = _settle(program, work, run, mode, variation, samples)
        if not (step > 0 and events.is_defined(work, mode)) or run.stalls > _MAX_STALLS:
            return DIVERGED
        transition = events.enabled_transition(program, work, mode)
    if events.holds(program, work, mode.unsafe, NOW) and events.holds(program, work, mode.invariant, NOW):
        run.touched = True
        if run.easing or run.time == 0:
            return UNSAFE
    if run.chain > 0 and zeno.is_last_hop(work, run, mode):
        return ZENO
    if transition != NONE:
        return _jump(program, work, run, mode, program.transitions[transition], variation)

    left = run.duration - run.time
    if run.sensitive and left > 0:
        step = sensitivity.expand_sensitivity(program, work, mode, variation.series, step)
    step = events.shorten_to_event(work, run, mode, min(step, left))
    if not events.holds(program, work, mode.invariant, AHEAD) or (mode.timeless and left > 0):
        return LEFT_INVARIANT
    if left <= 0:
        return DONE
    run.easing = events.holds(program, work, mode.unsafe, AHEAD)
    if run.easing:
        step, run.cause = min(step / 2, _EASING * run.time if run.time > 0 else step), NONE
    elif run.touched:
        return UNSAFE
    outcome = _advance(work, run, step, variation, samples)
    run.crossed = outcome == PAUSED and events.classify_crossing(program, work, run, mode, step)
    return outcome


@inlined
def _settle(
    program: Program, work: Work, run: Record, mode: Record, variation: Variation, samples: Samples
) -> float:
    """Expand and classify, with every kink on the side to which the flow leads. Returns the step."""
    kinks, changed = range(mode.watches - mode.kinks, mode.watches), run.entering
    if run.entering:
        for index in kinks:
            work.series[program.watches[mode.first_watch + index].kink, 0] = 1.0
    step = 0.0
    for _ in range(2 * mode.kinks + 1):
        if changed:
            run.trusted_step = 0.0
        step = expand(program, work, run, mode)
        events.classify(work, run, mode, step)
        for index in kinks:
            row, side = program.watches[mode.first_watch + index].kink, work.signs[NEXT, index]
            if side != 0 and (side > 0) != work.series[row, 0]:
                if run.sensitive and not changed:
                    sensitivity.time_by_watch(program, work, run, mode, index, variation)
                    sensitivity.shift(work.series, variation, 1.0)
                work.series[row, 0], changed, step = side > 0, True, math.nan
        if not math.isnan(step):
            break
    if changed and run.sensitive:
        sensitivity.shift(work.series, variation, -1.0)
    if changed and run.tracing:
        _sample(work.series, run, 0.0, variation, samples)
    return step


@inlined
def _jump(
    program: Program, work: Work, run: Record, mode: Record, transition: Record, variation: Variation
) -> int:
    if transition.target == NONE:
        return LEFT_INVARIANT
    if transition.end_form > transition.first_form and not _evaluate_reset(program, work, transition):
        return DIVERGED
    if run.sensitive:
        sensitivity.time_by_guard(program, work, run, mode, transition.guard, variation)
        sensitivity.shift(work.series, variation, 1.0)
        sensitivity.reset_sensitivity(transition, program.forms, program.slopes, work.probe, variation.series)
    for position in range(transition.first_form, transition.end_form):
        form = program.forms[position]
        work.x[form.output] = total(program.terms, form.first, form.end, work.probe, 0)
        work.carry[form.output] = 0.0
    jump = work.jumps[run.jumps]
    jump.time, jump.source, jump.target = run.time, run.mode, transition.target
    run.jumps, run.chain, run.stalls = run.jumps + 1, run.chain + 1, 0
    run.mode, run.entering, run.cause = transition.target, True, NONE
    endless = zeno.is_cycle(work, run) or zeno.is_burst(work, run) or zeno.is_chatter(work, run)
    return ZENO if endless else PAUSED


@compiled
def _evaluate_reset(program: Program, work: Work, transition: Record) -> bool:
    """Put the rows of a reset in the probe. False if the state is outside its domain."""
    for row in range(len(work.x)):
        work.probe[row, 0] = work.x[row]
    terms = program.terms
    operate(program.operations, transition.first_operation, transition.end_operation, terms, work.probe, 0)
    for position in range(transition.first_form, transition.end_form):
        form = program.forms[position]
        if not math.isfinite(total(terms, form.first, form.end, work.probe, 0)):
            return False
    return True


@inlined
def _advance(work: Work, run: Record, step: float, variation: Variation, samples: Samples) -> int:
    checksum = 0.0
    for row in range(len(work.x)):
        before, change = work.x[row], increment(work.series[row], step) + work.carry[row]
        work.x[row] = before + change
        work.carry[row] = change - (work.x[row] - before)
        checksum += work.x[row]
    if not math.isfinite(checksum):
        for row in range(len(work.x)):
            work.x[row] = work.series[row, 0]
        return DIVERGED
    if run.tracing:
        for part in range(1, SAMPLES_PER_STEP + 1):
            _sample(work.series, run, step * part / SAMPLES_PER_STEP, variation, samples)
    if run.sensitive:
        sensitivity.sensitivity_at(variation.series, step, variation.series[0])
        sensitivity.forget_delay(run, variation)
    run.stalls = run.stalls + 1 if step <= _STALL * run.time else max(run.stalls - 1, 0)
    run.time = _time_after(run, step)
    run.entering, run.touched, run.chain = False, False, 0
    return PAUSED


@inlined
def _time_after(run: Record, step: float) -> float:
    return run.duration if step >= run.duration - run.time else run.time + step


@compiled
def _sample(series: Array, run: Record, offset: float, variation: Variation, samples: Samples) -> None:
    """At offset 0 only the lowest orders are read, as the others may not be there yet."""
    index = run.samples
    run.samples += 1
    samples.times[index], samples.modes[index] = _time_after(run, offset), run.mode
    for row in range(samples.states.shape[1]):
        p = series[row]
        state, rate = (p[0], p[1]) if offset == 0 else (value(p, offset), slope(p, offset))
        samples.states[index, row], samples.rates[index, row] = state, rate
    if run.sensitive:
        sensitivity.sensitivity_at(variation.series, offset, samples.sensitivities[index])
