"""The descent on a rollout: Gauss-Newton steps on the start, for one approach to a target."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from falsbench.evaluation.tally import Segment
from falsbench.problem.geometry.curve import Moment
from falsbench.problem.space import Space
from falsbench.search.guided.rollouts.guards import Guards
from falsbench.search.guided.rollouts.motion import motion_at
from falsbench.search.guided.rollouts.rollout import Rollout, Rollouts
from falsbench.search.guided.rollouts.step import Constraint, gauss_newton_step
from falsbench.search.guided.rollouts.target import Destination, Edge, Target
from falsbench.search.guided.scales import Scales
from falsbench.search.local.descent import Proposal, TrustRegion, descend

_TRUST = TrustRegion(least_gain=0.12, max_stalls=3)
_TRUST_AT_A_LOST_GUARD = replace(_TRUST, max_steps=3)
_FIRST_RADIUS, _WIDE = 1.0, 0.5  # of Init's width
_LEAST_PROMISE = 0.05  # of the distance, for a step within a wide radius; a smaller region may promise less
_LEAST_REACH = 0.005  # of a coordinate's size
_SHORTEST = 0.5  # units of time; little happens in so short a rollout
# Ratios of times.
WINDOW = 1.3  # times within it belong to one approach
_SLACK = 1.5  # of a rollout's length to the time of its approach
_FURTHER = 1.75  # by which a rollout is prolonged when it is still closing in, or no step helps
# Ratios of a distance to the one before.
_BRISK = 0.8  # a prolongation that reaches it is followed by another
_NEARER = 0.95  # a later approach that reaches it replaces the earlier
_WORTH_FOLLOWING = 3.0  # a trial within it is prolonged if it is still closing in


class ClosestApproach(NamedTuple):
    """A rollout, and the moment at which it is locally closest to a target."""

    rollout: Rollout
    moment: Moment


@dataclass(frozen=True)
class Steering:
    rollouts: Rollouts
    space: Space
    guards: Guards
    file: Callable[[Rollout, Edge | None], None]  # is given each trial, and the edge that it was aimed at
    scales: Scales
    without: Collection[str] = ()
    # For each target and trajectory, the times at which descents have begun or ended.
    _tried: defaultdict[Target, defaultdict[int, list[float]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list)), init=False
    )

    def __call__(
        self, rollout: Rollout, target: Target, time: float, radius: float | None, trust: TrustRegion = _TRUST
    ) -> tuple[Rollout, int]:
        """Improve the approach near `time`. Returns the best rollout, and the number of steps."""
        tried = self._tried[target]
        tried[_key(rollout)].append(time)
        if (moment := self.closest_near(rollout, target, time)) is None:
            return rollout, 0
        tried[_key(rollout)].append(moment.time)
        target = self.rescaled(target, ClosestApproach(rollout, moment))
        moment = self.closest_near(rollout, target, time) or moment
        best = self.follow(ClosestApproach(rollout, moment), target)
        landscape, radius, all_steps = TowardTarget(self, target), radius or _FIRST_RADIUS, 0
        for _ in range(trust.max_steps):
            best, steps, radius, is_stationary = descend(landscape, best, radius, trust)
            all_steps += steps
            if not is_stationary or (later := self._look_further(best, target)) is None:
                break
            best = later
        tried[_key(best.rollout)].append(best.moment.time)
        return best.rollout, all_steps

    def has_tried(self, rollout: Rollout, target: Target, time: float) -> bool:
        """Whether a descent has begun or ended at about that time of this trajectory."""
        tried = self._tried[target].get(_key(rollout), ())
        return any(time / WINDOW <= other <= time * WINDOW for other in tried)

    def rescaled(self, target: Target, approach: ClosestApproach) -> Target:
        """Measure each coordinate by how far the start can move it, so that the hard ones count most."""
        if "reach" in self.without:
            return target
        low, high = self.space.box(approach.rollout.piece)
        moves = motion_at(self.rollouts, *approach).by_start * (high - low)
        reach, sizes = np.hypot.reduce(moves, axis=1, initial=0.0), self.scales.sizes
        return target.rescaled(np.fmin(np.fmax(reach, _LEAST_REACH * sizes), sizes))

    @property
    def shortest(self) -> float:
        return _SHORTEST * self.scales.unit

    def length_for(self, time: float) -> float:
        """Enough to see an approach near `time` to its end."""
        return _SLACK * time + self.shortest

    def closest_near(self, rollout: Rollout, target: Destination, time: float) -> Moment | None:
        return rollout.closest(target, time / WINDOW - self.shortest, time * WINDOW + self.shortest)

    def follow(self, approach: ClosestApproach, target: Destination) -> ClosestApproach:
        """Prolong a rollout that ends while it is still closing in."""
        rollout, moment = approach
        while rollout.is_open and moment.time == rollout.time and moment.distance > 0:
            before = moment.distance
            rollout = self.rollouts.prolong(rollout, _FURTHER * rollout.time + self.shortest)
            moment = rollout.closest(target, moment.time / WINDOW - self.shortest) or moment
            if not moment.distance < _BRISK * before:
                break
        return ClosestApproach(rollout, moment)

    def _look_further(self, best: ClosestApproach, target: Target) -> ClosestApproach | None:
        """Where no change of the start helps an approach near the rollout's end, more time may."""
        rollout, moment = best
        if not rollout.is_open or moment.time * WINDOW <= rollout.time:
            return None
        rollout = self.rollouts.prolong(rollout, _FURTHER * rollout.time)
        self.file(rollout, target.edge)
        later = rollout.closest(target, moment.time)
        is_nearer = later and later.distance < _NEARER * moment.distance
        return ClosestApproach(rollout, later) if later and is_nearer else None


def _key(rollout: Rollout) -> int:
    """A rollout keeps it when it is prolonged."""
    return hash((rollout.start.mode, rollout.start.x.tobytes()))


@dataclass
class TowardTarget:
    """A `Landscape` of approaches, with slopes from the sensitivities or a backward pass."""

    steering: Steering
    target: Target
    # Guards that spoilt a step, and when they fired.
    obstacles: dict[Edge, float] = field(default_factory=dict)
    radius: float = 0.0  # of the latest proposal
    detour: float | None = None  # the radius for the way round an obstacle that has just been met
    has_lost: bool = False  # the latest step did; then the next is likely to, and to need no slopes

    def distance(self, approach: ClosestApproach) -> float:
        has_fired = self.target.edge in approach.rollout.edges
        return 0.0 if has_fired else max(approach.moment.distance, 0.0)

    def propose(self, best: ClosestApproach, radius: float) -> Proposal | None:
        steering, (rollout, moment) = self.steering, best
        box, motion = steering.space.box(rollout.piece), motion_at(steering.rollouts, rollout, moment)
        radius = self.radius = self.detour or radius
        self.detour = None
        enough = (1 - _LEAST_PROMISE * min(1.0, radius / _WIDE) ** 0.5) * moment.distance
        constraints = self._constraints(best)
        return gauss_newton_step(rollout, box, self.target, moment, motion, radius, constraints, enough)

    def evaluate(self, best: ClosestApproach, proposal: Proposal) -> ClosestApproach | None:
        steering, (rollout, moment) = self.steering, best
        if (start := steering.space.project(rollout.piece, rollout.start.mode, proposal.x)) is None:
            return None
        if (sketch := steering.rollouts.simulator.sketch) is not None:
            sketch.path = [Segment(rollout.start, moment.time)]
        length = steering.length_for(moment.time)
        trial = steering.rollouts.simulate(rollout.piece, start, length, slopes=not self.has_lost)
        trial, is_on_course = self._through_lost_guards(trial, best)
        reached = self._corresponding(trial, moment) if is_on_course else None
        self.has_lost = reached is None or self.distance(reached) >= self.distance(best)
        if self.has_lost and "avoidance" not in steering.without:
            self._note_obstacle(rollout, reached.rollout if reached else trial, proposal.size)
        return reached

    def _corresponding(self, trial: Rollout, moment: Moment) -> ClosestApproach | None:
        """The trial's approach at about that time, or up to its end. The trial is filed."""
        steering, target = self.steering, self.target
        reached = trial.closest(target, moment.time / WINDOW - steering.shortest)
        if reached and reached.distance < _WORTH_FOLLOWING * moment.distance:
            trial, reached = steering.follow(ClosestApproach(trial, reached), target)
        steering.file(trial, target.edge)
        if target.edge in trial.edges:
            return ClosestApproach(trial, reached or moment)
        return reached and ClosestApproach(trial, reached)

    def _through_lost_guards(self, trial: Rollout, best: ClosestApproach) -> tuple[Rollout, bool]:
        """Steer a trial back through the guards that the best rollout was steered through, if that works."""
        steering, (rollout, moment) = self.steering, best
        for position in steering.guards.aimed_jumps(rollout, moment.time):
            if (edge := rollout.edges[position]) not in trial.edges:
                guard, time = steering.guards.passed(rollout, position), rollout.jump_times[position]
                trial, _ = steering(trial, guard, time, None, _TRUST_AT_A_LOST_GUARD)
                if edge not in trial.edges:
                    return trial, False
                trial = steering.rollouts.prolong(trial, steering.length_for(moment.time))
        return trial, True

    def _note_obstacle(self, rollout: Rollout, trial: Rollout, size: float) -> None:
        """The first jump by which the trial leaves the rollout's way. The way round it may be longer."""
        for position, edge in enumerate(trial.edges):
            if edge not in rollout.edges[position : position + 1]:
                if edge not in self.obstacles:
                    self.obstacles[edge] = trial.jump_times[position]
                    self.detour = min(_TRUST.shrink_after_gain * self.radius, _TRUST.growth * size)
                return

    def _constraints(self, best: ClosestApproach) -> Iterator[Constraint]:
        guards, (rollout, moment) = self.steering.guards, best
        for position in guards.aimed_jumps(rollout, moment.time):
            yield from guards.constraints_to_keep(rollout, position)
        for edge, time in self.obstacles.items():
            yield from guards.constraints_to_avoid(
                rollout, edge, time / WINDOW, min(time * WINDOW, moment.time)
            )
