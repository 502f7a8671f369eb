"""Which watches matter at the current point, on which side each is, and when that can next change."""

import math

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    AHEAD,
    FLAT_GATE,
    GATE,
    LINEAR,
    NEXT,
    NONE,
    NOW,
    TOUCH,
    Program,
    RunState,
    TapeRow,
    TermRow,
    Work,
)
from falsbench.simulation.taylor.polynomial import arrival, departure, slope, value
from falsbench.simulation.taylor.tables import RowArray

# A rate that leaves a border within this time decides the side, even if the steps are shorter still.
_INSTANT = 1e-7
_SOON = 1e-4  # of the duration: so does a lasting rate or acceleration that leaves it within this time
# A step is at most so many times as long as the tangent of a watch takes to meet its border.
_REACH = 1.6
_PLAIN = 1e7  # tolerances


@inlined
def activate(program: Program, work: Work, run: RunState, tape: TapeRow) -> None:
    """List those of the current locations, of Unsafe, and of the kinks that anything needs."""
    count = 0
    for part in range(len(work.parts)):
        location = program.locations[work.parts[part].location]
        for index in range(location.first_watch, location.end_watch):
            work.active[count] = index
            count += 1
    for index in range(tape.unsafe_from, tape.kinks_from):
        work.active[count] = index
        count += 1
    run.first_kink = count
    if tape.has_gates:
        _mark_live(program, work, run, tape)
    for index in range(tape.kinks_from, tape.watches):
        kink = program.operations[program.watches[tape.first_watch + index].kink]
        if not tape.has_gates or work.live[kink.row]:
            work.active[count] = index
            count += 1
    run.watches = count


@compiled
def _mark_live(program: Program, work: Work, run: RunState, tape: TapeRow) -> None:
    """What lies only behind closed gates may be undefined, and must not shorten a step."""
    live, terms = work.live, program.terms
    for row in range(len(live)):
        live[row] = False
    for form in range(tape.first_form, tape.first_form + len(work.x)):
        _mark(live, terms, program.forms[form].first, program.forms[form].end)
    for index in work.active[: run.first_kink]:
        watch = program.watches[tape.first_watch + index]
        _mark(live, terms, watch.first, watch.end)
    for position in range(np.int64(tape.end_operation) - 1, np.int64(tape.first_operation) - 1, -1):
        operation = program.operations[position]
        if not live[operation.row]:
            continue
        if operation.kind == LINEAR:
            _mark(live, terms, operation.first, operation.end)
        else:
            is_closed = operation.kind in (GATE, FLAT_GATE) and work.series[operation.a, 0] == 0
            live[operation.a] = True
            live[operation.b] |= not is_closed


@inlined
def _mark(live: NDArray[np.bool_], terms: RowArray[TermRow], first: int, end: int) -> None:
    for position in range(first, end):
        live[terms[position].row] = True


@inlined
def leaves_at_once(work: Work, index: int) -> bool:
    """Not so a fast decay onto the border, whose rate dies before it has moved by the tolerance."""
    p, tolerance = work.polynomials[index], work.borders[index].tolerance
    return abs(p[1]) * _INSTANT > tolerance and abs(p[1]) ** 3 > -4 * tolerance * p[1] * p[2]


@compiled
def _heading(p: Array, run: RunState, tolerance: float) -> int:
    """The side to which a watch is bound, if a fast mode keeps the step too short for it to get there; or 0.

    Its rate must last through the step, as that of the fast mode itself does not.
    """
    soon, span = _SOON * run.duration, run.step / 4
    if run.step >= soon:
        return 0
    early, late = slope(p, span), slope(p, 2 * span)
    side = 1 if late > 0 else -1
    first_gain, gain = abs(early - p[1]), side * (late - early)
    gain = gain if 2 * gain >= first_gain else -first_gain - abs(gain)
    way = (abs(late) + gain / span * soon / 2) * soon
    return side if side * p[1] >= 0 and way > 2 * tolerance else 0


@inlined
def classify(program: Program, work: Work, run: RunState, tape: TapeRow) -> bool:
    """Set the views NOW, NEXT and TOUCH. True if a watch that can move stays on its border in this step."""
    lingers = False
    for index in work.active[: run.watches]:
        p, border = work.polynomials[index], work.borders[index]
        if index == run.cause:  # rounding must not carry the state past the root that ended the step
            p[0] = 0.0
        if abs(p[0]) <= border.tolerance:
            now = 0
            border.departure, following = departure(p, run.step, border.tolerance)
            lingers |= following == 0 and not program.watches[tape.first_watch + index].flat
            if following == 0 and leaves_at_once(work, index):
                following = 1 if p[1] > 0 else -1
            elif following == 0 and border.since_entry:
                following = _heading(p, run, border.tolerance)
        else:
            now = following = 1 if p[0] > 0 else -1
            border.departure = 0.0
        work.signs[NOW, index], work.signs[NEXT, index] = now, following
        work.signs[TOUCH, index] = following if border.since_entry else now
    return lingers


@inlined
def classify_crossing(program: Program, work: Work, run: RunState, tape: TapeRow, step: float) -> bool:
    """Set the views and the rates at the end of a step from its own polynomials, if the case is plain.

    It is where at most one affine comparison crosses its border, briskly, and all other watches are far from
    theirs. A jump or a tick can then follow without a last expansion of the flow that it ends.
    """
    if run.cause >= tape.kinks_from or (
        run.cause != NONE and program.watches[tape.first_watch + run.cause].curved
    ):
        return False
    for index in work.active[: run.watches]:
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
    for row in work.moving:
        work.series[row, 1] = slope(work.series[row], step)
    return True


@inlined
def shorten_to_event(work: Work, run: RunState, step: float) -> float:
    """The part of the step in which no watch changes its sign. Sets `run.cause` and the view AHEAD."""
    # Bounds are tight on short spans, so begin with the watch whose tangent meets its border first.
    run.cause, nearest, active = NONE, 0, work.active[: run.watches]
    for turn in range(len(active)):
        index = active[turn]
        arrives = -_REACH * work.polynomials[index, 0] / work.polynomials[index, 1]
        if work.signs[NOW, index] != 0 and 0 < arrives < step:
            step, nearest = arrives, turn
    for turn in range(len(active)):
        index = active[nearest if turn == 0 else turn - (turn <= nearest)]
        p, border = work.polynomials[index], work.borders[index]
        if border.departure < step:
            time, is_root = arrival(p, work.signs[NEXT, index], border.departure, step, border.tolerance)
            if time <= step:
                step, run.cause = time, np.int32(index) if is_root else NONE  # type: ignore[assignment]
    for index in active:
        leaves = work.borders[index].departure <= step
        work.signs[AHEAD, index] = work.signs[NEXT, index] if leaves else 0
        work.borders[index].since_entry &= not leaves
    return step


@inlined
def is_defined(work: Work, run: RunState) -> bool:
    """Whether the flow and all watches have values here."""
    checksum = 0.0
    for row in work.moving:
        checksum += work.series[row, 1]
    for index in work.active[: run.watches]:
        checksum += work.polynomials[index, 0]
    return math.isfinite(checksum)
