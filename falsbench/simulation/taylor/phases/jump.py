"""Taking a transition."""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    DIVERGED,
    HOLDS,
    LEFT_INVARIANT,
    NONE,
    ONWARD,
    ZENO,
    BlockRow,
    LocationRow,
    Program,
    RunState,
    TapeRow,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import conditions, zeno
from falsbench.simulation.taylor.series import evaluate_block, evaluate_tape, total


@inlined
def jump(program: Program, work: Work, run: RunState, tape: TapeRow, taken: int, variation: Variation) -> int:
    transition = program.transitions[taken]
    part = work.parts[transition.part]
    source = program.locations[part.location]
    if transition.target == NONE:
        return LEFT_INVARIANT
    if source.sampled and conditions.sampled_guard(program, work.probe, taken) != HOLDS:
        return DIVERGED
    if run.sensitive and not run.stepping:
        if source.sampled:
            sensitivity.time_by_clock(run, variation)
        else:
            sensitivity.time_by_guard(program, work, run, tape, transition.guard, variation)
    if not reset(program, work, run, transition.reset, variation, run.stepping):
        return DIVERGED
    entry = work.jumps[run.jumps]
    entry.time, entry.source, entry.target = run.time, part.location, transition.target
    entry.transition = taken - source.first_transition
    # One that was due, or is sampled, cannot come again at this instant, so no cycle leads through it.
    is_once = source.sampled or work.due[transition.identity] > 0
    run.jumps, run.chain, run.stalls = run.jumps + 1, 1 if is_once else run.chain + 1, 0
    if not source.sampled:
        conditions.note_due(program, work, run, source, taken)
    part.location, part.may_look = transition.target, False
    _set_flag(work, run, source, 0.0, variation)
    enter(program, work, run, transition.part, variation)
    while transition.partner != NONE:
        transition = program.transitions[transition.partner]
        _set_flag(work, run, program.locations[work.parts[transition.part].location], 0.0, variation)
        work.parts[transition.part].location = transition.target
        enter(program, work, run, transition.part, variation)
    return ZENO if zeno.is_endless(work, run) else ONWARD


@compiled
def enter(program: Program, work: Work, run: RunState, part: int, variation: Variation) -> None:
    location = program.locations[work.parts[part].location]
    run.tape = location.tape
    _set_flag(work, run, location, 1.0, variation)
    for index in range(location.first_watch, location.end_watch):
        work.borders[index].since_entry = True


@inlined
def _set_flag(work: Work, run: RunState, location: LocationRow, flag: float, variation: Variation) -> None:
    if location.flag != NONE:
        work.series[location.flag, 0] = work.probe[location.flag, 0] = flag
        if run.sensitive:
            sensitivity.note_assigned(variation, location.flag)


@compiled
def reset(
    program: Program, work: Work, run: RunState, block: int, variation: Variation, has_begun: bool
) -> bool:
    """Run the block, if any, of an event whose timing is set. False outside the block's domain."""
    if block != NONE:
        conditions.load_probe(work)
        if math.isnan(change_by(program, work.probe, program.blocks[block])):
            return False
    if run.sensitive and not has_begun:
        sensitivity.shift(work.series, run, variation, 1.0)
    if block != NONE:
        _assign(program, work, run, program.blocks[block], variation)
    run.entering, run.cause = True, NONE
    return True


@compiled
def change_by(program: Program, probe: Array, block: BlockRow) -> float:
    """Work out a reset of the state in the probe. Returns how far it would move that, or NaN."""
    evaluate_block(program, block, probe)
    change = 0.0
    for position in range(block.first_form, block.end_form):
        form = program.forms[position]
        change += abs(total(program.terms, form.first, form.end, probe, 0) - probe[form.output, 0])
    return change if math.isfinite(change) else math.nan


@compiled
def _assign(program: Program, work: Work, run: RunState, block: BlockRow, variation: Variation) -> None:
    if run.sensitive:
        sensitivity.reset_sensitivity(block, program.forms, program.slopes, work.probe, variation)
    for position in range(block.first_form, block.end_form):
        form = program.forms[position]
        work.x[form.output] = total(program.terms, form.first, form.end, work.probe, 0)
        work.carry[form.output] = 0.0


@compiled
def guess_rates(program: Program, work: Work, tape: TapeRow) -> None:
    """Without an expansion, which would judge the state. A rate that has no value stays as it was."""
    for row in range(len(work.x)):
        work.series[row, 0] = work.x[row]
    evaluate_tape(program, tape, work.series, True)
    for row in range(len(work.x)):
        form = program.forms[tape.first_form + row]
        rate = total(program.terms, form.first, form.end, work.series, 0)
        if math.isfinite(rate):
            work.series[row, 1] = rate
