"""Which shot to improve next, and how long to make it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.search.geometry.approach import hops_to
from falsbench.search.geometry.sets import Piece
from falsbench.search.guided.archive import Archive
from falsbench.search.guided.coverage import Coverage
from falsbench.search.guided.descent import RADIUS, WINDOW, Descent, Outcome
from falsbench.search.guided.gates import Gates
from falsbench.search.guided.scales import sizes_of, time_unit
from falsbench.search.guided.shot import Shooter, Shot, Spent
from falsbench.search.guided.target import Edge, Target
from falsbench.search.problem import Problem
from falsbench.search.settings import require_choice, require_count, require_number
from falsbench.simulation.meter import Meter

PARTS = ("descent", "memory", "rarity", "reach", "gates", "avoidance")

_FIRST_PROBE = 6.0  # time units
_PROBE_SHARE = 0.06  # of the effort so far, which a later probe may take
_STRETCH = 1.15
_FRESH = 0.3  # the share of tries that begin at a new start
_RIM = 0.15  # of Init's width: so much around it is sampled too, and moved onto its faces
_SHAKE = (-1.7, -0.3)  # the powers of ten between which a shake lies, as a share of Init's width
_SEGMENT = 5.0  # time units, for the paper's algorithm


@dataclass(frozen=True)
class Guided:
    M: int | None = 10_000
    coverage: float = 0.02
    without: Sequence[str] = ()

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        with np.errstate(all="ignore"), suppress(Spent):
            search = _Search(self, problem, simulator, rng)
            while problem.unsafe:
                search.cover()
                search.improve()

    def __post_init__(self) -> None:
        if self.M is not None:
            require_count("method.M", self.M)
        require_number("method.coverage", self.coverage, zero=True)
        if self.coverage >= 1:
            raise InputError(f"method.coverage: expected a share below 1, not {self.coverage}")
        if isinstance(self.without, str) or not isinstance(self.without, Sequence):
            raise InputError("method.without: expected a list, such as [gates]")
        for part in self.without:
            require_choice("method.without", part, PARTS)


class _Search:
    def __init__(
        self, settings: Guided, problem: Problem, simulator: Meter, rng: np.random.Generator
    ) -> None:
        self._problem, self._simulator, self._rng = problem, simulator, rng
        self._coverage_share, self._without = settings.coverage, settings.without
        system, start = problem.system, problem.sample_init(rng)
        self._sizes = sizes = sizes_of(problem)
        self._unit = unit = time_unit(problem, sizes, start, simulator.run(start, 0.0).rate)
        self._unsafe = [
            Archive(
                Target(piece, sizes), hops_to(system, tuple(piece.modes)) * (piece.mode is not None), unit
            )
            for piece in problem.unsafe
        ]
        self._guards: dict[Edge, dict[Target, Archive]] = {}
        self.shooter = shooter = Shooter(simulator, settings.M or math.inf)
        to_unsafe = hops_to(system, tuple(mode for piece in problem.unsafe for mode in piece.modes))
        self._gates = Gates(shooter, sizes, to_unsafe, rng)
        self._descent = Descent(problem, shooter, self._gates, sizes, unit / 10, self._file, self._without)
        self._probes: list[Shot] = []
        self._longest = self._covered = 0.0
        # Where Init is a few points, there is nothing to search but time.
        is_finite = all(np.array_equal(*problem.init_box(piece)) for piece in problem.init)
        self._probe_share = 1.0 if is_finite else _PROBE_SHARE

    def improve(self) -> None:
        """Descend toward Unsafe. Where that cannot even begin, get through a guard and try again."""
        archive = self._unsafe[self._rng.integers(len(self._unsafe))]
        shot, steps = self._descend(probe, archive) if (probe := self._probe()) else self._revisit(archive)
        for _ in () if "gates" in self._without else self._problem.system.modes:
            is_short_of_its_mode = bool(archive.hops[shot.trace.modes].min())
            if steps or (gate := self._gates.choose(shot, is_short_of_its_mode)) is None:
                return
            shot, _ = self._revisit(self._archive_of(gate, shot), shot)
            if gate.edge not in shot.edges:
                return
            shot, steps = self._descend(self.shooter.prolong(shot, WINDOW * shot.time), archive)

    def cover(self) -> None:
        """Give the paper's algorithm its share of the simulated time."""
        length, before = _SEGMENT * self._unit, self._simulator.sim_time
        if self._covered + length <= self._coverage_share * before:
            self._coverage()
            self._covered += max(self._simulator.sim_time - before, length)

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self._problem, self._simulator, self._rng, self._sizes, _SEGMENT * self._unit)

    def _probe(self) -> Shot | None:
        """A new shot twice as long as any probe before, if the effort so far can afford one."""
        spent, work, first = self._simulator.sim_time, self.shooter.work, _FIRST_PROBE * self._unit
        length = max(first * math.sqrt(max(spent / self._unit, 1)), self._probe_share * spent)
        # Steps can be of any length where a flow is polynomial, so `M` alone would not keep times finite.
        length = min(length, self._unit * (10 + work) ** 3)
        if length < 2 * self._longest:
            return None
        # In stretches, since jumps can come ever faster.
        shot = self._fresh_shot(first)
        while shot.is_open and shot.time < 0.99 * length and shot.work < 5 + self._probe_share * work:
            shot = self.shooter.prolong(shot, min(length, _STRETCH * shot.time))
        self._longest, self._probes = length, [shot]
        for edge in self._guards:
            self._file(shot, edge)
        return shot

    def _revisit(self, archive: Archive, new: Shot | None = None) -> Outcome:
        """Descend in a niche: from a new shot, from its best one, or from near that."""
        usual_length = self._simulator.sim_time / self.shooter.work
        niche = archive.choose(self._unit + usual_length / 4, "rarity" not in self._without)
        length = self._descent.length_for(niche.time)
        if self._rng.random() < _FRESH or "memory" in self._without:
            return self._descend(
                self.shooter.prolong(new, length) if new else self._fresh_shot(length), archive
            )
        if niche.is_new:
            niche.is_new = False
            return self._descend(niche.shot, archive, niche.time)
        piece, start, size = niche.shot.piece, niche.shot.start, 10 ** self._rng.uniform(*_SHAKE)
        low, high = self._problem.init_box(piece)
        shaken = self._moved(piece, start, size * (high - low) * self._rng.standard_normal(len(low)))
        return self._descend(self.shooter.shoot(piece, shaken, length), archive, niche.time, 2 * size)

    def _descend(
        self, shot: Shot, archive: Archive, time: float | None = None, radius: float = RADIUS
    ) -> Outcome:
        """On the pass near `time`, or else on the closest one."""
        target = archive.target
        self._file(shot, target.edge)
        if "descent" in self._without:
            return Outcome(shot, 0)
        if time is None:
            time = float(
                shot.trace.times[np.lexsort((shot.distances(target), archive.hops[shot.trace.modes]))[0]]
            )
        outcome = self._descent(shot, target, time, radius)
        self._file(outcome.shot, target.edge)
        return outcome

    def _archive_of(self, gate: Target, shot: Shot) -> Archive:
        """With the shot that missed the gate, and the latest probe, filed in it."""
        assert gate.edge is not None
        archives = self._guards.setdefault(gate.edge, {})
        if gate not in archives:
            archives[gate] = Archive(gate, np.zeros(len(self._problem.system.modes), np.int64), self._unit)
        for known in (*self._probes, shot):
            archives[gate].file(known)
        return archives[gate]

    def _file(self, shot: Shot, edge: Edge | None) -> None:
        for archive in (*self._unsafe, *(self._guards.get(edge, {}).values() if edge else ())):
            archive.file(shot)

    def _fresh_shot(self, length: float) -> Shot:
        problem, start = self._problem, self._problem.sample_init(self._rng)
        holds = problem.system.satisfies
        piece = next(p for p in problem.init if start.mode in p.modes and holds(p.condition, start.x))
        low, high = problem.init_box(piece)
        return self.shooter.shoot(piece, self._moved(piece, start, _RIM * (2 * start.x - low - high)), length)

    def _moved(self, piece: Piece, start: State, change: Array) -> State:
        """The start changed and brought back into Init, or unchanged if that fails."""
        x = piece.project(np.clip(start.x + change, *self._problem.init_box(piece)))
        return (None if x is None else self._descent.start_at(piece, start.mode, x)) or start
