"""Following the flow to the next event, or as far as the polynomials hold."""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    AHEAD,
    DIVERGED,
    DONE,
    LEFT_INVARIANT,
    ONWARD,
    UNSAFE,
    Program,
    Record,
    Samples,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import events, unsafe
from falsbench.simulation.taylor.polynomial import increment, slope, value

SAMPLES_PER_STEP = 4
_STALL = 1e-14  # a step that is at most this share of the time so far is a stall


@inlined
def step(
    program: Program, work: Work, run: Record, mode: Record, variation: Variation, samples: Samples
) -> int:
    length, left = run.step, run.duration - run.time
    if run.sensitive and left > 0:
        length = sensitivity.expand_sensitivity(program, work, mode, variation.series, length)
    length = events.shorten_to_event(work, run, mode, min(length, left))
    if not events.holds(program, work, mode.invariant, AHEAD) or (mode.timeless and left > 0):
        return LEFT_INVARIANT
    if left <= 0:
        return DONE
    length = unsafe.allowed_step(program, work, run, mode, length)
    if math.isnan(length):
        return UNSAFE
    if not _advance(work, run, length, variation, samples):
        return DIVERGED
    run.crossed = events.classify_crossing(program, work, run, mode, length)
    return ONWARD


@inlined
def _advance(work: Work, run: Record, step: float, variation: Variation, samples: Samples) -> bool:
    """False, with the state as it was, if it would cease to be finite."""
    checksum = 0.0
    for row in range(len(work.x)):
        before, change = work.x[row], increment(work.series[row], step) + work.carry[row]
        work.x[row] = before + change
        work.carry[row] = change - (work.x[row] - before)
        checksum += work.x[row]
    if not math.isfinite(checksum):
        for row in range(len(work.x)):
            work.x[row] = work.series[row, 0]
        return False
    if run.tracing:
        for part in range(1, SAMPLES_PER_STEP + 1):
            sample(work.series, run, step * part / SAMPLES_PER_STEP, variation, samples)
    if run.sensitive:
        sensitivity.sensitivity_at(variation.series, step, variation.series[0])
        sensitivity.forget_delays(variation)
    run.stalls = run.stalls + 1 if step <= _STALL * run.time else max(run.stalls - 1, 0)
    run.time = _time_after(run, step)
    events.forget_due(work, run)
    run.entering, run.touched, run.chain = False, False, 0
    return True


@inlined
def _time_after(run: Record, step: float) -> float:
    return run.duration if step >= run.duration - run.time else run.time + step


@compiled
def sample(series: Array, run: Record, offset: float, variation: Variation, samples: Samples) -> None:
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
