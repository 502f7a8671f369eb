"""Where an output jumps: at the start, when a jump of the signal arrives, and when the lag jumps."""

import math

from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.delay import past, variation
from falsbench.simulation.taylor.delay.past import LEAP
from falsbench.simulation.taylor.delay.reading import has_leapt, is_allowed, is_behind
from falsbench.simulation.taylor.jit import compiled, for_delays, inlined
from falsbench.simulation.taylor.layout import (
    MAX_CATCH_UPS,
    NONE,
    ORDER,
    LineState,
    Program,
    RunState,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import jump
from falsbench.simulation.taylor.polynomial import slope, value


@for_delays
def begin(program: Program, work: Work, run: RunState, v: Variation) -> None:
    """The past is the initial value, and nothing else."""
    has_values = jump.reset(program, work, run, program.tapes[run.tape].initial, v, True)
    for position in range(len(work.lines)):
        line = work.lines[position]
        line.oldest = line.present = line.newest = 0
        line.lag, line.speed, line.is_due = math.nan, 1.0, False
        work.stretches[line.first_place].start, work.stretches[line.first_place].terms = 0.0, 1
        first = variation.stretch_slot(work, v, line, 0)
        for order in range(ORDER + 1):
            work.past[line.first_place, order] = 0.0
            if run.sensitive:
                slots.clear(v, first + order)
        work.past[line.first_place, 0] = work.x[line.output] if has_values else math.nan
        if run.sensitive:
            slots.copy(v, first, line.output)
    follow_resets(program, work, run, v)


@for_delays
def arrive(program: Program, work: Work, run: RunState, v: Variation) -> None:
    """Each line that is due enters its next stretch. Leaves the sensitivity at the time of the last event."""
    has_begun = False
    for position in range(len(work.lines)):
        line = work.lines[position]
        if not line.is_due:
            continue
        border = line.present + (line.heading > 0)
        line.present, line.is_due = line.present + line.heading, False
        if run.sensitive:
            if has_begun:
                jump.guess_rates(program, work, program.tapes[run.tape])
                sensitivity.shift(work.series, run, v, -1.0)
            slots.clear(v, slots.timing_slot(v))
            if abs(line.speed) > LEAP:
                sent = variation.stretch_slot(work, v, line, border) + ORDER
                slots.add(v, slots.timing_slot(v), 1 / line.speed, sent)
                _add_lag(program, work, run, line, v, slots.timing_slot(v), 1 / line.speed)
            sensitivity.shift(work.series, run, v, 1.0)
        _set_from_past(program, work, run, line, v)
        has_begun = True
    run.is_arriving, run.entering, run.cause = False, True, NONE


@for_delays
def follow_resets(program: Program, work: Work, run: RunState, v: Variation) -> bool:
    """Catch up within an event, without an expansion. Returns whether any line did."""
    is_exposed, has_moved = False, False
    for position in range(len(work.lines)):
        line = work.lines[position]
        is_exposed |= line.varies or math.isnan(line.lag) or past.is_instant(run, line)
    for _ in range(MAX_CATCH_UPS if is_exposed else 0):
        jump.guess_rates(program, work, program.tapes[run.tape])
        if not catch_up(program, work, run, v, True):
            break
        has_moved = True
    return has_moved


@for_delays
def catch_up(program: Program, work: Work, run: RunState, v: Variation, has_begun: bool) -> bool:
    """Let the outputs follow a lag that has jumped, or a signal that they pass on at once.

    False if none does. Where a lag is out of its range, or a circle of lines with no lag does not come to
    rest, the output has no value.
    """
    has_moved = False
    for position in range(len(work.lines)):
        line = work.lines[position]
        lag = work.series[line.lag_row, 1]
        if not is_behind(work, run, line):
            continue
        if not is_allowed(line, lag) or have_failed(run):
            work.series[line.output, 1], run.catch_ups = math.nan, MAX_CATCH_UPS
            return False
        if run.sensitive and not (has_begun or has_moved):
            sensitivity.shift(work.series, run, v, 1.0)
        if has_leapt(line, lag):
            line.lag = lag
            past.find_source(work, run, line)
            _set_from_past(program, work, run, line, v)
        else:
            _set_from_signal(program, work, run, line, v)
        has_moved = True
    run.catch_ups += has_moved
    run.entering |= has_moved
    return has_moved


@inlined
def have_failed(run: RunState) -> bool:
    return run.catch_ups >= MAX_CATCH_UPS


@compiled
def _set_from_past(program: Program, work: Work, run: RunState, line: LineState, v: Variation) -> None:
    stretch, offset = work.past[past.place(line, line.present)], past.offset_in(work, run, line)
    rate = slope(stretch, offset)
    if run.sensitive:
        first, power = variation.stretch_slot(work, v, line, line.present), 1.0
        slots.clear(v, line.output)
        for order in range(past.terms_of(work, line, line.present)):
            slots.add(v, line.output, power, first + order)
            power *= offset
        slots.add(v, line.output, rate, slots.timing_slot(v))
        _add_lag(program, work, run, line, v, line.output, -rate)
        sensitivity.note_assigned(v, line.output)
    work.x[line.output], work.x[line.slope_row] = value(stretch, offset), rate * line.speed


@inlined
def _set_from_signal(program: Program, work: Work, run: RunState, line: LineState, v: Variation) -> None:
    """With a little more lag, the jump would come as much later."""
    if run.sensitive:
        sensitivity.shift(work.series, run, v, -1.0)
        _add_lag(program, work, run, line, v, slots.timing_slot(v), 1.0)
        sensitivity.shift(work.series, run, v, 1.0)
        spare = slots.series_slot(v, line.signal_row, 1)
        slots.clear(v, spare)
        variation.add_rate(program, work, v, spare, 1.0, line.first_signal, line.end_signal)
        slots.copy(v, line.output, spare)
        sensitivity.note_assigned(v, line.output)
    work.x[line.output] = work.series[line.signal_row, 1]


@compiled
def _add_lag(
    program: Program, work: Work, run: RunState, line: LineState, v: Variation, target: int, factor: float
) -> None:
    variation.load_slopes(program, work, program.tapes[run.tape])
    variation.add_rate(program, work, v, target, factor, line.first_lag, line.end_lag)
