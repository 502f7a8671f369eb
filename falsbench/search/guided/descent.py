"""Local search: Gauss-Newton steps on the start, for one pass of a shot by a target."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.search.geometry.curve import Moment
from falsbench.search.geometry.sets import Piece
from falsbench.search.guided.correction import Fence, correct
from falsbench.search.guided.gates import Gates
from falsbench.search.guided.motion import motion_at
from falsbench.search.guided.shot import Shooter, Shot
from falsbench.search.guided.target import Edge, Target
from falsbench.search.problem import Problem
from falsbench.simulation.meter import Segment

RADIUS = 0.5  # of the first step, as a share of Init's width
WINDOW = 1.3  # times within this ratio belong to one pass
_SLACK = 1.25  # a shot is so much longer than the time of its pass
_MAX_STEPS, _REPAIR_STEPS = 30, 3
# Shares of the distance.
_POOR = 0.1  # what a step of full size must promise
_STALL, _MAX_STALLS = 0.03, 2  # what so many steps in a row may fail to gain
_BRISK = 0.2  # what each prolongation must gain for another to follow
_LEAST_REACH = 0.005  # of a coordinate's size


class Outcome(NamedTuple):
    shot: Shot
    steps: int


@dataclass
class Descent:
    problem: Problem
    shooter: Shooter
    gates: Gates
    sizes: Array
    pace: float  # a time in which little happens
    file: Callable[[Shot, Edge | None], None]  # gets every shot that is made, and the edge it was aimed at
    without: Collection[str]

    def __call__(
        self, shot: Shot, target: Target, time: float, radius: float, steps: int = _MAX_STEPS
    ) -> Outcome:
        """Improve the pass near `time` until it takes the target's edge, or progress is poor."""
        if (moment := self._near(shot, target, time)) is None:
            return Outcome(shot, 0)
        target = self._by_reach(shot, target, moment)
        shot, moment = self._follow(shot, target, self._near(shot, target, time) or moment)
        avoided: dict[Edge, float] = {}
        made = stalls = 0
        while (
            made < steps and stalls <= _MAX_STALLS and moment.distance > 0 and target.edge not in shot.edges
        ):
            motion, fences = motion_at(self.shooter, shot, moment), self._fences(shot, moment, avoided)
            step = correct(shot, self.problem.init_box(shot.piece), target, moment, motion, radius, fences)
            promised = moment.distance - step.distance if step else 0.0
            if step is None or promised <= _POOR * moment.distance * min(1.0, radius / RADIUS) ** 0.5:
                if (further := self._look_further(shot, target, moment)) is None:
                    break
                shot, moment = further
                steps -= 1
                continue
            made += 1
            trial, reached = self._try(shot, step.x, target, moment)
            if target.edge in trial.edges:
                return Outcome(trial, made)
            gained = moment.distance - reached.distance if reached else -np.inf
            intruder = _intruder(shot, trial) if gained <= 0 and "avoidance" not in self.without else None
            if intruder and intruder[0] not in avoided:
                avoided.update([intruder])
                radius = min(radius, 4 * step.size) / 2
            else:
                radius = _next_radius(radius, step.size, gained / promised)
            stalls = stalls + 1 if gained < _STALL * moment.distance else 0
            if reached and gained > 0:
                shot, moment = trial, reached
        return Outcome(shot, made)

    def _near(self, shot: Shot, target: Target, time: float) -> Moment | None:
        return shot.closest(target, time / WINDOW - self.pace, time * WINDOW + self.pace)

    def length_for(self, time: float) -> float:
        """Enough to see a pass near `time` to its end."""
        return _SLACK * time + self.pace

    def start_at(self, piece: Piece, mode: int, x: Array) -> State | None:
        system = self.problem.system
        if piece.is_box:  # a hair inside, since a face may be open
            x = x + 1e-8 * (np.mean(self.problem.init_box(piece), axis=0) - x)
        return State(mode, x) if system.satisfies(system.modes[mode].invariant, x) else piece.place(x)

    def _by_reach(self, shot: Shot, target: Target, moment: Moment) -> Target:
        """Measure each coordinate by how far the start can move it, so that the hard ones count most."""
        if "reach" in self.without:
            return target
        low, high = self.problem.init_box(shot.piece)
        reach = np.linalg.norm(motion_at(self.shooter, shot, moment).by_start * (high - low), axis=1)
        return target.rescaled(np.fmin(np.fmax(reach, _LEAST_REACH * self.sizes), self.sizes))

    def _follow(self, shot: Shot, target: Target, moment: Moment) -> tuple[Shot, Moment]:
        """Prolong a shot that ends while it is still closing in."""
        while shot.is_open and moment.time == shot.time and moment.distance > 0:
            shot, before = self.shooter.prolong(shot, WINDOW * shot.time + self.pace), moment.distance
            moment = self._near(shot, target, moment.time) or moment
            if not moment.distance < (1 - _BRISK) * before:
                break
        return shot, moment

    def _look_further(self, shot: Shot, target: Target, moment: Moment) -> tuple[Shot, Moment] | None:
        """Where no change of the start helps a pass near the shot's end, more time may."""
        if not shot.is_open or moment.time * WINDOW <= 1.1 * shot.time:
            return None
        shot = self.shooter.prolong(shot, 1.5 * shot.time)
        self.file(shot, target.edge)
        later = shot.closest(target, moment.time)
        return (shot, later) if later and later.distance < 0.95 * moment.distance else None

    def _try(self, shot: Shot, x: Array, target: Target, moment: Moment) -> tuple[Shot, Moment | None]:
        if (start := self.start_at(shot.piece, shot.start.mode, x)) is None:
            return shot, None
        if (sketch := self.shooter.simulator.sketch) is not None:
            sketch.path = [Segment(shot.start, moment.time)]
        trial = self.shooter.shoot(shot.piece, start, self.length_for(moment.time))
        for position in self._gates_before(shot, moment):
            if (edge := shot.edges[position]) not in trial.edges:
                gate, time = self.gates.targets(edge)[0], shot.jumps[position].time
                trial = self(trial, gate, time, RADIUS, _REPAIR_STEPS).shot
                if edge not in trial.edges:
                    return trial, None
                trial = self.shooter.prolong(trial, self.length_for(moment.time))
        reached = self._near(trial, target, moment.time)
        if reached and reached.distance < 1.5 * moment.distance:
            trial, reached = self._follow(trial, target, reached)
        self.file(trial, target.edge)
        return trial, reached

    def _gates_before(self, shot: Shot, moment: Moment) -> list[int]:
        """The first jump by each guard that had to be aimed at, up to the moment."""
        firsts = map(shot.edges.index, filter(self.gates.pursued, dict.fromkeys(shot.edges)))
        return [position for position in firsts if shot.jumps[position].time < moment.time]

    def _fences(self, shot: Shot, moment: Moment, avoided: dict[Edge, float]) -> list[Fence]:
        fences: list[Fence] = []
        for position in self._gates_before(shot, moment):
            fences += self.gates.fences_to_keep(shot, position)
        for edge, time in avoided.items():
            fences += self.gates.fences_to_avoid(shot, edge, time / WINDOW, min(time * WINDOW, moment.time))
        return fences


def _next_radius(radius: float, size: float, agreement: float) -> float:
    """`agreement` is the share of its promise that a step kept."""
    if agreement > 0.6:
        return min(1.0, max(radius, 2 * size))
    return size if agreement > 0.2 else size / 2 if agreement > 0 else size / 4


def _intruder(shot: Shot, trial: Shot) -> tuple[Edge, float] | None:
    """The first jump by which the trial leaves the shot's way, and its time."""
    for position, edge in enumerate(trial.edges):
        if edge not in shot.edges[position : position + 1]:
            return edge, trial.jumps[position].time
    return None
