"""Simulated annealing, from scipy."""

from dataclasses import dataclass

import numpy as np

from falsbench.problem.problem import Problem
from falsbench.search.peers.minimizer import Minimizer, Objective
from falsbench.search.settings import preload, require_count, require_number


@dataclass(frozen=True)
class Annealing(Minimizer):
    temperature: float = 5230.0
    iterations: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("method.temperature", self.temperature)
        require_count("method.iterations", self.iterations)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        preload("scipy.optimize")

    def _minimize(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import dual_annealing

        cube = [(0.0, 1.0)] * objective.size
        dual_annealing(
            objective,
            cube,
            maxiter=self.iterations,
            initial_temp=self.temperature,
            no_local_search=True,
            seed=rng,
        )
