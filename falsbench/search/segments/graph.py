"""The segment graph, and its path of minimal cost from Init to Unsafe.

By Lemma 1 a cheapest path alternates between simulated segments and gaps. So the segments are the
vertices, and an edge is the gap from the end of one to the start of another in the same mode.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.model.system import State

Indices = NDArray[np.int64]
ToSet = Callable[[Sequence[int], Array], Array]  # the distances of states, given as modes and points
Check = Callable[[], None]  # it does not return once the run's time is up
_INIT = -1  # what comes before the first segment of a path


class Arc(NamedTuple):
    """The paper's p -> p': simulation from `start` arrives at `end` after `duration`."""

    start: State
    duration: float
    end: State


class Path(NamedTuple):
    cost: float
    arcs: tuple[int, ...]  # positions in the graph's `arcs`


class SegmentGraph(ABC):
    def __init__(self, to_init: ToSet, to_unsafe: ToSet, scale: Array) -> None:
        self.arcs: list[Arc] = []
        self._to_init, self._to_unsafe, self._scale = to_init, to_unsafe, scale
        self._starts = self._ends = np.empty((0, len(scale)))
        self._entry_cost = self._exit_cost = np.empty(0)
        self._starting_in: dict[int, Indices] = defaultdict(lambda: np.empty(0, dtype=np.int64))
        self._ending_in: dict[int, Indices] = defaultdict(lambda: np.empty(0, dtype=np.int64))

    def cheapest_path(self, check_time: Check = lambda: None) -> Path | None:
        """None while no path has finite cost. A long search calls `check_time` often."""
        known = len(self._starts)
        if new := self.arcs[known:]:
            starts, entry_cost = self._index([a.start for a in new], known, self._starting_in, self._to_init)
            ends, exit_cost = self._index([a.end for a in new], known, self._ending_in, self._to_unsafe)
            self._starts = np.concatenate([self._starts, starts])
            self._ends = np.concatenate([self._ends, ends])
            self._entry_cost = np.concatenate([self._entry_cost, entry_cost])
            self._exit_cost = np.concatenate([self._exit_cost, exit_cost])
        return self._search(known, check_time) if self.arcs else None

    @abstractmethod
    def _search(self, known: int, check_time: Check) -> Path | None:
        """The arcs from position `known` on are new since the last search."""

    def _index(
        self, states: Sequence[State], first: int, by_mode: dict[int, Indices], to_set: ToSet
    ) -> tuple[Array, Array]:
        groups = defaultdict(list)
        for position, state in enumerate(states, first):
            groups[state.mode].append(position)
        for mode, positions in groups.items():
            by_mode[mode] = np.concatenate([by_mode[mode], positions])
        points = np.array([state.x for state in states])
        return points / self._scale, to_set([state.mode for state in states], points)

    def _best(self, cost: Array, previous: Indices) -> Path | None:
        """The best path, given the cost of reaching each arc and the arc before it."""
        total = cost + self._exit_cost
        backward = [int(total.argmin())]
        if total[backward[0]] == np.inf:
            return None
        while (before := int(previous[backward[-1]])) != _INIT:
            backward.append(before)
        return Path(float(total[backward[0]]), tuple(reversed(backward)))


class ExactGraph(SegmentGraph):
    """The paper's graph. Dijkstra's algorithm computes one row of gaps at a time, and keeps none.

    New arcs can only lower costs, so each search goes on from the labels of the one before.
    """

    def __init__(self, to_init: ToSet, to_unsafe: ToSet, scale: Array) -> None:
        super().__init__(to_init, to_unsafe, scale)
        self._cost, self._previous = np.empty(0), np.empty(0, dtype=np.int64)

    def _search(self, known: int, check_time: Check) -> Path | None:
        count = len(self.arcs)
        cost = self._cost = np.concatenate([self._cost, np.full(count - known, np.inf)])
        previous = self._previous = np.concatenate([self._previous, np.full(count - known, _INIT)])
        entry_cost = self._entry_cost[known:].copy()
        for arc in range(known, count if known else 0):
            check_time()
            if len(before := self._ending_in[self.arcs[arc].start.mode]):
                through = cost[before] + _gaps(self._ends, before, self._starts[arc])
                if through[nearest := through.argmin()] < entry_cost[arc - known]:
                    entry_cost[arc - known], previous[arc] = through[nearest], before[nearest]
        cost[known:] = entry_cost
        self._spread(np.concatenate([np.full(known, np.inf), entry_cost]), check_time)
        return self._best(cost, previous)

    def _spread(self, waiting: Array, check_time: Check) -> None:
        """Pass on the costs in `waiting`, cheapest first, until none can improve on the best path."""
        cost = self._cost
        best = (cost + self._exit_cost).min()
        while (reached := waiting[arc := int(waiting.argmin())]) < best:
            check_time()
            waiting[arc] = np.inf
            best = min(best, reached + self._exit_cost[arc])
            after = self._starting_in[self.arcs[arc].end.mode]
            through = reached + _gaps(self._starts, after, self._ends[arc])
            if len(improved := after[better := through < cost[after]]):
                cost[improved] = waiting[improved] = through[better]
                self._previous[improved] = arc


class PrunedGraph(SegmentGraph):
    """Each end has gaps only to its nearest starts, so a search takes time n log n, and not n squared."""

    def __init__(self, to_init: ToSet, to_unsafe: ToSet, scale: Array, neighbours: int) -> None:
        super().__init__(to_init, to_unsafe, scale)
        self._neighbours = neighbours

    def _search(self, known: int, check_time: Check) -> Path | None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        count = len(self.arcs)
        gaps, targets = self._nearest_starts(check_time)
        # One more vertex, the last, stands for Init.
        weights = np.concatenate([gaps.ravel(), self._entry_cost])
        columns = np.concatenate([targets.ravel(), np.arange(count)]).astype(np.int32)
        rows = np.append(np.arange(count + 1) * self._neighbours, len(weights)).astype(np.int32)
        edges = csr_array((weights, columns, rows), shape=(count + 1, count + 1))
        cost, previous = dijkstra(edges, indices=count, return_predecessors=True)
        return self._best(cost[:count], np.where(previous == count, _INIT, previous))

    def _nearest_starts(self, check_time: Check) -> tuple[Array, Indices]:
        from scipy.spatial import KDTree

        shape = len(self.arcs), self._neighbours
        gaps, targets = np.full(shape, np.inf), np.indices(shape)[0]  # spare edges lead back to their source
        for mode, ending in self._ending_in.items():
            check_time()
            starting = self._starting_in[mode]
            if found := min(self._neighbours, len(starting)):
                distances, nearest = KDTree(self._starts[starting]).query(
                    self._ends[ending], range(1, found + 1)
                )
                gaps[ending, :found], targets[ending, :found] = distances, starting[nearest]
        return gaps, targets


def _gaps(points: Array, rows: Indices, point: Array) -> Array:
    offsets = points.take(rows, axis=0) - point
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
