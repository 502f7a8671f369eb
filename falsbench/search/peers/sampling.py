"""The peers that learn nothing from their simulations."""

from dataclasses import dataclass

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.problem.problem import Problem
from falsbench.search.peers.base import Peer, judge_start
from falsbench.search.settings import time_bound

_MOST_REPEATS = 2000  # in a row


@dataclass(frozen=True)
class Uniform(Peer):
    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        length, sites = time_bound(self.T, problem), problem.space.sites
        has_volume = np.any(sites.boxes.low < sites.boxes.high)
        for count in range(self.M if has_volume else min(self.M, len(sites))):
            simulator.check_time()
            if start := problem.space.random(sites.pick(rng.random()) if has_volume else count, rng):
                judge_start(simulator, start, length)


@dataclass(frozen=True)
class Corners(Peer):
    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        """It tries no corner twice, and gives up when it draws only old ones."""
        length, repeats = time_bound(self.T, problem), 0
        tried: set[tuple[int, bytes]] = set()
        while len(tried) < self.M and repeats < _MOST_REPEATS:
            simulator.check_time()
            repeats += 1
            if (start := problem.space.corner(rng)) and (key := (start.mode, start.x.tobytes())) not in tried:
                tried.add(key)
                judge_start(simulator, start, length)
                repeats = 0
