"""Noticing that stability, and not accuracy, holds the steps back.

The terms of a true motion fall from the first to the last. A fast mode that has decayed below the tolerance
has terms that first rise, and so limits the step by its last terms though its middle ones are negligible too.
"""

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import ORDER, TOLERANCE, RunState, Variation, Work
from falsbench.simulation.taylor.phases.sampling import next_stop
from falsbench.simulation.taylor.polynomial import power

MIDDLE = ORDER // 2
# The middle terms of a fast mode, in tolerances, if its size is about 1 tolerance, and if it is about 200.
FADED, FAINT = 200.0, 2000.0
_LOOK_EVERY = 8  # steps in a row with no event
_PATIENCE = 24  # steps in a row with faint middle terms
# So many such steps must be left, up to the end and up to the next set time, for implicit ones to pay.
_STEPS_TO_END, _STEPS_TO_STOP = 2000, 20


@inlined
def is_noticed(work: Work, run: RunState, v: Variation, is_event: bool) -> bool:
    """Asked after each step, which may have ended at an event."""
    if is_event or run.is_implicit:
        run.quiet_steps = run.faint_steps = 0
        return False
    run.quiet_steps += 1
    is_due = run.faint_steps > 0 or run.quiet_steps % _LOOK_EVERY == 0
    return is_due and not len(work.paces) and _look(work, run, v, run.reach)


@compiled
def _look(work: Work, run: RunState, v: Variation, step: float) -> bool:
    has_room = _STEPS_TO_END * step <= run.duration - run.time and _STEPS_TO_STOP * step <= next_stop(run)
    middle = terms_of_state(work, MIDDLE, step)
    run.faint_steps = run.faint_steps + 1 if has_room and run.order == ORDER and middle <= FAINT else 0
    if run.faint_steps == 0 or run.faint_steps % _PATIENCE:
        return False
    last = terms_of_state(work, ORDER - 1, step)
    if run.sensitive:
        middle = max(middle, terms_of_variation(work, v.series, MIDDLE, step))
        last = max(last, terms_of_variation(work, v.series, ORDER - 1, step))
    return middle < FAINT * last


@compiled
def terms_of_state(work: Work, order: int, step: float) -> float:
    """The largest sum of the term of this order and the next, in tolerances."""
    largest = 0.0
    for row in work.moving:
        p = work.series[row]
        largest = max(largest, (abs(p[order]) + abs(p[order + 1]) * step) / work.sizes[row])
    return largest * power(step, order) / TOLERANCE


@compiled
def terms_of_variation(work: Work, s: Array, order: int, step: float) -> float:
    largest = 0.0
    for row in work.moving:
        for column in range(s.shape[2]):
            terms = abs(s[order, row, column]) + abs(s[order + 1, row, column]) * step
            largest = max(
                largest, terms * sensitivity.size_of_column(s, work.sizes, column) / work.sizes[row]
            )
    return largest * power(step, order) / (TOLERANCE * sensitivity.size_of(s, work.sizes))
