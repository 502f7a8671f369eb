"""When to try an implicit step, and how long.

Taylor steps follow each fast transient until it is below the tolerance. An implicit step then leaves out the
rest of it. Where attempts fail, as while the flow is not stiff, they become rarer.
"""

from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import STAGES, PaceState, RunState
from falsbench.simulation.taylor.phases.sampling import next_stop
from falsbench.simulation.taylor.phases.stiffness import FADED, FAINT

_PATIENCE = 8  # steps after which a faint transient is taken for rounding, which does not fade
_MOST_REST = 256  # steps between attempts
_SAFETY, _MOST_CHANGE = 0.8, 10.0  # of a length
_EXACT = 1e-3  # an error below so many tolerances is rounding, and tells nothing of the length


@inlined
def room(run: RunState, step: float) -> float:
    """The part of a step that lies before the end, and before any set time that is likely to end it."""
    return min(step, run.duration - run.time, next_stop(run))


@inlined
def is_due(pace: PaceState, middle: float) -> bool:
    """Given the `middle` terms of the Taylor step, in tolerances. Asked once for each."""
    if not middle <= FAINT:
        return False
    pace.waited += 1
    return pace.waited > pace.rest + (0 if middle <= FADED else _PATIENCE)


@inlined
def first_length(pace: PaceState, least: float, most: float) -> float:
    pace.waited = 0
    return min(max(pace.length, 2 * least), most) if pace.length else most


@compiled
def shorter(length: float, error: float, refusals: int) -> float:
    """What is left of a transient does not fall with the length, so repeated refusals cut deeper."""
    return length * max(min(_factor(error), 0.5**refusals), 1 / _MOST_CHANGE)


@compiled
def note_success(pace: PaceState, length: float, most: float, error: float, is_easy: bool) -> None:
    following = length * min(_factor(error), _MOST_CHANGE if is_easy else 1.0)
    pace.length, pace.rest = max(following, pace.length) if length == most else following, 0


@inlined
def note_failure(pace: PaceState) -> None:
    pace.rest = min(2 * pace.rest + 1, _MOST_REST)


@inlined
def _factor(error: float) -> float:
    return _SAFETY * error ** (-1 / (STAGES + 1)) if error > _EXACT else _MOST_CHANGE
