"""For one target, the closest rollout so far in each cell. A cell is a mode and a span of time."""

from functools import partial
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.mode_set import ModeSet
from falsbench.problem.geometry.modes import Hops, hops_to
from falsbench.problem.problem import Problem
from falsbench.search.guided.rollouts import cells
from falsbench.search.guided.rollouts.cells import Indices
from falsbench.search.guided.rollouts.rollout import WORK_OF_A_SAMPLE, Rollout
from falsbench.search.guided.rollouts.target import Edge, Target
from falsbench.search.guided.scales import Scales

_whole = partial(np.ascontiguousarray, dtype=np.int64)  # as the kernels need it


def spans_of(times: Array, first_span: float) -> Indices:
    return cells.SPAN_ENDS.searchsorted(times / first_span, "right")


def best_samples(distances: Array, spans: Indices, modes: Indices) -> Indices:
    """The one with the least distance for each span and mode."""
    order = np.lexsort((distances, modes, spans))
    spans, modes, is_first = spans[order], modes[order], np.empty(len(order), bool)
    is_first[:1], is_first[1:] = True, (spans[1:] != spans[:-1]) | (modes[1:] != modes[:-1])
    return order[is_first]


class Cell(NamedTuple):
    rollout: Rollout  # the closest
    time: float  # at which it is so
    visits: int  # by rollouts, whatever they were aimed at


class Archive:
    def __init__(self, target: Target, hops: Hops, first_span: float) -> None:
        """`hops` lead from each mode to the one that the target names."""
        self.target, self.hops, self._first_span = target, hops, first_span
        self._count, self._cells, self._best = 0, np.zeros(0, cells.CELL), np.empty(0, object)
        self._by_place, self._by_rank = np.arange(0), np.arange(0)
        self._filed: WeakSet[Rollout] = WeakSet()

    def file(self, rollout: Rollout) -> None:
        if rollout in self._filed:
            return
        self._filed.add(rollout)
        times, modes = rollout.trace.times, rollout.trace.modes
        if self._count + len(times) > len(self._cells):
            self._grow(2 * (self._count + len(times)))
        # Many components have more modes than 64 bits can number.
        numbers = np.fromiter(map(hash, modes), np.int64) if modes.dtype == object else _whole(modes)
        samples = times, numbers, _whole(self.hops[modes]), rollout.distances(self.target)
        won = np.empty(len(times), np.int64)
        self._count, wins = cells.file(
            self._cells, self._by_place, self._count, samples, self._first_span, won
        )
        self._best[won[:wins]] = rollout

    def _grow(self, size: int) -> None:
        table, best = np.zeros(size, cells.CELL), np.empty(size, object)
        more = np.arange(len(self._cells), size)
        table[: self._count], best[: self._count] = self._cells[: self._count], self._best[: self._count]
        self._cells, self._best = table, best
        self._by_place = np.concatenate((self._by_place, more))
        self._by_rank = np.concatenate((self._by_rank, more))

    def time_of_closest(self, rollout: Rollout) -> float:
        """Among the rollout's samples in the modes that are fewest hops from the target."""
        order = np.lexsort((rollout.distances(self.target), self.hops[rollout.trace.modes]))
        return float(rollout.trace.times[order[0]])

    def ranked(self, rank: int) -> Cell:
        """The nearest cell has rank 0, as at the latest choice."""
        return self._cell(self._by_rank[min(rank, self._count - 1)])

    def choose(self, overhead: float, favours_rare: bool) -> Cell:
        """A cell that is near the target, seldom tried, rarely visited and cheap; but each in its turn.

        `overhead` is the time that any try is taken to cost, beyond that of the cell.
        """
        by_rank = self._by_rank[: self._count]
        return self._cell(cells.choose(self._cells, by_rank, overhead, WORK_OF_A_SAMPLE, favours_rare))

    def _cell(self, index: int) -> Cell:
        chosen = self._cells[index]
        return Cell(self._best[index], float(chosen["time"]), int(chosen["visits"]))


class Archives:
    """One for each piece of Unsafe, and one for each piece of a guard that has been aimed at."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        system, self._unit = problem.system, scales.unit
        self._no_hops = hops_to(system, ModeSet.of_all(system.numbering))
        self.unsafe = [
            Archive(Target(piece, scales.sizes), hops_to(system, piece.named), scales.unit)
            for piece in problem.unsafe
        ]
        self._guards: dict[Edge, dict[Target, Archive]] = {}
        self._longest: list[Rollout] = []

    def file(self, rollout: Rollout, aimed_at: Edge | None) -> None:
        """Under Unsafe, and under the guard that it was aimed at."""
        for archive in (*self.unsafe, *(self._guards.get(aimed_at, {}).values() if aimed_at else ())):
            archive.file(rollout)

    def file_longest(self, rollout: Rollout) -> None:
        """Under every guard, later ones too, so that each has cells up to the horizon."""
        self._longest = [rollout]
        for edge in self._guards:
            self.file(rollout, edge)

    def of_guard(self, guard: Target, missed_by: Rollout) -> Archive:
        assert guard.edge is not None
        archives = self._guards.setdefault(guard.edge, {})
        if guard not in archives:
            archives[guard] = Archive(guard, self._no_hops, self._unit)
        for rollout in (*self._longest, missed_by):
            archives[guard].file(rollout)
        return archives[guard]
