"""The times of a step, and the samples of a trace."""

import math

from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import AT_TIMES, EACH_STEP, RunState, TraceBuffer, Variation, Work
from falsbench.simulation.taylor.polynomial import slope, value

SAMPLES_PER_STEP = 4


@inlined
def has_come(run: RunState, time: float, now: float) -> bool:
    return time - now <= SAME_INSTANT * (abs(run.origin) + now)


@inlined
def next_stop(run: RunState) -> float:
    """The time left to the first set time at which a step is sure, or likely, to end."""
    return min(run.next_input, run.next_tick if run.busy else math.inf) - run.time


@inlined
def time_after(run: RunState, step: float) -> float:
    """A step to the end or to a set time ends there exactly."""
    stop = min(run.duration, run.next_input, run.next_tick)
    return stop if step == stop - run.time else min(run.time + step, run.duration)


@inlined
def sample_step(work: Work, run: RunState, step: float, variation: Variation, samples: TraceBuffer) -> None:
    if run.tracing == EACH_STEP:
        # A fast mode far below the tolerance still has a rate, which would bend a cubic over a long step.
        for row in range(len(work.x) if run.is_implicit else 0):
            samples.rates[run.samples - 1, row] = work.series[row, 1]
        for part in range(1, SAMPLES_PER_STEP + 1):
            sample(work, run, step * part / SAMPLES_PER_STEP, variation, samples)
    elif run.tracing == AT_TIMES:
        # A time at the step's end waits for the state after the events there.
        while run.samples < run.wanted and samples.times[run.samples] < (run.time + step) * (
            1 - SAME_INSTANT
        ):
            sample(work, run, max(samples.times[run.samples] - run.time, 0.0), variation, samples)


@compiled
def sample(work: Work, run: RunState, offset: float, variation: Variation, samples: TraceBuffer) -> None:
    """At offset 0 only the lowest orders are read, as the others may not be there yet."""
    index = run.samples
    run.samples += 1
    samples.modes[index] = work.parts[0].location if len(work.parts) == 1 else run.jumps
    samples.times[index] = time_after(run, offset) if offset > 0 else run.time
    states, rates = samples.states[index], samples.rates[index]
    for row in range(len(states)):
        states[row], rates[row] = work.series[row, 0], work.series[row, 1]
    if offset != 0:
        for row in work.moving:
            states[row], rates[row] = value(work.series[row], offset), slope(work.series[row], offset)
    if run.sensitive:
        sensitivity.sensitivity_at(variation.series, offset, run.order, samples.sensitivities[index])
