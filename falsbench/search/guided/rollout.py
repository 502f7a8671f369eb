"""Rollouts: true trajectories from Init, each kept with its start, its samples and its sensitivities."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from falsbench.formulas.condition import atoms
from falsbench.formulas.expression import symbols
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.search.geometry.curve import Moment, moment_in
from falsbench.search.geometry.sets import Piece
from falsbench.search.guided import kernels
from falsbench.search.guided.target import Edge, Goal
from falsbench.simulation.meter import Meter, Segment
from falsbench.simulation.trajectory import Derivatives, Jump, Status, Trace

# With more coordinates, or with finite differences, a sensitivity is simulated only where it is needed.
_MAX_TRACED = 12
_SAMPLES_PER_UNIT = 500
_JUST_BEFORE = 1e-9  # as a share of the time


def work_of(samples: int) -> float:
    """A simulation counts as one unit, and a long one as several."""
    return 1 + samples / _SAMPLES_PER_UNIT


@dataclass(frozen=True, eq=False)
class Rollout:
    piece: Piece
    start: State
    status: Status
    time: float
    end: State
    jumps: list[Jump]
    edges: list[Edge]  # of each jump
    trace: Trace

    @property
    def work(self) -> float:
        return work_of(len(self.trace.times))

    @property
    def is_open(self) -> bool:
        """Whether it could go on."""
        return self.status is Status.DONE

    def distances(self, target: Goal) -> Array:
        """Roughly the least in the span before each sample; infinite where the target does not apply."""
        return self._measured(target, 0, len(self.trace.times))[-1] - target.radius

    def leverage(self, widths: Array, scale: Array) -> Array:
        """How easily each sample can be moved across the flow, by a start that may vary by `widths`.

        It is the root of that distance in units of `scale`, and 1 where no sensitivities were simulated.
        """
        found = np.ones(len(self.trace.times))
        if self.trace.sensitivities is not None:
            sensitivities, rates = _plain(self.trace.sensitivities), _plain(self.trace.rates)
            kernels.leverage(sensitivities, rates, _plain(widths), _plain(scale), found)
        return found

    def closest(self, target: Goal, since: float = 0.0, until: float = math.inf) -> Moment | None:
        times = self.trace.times
        first, end = int(times.searchsorted(since)), int(times.searchsorted(until, "right")) + 1
        times, margins, rates, rough = self._measured(target, first, end)
        if not rough.min(initial=math.inf) < math.inf:
            return None
        shortfall, span, share = kernels.nearest(times, margins, rates, rough)
        return moment_in(self.trace, max(first - 1, 0) + span, share, shortfall - target.radius)

    def _measured(self, target: Goal, first: int, end: int) -> tuple[Array, Array, Array, Array]:
        """The times, the margins, their rates and the shortfalls of these spans, after the sample before.

        A guard applies in its own mode only.
        """
        trace, window = self.trace, slice(max(first - 1, 0), end)
        times = _plain(trace.times[window])
        margins, rates = target.along(trace.states[window], trace.rates[window])
        wanted = trace.modes[window] == target.edge.source if target.edge else np.ones(len(times), bool)
        wanted[: min(first, 1)] = False
        curve, rough = (times, _plain(margins), _plain(rates)), np.empty(len(times))
        kernels.shortfalls(*curve, wanted, rough)
        return *curve, rough


def _plain(array: Array) -> Array:
    return np.ascontiguousarray(array, float)


class Spent(Exception):
    """The search has done all the work that it may."""


class Rollouts:
    """Simulates rollouts, and proposes each one that reaches Unsafe. `taken` counts them by their edges."""

    def __init__(self, simulator: Meter, limit: float = math.inf) -> None:
        self._limit = limit
        self.simulator, self.work, self.taken = simulator, 0.0, Counter[Edge]()
        self._traces_sensitivity = (
            simulator.exact_sensitivities and len(simulator.system.coordinates) <= _MAX_TRACED
        )
        self._derivatives: dict[Rollout, Derivatives] = {}  # of the latest that needed them
        self._latest: tuple[Rollout, int, Array] | None = None

    def simulate(self, piece: Piece, start: State, length: float) -> Rollout:
        return self._noted(self._run(piece, start, length))

    def prolong(self, rollout: Rollout, length: float) -> Rollout:
        """The rollout, made `length` long if it is shorter and can go on."""
        if not rollout.is_open or length <= rollout.time:
            return rollout
        more, old = self._run(rollout.piece, rollout.end, length - rollout.time), rollout.trace
        new = more.trace._replace(times=more.trace.times + rollout.time)
        if old.sensitivities is not None:
            new = new._replace(sensitivities=new.sensitivities @ old.sensitivities[-1])
        trace = Trace._make(
            None if a is None or b is None else np.concatenate([a, b[1:]])
            for a, b in zip(old, new, strict=True)
        )
        jumps = rollout.jumps + [jump._replace(time=jump.time + rollout.time) for jump in more.jumps]
        time, edges = rollout.time + more.time, rollout.edges + more.edges
        return self._noted(
            replace(more, start=rollout.start, time=time, jumps=jumps, edges=edges, trace=trace)
        )

    def charge(self, work: float) -> None:
        """For simulations that are made elsewhere."""
        self.work += work
        if self.work >= self._limit:
            raise Spent

    def sensitivity(self, rollout: Rollout, sample: int) -> Array:
        if rollout.trace.sensitivities is not None:
            return rollout.trace.sensitivities[sample]
        if self._latest is None or self._latest[:2] != (rollout, sample):
            times = rollout.trace.times
            # A simulation that ends at the time of a jump would return what holds after it.
            before_jump = sample + 1 < len(times) and times[sample + 1] == times[sample]
            find = self._by_backward_pass if self.simulator.exact_sensitivities else self._by_differences
            self._latest = rollout, sample, find(rollout, times[sample], before_jump)
        return self._latest[2]

    def _by_differences(self, rollout: Rollout, time: float, before_jump: bool) -> Array:
        run = self.simulator.run(rollout.start, time * (1 - _JUST_BEFORE * before_jump), sensitivity=True)
        assert run.sensitivity is not None
        self.work += 1
        return run.sensitivity

    def _by_backward_pass(self, rollout: Rollout, time: float, before_jump: bool) -> Array:
        """Only the variables that some condition reads get their rows."""
        if rollout not in self._derivatives:
            self._derivatives = {rollout: self.simulator.derivatives(rollout.start, rollout.time)}
            self.work += 1
        system, rows = self.simulator.system, self._watched
        times = np.full(len(rows), time * (1 - _JUST_BEFORE if before_jump else 1 + _JUST_BEFORE))
        normals = np.eye(len(system.core(system.degrees).names))[rows]
        matrix = np.eye(len(system.coordinates))
        matrix[: len(system.variables)] = 0.0
        matrix[rows] = self._derivatives[rollout](times, np.zeros(len(rows)), normals)
        return matrix

    @cached_property
    def _watched(self) -> list[int]:
        system = self.simulator.system
        conditions = [
            *(region.condition for region in system.unsafe),
            *system.automaton.conditions_of_modes(),
        ]
        read = set(symbols(system.write_out(atom.expr) for each in conditions for atom in atoms(each)))
        return [row for row, name in enumerate(system.variables) if name in read] or [0]

    def _run(self, piece: Piece, start: State, length: float) -> Rollout:
        if self.work >= self._limit:
            raise Spent
        run = self.simulator.run(
            start, length, sensitivity=self._traces_sensitivity, trace=True, stop_at_unsafe=True
        )
        assert run.trace is not None
        jumps = list(run.jumps)
        edges = [Edge(jump.source, jump.target, fired) for jump, fired in zip_longest(jumps, run.transitions)]
        rollout = Rollout(piece, start, run.status, run.time, run.end, jumps, edges, run.trace)
        self.work += rollout.work
        return rollout

    def _noted(self, rollout: Rollout) -> Rollout:
        self.taken.update(set(rollout.edges))
        if (sketch := self.simulator.sketch) is not None:
            sketch.segments.append(Segment(rollout.start, rollout.time))
        if rollout.status is Status.UNSAFE:
            self.simulator.propose(rollout.start, rollout.time)
        return rollout
