"""Which shot to improve next, and how long to make it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from falsbench.errors import InputError
from falsbench.model.numeric import Array
from falsbench.search.approach import hops_to
from falsbench.search.guided.archive import Archive
from falsbench.search.guided.coverage import Coverage
from falsbench.search.guided.descent import RADIUS, WINDOW, Descent
from falsbench.search.guided.gates import Gates
from falsbench.search.guided.shot import Shooter, Shot
from falsbench.search.guided.target import Target
from falsbench.search.problem import Problem
from falsbench.search.sets import corners
from falsbench.search.settings import require_count, require_number
from falsbench.simulation.meter import Meter

_PROBE, _PROBE_SHARE = 6.0, 0.1
_PASSES = 3
_SHAKE = (-2.0, -0.5)  # the powers of ten between which its size lies, as a share of Init's width
_RIM = 0.0
_FRESH = 0.4


@dataclass(frozen=True)
class Guided:
    libraries: ClassVar = ("scipy.optimize",)

    M: int | None = 10_000
    coverage: float = 0.02

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        with np.errstate(all="ignore"):
            search = _Search(self, problem, simulator, rng)
            while search.shooter.work < (self.M or math.inf):
                search.cover()
                if shot := search.probe():
                    search.improve(shot, search.nearest_target(shot))
                else:
                    search.revisit()

    def __post_init__(self) -> None:
        if self.M is not None:
            require_count("method.M", self.M)
        require_number("method.coverage", self.coverage, zero=True)
        if self.coverage >= 1:
            raise InputError(f"method.coverage: expected a share below 1, not {self.coverage}")


class _Search:
    def __init__(
        self, settings: Guided, problem: Problem, simulator: Meter, rng: np.random.Generator
    ) -> None:
        self._settings, self._problem, self._simulator, self._rng = settings, problem, simulator, rng
        system, self._sizes = problem.system, _sizes(problem)
        self._unit = self._time_unit()
        self._hops = {
            Target(piece, self._sizes): hops_to(system, tuple(piece.modes)) * (piece.mode is not None)
            for piece in problem.unsafe
        }
        self.shooter, self._archive = Shooter(simulator), Archive(self._hops, self._unit)
        to_unsafe = hops_to(system, tuple(mode for piece in problem.unsafe for mode in piece.modes))
        self._gates = Gates(self.shooter, self._sizes, to_unsafe, rng)
        self._descend = Descent(
            problem, self.shooter, self._gates, self._sizes, self._unit / 10, self._archive.file
        )
        self._longest = self._covered = 0.0

    def probe(self) -> Shot | None:
        """A new shot twice as long as any probe before, if the effort so far can afford one."""
        spent = max(self._simulator.sim_time, self._unit)
        length = max(_PROBE * math.sqrt(spent * self._unit), _PROBE_SHARE * spent)
        # Steps can be of any length where a flow is polynomial, so `M` alone would not keep times finite.
        length = min(length, self._unit * (10 + self.shooter.work) ** 3)
        if length < 2 * self._longest:
            return None
        self._longest = length
        return self._fresh_shot(length)

    def revisit(self) -> None:
        """Descend in a niche: from a new start, from its best shot, or from near that shot."""
        niche = self._archive.choose()
        length = self._descend.length_for(niche.time)
        if self._rng.random() < _FRESH:
            self.improve(self._fresh_shot(length), niche.target)
        elif niche.is_new:
            niche.is_new = False
            self.improve(niche.shot, niche.target, niche.time)
        else:
            piece, (mode, x), size = niche.shot.piece, niche.shot.start, 10 ** self._rng.uniform(*_SHAKE)
            low, high = self._problem.init_box(piece)
            shaken = piece.project(
                np.clip(x + size * (high - low) * self._rng.standard_normal(len(x)), low, high)
            )
            if shaken is not None and (start := self._descend.start_at(piece, mode, shaken)):
                self._archive.file(shot := self.shooter.shoot(piece, start, length))
                self.improve(shot, niche.target, niche.time, 2 * size)

    def improve(self, shot: Shot, target: Target, time: float | None = None, radius: float = RADIUS) -> None:
        """Descend toward Unsafe. Where that cannot even begin, get through a guard and try again."""
        for _ in self._problem.system.modes:
            shot, steps = self._descend(
                shot, target, self._best_pass(shot, target) if time is None else time, radius
            )
            self._archive.file(shot)
            needed = bool(self._hops[target][shot.trace.modes].min())
            if (
                steps
                or (gate := self._gates.choose(shot, needed)) is None
                or not (miss := shot.closest(gate))
            ):
                return
            shot, _ = self._descend(shot, gate, miss.time, RADIUS)
            if gate.edge not in shot.edges:
                return
            shot, time, radius = self.shooter.prolong(shot, WINDOW * shot.time), None, RADIUS

    def cover(self) -> None:
        """Give the paper's algorithm its share of the simulated time."""
        length, before = 5 * self._unit, self._simulator.sim_time
        if self._covered + length <= self._settings.coverage * before:
            self._coverage()
            self._covered += max(self._simulator.sim_time - before, length)

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self._problem, self._simulator, self._rng, self._sizes, 5 * self._unit)

    def nearest_target(self, shot: Shot) -> Target:
        return min(self._hops, key=lambda target: shot.distances(target).min())

    def _fresh_shot(self, length: float) -> Shot:
        start = self._problem.sample_init(self._rng)
        contains = self._problem.system.satisfies
        piece = next(
            p for p in self._problem.init if start.mode in p.modes and contains(p.condition, start.x)
        )
        if _RIM:
            low, high = self._problem.init_box(piece)
            x = piece.project(np.clip(start.x + _RIM * (2 * start.x - low - high), low, high))
            start = (x is not None and self._descend.start_at(piece, start.mode, x)) or start
        self._archive.file(shot := self.shooter.shoot(piece, start, length))
        return shot

    def _best_pass(self, shot: Shot, target: Target) -> float:
        """Of the closest passes by the target, the time of the one that a correction promises most for."""
        distances, times = shot.distances(target), shot.trace.times
        hops = self._hops[target][shot.trace.modes]
        distances[hops > hops.min()] = np.inf
        padded = np.concatenate([[np.inf], distances, [np.inf]])
        dips = np.flatnonzero((distances <= padded[:-2]) & (distances < padded[2:]))
        passes: list[float] = []
        for time in times[dips[distances[dips].argsort()]].tolist():
            if all(max(time, other) > WINDOW * min(time, other) for other in passes):
                passes.append(time)
            if len(passes) == (_PASSES if self.shooter.traces_sensitivity else 1):
                break

        def prospect(time: float) -> float:
            moment = self._descend.near(shot, target, time)
            step = moment and moment.distance > 0 and self._descend.step(shot, target, moment, 1.0, [])
            return step.distance + 0.1 * moment.distance if moment and step else math.inf

        return min(passes, key=prospect) if len(passes) > 1 else passes[0]

    def _time_unit(self) -> float:
        """The time in which the fastest variable moves by a tenth of its size, at a start."""
        rates = self._simulator.run(self._problem.sample_init(self._rng), 0.0).rate
        speed = np.nan_to_num(np.abs(rates / self._sizes), posinf=0.0)[
            : len(self._problem.system.variables)
        ].max()
        return 0.1 / (float(speed) or 1.0)


def _sizes(problem: Problem) -> Array:
    """Of each coordinate: the width of its bounds, or else the size that it has in Init."""
    system = problem.system
    low, high = corners(system.bounds, system.coordinates)
    in_init = np.abs([problem.init_box(piece) for piece in problem.init]).max(axis=(0, 1))
    return np.where((high > low) & np.isfinite(high - low), high - low, np.maximum(in_init, system.units))
