"""Which conditions hold at the current point, and when that can next change."""

import math

import numpy as np

from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import AHEAD, HOLDS, NEXT, NONE, NOW, TOUCH, Program, Record, Work
from falsbench.simulation.taylor.polynomial import arrival, departure, slope, value

# A rate that leaves a border within this time decides the side, even if the steps are shorter still.
_INSTANT = 1e-7
# A step is at most so many times as long as the tangent of a watch takes to meet its border.
_REACH = 1.6
_PLAIN = 1e7  # tolerances


@inlined
def classify(work: Work, run: Record, mode: Record, step: float) -> None:
    """Set the views NOW, NEXT and TOUCH."""
    for index in range(mode.watches):
        p, border = work.polynomials[index], work.borders[index]
        if index == run.cause:  # rounding must not carry the state past the root that ended the step
            p[0] = 0.0
        if abs(p[0]) <= border.tolerance:
            now = 0
            border.departure, following = departure(p, step, border.tolerance)
            if following == 0 and abs(p[1]) * _INSTANT > border.tolerance:
                following = 1 if p[1] > 0 else -1
            border.lingering |= run.entering
        else:
            now = following = 1 if p[0] > 0 else -1
            border.departure, border.lingering = 0.0, False
        work.signs[NOW, index], work.signs[NEXT, index] = now, following
        work.signs[TOUCH, index] = following if border.lingering else now


@inlined
def classify_crossing(program: Program, work: Work, run: Record, mode: Record, step: float) -> bool:
    """Set the views and the rates at the end of a step from its own polynomials, if the case is plain.

    It is where one affine watch crosses its border briskly, and all others are far from theirs. A jump can
    then follow without a last expansion in the mode that it leaves.
    """
    if run.cause == NONE or mode.kinks or program.watches[mode.first_watch + run.cause].curved:
        return False
    for index in range(mode.watches):
        p, border, side = work.polynomials[index], work.borders[index], work.signs[NEXT, index]
        if index == run.cause:
            p[1] = slope(p, step)
            clearance, now, side = -side * p[1] * step, 0, -side
        else:
            clearance, now = side * value(p, step), side
        if not clearance > _PLAIN * border.tolerance:
            return False
        work.signs[NOW, index], work.signs[TOUCH, index], work.signs[NEXT, index] = now, now, side
        border.departure = step
    for row in range(len(work.x)):
        work.series[row, 1] = slope(work.series[row], step)
    return True


@inlined
def following_test(test: Record, work: Work, view: int) -> int:
    return test.yes if test.accepts >> (work.signs[view, test.watch] + 1) & 1 else test.no


@inlined
def holds(program: Program, work: Work, test: int, view: int) -> bool:
    while test >= 0:
        test = following_test(program.tests[test], work, view)
    return test == HOLDS


@inlined
def enabled_transition(program: Program, work: Work, mode: Record) -> int:
    """The first whose guard holds here or from here on, if any."""
    for position in range(np.int64(mode.first_transition), mode.end_transition):
        transition = program.transitions[position]
        border_counts = transition.eager or work.due[transition.identity] > 0
        if holds(program, work, transition.guard, NOW if border_counts else TOUCH):
            return position
        if not transition.eager and holds(program, work, transition.guard, NEXT):
            return position
    return NONE


@inlined
def last_resort(program: Program, work: Work, mode: Record) -> int:
    """Where no time can pass in the mode, the first transition whose guard holds, if only on its border."""
    if mode.timeless or not holds(program, work, mode.invariant, NEXT):
        for position in range(np.int64(mode.first_transition), mode.end_transition):
            if holds(program, work, program.transitions[position].guard, NOW):
                return position
    return NONE


@inlined
def note_due(program: Program, work: Work, run: Record, mode: Record, taken: int) -> None:
    """A guard that holds at this instant alone, such as an equality, stays due while another goes first."""
    identity = program.transitions[taken].identity
    work.due[identity] = max(work.due[identity] - 1, 0)
    for position in range(taken + 1, mode.end_transition):
        other = program.transitions[position]
        if holds(program, work, other.guard, TOUCH) and not holds(program, work, other.guard, NEXT):
            work.due[other.identity] += 1
            run.has_due = True


@inlined
def forget_due(work: Work, run: Record) -> None:
    for identity in range(len(work.due) if run.has_due else 0):
        work.due[identity] = 0
    run.has_due = False


@inlined
def enabled_by_crossing(program: Program, work: Work, run: Record, mode: Record) -> int:
    """As `enabled_transition`, if the last step has left the views of this point; otherwise NONE."""
    crossed, run.crossed = run.crossed, False
    return enabled_transition(program, work, mode) if crossed else NONE


@inlined
def shorten_to_event(work: Work, run: Record, mode: Record, step: float) -> float:
    """The part of the step in which no watch changes its sign. Sets `run.cause` and the view AHEAD."""
    # Bounds are tight on short spans, so begin with the watch whose tangent meets its border first.
    run.cause, nearest = NONE, 0
    for index in range(mode.watches):
        arrives = -_REACH * work.polynomials[index, 0] / work.polynomials[index, 1]
        if work.signs[NOW, index] != 0 and 0 < arrives < step:
            step, nearest = arrives, index
    for turn in range(mode.watches):
        index = nearest if turn == 0 else turn - (turn <= nearest)
        p, border = work.polynomials[index], work.borders[index]
        if border.departure < step:
            time, is_root = arrival(p, work.signs[NEXT, index], border.departure, step, border.tolerance)
            if time <= step:
                step, run.cause = time, index if is_root else NONE
    for index in range(mode.watches):
        leaves = work.borders[index].departure <= step
        work.signs[AHEAD, index] = work.signs[NEXT, index] if leaves else 0
        work.borders[index].lingering &= not leaves
    return step


@inlined
def is_defined(work: Work, mode: Record) -> bool:
    """Whether the flow and all watches have values here."""
    checksum = 0.0
    for row in range(len(work.x)):
        checksum += work.series[row, 1]
    for index in range(mode.watches):
        checksum += work.polynomials[index, 0]
    return math.isfinite(checksum)
