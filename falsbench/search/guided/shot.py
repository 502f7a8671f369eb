"""True trajectories from Init, and where they come closest to a target."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from falsbench.model.numeric import Array
from falsbench.model.system import State
from falsbench.search.approach import _FINEST, _WEIGHTS, _ZOOM
from falsbench.search.guided.target import Edge, Target
from falsbench.search.sets import Piece
from falsbench.simulation.meter import Meter, Segment
from falsbench.simulation.trajectory import Jump, Status, Trace

# With more coordinates, or with finite differences, a sensitivity is simulated only where it is needed.
_MAX_TRACED = 12
_SAMPLES_PER_UNIT = 500
_SPANS_TO_REFINE = 3


class Moment(NamedTuple):
    """A point of a shot, `share` of the way from sample `before` to sample `after`."""

    distance: float
    time: float
    x: Array
    before: int
    after: int
    share: float


@dataclass(frozen=True, eq=False)
class Shot:
    piece: Piece
    start: State
    status: Status
    time: float
    end: State
    jumps: list[Jump]
    trace: Trace

    @property
    def is_open(self) -> bool:
        """Whether it could go on."""
        return self.status is Status.DONE

    @cached_property
    def edges(self) -> list[Edge]:
        return [(jump.source, jump.target) for jump in self.jumps]

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """For each sample, the length and the Hermite knots of the span that ends there; a jump has none."""
        times, _, states, rates, _ = self.trace
        lengths = np.diff(times, prepend=0.0)
        starts = np.arange(len(times)) - (lengths > 0)
        knots = np.empty((len(times), 4, states.shape[1]))
        knots[:, 0], knots[:, 1] = states[starts], rates[starts] * lengths[:, None]
        knots[:, 2], knots[:, 3] = states, rates * lengths[:, None]
        return lengths, knots

    def distances(self, target: Target) -> Array:
        """Roughly the least in each span."""
        return _measure(target, _WEIGHTS[:: _ZOOM**2] @ self._spans[1]).min(axis=1)

    def closest(self, target: Target, since: float = 0.0, until: float = math.inf) -> Moment | None:
        """None if in that time the shot is never in the mode of a target that is a guard."""
        times, (lengths, knots) = self.trace.times, self._spans
        spans = np.arange(times.searchsorted(since), min(times.searchsorted(until, "right") + 1, len(times)))
        if target.edge:
            spans = spans[self.trace.modes[spans] == target.edge[0]]
        if not len(spans):
            return None
        least, first, last = math.inf, 0, _FINEST
        for stride in (_ZOOM**2, _ZOOM, 1):
            table = _measure(target, _WEIGHTS[first : last + 1 : stride] @ knots[spans])
            row, column = divmod(int(table.argmin()), table.shape[1])
            if table[row, column] < least:
                least, span, place = float(table[row, column]), int(spans[row]), first + column * stride
            if stride > _ZOOM:
                spans = spans[
                    np.where(lengths[spans] > 0, table.min(axis=1), np.inf).argsort()[:_SPANS_TO_REFINE]
                ]
            else:
                spans, first, last = np.array([span]), max(place - _ZOOM, 0), place + _ZOOM
        share = place / _FINEST if lengths[span] > 0 else 1.0
        time = float(times[span] - (1 - share) * lengths[span])
        return Moment(least, time, _WEIGHTS[place] @ knots[span], span - int(lengths[span] > 0), span, share)


def _measure(target: Target, points: Array) -> Array:
    return target.distance(target.margins(points.reshape(-1, points.shape[-1]))).reshape(points.shape[:-1])


class Shooter:
    """Simulates shots, and proposes each one that reaches Unsafe.

    `work` counts simulations, and a long one as several. `taken` counts the shots that took each edge.
    """

    def __init__(self, simulator: Meter) -> None:
        self.simulator, self.work, self.taken = simulator, 0.0, Counter[Edge]()
        self.traces_sensitivity = (
            simulator.exact_sensitivities and len(simulator.system.coordinates) <= _MAX_TRACED
        )
        self._latest: tuple[Shot, int, Array] | None = None

    def shoot(self, piece: Piece, start: State, length: float) -> Shot:
        return self._noted(self._run(piece, start, length))

    def prolong(self, shot: Shot, length: float) -> Shot:
        """The shot, made `length` long if it is shorter and can go on."""
        if not shot.is_open or length <= shot.time:
            return shot
        more, old = self._run(shot.piece, shot.end, length - shot.time), shot.trace
        new = more.trace._replace(times=more.trace.times + shot.time)
        if old.sensitivities is not None:
            new = new._replace(sensitivities=new.sensitivities @ old.sensitivities[-1])
        trace = Trace._make(
            a if a is None else np.concatenate([a, b[1:]]) for a, b in zip(old, new, strict=True)
        )
        jumps = shot.jumps + [jump._replace(time=jump.time + shot.time) for jump in more.jumps]
        return self._noted(
            Shot(shot.piece, shot.start, more.status, shot.time + more.time, more.end, jumps, trace)
        )

    def sensitivity(self, shot: Shot, sample: int) -> Array:
        if shot.trace.sensitivities is not None:
            return shot.trace.sensitivities[sample]
        if self._latest is None or self._latest[:2] != (shot, sample):
            times = shot.trace.times
            # A simulation that ends at the time of a jump would return what holds after it.
            before_jump = sample + 1 < len(times) and times[sample + 1] == times[sample]
            run = self.simulator.run(shot.start, times[sample] * (1 - 1e-9 * before_jump), sensitivity=True)
            assert run.sensitivity is not None
            self.work, self._latest = self.work + 1, (shot, sample, run.sensitivity)
        return self._latest[2]

    def _run(self, piece: Piece, start: State, length: float) -> Shot:
        run = self.simulator.run(
            start, length, sensitivity=self.traces_sensitivity, trace=True, stop_at_unsafe=True
        )
        assert run.trace is not None
        self.work += 1 + len(run.trace.times) / _SAMPLES_PER_UNIT
        return Shot(piece, start, run.status, run.time, run.end, list(run.jumps), run.trace)

    def _noted(self, shot: Shot) -> Shot:
        self.taken.update(set(shot.edges))
        if (sketch := self.simulator.sketch) is not None:
            sketch.segments.append(Segment(shot.start, shot.time))
            if shot.status is not Status.UNSAFE:
                sketch.path = sketch.segments[-1:]
        if shot.status is Status.UNSAFE:
            self.simulator.propose(shot.start, shot.time)
        return shot
