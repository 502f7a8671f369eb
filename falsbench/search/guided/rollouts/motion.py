"""How a moment of a rollout moves when the start does."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.formulas.condition import atoms
from falsbench.formulas.numeric import Array, Function
from falsbench.model.system import System
from falsbench.problem.geometry.curve import Moment
from falsbench.search.guided.rollouts.rollout import Rollout, Rollouts

_TIME_FREEDOM = 0.25  # of its time, by which a moment may slide along the trajectory in one step
_LEAST_FREEDOM = 4  # steps of the integrator
_ON_BORDER = 1e-8


class Motion(NamedTuple):
    by_start: Array
    by_time: Array  # the furthest that it may slide; zero where an event or an end fixes its time


def motion_at(rollouts: Rollouts, rollout: Rollout, moment: Moment) -> Motion:
    times, _, _, rates, traced = rollout.trace
    before, after, share = moment.before, moment.after, moment.share
    sample = after if share >= 0.5 else before
    if share in (0, 1):
        time = times.item(sample)
        first, end = int(times.searchsorted(time)), int(times.searchsorted(time, "right"))
        if end - first > 1 or sample in (0, len(times) - 1):
            at_event = time > 0 and (end - first > 1 or not rollout.is_open)
            by_start = rollouts.sensitivity(rollout, sample)
            if at_event:
                by_start = by_start + rates[sample, :, None] * _delay(rollouts, rollout, first)
            return Motion(by_start, np.zeros(len(by_start)))
    by_start = (
        rollouts.sensitivity(rollout, sample)
        if traced is None
        else (1 - share) * traced[before] + share * traced[after]
    )
    freedom = max(_LEAST_FREEDOM * (times.item(after) - times.item(before)), _TIME_FREEDOM * moment.time)
    return Motion(by_start, freedom * (1 - share) * rates[before] + freedom * share * rates[after])


def _delay(rollouts: Rollouts, rollout: Rollout, sample: int) -> Array:
    """d time of an event / d start, from the border that the sample before the event is on."""
    system, x = rollouts.simulator.system, rollout.trace.states[sample]
    borders = _borders(system, int(rollout.trace.modes[sample]))
    jacobian = borders.jacobian(x)
    rates = jacobian.dot(rollout.trace.rates[sample]).tolist()
    slacks = np.abs(jacobian).dot(np.maximum(np.abs(x), system.units)).tolist()
    for row, (height, rate, slack) in enumerate(zip(borders(x).tolist(), rates, slacks, strict=True)):
        if abs(height) <= _ON_BORDER * slack and rate != 0:
            return jacobian[row].dot(rollouts.sensitivity(rollout, sample)) / -rate
    return np.zeros(len(x))


@lru_cache(maxsize=4096)
def _borders(system: System, index: int) -> Function:
    mode = system.modes[index]
    conditions = [*(transition.guard for transition in mode.transitions), mode.invariant]
    return Function(dict.fromkeys(atom.expr for c in conditions for atom in atoms(c)), system.coordinates)
