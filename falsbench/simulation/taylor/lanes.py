"""Many starts of a plain automaton. Far from any event, several share each vector instruction."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import polynomial
from falsbench.simulation.taylor.compiler.kernel import call_kernel
from falsbench.simulation.taylor.driver import begin, resume
from falsbench.simulation.taylor.expansion import MAX_RISE
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    NO_SAMPLES,
    NONE,
    ORDER,
    PAUSED,
    POINTS_PER_CALL,
    Pieces,
    Program,
    TapeRow,
    TermRow,
    TraceBuffer,
    Variation,
    WatchRow,
    Work,
)
from falsbench.simulation.taylor.phases import watches
from falsbench.simulation.taylor.tables import RowArray

LANES = 8
# A lane stops this far from a border, relative to the watch's size, and leaves the rest to the driver.
_CLEARANCE = 1e-6


class Batch(NamedTuple):
    """Starts on the way in, and ends on the way out. An outcome from PAUSED on means unfinished."""

    states: Array
    modes: NDArray[np.int64]
    times: Array
    outcomes: NDArray[np.int64]


class Lanes(NamedTuple):
    kernels: NDArray[np.uint64]  # by mode; 0 unless its flow is polynomial and its watches are affine
    series: Array  # row, order, lane
    steps: Array
    times: Array  # infinite in a lane that is not under way
    lower: Array  # the size of the last term but one of a step
    upper: Array  # and of the last
    height: Array  # of a watch above its border
    reach: Array  # how far that can change within the step


def drive_many(
    program: Program,
    work: Work,
    variation: Variation,
    samples: TraceBuffer,
    pieces: Pieces,
    lanes: Lanes,
    batch: Batch,
    duration: float,
) -> None:
    run = work.run[0]
    for first in range(0, len(batch.times), LANES):
        group, mode = range(first, min(first + LANES, len(batch.times))), batch.modes[first]
        for lane in range(LANES):
            lanes.times[lane] = math.inf
        for index in group:
            batch.times[index] = 0.0
            if lanes.kernels[mode] and batch.modes[index] == mode:
                _embark(program, work, variation, samples, pieces, lanes, batch, index, duration)
        if lanes.kernels[mode]:
            _cruise(program, program.tapes[mode], lanes, batch, first, duration)
        for index in group:
            _load(program, work, variation, pieces, batch, index, duration)
            batch.outcomes[index] = resume(program, work, variation, samples, pieces, POINTS_PER_CALL)
            batch.modes[index], batch.times[index] = work.parts[0].location, run.time
            for row in range(len(work.x)):
                batch.states[index, row] = work.x[row]


@compiled
def _load(
    program: Program,
    work: Work,
    variation: Variation,
    pieces: Pieces,
    batch: Batch,
    index: int,
    duration: float,
) -> None:
    run = work.run[0]
    begin(program, work, variation, pieces, batch.modes[index], duration, NO_SAMPLES)
    watches.activate(program, work, run, program.tapes[run.tape])
    run.time, run.entering, run.trusted_step = batch.times[index], batch.times[index] == 0, 0.0
    for row in range(len(work.x)):
        work.x[row] = batch.states[index, row]


@compiled
def _embark(
    program: Program,
    work: Work,
    variation: Variation,
    samples: TraceBuffer,
    pieces: Pieces,
    lanes: Lanes,
    batch: Batch,
    index: int,
    duration: float,
) -> None:
    """Give a start its lane if the driver's first move from it is a whole step."""
    run, lane = work.run[0], index % LANES
    _load(program, work, variation, pieces, batch, index, duration)
    if (
        resume(program, work, variation, samples, pieces, 1) == PAUSED
        and run.jumps == 0
        and run.cause == NONE
    ):
        lanes.times[lane], lanes.steps[lane] = run.time, run.trusted_step
        for row in range(len(work.x)):
            lanes.series[row, 0, lane] = work.x[row]


@compiled
def _cruise(program: Program, tape: TapeRow, lanes: Lanes, batch: Batch, first: int, duration: float) -> None:
    """Step all lanes, and write each one's last point that is clear of every border to the batch."""
    kernel, count = lanes.kernels[batch.modes[first]], len(program.units)
    series, steps, times = lanes.series, lanes.steps, lanes.times
    for _ in range(POINTS_PER_CALL):
        call_kernel(kernel, (series, program.terms[tape.first_term :], program.terms), ORDER)
        _choose_steps(program.units, lanes)
        for index in range(tape.first_watch, tape.first_watch + tape.watches):
            _stop_near(program.watches[index], program.terms, lanes)
        under_way = False
        for lane in range(LANES):
            if times[lane] + steps[lane] < duration:
                under_way, batch.times[first + lane] = True, times[lane]
                for row in range(count):
                    batch.states[first + lane, row] = series[row, 0, lane]
                times[lane] += steps[lane]
            else:
                times[lane] = math.inf
        if not under_way:
            return
        for row in range(count):
            for lane in range(LANES):
                series[row, 0, lane] = polynomial.value(series[row, :, lane], steps[lane])


@inlined
def _choose_steps(units: Array, lanes: Lanes) -> None:
    """Steps that never rise by enough to need a check. NaN stops the lane."""
    series, lower, upper = lanes.series, lanes.lower, lanes.upper
    for lane in range(LANES):
        lower[lane] = upper[lane] = 0.0
    for row in range(len(units)):
        for lane in range(LANES):
            weight = 1 / max(abs(series[row, 0, lane]), units[row])
            lower[lane] += abs(series[row, ORDER - 1, lane]) * weight
            upper[lane] += abs(series[row, ORDER, lane]) * weight
    for lane in range(LANES):
        lanes.steps[lane] = polynomial.step_for(lower[lane], upper[lane], MAX_RISE * lanes.steps[lane], ORDER)


@inlined
def _stop_near(watch: WatchRow, terms: RowArray[TermRow], lanes: Lanes) -> None:
    height, reach = lanes.height, lanes.reach
    for lane in range(LANES):
        height[lane], reach[lane] = terms[watch.first].weight, 0.0
    for position in range(watch.first + 1, watch.end):
        weight, p = terms[position].weight, lanes.series[terms[position].row]
        for lane in range(LANES):
            moved = polynomial.variation(p[:, lane], lanes.steps[lane])
            height[lane] += weight * p[0, lane]
            reach[lane] += abs(weight) * (moved + _CLEARANCE * max(abs(p[0, lane]), 1.0))
    for lane in range(LANES):
        if not abs(height[lane]) > reach[lane]:
            lanes.times[lane] = math.inf
