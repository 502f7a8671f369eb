"""Many states at once, measured against Init and Unsafe in the model's own units."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError
from falsbench.formulas.condition import Condition
from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.sets import Region
from falsbench.problem.cubics import Cubics
from falsbench.problem.geometry.curve import Measure
from falsbench.problem.geometry.distance import FAR, Distance
from falsbench.problem.geometry.modes import Hops, hops_to
from falsbench.problem.geometry.sets import Piece, pieces_in_mode
from falsbench.problem.problem import Problem
from falsbench.problem.trajectory import Trace

Indices = NDArray[np.int64]

# Each round looks at these shares of an interval, and keeps the two parts beside the nearest.
_LOOKS = np.linspace(0, 1, 9)
_ROUNDS = 9


class TracePoint(NamedTuple):
    """A point of a trace, `share` of the way from the sample before `sample`. The lesser is the closer."""

    transitions_short: int  # of a mode of Unsafe
    distance: float
    sample: int
    share: float


class Gauge:
    def __init__(self, problem: Problem) -> None:
        self._system, self._init, self._unsafe = problem.system, problem.init, problem.unsafe
        self._ones = np.ones(len(problem.system.coordinates))
        self._init_in, self._measure = cache(self._init_parts), cache(self._measure_in)

    def in_init(self, modes: Indices, x: Array) -> NDArray[np.bool_]:
        inside = np.zeros(len(modes), bool)
        for mode in np.unique(modes).tolist():
            here = modes == mode
            tolerance = BORDER * np.abs(x[here]).max(axis=1, initial=1.0)
            for distance in self._init_in(mode):
                inside[here] |= distance(x[here]) <= tolerance
        return inside

    def meets(self, condition: Condition, modes: Indices, x: Array) -> bool:
        """Whether any of these states does, or is on its border."""
        tolerance = BORDER * np.abs(x).max(initial=1.0)
        for mode in np.unique(modes).tolist():
            own = self._system.in_mode([Region(where=condition)], mode)
            if any((distance(x[modes == mode]) <= tolerance).any() for distance in self._parts(mode, own)):
                return True
        return False

    def rank(self, modes: Indices, x: Array) -> Indices:
        """The order of these states, from the closest to Unsafe."""
        scores = [
            self._hops(piece)[modes] * FAR + np.fmin(self._measure(piece, None)(x), FAR)
            for piece in self._unsafe
        ]
        return np.argsort(np.min(scores, axis=0, initial=np.inf), kind="stable") if scores else modes[:0]

    def approaches(self, trace: Trace) -> Iterator[TracePoint]:
        """The closest to each piece of Unsafe, within the modes that are the fewest transitions from it."""
        for piece in self._unsafe:
            hops = self._hops(piece)[trace.modes]
            nearest = hops == (fewest := int(hops.min()))
            for mode in np.unique(trace.modes[nearest]).tolist() if fewest else [None]:
                samples = np.flatnonzero(trace.modes == mode if fewest else nearest)
                yield TracePoint(fewest, *_closest(trace, samples, self._measure(piece, mode)))

    def _hops(self, piece: Piece) -> Hops:
        return hops_to(self._system, piece.named)

    def _init_parts(self, mode: int) -> list[Distance]:
        pieces = [piece for piece in self._init if mode in piece.mode_set]
        return [part for piece in pieces for part in self._parts(mode, piece.condition, piece)]

    def _parts(self, mode: int, condition: Condition, like: Piece | None = None) -> list[Distance]:
        try:
            parts = pieces_in_mode(self._system, mode, condition, like)
            return [Distance(part, self._ones) for part in parts]
        except InputError:  # too many alternatives to measure, which is no reason to end a search
            return []

    def _measure_in(self, piece: Piece, mode: int | None) -> Measure:
        """From a mode short of the piece's own, a guard that leads on must be reached as well."""
        system, hops, to_piece = self._system, self._hops(piece), Distance(piece, self._ones)
        if mode is None:
            return to_piece
        to_guards = [
            part
            for transition in system.modes[mode].transitions
            if transition.target and hops[system.mode_index[transition.target]] < hops[mode]
            for part in self._parts(mode, transition.guard)
        ]
        return partial(_farther, to_piece, to_guards) if to_guards else to_piece


def _farther(to_piece: Distance, to_guards: list[Distance], x: Array) -> Array:
    return np.maximum(to_piece(x), np.min([to_guard(x) for to_guard in to_guards], axis=0))


def _closest(trace: Trace, samples: Indices, measure: Measure) -> tuple[float, int, float]:
    """The least distance on the way to any of `samples`, with that sample and the share of the way.

    A trace may hold thousands of trajectories. A distance changes no faster than the state moves, which
    rules out most spans at once; those that are left are narrowed down side by side.
    """
    distances = np.fmin(measure(trace.states.take(samples, axis=0)), FAR)
    best = float(distances.min()), int(samples[distances.argmin()]), 1.0
    before = np.maximum(samples - 1, 0)
    lengths = trace.times[samples] - trace.times[before]
    speeds = np.sqrt(np.einsum("ij,ij->i", trace.rates, trace.rates))
    reach = lengths * np.maximum(speeds[samples], speeds[before])
    curve, low, width = Cubics.through(trace.times, trace.states, trace.rates), np.zeros(len(samples)), 1.0
    for _ in range(_ROUNDS):
        if not (may_be_closer := distances - reach * width < best[0]).any():
            break
        samples, reach, low = samples[may_be_closer], reach[may_be_closer], low[may_be_closer]
        shares = low[:, None] + width * _LOOKS
        table = np.fmin(measure(curve.across(samples - 1, shares)), FAR).reshape(shares.shape)
        distances, shares = table.min(axis=1), shares[np.arange(len(samples)), table.argmin(axis=1)]
        if distances[row := distances.argmin()] < best[0]:
            best = float(distances[row]), int(samples[row]), float(shares[row])
        width *= 2 * _LOOKS[1]
        low = np.clip(shares - width / 2, 0, 1 - width)
    return best
