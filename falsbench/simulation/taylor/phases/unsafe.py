"""Where a trajectory that has reached Unsafe ends.

If the flow leads on into Unsafe, the trajectory takes one short step more, so that another integrator finds
it inside too. Otherwise it ends at the instant of the touch.
"""

import math

from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import AHEAD, NONE, NOW, UNSAFE, Program, RunState, TapeRow, Work
from falsbench.simulation.taylor.phases import conditions, ticks

_UNSAFE_SHARE = 0.02  # how far to go on into Unsafe, as a share of the time so far


@inlined
def ends_here(program: Program, work: Work, run: RunState, tape: TapeRow) -> bool:
    """Note whether the current state is in Unsafe, and tell whether it is the one to end in."""
    if not (
        conditions.holds(program, work, tape.unsafe, NOW) and conditions.invariant_holds(program, work, NOW)
    ):
        return False
    if ticks.inputs_are_due(run):  # their old values do not hold at this instant
        return False
    run.touched = True
    return run.inside_unsafe or run.time == 0


@inlined
def allowed_step(program: Program, work: Work, run: RunState, tape: TapeRow, step: float) -> float:
    """A short part of a step that runs inside Unsafe; NaN if the step would leave it behind."""
    run.inside_unsafe = conditions.holds(program, work, tape.unsafe, AHEAD)
    if run.inside_unsafe:
        run.cause = NONE
        return min(
            min(step, run.next_tick - run.time) / 2, _UNSAFE_SHARE * run.time if run.time > 0 else step
        )
    return math.nan if run.touched else step


@inlined
def verdict(run: RunState, outcome: int) -> int:
    """However an instant ends, it is enough that one of its states was in Unsafe."""
    return UNSAFE if run.touched else outcome
