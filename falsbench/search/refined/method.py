"""The steps of Algorithm 1, as `refined` takes them. docs/algorithm.md says why they differ from the paper's.

Most of the gain comes from the prices of gaps and from the final descent. Gaps matter for getting through
narrow guards, and hardly on navigation grids. Sampling near stubborn gaps does not pay, and paths have too
few segments for a banded solver to matter.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.bounds import invariant_boxes
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.problem import Problem
from falsbench.search.algorithm import algorithm_1
from falsbench.search.guided.coverage import CoverageShare, require_share
from falsbench.search.guided.effort import Effort, Spent
from falsbench.search.guided.rollouts import kernels
from falsbench.search.guided.rollouts.archive import spans_of
from falsbench.search.guided.rollouts.guards import Guards
from falsbench.search.guided.rollouts.horizon import Horizon
from falsbench.search.guided.rollouts.rollout import Rollout, Rollouts
from falsbench.search.guided.rollouts.steering import Steering
from falsbench.search.guided.rollouts.target import Target
from falsbench.search.guided.scales import scales_of
from falsbench.search.guided.starts import fresh_start, neighbour
from falsbench.search.refined.gluing import Gluing, room_in_guard
from falsbench.search.refined.graph import PricedGraph, Route
from falsbench.search.segments import sampling
from falsbench.search.segments.extent import boxes_around
from falsbench.search.settings import require_count, require_segments

_EXPLORATION = 0.2  # of the time that local search simulates, which new states get
_FRESH_SHARE = 0.3  # of the local searches, which begin at a new start in Init
_ANYWHERE = 0.2  # the share of the new states that come from the whole state space, and not from Init
_FIRST_LENGTH = 6.0  # of a segment from Init, in units of time
_SHORT = 0.35  # of that, the length of any other segment
_SLACK, _INERTIA = 1.2, 0.7  # the length follows so many times that of the latest path, keeping this share
_OVERHEAD = 0.25  # of that length, which any local search is taken to cost


@dataclass(frozen=True)
class Refined:
    M: int | None = 10_000
    coverage: float = 0.02

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        if problem.unsafe:
            with np.errstate(all="ignore"), suppress(Spent):
                algorithm_1(RefinedRun(self, problem, simulator, rng))

    def check(self, problem: Problem) -> None:
        require_segments(problem)
        kernels.load()

    def __post_init__(self) -> None:
        if self.M is not None:
            require_count("method.M", self.M)
        require_share(self.coverage)


class NewState(NamedTuple):
    piece: Piece  # where it was drawn
    state: State
    length: float  # for which to simulate from it


class RefinedRun:
    """The state of one run."""

    def __init__(
        self, settings: Refined, problem: Problem, simulator: Meter, rng: np.random.Generator
    ) -> None:
        self._simulator, self._rng, self._system = simulator, rng, problem.system
        self._scales = scales = scales_of(problem, simulator, rng)
        self._boxes = boxes_around(problem, scales.sizes)
        widths = np.median(self._boxes.high - self._boxes.low, axis=0)
        self._scale = np.where(widths > 0, widths, scales.sizes)
        self._rollouts, self._space = Rollouts(simulator, Effort(settings.M or math.inf)), problem.space
        self._graph = PricedGraph(problem, scales, self._scale)
        self._unsafe = [Target(piece, scales.sizes) for piece in problem.unsafe]
        self._guards = Guards(self._rollouts, problem, scales.sizes, rng)
        self._steering = Steering(
            self._rollouts, self._space, self._guards, lambda rollout, _: self._graph.add(rollout), scales
        )
        self._glue = Gluing(self._steering, self._scale)
        self._horizon = Horizon(self._rollouts, problem, rng, scales.unit)
        self._coverage = CoverageShare(settings.coverage, problem, simulator, rng, scales)
        self._length, self._credit = _FIRST_LENGTH * scales.unit, 0.0
        self._failed: Route | None = None
        self._descended: WeakKeyDictionary[Rollout, set[int]] = WeakKeyDictionary()

    def add_points_for_a_path_of_finite_cost(self) -> None:
        """One segment from Init will do, since a path may leave for Unsafe from any mode."""
        self.prolong_trajectories()

    def rounds_of_new_states(self) -> Iterator[Iterator[NewState]]:
        while True:
            self._coverage.take_turn()
            yield self._new_states()

    def simulate_from(self, new: NewState) -> None:
        self._graph.add(rollout := self._rollouts.simulate(*new))
        self._credit -= max(rollout.time, self._steering.shortest)

    def prolong_trajectories(self) -> None:
        if longest := self._horizon.extend():
            self._graph.add(longest)

    def optimize_path_of_minimal_cost(self) -> None:
        before = self._simulator.sim_time
        if path := self._graph.take_cheapest_path(_OVERHEAD * self._length):
            if self._simulator.sketch is not None:
                links = self._glue.links(path.legs)
                self._simulator.sketch.path = [Segment(link.start, link.duration) for link in links]
            self._optimize(path)
        self._failed = path
        self._credit += max(_EXPLORATION * (self._simulator.sim_time - before), self._steering.shortest)

    def _optimize(self, path: Route) -> None:
        """Multiple shooting while there are gaps, and then a descent on the one trajectory that is left."""
        steering, unsafe, rollout = self._steering, self._unsafe[path.goal], path.legs[0].rollout
        time, radius = sum(leg.duration for leg in path.legs), None
        wanted = max(_SLACK * time, _FIRST_LENGTH * self._scales.unit)
        self._length = _INERTIA * self._length + (1 - _INERTIA) * wanted
        if self._descended and self._rng.random() < _FRESH_SHARE:
            rollout = self._rollouts.simulate(*fresh_start(self._space, self._rng), steering.length_for(time))
        elif len(path.legs) > 1 and (chain := self._glue(path.legs, unsafe)):
            time = chain.duration
            rollout = self._rollouts.prolong(chain.approaches[0].rollout, steering.length_for(time))
        elif self._was_tried(rollout, time):
            start, radius = neighbour(self._space, self._rng, rollout.piece, rollout.start)
            rollout = self._rollouts.simulate(rollout.piece, start, steering.length_for(time))
        self._graph.add(rollout)
        rollout, steps = steering(rollout, unsafe, time, radius)
        self._graph.add(rollout)
        self._guards.are_the_only_way &= not steps

    def _was_tried(self, rollout: Rollout, time: float) -> bool:
        """Whether a descent has begun from this rollout at about this time. From now on it has."""
        spans = self._descended.setdefault(rollout, set())
        span = int(spans_of(np.array(time), self._scales.unit))
        was_tried = span in spans
        spans.add(span)
        return was_tried

    def _new_states(self) -> Iterator[NewState]:
        """One on a guard that the latest path missed, and others as far as the credit goes."""
        if self._failed and (new := self._on_a_missed_guard(self._failed)):
            yield new
        while self._credit > 0:
            self._simulator.check_time()
            if self._rng.random() < _ANYWHERE and (new := self._anywhere()):
                yield new
            else:
                yield NewState(*fresh_start(self._space, self._rng), self._length)

    def _on_a_missed_guard(self, path: Route) -> NewState | None:
        rollout = path.legs[-1].rollout
        guard = self._guards.choose(rollout, self._graph.hops[path.goal])
        if guard is None or guard.edge is None or (moment := rollout.closest(guard)) is None:
            return None
        x = np.clip(self._jittered(moment.x, moment.distance), *room_in_guard(guard.piece, self._scale))
        within = invariant_boxes(self._system).of_modes([guard.edge.source])
        inside = guard.piece.project(np.clip(x, within.low[0], within.high[0]), self._scale)
        self._guards.spent += self._length
        return (
            None if inside is None else NewState(guard.piece, State(guard.edge.source, inside), self._length)
        )

    def _anywhere(self) -> NewState | None:
        parts = sampling.invariant_parts(self._system)
        part = parts[self._rng.integers(len(parts))]
        state = sampling.sites_within([part], self._boxes).random(0, self._rng)
        return state and NewState(part, state, _SHORT * self._length)

    def _jittered(self, x: Array, distance: float) -> Array:
        """A random point about that far away, and at most about one unit."""
        direction = self._rng.standard_normal(len(x)) / math.sqrt(len(x))
        return x + np.clip(distance, 0, 1) * self._scale * direction
