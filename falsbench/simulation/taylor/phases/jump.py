"""Taking a transition."""

import math

from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    DIVERGED,
    LEFT_INVARIANT,
    NONE,
    ONWARD,
    ZENO,
    Program,
    Record,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import events, zeno
from falsbench.simulation.taylor.series import operate, total


@inlined
def jump(program: Program, work: Work, run: Record, mode: Record, taken: int, variation: Variation) -> int:
    transition = program.transitions[taken]
    if transition.target == NONE:
        return LEFT_INVARIANT
    if transition.end_form > transition.first_form and not _evaluate_reset(program, work, transition):
        return DIVERGED
    if run.sensitive:
        sensitivity.time_by_guard(program, work, run, mode, transition.guard, variation)
        sensitivity.shift(work.series, variation, 1.0)
        sensitivity.reset_sensitivity(transition, program.forms, program.slopes, work.probe, variation)
    for position in range(transition.first_form, transition.end_form):
        form = program.forms[position]
        work.x[form.output] = total(program.terms, form.first, form.end, work.probe, 0)
        work.carry[form.output] = 0.0
    entry = work.jumps[run.jumps]
    entry.time, entry.source, entry.target = run.time, run.mode, transition.target
    entry.transition = taken - mode.first_transition
    # A transition that was due cannot come again, so no cycle leads through it.
    run.jumps, run.chain, run.stalls = run.jumps + 1, 1 if work.due[transition.identity] else run.chain + 1, 0
    events.note_due(program, work, run, mode, taken)
    run.mode, run.entering, run.cause = transition.target, True, NONE
    return ZENO if zeno.is_endless(work, run) else ONWARD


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
