"""Local search: Gauss-Newton steps on the start, for one approach of a rollout to a target."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from falsbench.evaluation.tally import Segment
from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import Moment
from falsbench.search.guided.guards import Guards
from falsbench.search.guided.motion import motion_at
from falsbench.search.guided.rollout import Rollout, Rollouts
from falsbench.search.guided.scales import Scales
from falsbench.search.guided.starts import Starts
from falsbench.search.guided.step import Constraint, Step, gauss_newton_step
from falsbench.search.guided.target import Edge, Goal, Target
from falsbench.search.guided.trust_region import TrustRegion

_MAX_STEPS, _REPAIR_STEPS = 30, 3
_LEAST_REACH = 0.005  # of a coordinate's size
_BLINKS = 10  # in a unit of time; little happens in one
# Ratios of times.
WINDOW = 1.3  # times within it belong to one approach
_SLACK = 1.25  # of a rollout's length to the time of its approach
_NEAR_THE_END = 1.1  # an approach is near the end if its window reaches so far beyond
_FURTHER = 1.5  # by which a rollout is prolonged when no step helps
# Ratios of a distance to the one before.
_BRISK = 0.8  # a prolongation that reaches it is followed by another
_NEARER = 0.95  # a later approach that reaches it replaces the earlier
_WORTH_FOLLOWING = 1.5  # a trial within it is prolonged if it is still closing in


class Approach(NamedTuple):
    """A rollout, and the moment at which it is locally closest to a target."""

    rollout: Rollout
    moment: Moment


class Trial(NamedTuple):
    rollout: Rollout
    moment: Moment | None  # None if it never came where the target applies


class Obstacle(NamedTuple):
    """A guard that spoilt a step, and the time at which it fired."""

    edge: Edge
    time: float


class Region(NamedTuple):
    """Where the next step may go."""

    radius: float
    obstacles: tuple[Obstacle, ...] = ()
    stalls: int = 0


class Outcome(NamedTuple):
    rollout: Rollout
    steps: int


def first_deviation(rollout: Rollout, trial: Rollout) -> Obstacle | None:
    """The first jump by which the trial leaves the rollout's way."""
    for position, edge in enumerate(trial.edges):
        if edge not in rollout.edges[position : position + 1]:
            return Obstacle(edge, trial.jump_times[position])
    return None


def scaled_by_reach(descent: "Descent", target: Target, approach: Approach) -> Target:
    """Measure each coordinate by how far the start can move it, so that the hard ones count most."""
    (low, high), sizes = descent.starts.problem.init_box(approach.rollout.piece), descent.scales.sizes
    reach = np.hypot.reduce(
        motion_at(descent.rollouts, *approach).by_start * (high - low), axis=1, initial=0.0
    )
    return target.rescaled(np.fmin(np.fmax(reach, _LEAST_REACH * sizes), sizes))


@dataclass(frozen=True)
class Descent:
    rollouts: Rollouts
    starts: Starts
    guards: Guards
    file: Callable[[Rollout, Edge | None], None]  # is given each trial, and the edge that it was aimed at
    scales: Scales
    rescale: Callable[["Descent", Target, Approach], Target] = scaled_by_reach
    find_obstacle: Callable[[Rollout, Rollout], Obstacle | None] = first_deviation
    trust: TrustRegion = field(default_factory=TrustRegion)

    def __call__(
        self, rollout: Rollout, target: Target, time: float, radius: float | None, limit: int = _MAX_STEPS
    ) -> Outcome:
        """Improve the approach near `time` until it takes the target's edge, or progress is poor."""
        if (moment := self.closest_near(rollout, target, time)) is None:
            return Outcome(rollout, 0)
        target = self.rescale(self, target, Approach(rollout, moment))
        best = self.follow(Approach(rollout, self.closest_near(rollout, target, time) or moment), target)
        region, steps = Region(radius or self.trust.first_radius), 0
        for _ in range(limit):
            has_arrived = not best.moment.distance > 0 or target.edge in best.rollout.edges
            if has_arrived or region.stalls > self.trust.max_stalls:
                break
            if step := self.propose(best, target, region):
                trial, steps = self.evaluate(best, target, step.x), steps + 1
                if target.edge in trial.rollout.edges:
                    return Outcome(trial.rollout, steps)
                best, region = self.update(best, region, step, trial)
            elif later := self._look_further(best, target):
                best = later
            else:
                break
        return Outcome(best.rollout, steps)

    def propose(self, best: Approach, target: Target, region: Region) -> Step | None:
        """The step that the linear model finds best, unless it promises little."""
        (rollout, moment), box = best, self.starts.problem.init_box(best.rollout.piece)
        motion, constraints = motion_at(self.rollouts, *best), self._constraints(best, region)
        step = gauss_newton_step(rollout, box, target, moment, motion, region.radius, constraints)
        if step and self.trust.is_promising(region.radius, moment.distance - step.distance, moment.distance):
            return step
        return None

    def evaluate(self, best: Approach, target: Target, x: Array) -> Trial:
        """Simulate from `x`, and find the approach that corresponds to the best one."""
        rollout, moment = best
        if (start := self.starts.problem.space.project(rollout.piece, rollout.start.mode, x)) is None:
            return Trial(rollout, None)
        if (sketch := self.rollouts.simulator.sketch) is not None:
            sketch.path = [Segment(rollout.start, moment.time)]
        trial = self.rollouts.simulate(rollout.piece, start, self.length_for(moment.time))
        trial, is_on_course = self._repair(trial, best)
        if not is_on_course:
            return Trial(trial, None)
        reached = self.closest_near(trial, target, moment.time)
        if reached and reached.distance < _WORTH_FOLLOWING * moment.distance:
            trial, reached = self.follow(Approach(trial, reached), target)
        self.file(trial, target.edge)
        return Trial(trial, reached)

    def update(self, best: Approach, region: Region, step: Step, trial: Trial) -> tuple[Approach, Region]:
        """Keep the nearer of the two, and fit the region to how well the step kept its promise."""
        distance, (radius, obstacles, stalls) = best.moment.distance, region
        gained = distance - trial.moment.distance if trial.moment else -np.inf
        obstacle = self.find_obstacle(best.rollout, trial.rollout) if gained <= 0 else None
        if obstacle and all(known.edge != obstacle.edge for known in obstacles):
            radius, obstacles = self.trust.after_obstacle(radius, step.size), (*obstacles, obstacle)
        else:
            radius = self.trust.after_step(radius, step.size, gained / (distance - step.distance))
        if trial.moment and gained > 0:
            best = Approach(trial.rollout, trial.moment)
        return best, Region(radius, obstacles, stalls + 1 if self.trust.is_stall(gained, distance) else 0)

    def length_for(self, time: float) -> float:
        """Enough to see an approach near `time` to its end."""
        return _SLACK * time + self.blink

    @property
    def blink(self) -> float:
        return self.scales.unit / _BLINKS

    def closest_near(self, rollout: Rollout, target: Goal, time: float) -> Moment | None:
        return rollout.closest(target, time / WINDOW - self.blink, time * WINDOW + self.blink)

    def follow(self, approach: Approach, target: Goal) -> Approach:
        """Prolong a rollout that ends while it is still closing in."""
        rollout, moment = approach
        while rollout.is_open and moment.time == rollout.time and moment.distance > 0:
            rollout, before = self.rollouts.prolong(rollout, WINDOW * rollout.time + self.blink), moment
            moment = self.closest_near(rollout, target, moment.time) or moment
            if not moment.distance < _BRISK * before.distance:
                break
        return Approach(rollout, moment)

    def _look_further(self, best: Approach, target: Target) -> Approach | None:
        """Where no change of the start helps an approach near the rollout's end, more time may."""
        rollout, moment = best
        if not rollout.is_open or moment.time * WINDOW <= _NEAR_THE_END * rollout.time:
            return None
        rollout = self.rollouts.prolong(rollout, _FURTHER * rollout.time)
        self.file(rollout, target.edge)
        later = rollout.closest(target, moment.time)
        return Approach(rollout, later) if later and later.distance < _NEARER * moment.distance else None

    def _repair(self, trial: Rollout, best: Approach) -> tuple[Rollout, bool]:
        """Steer a trial back through the guards that the best rollout was steered through, if that works."""
        for position in self.guards.aimed_jumps(best.rollout, best.moment.time):
            if (edge := best.rollout.edges[position]) not in trial.edges:
                guard, time = self.guards.passed(best.rollout, position), best.rollout.jump_times[position]
                trial = self(trial, guard, time, None, _REPAIR_STEPS).rollout
                if edge not in trial.edges:
                    return trial, False
                trial = self.rollouts.prolong(trial, self.length_for(best.moment.time))
        return trial, True

    def _constraints(self, best: Approach, region: Region) -> list[Constraint]:
        constraints: list[Constraint] = []
        for position in self.guards.aimed_jumps(best.rollout, best.moment.time):
            constraints += self.guards.constraints_to_keep(best.rollout, position)
        for edge, time in region.obstacles:
            until = min(time * WINDOW, best.moment.time)
            constraints += self.guards.constraints_to_avoid(best.rollout, edge, time / WINDOW, until)
        return constraints
