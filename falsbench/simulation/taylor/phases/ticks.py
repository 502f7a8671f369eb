"""What happens at set times: delayed jumps arrive, inputs begin a piece, and timers tick."""

import math

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.delay import events
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    DIVERGED,
    NONE,
    ONWARD,
    InputState,
    Pieces,
    Program,
    RunState,
    TimerRow,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import conditions, jump
from falsbench.simulation.taylor.phases.sampling import has_come
from falsbench.simulation.taylor.polynomial import value

_MAX_IDLE = 1000  # ticks in one step, so that a deadline is noticed


@inlined
def inputs_are_due(run: RunState) -> bool:
    return has_come(run, run.next_input, run.time)


@inlined
def are_due(run: RunState) -> bool:
    return has_come(run, min(run.next_input, run.next_tick), run.time)


@compiled
def begin(program: Program, work: Work, run: RunState, pieces: Pieces, variation: Variation) -> None:
    """A start at a tick after time 0 is the state after that tick, since a simulation ends in that one."""
    reached = run.origin + SAME_INSTANT * abs(run.origin)
    for position in range(len(pieces)):
        piece = pieces[position]
        if position == 0 or pieces[position - 1].input != piece.input or piece.start <= reached:
            work.inputs[piece.input].piece = position
    for position in range(len(work.inputs)):
        _set_input(work, run, pieces, work.inputs[position], variation)
    for position in range(len(program.timers)):
        timer = program.timers[position]
        passed = np.floor((reached - timer.offset) / timer.every) + 1
        work.ticks[position] = max(passed, 0.0) if run.origin > 0 else 0.0
    for row in range(len(work.x)):  # a tick may come before the first expansion
        work.series[row, 1] = 0.0
    _find_next_input(work, run, pieces)
    _find_next_tick(program, work, run)


@compiled
def tick(program: Program, work: Work, run: RunState, pieces: Pieces, variation: Variation) -> int:
    """Do all that is due, the timers last. It is one event, so no state within it is ever judged."""
    has_begun = inputs_are_due(run)
    if run.is_arriving:
        run.stepping = True
        events.arrive(program, work, run, variation)
        _find_next_input(work, run, pieces)
        if not are_due(run):
            return ONWARD
        if run.sensitive:
            jump.guess_rates(program, work, program.tapes[run.tape])
            sensitivity.shift(work.series, run, variation, -1.0)
    if run.sensitive:
        sensitivity.time_by_clock(run, variation)
        if run.time > 0 and not inputs_are_due(run):
            _time_by_alarm(program, work, run, variation)
    if has_begun:
        run.stepping = True
        _begin_pieces(program, work, run, pieces, variation)
    for position in range(len(program.timers)):
        if not has_come(run, _time_of_tick(program, work, run, position), run.time):
            continue
        timer = program.timers[position]
        work.ticks[position] += 1
        if has_begun and len(work.lines) and events.follow_resets(program, work, run, variation):
            _return_to_clock(program, work, run, variation)
        if timer.part != NONE:
            work.parts[timer.part].may_look = True
            continue
        if not jump.reset(program, work, run, timer.reset, variation, has_begun):
            return DIVERGED
        has_begun = True
        for row in range(len(work.x)):
            run.busy |= work.x[row] != work.probe[row, 0]
    _find_next_tick(program, work, run)
    return ONWARD


@compiled
def _time_by_alarm(program: Program, work: Work, run: RunState, variation: Variation) -> None:
    """A tick whose time is in the state moves with that. Of several at once, the first counts."""
    for position in range(len(program.timers)):
        alarm = program.timers[position].alarm
        if alarm != NONE and has_come(run, _time_of_tick(program, work, run, position), run.time):
            slots.add(variation, slots.timing_slot(variation), 1.0, alarm)
            return


@compiled
def _begin_pieces(program: Program, work: Work, run: RunState, pieces: Pieces, variation: Variation) -> None:
    is_chosen = run.sensitive and _time_by_choice(work, run, pieces, variation)
    jump.reset(program, work, run, NONE, variation, False)
    for position in range(len(work.inputs)):
        signal = work.inputs[position]
        ended = signal.piece
        while has_come(run, _end_of_piece(run, pieces, signal.piece), run.time):
            signal.piece += int(run.direction)
        if signal.piece != ended:
            _set_input(work, run, pieces, signal, variation)
    _find_next_input(work, run, pieces)
    if is_chosen and are_due(run):  # the ticks do not move with the step, which counts as the earlier
        _return_to_clock(program, work, run, variation)


@compiled
def _return_to_clock(program: Program, work: Work, run: RunState, variation: Variation) -> None:
    """Move the sensitivity from the time of an event to that of the ticks due with it."""
    if run.sensitive:
        jump.guess_rates(program, work, program.tapes[run.tape])
        sensitivity.shift(work.series, run, variation, -1.0)
        sensitivity.time_by_clock(run, variation)
        sensitivity.shift(work.series, run, variation, 1.0)


@compiled
def _time_by_choice(work: Work, run: RunState, pieces: Pieces, variation: Variation) -> bool:
    """A step whose time the search picks has a column for that. Of several at once, the first counts."""
    for position in range(len(work.inputs)):
        present = work.inputs[position].piece
        if has_come(run, _end_of_piece(run, pieces, present), run.time):
            column = pieces[present + (run.direction > 0)].start_column
            if column != NONE:
                slots.add_to_column(variation, slots.timing_slot(variation), run.direction, column)
                return True
    return False


@compiled
def pass_idle(program: Program, work: Work, run: RunState, step: float) -> float:
    """Count off the ticks within a step that change nothing. Returns the step up to the first that would."""
    for _ in range(_MAX_IDLE):
        if run.next_tick >= run.time + step or has_come(run, run.time + step, run.next_tick):
            return step
        conditions.load_probe(work)
        for row in work.moving:
            work.probe[row, 0] = value(work.series[row], run.next_tick - run.time)
        for position in range(len(program.timers)):
            is_due = has_come(run, _time_of_tick(program, work, run, position), run.next_tick)
            if is_due and _would_act(program, work, run, program.timers[position]):
                run.cause = NONE
                return run.next_tick - run.time
        for position in range(len(program.timers)):
            work.ticks[position] += has_come(run, _time_of_tick(program, work, run, position), run.next_tick)
        _find_next_tick(program, work, run)
    if run.next_tick - run.time < step:
        step, run.cause = run.next_tick - run.time, NONE
    return step


@compiled
def _would_act(program: Program, work: Work, run: RunState, timer: TimerRow) -> bool:
    if timer.part != NONE:
        location = program.locations[work.parts[timer.part].location]
        return conditions.sampled_transition(program, work.probe, location) != NONE
    # An assignment that keeps a value may still change its derivative.
    return run.sensitive or jump.change_by(program, work.probe, program.blocks[timer.reset]) != 0


@inlined
def _time_of_tick(program: Program, work: Work, run: RunState, position: int) -> float:
    timer = program.timers[position]
    if timer.alarm != NONE:
        return work.x[timer.alarm] - run.origin
    return timer.offset + work.ticks[position] * timer.every - run.origin


@compiled
def _find_next_tick(program: Program, work: Work, run: RunState) -> None:
    run.next_tick = math.inf
    for position in range(len(program.timers)):
        run.next_tick = min(run.next_tick, _time_of_tick(program, work, run, position))


@inlined
def _end_of_piece(run: RunState, pieces: Pieces, position: int) -> float:
    following = position + (1 if run.direction > 0 else -1)
    if not 0 <= following < len(pieces) or pieces[following].input != pieces[position].input:
        return math.inf
    return run.direction * (pieces[max(position, following)].start - run.origin)


@compiled
def _find_next_input(work: Work, run: RunState, pieces: Pieces) -> None:
    run.next_input = math.inf
    for position in range(len(work.inputs)):
        run.next_input = min(run.next_input, _end_of_piece(run, pieces, work.inputs[position].piece))


@compiled
def _set_input(work: Work, run: RunState, pieces: Pieces, signal: InputState, variation: Variation) -> None:
    """Its rows are the Taylor coefficients of its piece at the present time."""
    piece = pieces[signal.piece]
    since = run.origin + run.direction * run.time - piece.start
    for order in range(signal.degree + 1):
        row = signal.row + order
        work.x[row], work.carry[row] = _coefficient(piece.coefficients, order, since), 0.0
        if run.sensitive:
            rate = (order + 1) * _coefficient(piece.coefficients, order + 1, since)
            slots.clear(variation, row)
            if run.clock != NONE:
                slots.add(variation, row, rate, run.clock)
            for k in range(len(piece.columns)):
                slope = _coefficient(piece.slopes[k], order, since)
                slots.add_to_column(variation, row, slope, piece.columns[k])
            if len(work.lines):
                sensitivity.note_assigned(variation, row)


@compiled
def _coefficient(polynomial: Array, order: int, time: float) -> float:
    result, factor = 0.0, 1.0
    for k in range(order, len(polynomial)):
        result += factor * polynomial[k]
        factor *= time * (k + 1) / (k + 1 - order)
    return result
