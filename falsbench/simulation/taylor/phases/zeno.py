"""Signs that jumps will never let time go on."""

import numpy as np

from falsbench.formulas.numeric import BORDER
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import NEXT, NOW, RunState, Work

# So many jumps within such a share of the time so far.
_BURST, _BURST_SHARE = 10_000, 1e-6
# From so many jumps on, their rate may not grow nearly as fast as their number, as it does in a chatter.
_MANY, _ACCELERATION = 32_768, 1.8
# A hop too low to be told from its border ends a series whose last hop lasted at most so many times as long.
_LAST_HOP = 1e3
_LEAST_HOP = 0.01  # tolerances. In an implicit step, a rate of exactly 0 comes out as a little more or less.


@compiled
def is_endless(work: Work, run: RunState) -> bool:
    """Asked after each jump."""
    return _is_cycle(work, run) or _is_burst(work, run) or _is_chatter(work, run)


@compiled
def _is_burst(work: Work, run: RunState) -> bool:
    return run.jumps > _BURST and run.time - work.jumps[run.jumps - _BURST].time <= _BURST_SHARE * run.time


@compiled
def _is_chatter(work: Work, run: RunState) -> bool:
    """Whether the rate has nearly doubled with each of the last two doublings of the number of jumps."""
    if run.jumps % _MANY:
        return False
    block, jumps = run.jumps // 16, work.jumps
    latest = jumps[run.jumps - 1].time - jumps[run.jumps - 1 - block].time
    halfway = jumps[run.jumps // 2].time - jumps[run.jumps // 2 - block].time
    early = jumps[run.jumps // 4].time - jumps[run.jumps // 4 - block].time
    return early > _ACCELERATION * halfway > _ACCELERATION**2 * latest


@compiled
def _is_cycle(work: Work, run: RunState) -> bool:
    """Whether this instant has come back to a state. Landmarks are set as in Brent's algorithm."""
    same, count = run.chain > 1, len(work.x)
    for part in range(len(work.parts) if same else 0):
        same = same and work.parts[part].location == work.landmark[count + part]
    for row in range(count if same else 0):
        same = same and abs(work.x[row] - work.landmark[row]) <= BORDER * work.sizes[row]
    if run.chain & (run.chain - 1) == 0:
        for part in range(len(work.parts)):
            work.landmark[count + part] = work.parts[part].location
        for row in range(count):
            work.landmark[row] = work.x[row]
    return same


@inlined
def is_last_hop(work: Work, run: RunState) -> bool:
    """Whether the latest jump, which also happened just before, leads to a hop within the tolerance."""
    for index in work.active[: run.watches if run.chain else np.uint32(0)]:
        border = work.borders[index]
        noise = _LEAST_HOP * border.tolerance / border.departure if run.is_implicit else 0.0
        if work.signs[NOW, index] == 0 and work.signs[NEXT, index] * work.polynomials[index, 1] < -noise:
            latest, since = work.jumps[run.jumps - 1], run.time - _LAST_HOP * border.departure
            for position in range(run.jumps - run.chain - 1, -1, -1):
                earlier = work.jumps[position]
                if earlier.time < since:
                    break
                if earlier.source == latest.source and earlier.target == latest.target:
                    return True
    return False
