"""The evolution strategy CMA-ES, from the package cma."""

import warnings
from dataclasses import dataclass

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.problem.problem import Problem
from falsbench.search.peers.minimizer import Minimizer, Objective
from falsbench.search.settings import preload, require_count, require_number

_LONGEST_STEP = 1 / 3  # in widths of Init: longer ones would only fold back at random


@dataclass(frozen=True)
class Cmaes(Minimizer):
    sigma: float = 0.3
    tolerance: float = 0.02
    population: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("method.sigma", self.sigma)
        require_number("method.tolerance", self.tolerance, zero=True)
        if self.population is not None:
            require_count("method.population", self.population, least=4)
        if self.sigma > 1:
            raise InputError(f"method.sigma: it is a share of Init's width, so at most 1, not {self.sigma}")

    def check(self, problem: Problem) -> None:
        super().check(problem)
        preload("cma")

    def _minimize(self, objective: Objective, rng: np.random.Generator) -> None:
        options = {
            "tolfun": self.tolerance,
            "maxstd": max(self.sigma, _LONGEST_STEP),
            **isolating_options(rng),
            **({} if self.population is None else {"popsize": self.population}),
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about flat objectives, which a restart handles
            from cma import CMAEvolutionStrategy

            strategy = CMAEvolutionStrategy(rng.random(max(objective.size, 2)), self.sigma, options)
            while not strategy.stop():
                points = strategy.ask()
                strategy.tell(points, [objective(point) for point in _folded(np.array(points))])


def isolating_options(rng: np.random.Generator) -> dict[str, object]:
    """With these, cma is quiet and depends on nothing but `rng`."""
    return {
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,  # leaves numpy's global generator alone
        "verbose": -9,
        "signals_filename": "",  # or it would read options from a file in the working directory
    }


def _folded(points: Array) -> Array:
    """All of space, mirrored onto the unit cube."""
    return 1 - np.abs(points % 2 - 1)
