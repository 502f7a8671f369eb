"""The local phase: optimize a path, and propose its first point whenever the path is nearly a trajectory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from falsbench.model.numeric import Array
from falsbench.model.system import State
from falsbench.search.distance import Distance
from falsbench.search.graph import Arc
from falsbench.search.optimizers import Optimizer
from falsbench.search.sets import Piece
from falsbench.search.shooting import Shooting, start_limits
from falsbench.simulation.meter import Meter, Segment
from falsbench.simulation.trajectory import Status, Trajectory

_RETRY = 0.5  # after a refused proposal, the next waits until the path's cost has fallen to this share
_STRETCH = 2.0  # the most by which one step may multiply the length of the path
_SHORTEN = 0.9


@dataclass(frozen=True)
class LocalSearch:
    simulator: Meter
    optimizer: Optimizer
    scale: Array
    weight: float
    epsilon: float

    def __call__(self, path: Sequence[Segment], init: Piece, unsafe: Piece) -> None:
        """It returns only if it finds no error trajectory."""
        if self.simulator.sketch is not None:
            self.simulator.sketch.path = list(path)
        (mode, x), duration = path[0]
        path = [Segment(State(mode, np.clip(x, *start_limits(init))), duration), *path[1:]]
        fitted = [found for segment in path if (found := self._fit(segment))]
        if len(fitted) < len(path):
            return
        path, runs = [segment for segment, _ in fitted], [run for _, run in fitted]
        shooting = Shooting(self.simulator, path, runs, (init, unsafe), self.scale, self.weight)
        descent = _Descent(self, shooting, init, unsafe)
        if descent.begin(path, runs):
            self.optimizer(descent, shooting.start, shooting.low, shooting.high)
            descent.finish()

    def _fit(self, segment: Segment) -> tuple[Segment, Trajectory] | None:
        """The segment and its simulation, cut short if it leaves the state space."""
        run = self.simulator.run(*segment, sensitivity=True)
        if run.status is not Status.DONE:
            segment = Segment(segment.start, _SHORTEN * run.time)
            run = self.simulator.run(*segment, sensitivity=True)
        return (segment, run) if run.status is Status.DONE else None


class _Descent:
    """The residuals as the optimizer sees them. It watches each path for the cue to propose."""

    def __init__(self, search: LocalSearch, shooting: Shooting, init: Piece, unsafe: Piece) -> None:
        self._search, self._shooting, self._init = search, shooting, init
        self._to_init, self._to_unsafe = Distance(init, search.scale), Distance(unsafe, search.scale)
        self._cue = search.epsilon
        self._unproposed: tuple[float, Sequence[Segment] | None] = (search.epsilon, None)
        self._longest = shooting.time_unit
        self._first: tuple[Array, Array] | None = None

    def begin(self, path: Sequence[Segment], runs: Sequence[Trajectory]) -> bool:
        self._first = self._judge(path, runs)
        return self._first is not None and len(self._first[0]) > 0

    def __call__(self, unknowns: Array) -> tuple[Array, Array] | None:
        if unknowns.tobytes() == self._shooting.start.tobytes():
            return self._first
        path = self._shooting.path(unknowns)
        if not (_length(path) <= _STRETCH * self._longest and np.isfinite(unknowns).all()):
            return None
        runs = self._shooting.simulate(path)
        return None if runs is None else self._judge(path, runs)

    def finish(self) -> None:
        if (path := self._unproposed[1]) is not None:
            self._propose(path)

    def _judge(self, path: Sequence[Segment], runs: Sequence[Trajectory]) -> tuple[Array, Array] | None:
        self._longest = max(self._longest, _length(path))
        gaps, best = self._shooting.gaps(path, runs), self._unproposed[0]
        # Definition 4's cost. The distances to the sets are dear, and mostly cannot matter.
        cost = float(np.sqrt(np.einsum("ij,ij->i", gaps, gaps)).sum())
        if cost < best:
            cost += float(self._to_unsafe(runs[-1].end.x))
        if cost < best:
            cost += float(self._to_init(path[0].start.x))
        if cost < self._cue:
            self._cue, self._unproposed = _RETRY * cost, (cost, None)
            self._propose(path)
        elif cost < best:
            self._unproposed = (cost, path)
        return self._shooting.residuals(path, runs, gaps)

    def _propose(self, path: Sequence[Segment]) -> None:
        simulator, (mode, x) = self._search.simulator, path[0].start
        if (inside := self._init.project(x, self._search.scale)) is None:
            return
        fits = simulator.system.satisfies(simulator.system.modes[mode].invariant, inside)
        if start := State(mode, inside) if fits else self._init.place(inside):
            simulator.propose(start, _length(path))


def _length(path: Sequence[Segment]) -> float:
    return sum(segment.duration for segment in path)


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
