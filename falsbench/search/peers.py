"""The usual black-box methods: they search Init, and simulate whole trajectories up to a time bound."""

import warnings
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.search.geometry.approach import Robustness, score
from falsbench.search.geometry.bounds import stated_scale
from falsbench.search.geometry.corners import random_corner
from falsbench.search.geometry.distance import FAR, NORMS
from falsbench.search.geometry.sampling import init_sites
from falsbench.search.problem import Problem
from falsbench.search.settings import (
    HORIZON,
    preload,
    require_choice,
    require_count,
    require_number,
    require_time_bound,
    time_bound,
)
from falsbench.simulation.meter import Meter, Segment
from falsbench.simulation.trajectory import Status, Trajectory

_RIM = 0.1  # this much around Init's box maps onto its faces, where the extreme trajectories often start
_MOST_REPEATS = 2000  # in a row
_LONGEST_STEP = 1 / 3  # of CMA-ES, in widths of Init: longer ones would only fold back at random


@dataclass(frozen=True)
class _Peer:
    takes_requirements: ClassVar = True
    T: float | str | None = HORIZON
    M: int = 20_000

    def __post_init__(self) -> None:
        require_time_bound(self.T)
        require_count("method.M", self.M)

    def check(self, problem: Problem) -> None:
        time_bound(self.T, problem)


def _try_start(simulator: Meter, start: State, length: float, trace: bool) -> Trajectory:
    run = simulator.run(start, length, trace=trace, stop_at_unsafe=True)
    if simulator.sketch is not None:
        simulator.sketch.segments.append(Segment(start, run.time))
    if run.status is Status.UNSAFE:
        simulator.propose(start, run.time)
    return run


@dataclass(frozen=True)
class Uniform(_Peer):
    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        length, sites = time_bound(self.T, problem), init_sites(problem)
        has_volume = np.any(sites.boxes.low < sites.boxes.high)
        for count in range(self.M if has_volume else min(self.M, len(sites))):
            simulator.check_time()
            if start := sites.random(sites.pick(rng.random()) if has_volume else count, rng):
                _try(problem, simulator, start, length)


@dataclass(frozen=True)
class Corners(_Peer):
    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        """It tries no corner twice, and gives up when it draws only old ones."""
        length, repeats = time_bound(self.T, problem), 0
        tried: set[tuple[int, bytes]] = set()
        while len(tried) < self.M and repeats < _MOST_REPEATS:
            simulator.check_time()
            repeats += 1
            if (start := random_corner(problem, rng)) and (
                key := (start.mode, start.x.tobytes())
            ) not in tried:
                tried.add(key)
                _try(problem, simulator, start, length)
                repeats = 0


def _try(problem: Problem, simulator: Meter, start: State, length: float) -> None:
    if problem.is_temporal:
        simulator.judge(start, length)
    else:
        _try_start(simulator, start, length, trace=False)


class _Spent(Exception):
    """The method has tried its M starts."""


class _Objective:
    """The distance from Unsafe, or the robustness, as a function on a unit cube, which maps onto Init.

    The cube has an axis for each coordinate that varies, and a last one to choose among the parts of Init.
    """

    def __init__(self, problem: Problem, simulator: Meter, length: float, norm: str, starts: int) -> None:
        self._simulator, self._length, self._left = simulator, length, starts
        self._sites, self._is_temporal = init_sites(problem), problem.is_temporal
        self._robustness = Robustness(problem.unsafe, stated_scale(problem), norm)
        self._varying = np.flatnonzero(np.any(self._sites.boxes.low < self._sites.boxes.high, axis=0))
        self._unit = np.zeros(len(problem.system.coordinates))
        self.size = len(self._varying) + (len(self._sites) > 1)
        self.is_finite_set = not len(self._varying)

    def __call__(self, point: Array) -> float:
        if not self._left:
            raise _Spent
        self._left -= 1
        self._simulator.check_time()
        self._unit[self._varying] = (point[: len(self._varying)] * (1 + 2 * _RIM) - _RIM).clip(0.0, 1.0)
        site = self._sites.pick(point[self.size - 1])
        if (start := self._sites.at(site, self._unit)) is None:
            return FAR
        if self._is_temporal:
            return score(self._simulator.judge(start, self._length))
        return self._robustness(_try_start(self._simulator, start, self._length, trace=True))


@dataclass(frozen=True)
class _Minimizer(_Peer, ABC):
    norm: str = "euclidean"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method.norm", self.norm, NORMS)

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        objective = _Objective(problem, simulator, time_bound(self.T, problem), self.norm, self.M)
        if objective.is_finite_set:
            Uniform(self.T, self.M)(problem, simulator, rng)
            return
        with suppress(_Spent), np.errstate(all="ignore"):
            while True:
                self._minimize(objective, rng)

    @abstractmethod
    def _minimize(self, objective: _Objective, rng: np.random.Generator) -> None:
        """One attempt, from a random start."""


@dataclass(frozen=True)
class Annealing(_Minimizer):
    temperature: float = 5230.0
    iterations: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("method.temperature", self.temperature)
        require_count("method.iterations", self.iterations)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        preload("scipy.optimize")

    def _minimize(self, objective: _Objective, rng: np.random.Generator) -> None:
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


@dataclass(frozen=True)
class Cmaes(_Minimizer):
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

    def _minimize(self, objective: _Objective, rng: np.random.Generator) -> None:
        options = {
            "tolfun": self.tolerance,
            "maxstd": max(self.sigma, _LONGEST_STEP),
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,  # leaves numpy's global generator alone
            "verbose": -9,
            "signals_filename": "",  # or it would read options from a file in the working directory
            **({} if self.population is None else {"popsize": self.population}),
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about flat objectives, which a restart handles
            from cma import CMAEvolutionStrategy

            strategy = CMAEvolutionStrategy(rng.random(max(objective.size, 2)), self.sigma, options)
            while not strategy.stop():
                points = strategy.ask()
                strategy.tell(points, [objective(point) for point in _folded(np.array(points))])


def _folded(points: Array) -> Array:
    """All of space, mirrored onto the unit cube."""
    return 1 - np.abs(points % 2 - 1)
