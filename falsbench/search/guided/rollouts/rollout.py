"""Rollouts: true trajectories from Init, each kept with its start, its samples and its sensitivities."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.formulas.condition import atoms
from falsbench.formulas.expression import symbols
from falsbench.formulas.numeric import Array
from falsbench.model.system import State, System
from falsbench.problem.geometry.curve import Moment
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.trajectory import Derivatives, Status, Trace
from falsbench.search.guided.effort import Effort, work_of
from falsbench.search.guided.rollouts import kernels
from falsbench.search.guided.rollouts.target import Destination, Edge

# With more coordinates, or with finite differences, no rollout comes with its sensitivities.
_MAX_TRACED = 12
_JUST_BEFORE = 1e-9  # as a share of the time
_AHEAD, _LEAST_AHEAD = (
    1.1,
    1e-3,
)  # derivatives go on to so much of the time asked for, plus this of the rollout
_FREE_WORK = 100  # one simulation may take so much, and as much again as all before it
_MOST_NUMBERS = 1 << 25  # in the trace of one rollout
_MOST_FOR_A_BACKWARD_PASS = 10_000  # samples, since its journal is many times as large as their trace


WORK_OF_A_SAMPLE = work_of(1) - work_of(0)

_edge = lru_cache(maxsize=1 << 14)(Edge)  # looking one up is faster than making it
plain = partial(np.ascontiguousarray, dtype=float)  # as the kernels need it


@dataclass(eq=False)
class Rollout:
    piece: Piece
    start: State
    status: Status
    time: float
    end: State
    jump_times: list[float]
    edges: list[Edge]  # of each jump
    trace: Trace  # its numbers are plain

    @property
    def work(self) -> float:
        return work_of(len(self.trace.times))

    @property
    def is_open(self) -> bool:
        """Whether it could go on."""
        return self.status is Status.DONE

    def distances(self, target: Destination) -> Array:
        """Roughly the least in the span before each sample; infinite where the target does not apply."""
        return self._measured(target, 0, len(self.trace.times))[-1] - target.radius

    def leverage(self, widths: Array, scale: Array) -> Array:
        """How easily each sample can be moved across the flow, by a start that may vary by `widths`.

        It is the root of that distance in units of `scale`, and 1 where no sensitivities were simulated.
        """
        times, _, _, rates, sensitivities = self.trace
        if sensitivities is None:
            return np.ones(len(times))
        kernels.leverage(sensitivities, rates, plain(widths), plain(scale), found := np.empty(len(times)))
        return found

    def closest(self, target: Destination, since: float = 0.0, until: float = math.inf) -> Moment | None:
        times = self.trace.times
        first, end = int(times.searchsorted(since)), int(times.searchsorted(until, "right")) + 1
        shortfall, span, share = kernels.nearest(*self._measured(target, first, end))
        if span == kernels.NO_SPAN:
            return None
        return self._moment(max(first - 1, 0) + span, share, shortfall - target.radius)

    def _moment(self, span: int, share: float, distance: float) -> Moment:
        times, _, states, rates, _ = self.trace
        end, x = times.item(span), states[span].copy()
        if not (length := end - times.item(span - 1) if span else 0.0):
            return Moment(distance, end, x, span, span, 1.0)
        kernels.interpolate(states, rates, span, length, share, x)
        return Moment(distance, end - (1 - share) * length, x, span - 1, span, share)

    def _measured(self, target: Destination, first: int, end: int) -> tuple[Array, Array, Array]:
        """The times, the knots and the shortfalls of these spans, after the sample before.

        A guard applies in its own mode only.
        """
        trace, window = self.trace, slice(max(first - 1, 0), end)
        times, margins = trace.times[window], target.along(trace.states[window], trace.rates[window])
        knots, rough = np.empty((len(times), len(margins.offsets), 2)), np.zeros(len(times))
        if target.edge:
            rough[trace.modes[window] != target.edge.source] = math.inf
        kernels.shortfalls(times, margins, knots, rough, min(first, 1))
        return times, knots, rough


def _for_kernels(trace: Trace) -> Trace:
    times, modes, states, rates, traced = trace
    return Trace(plain(times), modes, plain(states), plain(rates), None if traced is None else plain(traced))


def _joined(old: Trace, new: Trace, time: float) -> Trace:
    """`new` begins where `old` ends, at `time`."""
    chained = None
    if old.sensitivities is not None and new.sensitivities is not None:
        later, at_joint = new.sensitivities[1:], old.sensitivities[-1]
        # As one tall matrix, which is several times faster than a stack of small ones.
        later = later.reshape(-1, len(at_joint)).dot(at_joint).reshape(later.shape)
        chained = np.concatenate((old.sensitivities, later))
    return Trace(
        np.concatenate((old.times, new.times[1:] + time)),
        np.concatenate((old.modes, new.modes[1:])),
        np.concatenate((old.states, new.states[1:])),
        np.concatenate((old.rates, new.rates[1:])),
        chained,
    )


@lru_cache(maxsize=16)
def _watched(system: System) -> tuple[list[int], Array, Array]:
    """The variables that some condition reads, their normals in the core, and a sensitivity without them."""
    conditions = [*(region.condition for region in system.unsafe), *system.automaton.conditions_of_modes()]
    read = set(symbols(system.write_out(atom.expr) for each in conditions for atom in atoms(each)))
    rows = [row for row, name in enumerate(system.variables) if name in read] or [0]
    unmoved = np.diag(np.arange(len(system.coordinates)) >= len(system.variables)).astype(float)
    return rows, np.eye(len(system.core(system.degrees).names))[rows], unmoved


class _Journal(NamedTuple):
    rollout: Rollout
    until: float
    derivatives: Derivatives


def samples_for(work: float) -> float:
    return (work - work_of(0)) / WORK_OF_A_SAMPLE


class Rollouts:
    """Simulates rollouts, and proposes each one that reaches Unsafe. `taken` counts them by their edges."""

    def __init__(self, simulator: Meter, effort: Effort) -> None:
        self.simulator, self.effort, self.taken = simulator, effort, Counter[Edge]()
        self._traces_sensitivity = (
            simulator.exact_sensitivities and len(simulator.system.coordinates) <= _MAX_TRACED
        )
        self._journal: _Journal | None = None  # of the latest that needed one
        self._latest: tuple[Rollout, int, Array] | None = None

    @property
    def sim_time(self) -> float:
        """It sets horizons and shares. Margins simulate on a scale of their own, and do not count."""
        return max(self.simulator.sim_time - self.effort.time_by_margins, 0.0)

    def simulate(
        self, piece: Piece, start: State, length: float, *, slopes: bool = True, most_work: float = math.inf
    ) -> Rollout:
        """It ends early if it is too laborious. Without `slopes` it costs half, until they are needed."""
        slopes &= self._traces_sensitivity
        most_samples = min(samples_for(most_work), self._room(slopes))
        return self._noted(self._run(piece, start, length, slopes, most_samples))

    def prolong(self, rollout: Rollout, length: float) -> Rollout:
        """The rollout, made `length` long if it is shorter and can go on. A laborious one may gain less."""
        length, slopes = min(length, self.simulator.horizon), rollout.trace.sensitivities is not None
        room = self._room(slopes) - len(rollout.trace.times)
        if not rollout.is_open or length <= rollout.time or room <= 0:
            return rollout
        if self.simulator.system.has_delays:  # its end lacks the past
            return self.simulate(rollout.piece, rollout.start, length, slopes=slopes)
        more = self._run(rollout.piece, rollout.end, length - rollout.time, slopes, room)
        return self._noted(
            Rollout(
                rollout.piece,
                rollout.start,
                more.status,
                rollout.time + more.time,
                more.end,
                rollout.jump_times + [rollout.time + time for time in more.jump_times],
                rollout.edges + more.edges,
                _joined(rollout.trace, more.trace, rollout.time),
            )
        )

    def sensitivity(self, rollout: Rollout, sample: int) -> Array:
        if rollout.trace.sensitivities is not None:
            return rollout.trace.sensitivities[sample]
        if self._latest is None or self._latest[:2] != (rollout, sample):
            times = rollout.trace.times
            # A simulation that ends at the time of a jump would return what holds after it.
            before_jump = sample + 1 < len(times) and times[sample + 1] == times[sample]
            goes_back = self.simulator.exact_sensitivities and sample <= _MOST_FOR_A_BACKWARD_PASS
            find = self._by_backward_pass if goes_back else self._by_new_simulation
            self._latest = rollout, sample, find(rollout, times[sample], before_jump)
        return self._latest[2]

    def _by_new_simulation(self, rollout: Rollout, time: float, before_jump: bool) -> Array:
        run = self.simulator.run(rollout.start, time * (1 - _JUST_BEFORE * before_jump), sensitivity=True)
        assert run.sensitivity is not None
        self.effort.work += 1
        return run.sensitivity

    def _by_backward_pass(self, rollout: Rollout, time: float, before_jump: bool) -> Array:
        """Only the variables that some condition reads get their rows."""
        if self._journal is None or self._journal.rollout is not rollout or self._journal.until < time:
            until = min(_AHEAD * time + _LEAST_AHEAD * rollout.time, rollout.time)
            self._journal = _Journal(rollout, until, self.simulator.derivatives(rollout.start, until))
            self.effort.work += 1
        rows, normals, unmoved = _watched(self.simulator.system)
        times = np.full(len(rows), time * (1 - _JUST_BEFORE if before_jump else 1 + _JUST_BEFORE))
        matrix = unmoved.copy()
        matrix[rows] = self._journal.derivatives(times, np.zeros(len(rows)), normals)
        return matrix

    def _room(self, slopes: bool) -> int:
        """The samples that fit: each has a time, a mode, a state, its rates and perhaps a matrix."""
        size = len(self.simulator.system.coordinates)
        return _MOST_NUMBERS // (2 + 2 * size + slopes * size**2)

    def _run(self, piece: Piece, start: State, length: float, slopes: bool, most_samples: float) -> Rollout:
        self.effort.check()
        most_samples = min(most_samples, samples_for(_FREE_WORK + self.effort.work))
        run = self.simulator.run(
            start, length, sensitivity=slopes, trace=True, stop_at_unsafe=True, most_samples=most_samples
        )
        assert run.trace is not None
        times, sources, targets = zip(*run.jumps, strict=True) if run.jumps else ((), (), ())
        edges = list(map(_edge, sources, targets, run.transitions or repeat(None)))
        rollout = Rollout(
            piece, start, run.status, run.time, run.end, [*times], edges, _for_kernels(run.trace)
        )
        self.effort.work += rollout.work
        return rollout

    def _noted(self, rollout: Rollout) -> Rollout:
        self.taken.update(set(rollout.edges))
        if (sketch := self.simulator.sketch) is not None:
            sketch.segments.append(Segment(rollout.start, rollout.time))
        if rollout.status is Status.UNSAFE:
            self.simulator.propose(rollout.start, rollout.time)
        return rollout
