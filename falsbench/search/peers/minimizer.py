"""The peers that minimize the property's score as a black box, on the unit cube."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Goal
from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.distance import FAR, NORMS
from falsbench.problem.problem import Problem
from falsbench.problem.space import PART, Space
from falsbench.search.peers.base import AttemptOver, NoStartsLeft, Peer, judge_start
from falsbench.search.peers.sampling import Uniform
from falsbench.search.settings import require_choice, time_bound


class Objective:
    """The property's score, as a function on the unit cube of the space."""

    def __init__(
        self, space: Space, simulator: Meter, length: float, norm: str, starts: int, rim: float
    ) -> None:
        self._space, self._simulator, self._length, self._norm = space, simulator, length, norm
        self._starts, self.calls, self.size = starts, 0, len(space.names)
        self._rims = np.array([0.0 if name == PART else rim for name in space.names])

    def __call__(self, point: Array) -> float:
        if self.calls == self._starts:
            raise NoStartsLeft
        self.calls += 1
        self._simulator.check_time()
        if (start := self._space.at(point[: self.size] * (1 + 2 * self._rims) - self._rims)) is None:
            return FAR
        judged = judge_start(self._simulator, start, self._length, trace=True)
        if judged.holds is False and self._simulator.goal is Goal.DISTINCT:
            raise AttemptOver
        return judged.score(self._norm)


@dataclass(frozen=True)
class Minimizer(Peer, ABC):
    # This much around Init's box maps onto its faces, where the extreme trajectories often start.
    rim: ClassVar[float] = 0.1
    norm: str = "euclidean"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method.norm", self.norm, NORMS)

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        length = time_bound(self.T, problem)
        objective = Objective(problem.space, simulator, length, self.norm, self.M, self.rim)
        if set(problem.space.names) <= {PART}:  # Init is a few points
            Uniform(self.T, self.M)(problem, simulator, rng)
            return
        with suppress(NoStartsLeft), np.errstate(all="ignore"):
            while True:
                with suppress(AttemptOver):
                    self._minimize(objective, rng)

    @abstractmethod
    def _minimize(self, objective: Objective, rng: np.random.Generator) -> None:
        """One attempt, from a random start."""
