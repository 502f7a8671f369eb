"""In place of a given horizon, one that doubles whenever the effort so far can afford it."""

import math

import numpy as np

from falsbench.problem.problem import Problem
from falsbench.search.guided.rollouts.rollout import Rollout, Rollouts
from falsbench.search.guided.starts import NewStarts

_FIRST = 15.0  # units of time
_SHARE = 0.06  # of the effort so far, which a rollout to a new horizon may take
_MORE_WORK = 4  # than the first, which it may take in any case
_BEYOND = 1.15  # the ratio of the least length to the time that Unsafe asks for
_GROWTH_OFFSET, _GROWTH_POWER = 10, 3  # the horizon grows at most as this power of the work


class Horizon:
    def __init__(self, rollouts: Rollouts, problem: Problem, rng: np.random.Generator, unit: float) -> None:
        self._rollouts, self.new_start = rollouts, NewStarts(problem.space, rng)
        self._unit, self._length = unit, 0.0
        self._first_work = 0.0  # of the rollout to the first horizon
        self._least = _least_length(problem)
        # Where Init is a few points, there is nothing to search but time.
        is_finite = all(np.array_equal(*problem.init_box(piece)) for piece in problem.init)
        self._share = 1.0 if is_finite else _SHARE

    def extend(self) -> Rollout | None:
        """A rollout from a new start up to a new horizon. None unless that can be twice the last."""
        spent, work = self._rollouts.sim_time, self._rollouts.effort.work
        length = max(_FIRST * self._unit * math.sqrt(max(spent / self._unit, 1)), self._share * spent)
        # Steps can be of any length where a flow is polynomial, so `M` alone would not keep times finite.
        length = min(length, self._unit * (_GROWTH_OFFSET + work) ** _GROWTH_POWER)
        length = min(max(length, self._least), self._rollouts.simulator.horizon)
        if length < 2 * self._length:
            return None
        # Time is no measure of the effort where samples come ever faster.
        most_work = self._first_work + _MORE_WORK + self._share * work if self._first_work else math.inf
        rollout = self._rollouts.simulate(*self.new_start(), length, most_work=most_work)
        self._length, self._first_work = length, self._first_work or rollout.work
        return rollout


def _least_length(problem: Problem) -> float:
    """Where Unsafe asks for a late time, a shorter rollout tells nothing."""
    if (clock := problem.system.clock) is None:
        return 0.0
    return _BEYOND * max(min((float(piece.low[clock]) for piece in problem.unsafe), default=0.0), 0.0)
