"""Where a trajectory that has reached Unsafe ends.

If the flow leads on into Unsafe, the trajectory takes one short step more, so that another integrator finds
it inside too. Otherwise it ends at the instant of the touch.
"""

import math

from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import (
    AHEAD,
    NONE,
    NOW,
    UNSAFE,
    Program,
    Record,
    Work,
)
from falsbench.simulation.taylor.phases import events

_EASING = 0.02  # how far to go on into Unsafe, as a share of the time so far


@inlined
def ends_here(program: Program, work: Work, run: Record, mode: Record) -> bool:
    """Note whether the current state is in Unsafe, and tell whether it is the one to end in."""
    if not (
        events.holds(program, work, mode.unsafe, NOW) and events.holds(program, work, mode.invariant, NOW)
    ):
        return False
    run.touched = True
    return run.easing or run.time == 0


@inlined
def allowed_step(program: Program, work: Work, run: Record, mode: Record, step: float) -> float:
    """A short part of a step that runs inside Unsafe; NaN if the step would leave it behind."""
    run.easing = events.holds(program, work, mode.unsafe, AHEAD)
    if run.easing:
        run.cause = NONE
        return min(step / 2, _EASING * run.time if run.time > 0 else step)
    return math.nan if run.touched else step


@inlined
def verdict(run: Record, outcome: int) -> int:
    """However an instant ends, it is enough that one of its states was in Unsafe."""
    return UNSAFE if run.touched else outcome
