"""A round of the search by rollouts: extend the horizon or revisit a cell, descend, pass guards, redraw."""

from collections.abc import Collection

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.problem import Problem
from falsbench.search.guided.effort import Effort
from falsbench.search.guided.rollouts.archive import Archive, Archives, Cell
from falsbench.search.guided.rollouts.guards import Guards
from falsbench.search.guided.rollouts.horizon import Horizon
from falsbench.search.guided.rollouts.rollout import Rollout, Rollouts
from falsbench.search.guided.rollouts.steering import WINDOW, Steering
from falsbench.search.guided.scales import Scales
from falsbench.search.guided.starts import neighbour, redrawn

PARTS = ("descent", "memory", "rarity", "reach", "gates", "avoidance", "redraws")
_FRESH_SHARE = 0.25  # of the visits to a cell, which begin at a new start
_BEFORE_REDRAWS = 60  # simulations, within which descents decide the easy searches
_REDRAWS = 0.7  # for each further simulation of another kind
_TO_NEXT_RANK = 0.7  # the chance that a redraw passes over a cell, for the next nearest


class RolloutSearch:
    def __init__(
        self,
        problem: Problem,
        simulator: Meter,
        rng: np.random.Generator,
        effort: Effort,
        scales: Scales,
        without: Collection[str] = (),
    ) -> None:
        self._space, self._simulator, self._rng = problem.space, simulator, rng
        self._unit, self._without = scales.unit, without
        self._redraws_due = -_REDRAWS * _BEFORE_REDRAWS
        self.rollouts = Rollouts(simulator, effort)
        self.archives = Archives(problem, scales)
        self.horizon = Horizon(self.rollouts, problem, rng, scales.unit)
        self.guards = Guards(self.rollouts, problem, scales.sizes, rng)
        self.steering = Steering(
            self.rollouts, problem.space, self.guards, self.archives.file, scales, without
        )

    def take_turn(self) -> None:
        unsafe = self.archives.unsafe[self._rng.integers(len(self.archives.unsafe))]
        count = self._simulator.count
        if longest := self.horizon.extend():
            self.archives.file_longest(longest)
            rollout, steps = self.descend(longest, unsafe)
        else:
            rollout, steps = self.revisit(unsafe)
        if not steps and "gates" not in self._without:
            before = self._simulator.sim_time
            self.pass_guards(rollout, unsafe)
            self.guards.spent += self._simulator.sim_time - before
        if "redraws" not in self._without and "memory" not in self._without:
            self._redraws_due += _REDRAWS * (self._simulator.count - count)
        while self._redraws_due >= 1:
            self._redraws_due -= 1
            self.redraw(unsafe)

    def revisit(self, archive: Archive, new: Rollout | None = None) -> tuple[Rollout, int]:
        """Choose a cell. Descend from its best rollout, or else try a new start or one near that."""
        usual_length = self.rollouts.sim_time / self.rollouts.effort.work
        cell = archive.choose(self._unit + usual_length, "rarity" not in self._without)
        length, best = self.steering.length_for(cell.time), cell.rollout
        has_memory = "memory" not in self._without
        scouts = has_memory and not archive.target.edge  # a guard is tried too seldom to wait for a win
        if self._rng.random() < _FRESH_SHARE or not has_memory:
            if scouts:
                return self.scout(*self.horizon.new_start(), cell, archive), 0
            new = new or self.rollouts.simulate(*self.horizon.new_start(), length)
            return self.descend(self.rollouts.prolong(new, length), archive)
        if "descent" not in self._without and not self.steering.has_tried(best, archive.target, cell.time):
            return self.descend(best, archive, cell.time)
        start, radius = neighbour(self._space, self._rng, best.piece, best.start)
        if scouts:
            return self.scout(best.piece, start, cell, archive), 0
        return self.descend(self.rollouts.simulate(best.piece, start, length), archive, cell.time, radius)

    def redraw(self, archive: Archive) -> None:
        """Where slopes lead nowhere, some coordinates of a near miss may still be right."""
        cell = archive.ranked(self._rng.geometric(1 - _TO_NEXT_RANK) - 1)
        piece, start = cell.rollout.piece, cell.rollout.start
        self.scout(piece, redrawn(self._space, self._rng, piece, start), cell, archive)

    def scout(self, piece: Piece, start: State, cell: Cell, archive: Archive) -> Rollout:
        """A rollout past that cell and the nearest. It gets slopes and a descent only if it wins a cell."""
        length = self.steering.length_for(max(cell.time, archive.ranked(0).time))
        rollout = self.rollouts.simulate(piece, start, length, slopes=False)
        self.archives.file(rollout, None)
        return rollout

    def descend(
        self, rollout: Rollout, archive: Archive, time: float | None = None, radius: float | None = None
    ) -> tuple[Rollout, int]:
        """On the approach near `time`, or else on the closest one. Returns what `Steering` does."""
        target = archive.target
        self.archives.file(rollout, target.edge)
        if "descent" in self._without:
            return rollout, 0
        time = archive.time_of_closest(rollout) if time is None else time
        rollout, steps = self.steering(rollout, target, time, radius)
        self.archives.file(rollout, target.edge)
        if steps and not target.edge:
            self.guards.are_the_only_way = False
        return rollout, steps

    def pass_guards(self, rollout: Rollout, unsafe: Archive) -> None:
        """Steer through one missed guard after another, until a descent toward Unsafe can begin."""
        for _ in range(sum(self._simulator.system.numbering.sizes)):
            if (guard := self.guards.choose(rollout, unsafe.hops)) is None:
                return
            rollout, _ = self.revisit(self.archives.of_guard(guard, rollout), rollout)
            if guard.edge not in rollout.edges:
                return
            rollout, steps = self.descend(self.rollouts.prolong(rollout, WINDOW * rollout.time), unsafe)
            if steps:
                return
