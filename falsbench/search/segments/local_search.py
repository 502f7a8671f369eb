"""The local phase: optimize a path, and propose its first point whenever the path is nearly a trajectory."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.distance import Distance
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.trajectory import Status, Trajectory
from falsbench.search.optimizers import Optimizer
from falsbench.search.segments.graph import Arc
from falsbench.search.segments.shooting import Shooting, SimulatedPath, start_limits

_RETRY = 0.5  # after a refused proposal, the next waits until the path's cost has fallen to this share
_STRETCH = 2.0  # the most by which one step may multiply the length of the path
_SHORTEN = 0.9  # of the time that a segment lasted, if it fails as it is given
_OVERTIME = 4.0  # for a path that closed its gaps by leaving out a jump, which may come later
_MOST_UNKNOWNS = 3000  # beyond, one dense factorization takes many seconds and cannot be interrupted


@dataclass(frozen=True)
class LocalSearch:
    simulator: Meter
    optimizer: Optimizer
    scale: Array
    weight: float
    epsilon: float
    literal: bool = False  # end at the first step whose trajectories fail, instead of shortening it

    def __call__(self, path: Sequence[Segment], init: Piece, unsafe: Piece) -> None:
        """It returns only if it finds no error trajectory."""
        if self.simulator.sketch is not None:
            self.simulator.sketch.path = list(path)
        (mode, x), duration = path[0]
        if len(path) * (len(x) + 1) > _MOST_UNKNOWNS:
            path, duration = path[:1], sum(segment.duration for segment in path)
        path = [Segment(State(mode, np.clip(x, *start_limits(init))), duration), *path[1:]]
        fitted = [found for segment in path if (found := self._fit(segment))]
        if len(fitted) < len(path):
            return
        path, runs = [segment for segment, _ in fitted], [run for _, run in fitted]
        with np.errstate(all="ignore"):  # Shooting refuses what has overflowed
            shooting = Shooting(self.simulator, path, runs, (init, unsafe), self.scale, self.weight)
            _Descent(self, shooting, mode, init, unsafe).run()

    def _fit(self, segment: Segment) -> tuple[Segment, Trajectory] | None:
        """The segment and its simulation, cut short if it leaves the state space."""
        run = self.simulator.run(*segment, sensitivity=True)
        if run.status is not Status.DONE:
            segment = Segment(segment.start, _SHORTEN * run.time)
            run = self.simulator.run(*segment, sensitivity=True)
        return (segment, run) if run.status is Status.DONE else None


class _Failed(Exception):
    """Ends a literal local search."""


class _Descent:
    """The residuals as the optimizer sees them. It watches each path for the cue to propose."""

    def __init__(
        self, search: LocalSearch, shooting: Shooting, mode: int, init: Piece, unsafe: Piece
    ) -> None:
        self._search, self._shooting, self._mode = search, shooting, mode
        self._init, self._unsafe = init, unsafe
        self._to_init, self._to_unsafe = Distance(init, search.scale), Distance(unsafe, search.scale)
        self._cue = self._lowest = search.epsilon
        self._unproposed: SimulatedPath | None = None  # the cheapest path so far, if it was passed over
        self._longest, self.check_time = shooting.time_unit, search.simulator.check_time

    def run(self) -> None:
        shooting = self._shooting
        self._watch(shooting.first)
        if shooting.first is not None and shooting.first.errors.any():
            with suppress(_Failed):
                self._search.optimizer(self, shooting.start, shooting.low, shooting.high)
        if self._unproposed is not None:
            self._propose(self._unproposed)

    def __call__(self, unknowns: Array) -> tuple[Array, Array] | None:
        self.check_time()
        if unknowns.tobytes() == self._shooting.start.tobytes():
            return self._watch(self._shooting.first)
        guess = self._shooting.guess(unknowns)
        if not (guess.total_length <= _STRETCH * self._longest and math.isfinite(unknowns.dot(unknowns))):
            return None
        if (path := self._shooting.simulate(guess)) is None and self._search.literal:
            raise _Failed
        return self._watch(path)

    def _watch(self, path: SimulatedPath | None) -> tuple[Array, Array] | None:
        if path is None:
            return None
        self._longest = max(self._longest, path.guess.total_length)
        if path.ends_are_near and (cost := self._cost(path)) < self._lowest:
            self._lowest, self._unproposed = cost, path
            if cost < self._cue:
                self._cue, self._unproposed = _RETRY * cost, None
                self._propose(path)
        return path.errors, path.jacobian

    def _cost(self, path: SimulatedPath) -> float:
        """That of Definition 5, or a part of it that already is too much."""
        gaps = float(np.linalg.norm(path.gaps, axis=1).sum())
        if gaps >= self._lowest:
            return gaps
        return gaps + float(self._to_init(path.guess.points[0]) + self._to_unsafe(path.runs[-1].end.x))

    def _propose(self, path: SimulatedPath) -> None:
        simulator = self._search.simulator
        if (x := self._init.project(path.guess.points[0], self._search.scale)) is None:
            return
        fits = simulator.system.satisfies(simulator.system.modes[self._mode].invariant, x)
        if start := State(self._mode, x) if fits else self._init.place(x):
            arrives = path.runs[-1].end.mode in self._unsafe.mode_set and self._shooting.modes_agree(path)
            simulator.propose(start, path.guess.total_length * (1.0 if arrives else _OVERTIME))


def merged(arcs: Sequence[Arc]) -> list[Arc]:
    """Lemma 2: where one segment starts at the very end of another, the two are one."""
    result = [arcs[0]]
    for arc in arcs[1:]:
        last = result[-1]
        if arc.start.mode == last.end.mode and np.array_equal(arc.start.x, last.end.x):
            result[-1] = Arc(last.start, last.duration + arc.duration, arc.end)
        else:
            result.append(arc)
    return result


def split(simulator: Meter, segment: Segment, longest: float) -> list[Segment]:
    """Equal parts no longer than `longest`. Finding their starts takes one more simulation of the segment."""
    count = max(1, math.ceil(segment.duration / longest - 1e-9))
    parts = [Segment(segment.start, segment.duration / count)]
    while len(parts) < count and (run := simulator.run(*parts[-1])).status is Status.DONE:
        parts.append(Segment(run.end, parts[-1].duration))
    return parts
