"""The method `gradient`: where descents begin, and when they end."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Generic

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Goal
from falsbench.model.system import State
from falsbench.problem.problem import Problem
from falsbench.problem.space import PART
from falsbench.search.peers.base import AttemptOver, NoStartsLeft, Peer
from falsbench.search.peers.gradient.bundle import Bundle
from falsbench.search.peers.gradient.gauss_newton import GaussNewton
from falsbench.search.peers.gradient.terrain import Height, Place, Starts, Terrain, Visited
from falsbench.search.peers.sampling import Uniform
from falsbench.search.settings import preload, require_count, require_number, require_share, time_bound

_MOST_SHOT = 100  # coordinates: each sample of a shot has a square matrix of them
_LEAST_GAIN, _LEAST_GAIN_IN_DEPTH = 0.03, 1e-4  # shares of the height; the second for the goal `worst`
_GROWTH, _SHRINKAGE = 2.0, 0.4  # of the radius, after a step that gains and one that does not
_SAME_PLACE = 1e-9  # in shares
_SPREADS = (0.02, 0.4)  # of a hop, in shares
_HOPS_IN_VAIN = 10  # descents without a gain, after which hops leave the best place for another


@dataclass(frozen=True)
class Gradient(Peer):
    samples: int = 2
    corners: float = 0.5
    hopping: float = 0.3
    radius: float = 1.0
    patience: int = 3
    planes: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("method.samples", self.samples)
        require_share("method.corners", self.corners)
        require_share("method.hopping", self.hopping)
        require_number("method.radius", self.radius)
        require_count("method.patience", self.patience)
        require_count("method.planes", self.planes)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        preload("scipy.optimize")

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        if set(problem.space.names) <= {PART}:  # Init is a few points
            Uniform(self.T, self.M)(problem, simulator, rng)
            return
        starts, length = Starts(problem.space, simulator, self.M), time_bound(self.T, problem)
        is_small = len(problem.system.coordinates) <= _MOST_SHOT
        shoots = (
            problem.property.is_set and bool(problem.unsafe) and simulator.exact_sensitivities and is_small
        )
        first = None
        with suppress(NoStartsLeft), np.errstate(all="ignore"):
            if shoots:
                first = _Multistart(self, GaussNewton(starts, problem, length), starts, rng).search()
            _Multistart(self, Bundle(starts, length, self.planes), starts, rng).search(first)


class _Multistart(Generic[Visited]):
    def __init__(
        self, settings: Gradient, terrain: Terrain[Visited], starts: Starts, rng: np.random.Generator
    ) -> None:
        self._settings, self._terrain, self._starts, self._rng = settings, terrain, starts, rng
        self._seeks_depth = starts.simulator.goal is Goal.WORST
        self._seen: set[Height] = set()
        self._corners: set[tuple[int, bytes]] = set()

    def search(self, first: Place | None = None) -> Place:
        """It returns only for the goal `worst`, with a violation that this terrain cannot make worse."""
        while True:
            try:
                self._attempt(first)
            except AttemptOver as over:
                if self._seeks_depth:
                    return over.args[0]
            first = None

    def _attempt(self, first: Place | None) -> None:
        settings, terrain, rng = self._settings, self._terrain, self._rng
        best, in_vain = self._descend(terrain.visit(first or self._fresh())), 0
        while in_vain < _HOPS_IN_VAIN:
            hops = rng.random() < settings.hopping
            places = (self._near(best.place) if hops else self._fresh() for _ in range(settings.samples))
            found = self._descend(min(map(terrain.visit, places), key=lambda each: each.height))
            in_vain = 0 if found.height.gains_on(best.height, _LEAST_GAIN) else in_vain + 1
            best = min(best, found, key=lambda each: each.height)

    def _descend(self, best: Visited) -> Visited:
        if best.height in self._seen:  # a plateau, or a start that was tried before
            return best
        self._seen.add(best.height)
        radius, stalls, visits = self._settings.radius, 0, [best]
        while stalls < self._settings.patience:
            shares = best.place.shares
            step = self._terrain.step(
                best, visits, np.maximum(-shares, -radius), np.minimum(1 - shares, radius)
            )
            if step is None:
                break
            place = self._starts.moved(best.place, step)
            if np.abs(place.shares - shares).max() < _SAME_PLACE:
                break
            trial, size = self._terrain.visit(place, best), np.abs(step).max()
            is_deep = self._seeks_depth and self._starts.simulator.violations
            has_gained = trial.height.gains_on(best.height, _LEAST_GAIN_IN_DEPTH if is_deep else _LEAST_GAIN)
            stalls = 0 if has_gained else stalls + 1
            if trial.height < best.height:
                best, radius = trial, max(radius, _GROWTH * size)
            else:
                radius = _SHRINKAGE * size
            visits.append(trial)
        return best

    def _fresh(self) -> Place:
        space = self._starts.space
        start = self._new_corner() if self._rng.random() < self._settings.corners else None
        start = start or space.sample(self._rng)
        return self._starts.place(space.piece_of(start), start)

    def _new_corner(self) -> State | None:
        corner = self._starts.space.corner(self._rng)
        if corner is None or (key := (corner.mode, corner.x.tobytes())) in self._corners:
            return None
        self._corners.add(key)
        return corner

    def _near(self, place: Place) -> Place:
        spread = np.exp(self._rng.uniform(*np.log(_SPREADS)))
        return self._starts.moved(place, spread * self._rng.standard_normal(len(place.shares)))
