"""Which conditions hold at the current point, and so which transition fires."""

import math
from typing import Any

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    FAILS,
    HOLDS,
    NEXT,
    NONE,
    NOW,
    TOUCH,
    LocationRow,
    Program,
    RunState,
    TestRow,
    Work,
)
from falsbench.simulation.taylor.series import evaluate_block, tolerance_of, total


@inlined
def _following(test: TestRow, sign: int) -> int:
    return test.yes if test.accepts >> (sign + 1) & 1 else test.no


@inlined
def following_test(test: TestRow, work: Work, view: int) -> int:
    return _following(test, work.signs[view, test.watch])


@inlined
def holds(program: Program, work: Work, test: int, view: int) -> bool:
    while test >= 0:
        test = following_test(program.tests[test], work, view)
    return test == HOLDS


@inlined
def invariant_holds(program: Program, work: Work, view: int) -> bool:
    for part in range(len(work.parts)):
        if not holds(program, work, program.locations[work.parts[part].location].invariant, view):
            return False
    return True


@inlined
def is_timeless(program: Program, work: Work) -> bool:
    for part in range(len(work.parts)):  # noqa: SIM110, as numba compiles no generator
        if program.locations[work.parts[part].location].timeless:
            return True
    return False


@inlined
def enabled_transition(program: Program, work: Work) -> int:
    """The first whose guard holds here or from here on, if any."""
    for part in range(len(work.parts)):
        location = program.locations[work.parts[part].location]
        if location.sampled:
            position = _look(program, work, part)
            if position != NONE:
                return position
            continue
        for position in range(np.int64(location.first_transition), location.end_transition):
            transition = program.transitions[position]
            border_counts = transition.eager or work.due[transition.identity] > 0
            if holds(program, work, transition.guard, NOW if border_counts else TOUCH):
                return position
            if holds(program, work, transition.guard, NEXT):
                return position
    return NONE


@compiled
def first_sampled_transition(program: Program, work: Work) -> int:
    """As `enabled_transition`, among the sampled parts alone. These need no expansion."""
    for part in range(len(work.parts)):
        position = _look(program, work, part)
        if position != NONE:
            return position
    return NONE


@inlined
def _look(program: Program, work: Work, part: int) -> int:
    if not work.parts[part].may_look:
        return NONE
    load_probe(work)
    return sampled_transition(program, work.probe, program.locations[work.parts[part].location])


@compiled
def last_resort(program: Program, work: Work) -> int:
    """Where no time can pass, the first transition whose guard holds, if only on its border."""
    is_timeless_mode = is_timeless(program, work)
    for part in range(len(work.parts)):
        location = program.locations[work.parts[part].location]
        if not location.sampled and (is_timeless_mode or not holds(program, work, location.invariant, NEXT)):
            for position in range(np.int64(location.first_transition), location.end_transition):
                if holds(program, work, program.transitions[position].guard, NOW):
                    return position
    return NONE


@compiled
def load_probe(work: Work) -> None:
    for row in range(len(work.x)):
        work.probe[row, 0] = work.x[row]


@compiled
def sampled_transition(program: Program, probe: Array, location: LocationRow) -> int:
    """The first whose guard holds at the state in the probe. One that is undefined there counts too."""
    if location.first_transition == location.end_transition:
        return NONE
    evaluate_block(program, program.blocks[program.transitions[location.first_transition].comparisons], probe)
    for position in range(np.int64(location.first_transition), location.end_transition):
        if sampled_guard(program, probe, position) != FAILS:
            return position
    return NONE


@compiled
def sampled_guard(program: Program, probe: Array, position: int) -> int:
    """HOLDS, FAILS, or the test that has no value."""
    test: Any = np.int64(program.transitions[position].guard)
    terms = program.terms
    while test >= 0:
        watch = program.watches[program.tests[test].watch]
        height = total(terms, watch.first, watch.end, probe, 0)
        if not math.isfinite(height):
            break
        is_on_border = abs(height) <= tolerance_of(terms, watch.first, watch.end, probe, watch.size)
        test = _following(program.tests[test], 0 if is_on_border else 1 if height > 0 else -1)
    return test


@compiled
def note_due(program: Program, work: Work, run: RunState, location: LocationRow, taken: int) -> None:
    """A guard that holds at this instant alone, such as an equality, stays due while another goes first."""
    identity = program.transitions[taken].identity
    work.due[identity] = max(work.due[identity] - 1, 0)
    for position in range(taken + 1, location.end_transition):
        other = program.transitions[position]
        if holds(program, work, other.guard, TOUCH) and not holds(program, work, other.guard, NEXT):
            work.due[other.identity] += 1
            run.has_due = True


@inlined
def leave_instant(work: Work, run: RunState) -> None:
    """What was due and has not fired is over."""
    for identity in range(len(work.due) if run.has_due else 0):
        work.due[identity] = 0
    for part in range(len(work.parts)):
        work.parts[part].may_look = False
    run.has_due = False
