"""A segment graph that prices each gap by how hard it will be to close, and learns from failures.

The vertices are *nodes*: a few samples of each segment. A path may enter and leave a segment at any of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.modes import hops_to
from falsbench.problem.problem import Problem
from falsbench.search.guided.rollouts.archive import best_samples, spans_of
from falsbench.search.guided.rollouts.rollout import Rollout
from falsbench.search.guided.rollouts.target import Target
from falsbench.search.guided.scales import Scales

Indices = NDArray[np.int64]

_NEIGHBOURS = 8  # to which a node has gaps
_TOLL = 0.3  # added to the length of each gap, since each makes local search harder
_ALONG_THE_FLOW = 0.3  # the weight of that part of a gap, which a change of length closes
_FREE_WIDTH = 0.15  # by which a start outside Init is taken to be movable, in units of the scale
_PER_HOP = 10.0  # multiplies the price of leaving for Unsafe, for each transition still needed
_MOST_HOPS = 30  # that count, so that prices stay finite
_AFTER_FAILURE = 10.0  # multiplies the prices of a segment outside Init that could not be joined
_MOST_NODES = 1500  # beyond, the dearer half of the segments is forgotten
_FAR = 1e6  # in units of the scale: a state beyond is no node, and modes lie further apart than any two nodes
_FREE = 1e-300  # stands for the price 0, which a sparse matrix would take for no edge


class Nodes(NamedTuple):
    """A row for each."""

    samples: Indices  # of the segment's trace
    times: Array
    modes: Indices
    points: Array  # in units of the scale
    headings: Array  # the direction of the flow
    cells: Indices
    leverage: Array
    goals: Indices  # the nearest piece of Unsafe
    exits: Array  # and the distance to it


@dataclass
class _Segment:
    rollout: Rollout
    nodes: Nodes
    is_from_init: bool
    surcharge: float = 1.0
    price: float = 0.0  # of the cheapest path that ends on it, in the latest search


class GraphLeg(NamedTuple):
    """The part of a path that follows one rollout, between two of its samples."""

    rollout: Rollout
    first: int
    last: int

    @property
    def duration(self) -> float:
        return float(self.rollout.trace.times[self.last] - self.rollout.trace.times[self.first])


class Route(NamedTuple):
    legs: list[GraphLeg]
    goal: int  # the piece of Unsafe that it leads to


class PricedGraph:
    def __init__(self, problem: Problem, scales: Scales, scale: Array) -> None:
        self._problem, self._scales, self._scale = problem, scales, scale
        self._targets = [Target(piece, scale).rescaled(scale) for piece in problem.unsafe]
        self.hops = [hops_to(problem.system, piece.named) for piece in problem.unsafe]
        self._segments: list[_Segment] = []
        self._known: WeakSet[Rollout] = WeakSet()
        self._cells: dict[tuple[int, int], int] = {}  # the number of each mode and span of time
        self._visits, self._tries = np.zeros(0), np.zeros(0)

    def add(self, rollout: Rollout) -> None:
        if rollout in self._known:
            return
        self._known.add(rollout)
        is_from_init = rollout.piece in self._problem.init
        if len((nodes := self._nodes(rollout, is_from_init)).samples):
            room = np.zeros(len(self._cells) - len(self._visits))
            self._visits, self._tries = np.append(self._visits, room), np.append(self._tries, room)
            self._visits[nodes.cells] += 1
            self._segments.append(_Segment(rollout, nodes, is_from_init))

    def take_cheapest_path(self, overhead: float) -> Route | None:
        """Its gaps become dearer, so that the next call gives the next best.

        `overhead` is the time that any local search is taken to cost, beyond the length of its path.
        """
        self._forget_the_dearest()
        segments = self._segments
        if not any(segment.is_from_init for segment in segments):
            return None
        nodes = Nodes._make(map(np.concatenate, zip(*(segment.nodes for segment in segments), strict=True)))
        counts = [len(segment.nodes.samples) for segment in segments]
        owners, firsts = np.repeat(np.arange(len(segments)), counts), np.cumsum([0, *counts[:-1]])
        rates = self._rates(nodes, overhead) * np.array([segment.surcharge for segment in segments])[owners]
        roots = firsts[[segment.is_from_init for segment in segments]]
        costs, previous, _ = dijkstra(
            _edges(nodes, owners, rates), indices=roots, min_only=True, return_predecessors=True
        )
        prices = costs + rates * nodes.exits
        for segment, price in zip(segments, np.minimum.reduceat(prices, firsts).tolist(), strict=True):
            segment.price = price
        backward = [int(prices.argmin())]
        while previous[backward[-1]] >= 0:
            backward.append(previous[backward[-1]])
        way = np.array(backward[::-1])
        gaps = np.flatnonzero(np.diff(owners[way]))
        entries, exits = way[np.append(0, gaps + 1)], way[np.append(gaps, -1)]
        lengths = np.linalg.norm(nodes.points[exits[:-1]] - nodes.points[entries[1:]], axis=1)
        lengths = np.append(lengths, nodes.exits[way[-1]])
        self._charge([segments[k] for k in owners[entries[1:]]], nodes.cells[exits], lengths)
        legs = [
            GraphLeg(segments[owners[first]].rollout, int(nodes.samples[first]), int(nodes.samples[last]))
            for first, last in zip(entries, exits, strict=True)
        ]
        return Route(legs, int(nodes.goals[way[-1]]))

    def _rates(self, nodes: Nodes, overhead: float) -> Array:
        """The price of a unit of gap that begins at each node."""
        crowding = (1 + self._tries[nodes.cells]) ** 2 * self._visits[nodes.cells]
        return crowding * (nodes.times + overhead) / nodes.leverage

    def _charge(self, entered: Sequence[_Segment], cells: Indices, lengths: Array) -> None:
        """The longest gap counts as one try of its cell, and the others as parts of one."""
        self._tries[cells] += (lengths / lengths.max()) ** 2 if lengths.max() > 0 else 1.0
        for segment in entered:
            segment.surcharge *= _AFTER_FAILURE

    def _forget_the_dearest(self) -> None:
        """So that a search takes no longer late in a run. The cells keep what was learnt."""
        if sum(len(segment.nodes.samples) for segment in self._segments) > _MOST_NODES:
            ranked = sorted(self._segments, key=lambda segment: segment.price)
            self._segments = ranked[: (len(ranked) + 1) // 2]

    def _nodes(self, rollout: Rollout, is_from_init: bool) -> Nodes:
        """The start, and the sample nearest to Unsafe in each cell: a mode and a span of time."""
        times, modes, states, rates, _ = rollout.trace
        exits = np.array(
            [
                np.maximum(rollout.distances(target), 0) + _TOLL * (hops[modes] > 0)
                for target, hops in zip(self._targets, self.hops, strict=True)
            ]
        ) * _PER_HOP ** np.minimum([hops[modes] for hops in self.hops], _MOST_HOPS)
        spans = spans_of(times, self._scales.unit)
        samples = np.union1d(0, best_samples(exits.min(axis=0), spans, modes))
        samples = samples[np.abs(states[samples] / self._scale).max(axis=1) < _FAR]
        keys = zip(modes[samples].tolist(), spans[samples].tolist(), strict=True)
        if is_from_init:
            low, high = self._problem.init_box(rollout.piece)
            widths = high - low
        else:
            widths = _FREE_WIDTH * self._scale
        speeds = rates[samples] / self._scale
        return Nodes(
            samples=samples,
            times=times[samples],
            modes=modes[samples],
            points=states[samples] / self._scale,
            headings=np.nan_to_num(speeds / np.linalg.norm(speeds, axis=1, keepdims=True)),
            cells=np.array([self._cells.setdefault(key, len(self._cells)) for key in keys], np.int64),
            leverage=rollout.leverage(widths, self._scale)[samples],
            goals=exits.argmin(axis=0)[samples],
            exits=exits.min(axis=0)[samples],
        )


def _edges(nodes: Nodes, owners: Indices, rates: Array) -> csr_array:
    """Along each segment for free, and across a gap to other segments that pass nearby in the same mode."""
    count = len(owners)
    layers = np.unique(nodes.modes, return_inverse=True)[1]
    places = np.column_stack([nodes.points, _FAR * layers])
    nearest = KDTree(places).query(places, _NEIGHBOURS + 1, distance_upper_bound=_FAR / 2)[1]
    sources, targets = np.nonzero(nearest < count)[0], nearest[nearest < count]
    apart = owners[sources] != owners[targets]
    near = csr_array((np.ones(apart.sum()), (sources[apart], targets[apart])), shape=(count, count))
    sources, targets = (near + near.T).nonzero()
    gaps, headings = nodes.points[targets] - nodes.points[sources], nodes.headings[sources]
    gaps -= (1 - _ALONG_THE_FLOW) * np.einsum("ij,ij->i", gaps, headings)[:, None] * headings
    prices = (np.linalg.norm(gaps, axis=1) + _TOLL) * rates[sources]
    along = np.flatnonzero(owners[:-1] == owners[1:])
    ends = np.append(sources, along), np.append(targets, along + 1)
    return csr_array((np.append(prices, np.full(len(along), _FREE)), ends), shape=(count, count))
