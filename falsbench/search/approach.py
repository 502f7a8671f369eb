"""How close a whole trajectory comes to Unsafe."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from falsbench.model.numeric import Array
from falsbench.model.system import System
from falsbench.search.distance import FAR, Distance
from falsbench.search.sets import Piece, pieces_in_mode
from falsbench.simulation.trajectory import Trace

Measure = Callable[[Array], Array]  # a distance for each of a stack of states

_POWERS = np.arange(4)
# From (start, start slope, end, end slope) to the coefficients of the cubic between them.
_HERMITE = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]], dtype=float)


def _weights(parts: int) -> Array:
    """The Hermite weights at the ends of so many equal parts of a step."""
    return (np.linspace(0, 1, parts + 1)[:, None] ** _POWERS) @ _HERMITE


_COARSE, _ZOOM = 4, 24
_FINEST = _COARSE * _ZOOM**2
_WEIGHTS = _weights(_FINEST)
_STEPS_TO_REFINE = 2  # the nearest sample belongs to two steps


def closest_approach(trace: Trace, wanted: NDArray[np.bool_], measure: Measure) -> tuple[float, float]:
    """The least distance along the steps between `wanted` samples, and the time at which it is reached."""
    times, states, rates = trace.times, trace.states, trace.rates
    # A step that takes no time is a jump. It counts for the state after it, and passes none in between.
    ends = np.flatnonzero(wanted)
    lengths = times[ends] - times[np.maximum(ends - 1, 0)]
    starts = ends - (lengths > 0)
    knots = np.empty((len(ends), 4, states.shape[1]))
    knots[:, 0], knots[:, 1] = states[starts], rates[starts] * lengths[:, None]
    knots[:, 2], knots[:, 3] = states[ends], rates[ends] * lengths[:, None]

    stride = _ZOOM**2
    coarse = np.fmin(measure(_WEIGHTS[::stride] @ knots), FAR)
    steps = np.where(lengths > 0, coarse.min(axis=1), FAR).argsort()[:_STEPS_TO_REFINE]
    step, place = divmod(int(coarse.argmin()), _COARSE + 1)
    least, place = coarse[step, place], place * stride
    for stride in (_ZOOM, 1):
        first, last = (0, _FINEST) if stride > 1 else (max(place - _ZOOM, 0), place + _ZOOM)
        fine = np.fmin(measure(_WEIGHTS[first : last + 1 : stride] @ knots[steps]), FAR)
        row, column = divmod(int(fine.argmin()), fine.shape[1])
        if fine[row, column] < least:
            least, step, place = fine[row, column], steps[row], first + column * stride
        steps = np.array([step])
    return float(least), float(times[starts[step]] + lengths[step] * place / _FINEST)


class Robustness:
    """What the peers minimize: the mode hops still needed, and after those the distance still to go."""

    def __init__(self, unsafe: Sequence[Piece], norm: str) -> None:
        self._goals = [_Goal(piece, norm) for piece in unsafe]

    def __call__(self, trace: Trace) -> float:
        return min((goal(trace) for goal in self._goals), default=FAR)


class _Goal:
    def __init__(self, piece: Piece, norm: str) -> None:
        self._piece, self._norm = piece, norm
        self._hops = hops_to(piece.system, piece.mode)
        self._distance = Distance(piece, own_scale(piece), norm)
        self._exits = cache(self._guards_onward)

    def __call__(self, trace: Trace) -> float:
        hops = self._hops[trace.modes]
        fewest = int(hops.min())
        nearest = hops == fewest
        distance = closest_approach(trace, nearest, self._distance)[0]
        if fewest:
            to_guards = [
                closest_approach(trace, trace.modes == mode, guard)[0]
                for mode in set(trace.modes[nearest].tolist())
                for guard in self._exits(mode)
            ]
            distance += min(to_guards, default=0.0)
        return fewest * HOP + HOP * distance / (HOP + distance)

    def _guards_onward(self, mode: int) -> list[Distance]:
        system = self._piece.system
        return [
            Distance(part, own_scale(part), self._norm)
            for transition in system.modes[mode].transitions
            if transition.target and self._hops[system.mode_index[transition.target]] < self._hops[mode]
            for part in pieces_in_mode(system, mode, transition.guard)
        ]


HOP = 100.0


def own_scale(piece: Piece) -> Array:
    """Units for the distance to a piece."""
    return np.ones(len(piece.low))


@lru_cache(maxsize=64)
def hops_to(system: System, goal: int | None) -> NDArray[np.int64]:
    """The fewest transitions from each mode to `goal`. One more than the most if none lead there."""
    if goal is None:
        return np.zeros(len(system.modes), dtype=np.int64)
    sources = defaultdict(list)
    for source, mode in enumerate(system.modes):
        for transition in mode.transitions:
            sources[transition.target].append(source)
    hops, queue = {goal: 0}, deque([goal])
    while queue:
        target = queue.popleft()
        for source in sources[system.modes[target].name]:
            if source not in hops:
                hops[source] = hops[target] + 1
                queue.append(source)
    unknown = max(hops.values()) + 1
    return np.array([hops.get(mode, unknown) for mode in range(len(system.modes))])
