"""Descent to a set by single shooting: Gauss-Newton steps in the start and in the time of arrival."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.problem.cubics import Cubics
from falsbench.problem.geometry.bounds import stated_scale
from falsbench.problem.geometry.curve import Moment, closest_approach
from falsbench.problem.geometry.distance import Distance, steepness
from falsbench.problem.geometry.modes import hops_to
from falsbench.problem.geometry.sets import Piece, pieces_in_mode
from falsbench.problem.problem import Problem
from falsbench.problem.trajectory import Status, Trace
from falsbench.search.peers.base import AttemptOver, sketch
from falsbench.search.peers.gradient.terrain import Height, Place, Starts, Terrain, Visit

_DEPTH = 0.3  # of the distance: so far inside a step aims
_SOFTNESS = 0.05  # of the distance: a shortfall of this size costs as much as a step across Init
_FIRMNESS = 0.01  # likewise, of the radius, for a step out of Init
_SAME_TIME = 1e-12  # of the trace's length
_LONGEST_SHIFT = 0.25  # of the time of arrival, in one step
_OVERRUN, _LEAST_OVERRUN = 1.15, 0.03  # a step is simulated for so much of that time, and of the time bound


class _Aim(NamedTuple):
    """Where a trajectory comes nearest to Unsafe, or to a guard on the way there."""

    height: Height
    piece: Piece
    moment: Moment


@dataclass(frozen=True, eq=False)
class _Shot(Visit):
    aim: _Aim
    trace: Trace


class GaussNewton(Terrain[_Shot]):
    def __init__(self, starts: Starts, problem: Problem, length: float) -> None:
        space, self._system = problem.space, problem.system
        self._starts, self._simulator, self._length = starts, starts.simulator, length
        self._scale = stated_scale(self._system, map(space.box, space.pieces), problem.unsafe)
        self._hops = {piece: hops_to(self._system, piece.mode_set) for piece in problem.unsafe}
        self._distance = cache(lambda piece: Distance(piece, self._scale))
        self._guards = cache(self._guards_onward)

    def visit(self, place: Place, origin: _Shot | None = None) -> _Shot:
        self._starts.spend()
        length = self._length
        if origin is not None and not origin.height.hops:
            length = min(length, _OVERRUN * origin.aim.moment.time + _LEAST_OVERRUN * length)
        simulator, violations = self._simulator, self._simulator.violations
        run = simulator.run(place.start, length, sensitivity=True, trace=True, stop_at_unsafe=True)
        sketch(simulator, place.start, run.time)
        if run.status is Status.UNSAFE:
            simulator.propose(place.start, run.time)
        if simulator.violations > violations:
            raise AttemptOver(place)
        assert run.trace is not None
        aim = min(self._aims(run.trace), key=lambda aim: aim.height)
        return _Shot(place, aim.height, aim, run.trace)

    def step(self, best: _Shot, visits: list[_Shot], lower: Array, upper: Array) -> Array | None:
        """The shortest that puts the linearized trajectory inside the aim, or else as near as it gets."""
        from scipy.linalg import block_diag

        from falsbench.search.local.solvers import LinearModel, shortest_step

        place, radius = best.place, max(-lower.min(), upper.max())
        aims = [best.aim, *self._passed(best, visits)]
        margins, by_start, by_time, earliest, latest = zip(
            *(self._rows(best, aim) for aim in aims), strict=True
        )
        softness = [np.full(len(each), _SOFTNESS) for each in margins]
        if not place.piece.is_box:  # the step must stay in Init too
            cuts, x = place.piece.cuts, place.start.x
            normals = self._starts.by_shares(place, cuts.jacobian(x))
            units = steepness(normals, np.ones(1)) * radius
            margins, by_start = (*margins, cuts(x) / units), (*by_start, normals / units[:, None])
            by_time, softness = (
                (*by_time, np.zeros((len(units), 0))),
                [*softness, np.full(len(units), _FIRMNESS)],
            )
        slopes = np.hstack([radius * np.vstack(by_start), block_diag(*by_time)])
        ends = np.append(lower / radius, earliest), np.append(upper / radius, latest)
        step = shortest_step(LinearModel(np.concatenate(margins), slopes, *ends), np.concatenate(softness))
        return None if step is None else radius * step[: len(lower)]

    def _passed(self, best: _Shot, visits: list[_Shot]) -> Iterator[_Aim]:
        """The guards that the best trajectory passes, and that others of this descent have missed."""
        missed = {each.aim.piece: each.height.hops for each in visits if each.height.hops > best.height.hops}
        for guard, hops in missed.items():
            if (is_in_mode := best.trace.modes == guard.mode).any():
                yield self._aim(best.trace, is_in_mode, guard, hops)

    def _rows(self, shot: _Shot, aim: _Aim) -> tuple[Array, Array, Array, float, float]:
        """The aim's margins, their slopes by the shares and by its own time, and the bounds on that."""
        piece, moment = aim.piece, aim.moment
        normals = piece.margins.jacobian(moment.x)
        units = steepness(normals, self._scale) * shot.height.distance
        normals, shift = normals / units[:, None], _LONGEST_SHIFT * (moment.time or self._length)
        motions, earliest, latest = self._motions(shot.trace, aim)
        return (
            np.tile(piece.margins(moment.x) / units - _DEPTH, len(motions)),
            np.vstack([self._starts.by_shares(shot.place, normals @ by_start) for by_start, _ in motions]),
            np.concatenate([shift * normals @ rate for _, rate in motions])[:, None],
            max(earliest / shift, -1.0),
            min(latest / shift, 1.0),
        )

    def _motions(self, trace: Trace, aim: _Aim) -> tuple[list[tuple[Array, Array]], float, float]:
        """How the nearest state moves with the start and with time, and how far its time may move.

        At a corner of the trajectory it has two motions, and must arrive by both.
        """
        moment = aim.moment
        assert trace.sensitivities is not None
        earliest, latest = -moment.time, self._length - moment.time
        if (sample := moment.after) != moment.before:
            ends, weights = [moment.before, moment.after], np.array([1 - moment.share, moment.share])
            between = np.tensordot(weights, trace.sensitivities[ends], 1), weights @ trace.rates[ends]
            return [between], earliest, latest
        sides = np.flatnonzero(trace.times == trace.times[sample])[[0, -1]]
        if aim.height.hops:  # the time of the event itself moves, as the invariant among the margins says
            sides = sides[:1]
        elif not np.allclose(*trace.states[sides]):  # the other side of a reset is somewhere else
            earliest, latest = (earliest, 0.0) if sample == sides[0] else (0.0, latest)
            sides = np.array([sample])
        return (
            [(trace.sensitivities[side], trace.rates[side]) for side in set(sides.tolist())],
            earliest,
            latest,
        )

    def _aim(self, trace: Trace, wanted: NDArray[np.bool_], piece: Piece, hops: int) -> _Aim:
        """In the spans that end at the `wanted` samples."""
        measure, times = self._distance(piece), trace.times
        distance, time = closest_approach(trace, wanted, measure)
        if len(samples := np.flatnonzero(wanted & (np.abs(times - time) <= _SAME_TIME * times[-1]))):
            sample = int(samples[measure(trace.states[samples]).argmin()])
            moment = Moment(distance, time, trace.states[sample], sample, sample, 1.0)
        else:
            before = int(times.searchsorted(time)) - 1
            share = (time - times[before]) / (times[before + 1] - times[before])
            (x,) = Cubics.through(times, trace.states, trace.rates).at(np.array([before]), np.array([share]))
            moment = Moment(distance, time, x, before, before + 1, share)
        return _Aim(Height(hops, distance), piece, moment)

    def _aims(self, trace: Trace) -> Iterator[_Aim]:
        for piece, table in self._hops.items():
            hops = table[trace.modes] if piece.names_modes else np.zeros(len(trace.modes))
            nearest = hops == (fewest := int(hops.min()))
            guards = [
                self._aim(trace, trace.modes == mode, guard, fewest)
                for mode in (np.unique(trace.modes[nearest]).tolist() if fewest else ())
                for guard in self._guards(piece, mode)
            ]
            yield from guards or [self._aim(trace, nearest, piece, fewest)]

    def _guards_onward(self, piece: Piece, mode: int) -> list[Piece]:
        system, hops = self._system, self._hops[piece]
        return [
            part
            for transition in system.modes[mode].transitions
            if transition.target and hops[system.mode_index[transition.target]] < hops[mode]
            for part in pieces_in_mode(system, mode, transition.guard)
        ]
