"""How close a whole trajectory comes to Unsafe."""

from collections.abc import Iterable, Sequence
from functools import cache

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.curve import closest_approach
from falsbench.problem.geometry.distance import FAR, Distance
from falsbench.problem.geometry.modes import hops_to
from falsbench.problem.geometry.sets import Piece, pieces_in_mode
from falsbench.problem.trajectory import Status, Trace, Trajectory

_PIECE_SHARE = 0.01  # short of Unsafe's mode, the next guard matters far more than Unsafe itself


class Nearness:
    """Of a trajectory to Unsafe: the transitions still needed, and the distance still to go after those."""

    def __init__(self, unsafe: Sequence[Piece], scale: Array, norm: str) -> None:
        self._goals = [_Goal(piece, scale, norm) for piece in unsafe]

    def __call__(self, run: Trajectory) -> tuple[int, float]:
        return min([goal(run) for goal in self._goals], default=(0, FAR))


class _Goal:
    def __init__(self, piece: Piece, scale: Array, norm: str) -> None:
        self._system, self._scale, self._norm = piece.system, scale, norm
        self._names_a_mode, self._hops = piece.names_modes, hops_to(piece.system, piece.mode_set)
        self._distance, self._exits = Distance(piece, scale, norm), cache(self._guards_onward)

    def __call__(self, run: Trajectory) -> tuple[int, float]:
        trace = run.trace
        assert trace is not None
        if not self._names_a_mode:
            # All runs that one guard turns away get equally far, so add how nearly they passed it.
            stuck_in = [run.end.mode] if run.status is Status.LEFT_INVARIANT else []
            to_piece = closest_approach(trace, trace.modes >= 0, self._distance)[0]
            return 0, to_piece + min(self._to_guards(trace, stuck_in), default=0.0)
        hops = self._hops[trace.modes]
        nearest = hops == (fewest := int(hops.min()))
        to_piece = closest_approach(trace, nearest, self._distance)[0]
        if fewest and (to_guards := self._to_guards(trace, set(trace.modes[nearest].tolist()))):
            return fewest, min(to_guards) + _PIECE_SHARE * to_piece
        return fewest, to_piece

    def _to_guards(self, trace: Trace, modes: Iterable[int]) -> list[float]:
        return [
            closest_approach(trace, trace.modes == m, guard)[0] for m in modes for guard in self._exits(m)
        ]

    def _guards_onward(self, mode: int) -> list[Distance]:
        system = self._system
        return [
            Distance(part, self._scale, self._norm)
            for transition in system.modes[mode].transitions
            if transition.target and self._hops[system.mode_index[transition.target]] < self._hops[mode]
            for part in pieces_in_mode(system, mode, transition.guard)
        ]
