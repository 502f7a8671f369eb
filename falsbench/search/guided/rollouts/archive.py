"""For one target, the closest rollout so far in each cell. A cell is a mode and a span of time."""

import math
import sys
from dataclasses import dataclass
from operator import attrgetter
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.model.mode_set import ModeSet
from falsbench.problem.geometry.modes import Hops, hops_to
from falsbench.problem.problem import Problem
from falsbench.search.guided.effort import work_of
from falsbench.search.guided.rollouts.rollout import Rollout
from falsbench.search.guided.rollouts.target import Edge, Target
from falsbench.search.guided.scales import Scales

_SPAN = 1.4  # the ratio of the times at the two ends of a cell
_SPAN_ENDS = _SPAN ** np.arange(1, math.log(sys.float_info.max, _SPAN) - 1)  # in units of the first span
# Gains, as shares of the distance.
_NEWS = 0.03  # makes a rollout worth a descent
_BREAKTHROUGH = 0.25  # makes a cell as good as untried


Indices = NDArray[np.int64]


def spans_of(times: Array, first_span: float) -> Indices:
    return _SPAN_ENDS.searchsorted(times / first_span, "right")


def best_samples(distances: Array, spans: Indices, modes: Indices) -> Indices:
    """The one with the least distance for each span and mode."""
    order = np.lexsort((distances, modes, spans))
    spans, modes, is_first = spans[order], modes[order], np.empty(len(order), bool)
    is_first[:1], is_first[1:] = True, (spans[1:] != spans[:-1]) | (modes[1:] != modes[:-1])
    return order[is_first]


@dataclass(slots=True)
class Cell:
    hops: int  # from its mode to the one that the target names
    work: float  # of a rollout that gets this far
    distance: float
    rollout: Rollout
    time: float
    is_new: bool = True  # no descent has started from this rollout here
    tries: int = 0
    visits: int = 1  # by rollouts, whatever they were aimed at


class Archive:
    def __init__(self, target: Target, hops: Hops, first_span: float) -> None:
        """`hops` lead from each mode to the one that the target names."""
        self.target, self.hops, self._first_span = target, hops, first_span
        self._cells: dict[tuple[int, int], Cell] = {}
        self._ranked: list[Cell] = []  # as at the last choice, since little changes until the next
        self._filed: WeakSet[Rollout] = WeakSet()

    def file(self, rollout: Rollout) -> None:
        if rollout in self._filed:
            return
        self._filed.add(rollout)
        times, modes, distances = rollout.trace.times, rollout.trace.modes, rollout.distances(self.target)
        spans = spans_of(times, self._first_span)
        best = best_samples(distances, spans, modes)
        columns = (column[best].tolist() for column in (spans, modes, distances, times))
        for sample, span, mode, distance, time in zip(best.tolist(), *columns, strict=True):
            if not distance < math.inf:
                continue
            if (cell := self._cells.get((span, mode))) is None:
                self._cells[span, mode] = Cell(int(self.hops[mode]), work_of(sample), distance, rollout, time)
                self._ranked.append(self._cells[span, mode])
                continue
            cell.visits += 1
            if distance < cell.distance:
                if distance < (1 - _BREAKTHROUGH) * cell.distance:
                    cell.tries = 0
                cell.is_new |= distance < (1 - _NEWS) * cell.distance
                cell.distance, cell.rollout, cell.time = distance, rollout, time

    def time_of_closest(self, rollout: Rollout) -> float:
        """Among the rollout's samples in the modes that are fewest hops from the target."""
        order = np.lexsort((rollout.distances(self.target), self.hops[rollout.trace.modes]))
        return float(rollout.trace.times[order[0]])

    def choose(self, overhead: float, favours_rare: bool) -> Cell:
        """A cell that is near the target, seldom tried, rarely visited and cheap; but each in its turn.

        `overhead` is the time that any try is taken to cost, beyond that of the cell.
        """
        self._ranked.sort(key=attrgetter("hops", "distance"))
        burdens = [
            rank * ((1 + cell.tries) * cell.work) ** 2 * (cell.time + overhead) * cell.visits**favours_rare
            for rank, cell in enumerate(self._ranked, 1)
        ]
        chosen = self._ranked[burdens.index(min(burdens))]
        chosen.tries += 1
        return chosen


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
