"""The best shot so far in each niche: for each piece of Unsafe, each mode, and each span of time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from falsbench.search.guided.shot import Shot
from falsbench.search.guided.target import Target

_SPAN = 1.4  # the ratio of the times at the two ends of a niche
_NEWS, _BREAKTHROUGH = 0.03, 0.25  # the gains that make a shot worth a descent, and a niche as good as new
_FATIGUE = 2.0


@dataclass
class Niche:
    target: Target
    hops: int  # from its mode to the one that the target names
    distance: float
    shot: Shot
    time: float
    is_new: bool = True  # no descent has started from this shot here
    tries: int = 0


class Archive:
    def __init__(self, targets: dict[Target, NDArray[np.int64]], first_span: float) -> None:
        """`targets` have their hops from each mode."""
        self._targets, self._first_span = targets, first_span
        self._niches: dict[tuple[Target, int], Niche] = {}

    def file(self, shot: Shot) -> None:
        times, modes = shot.trace.times, shot.trace.modes
        spans = (np.log(np.maximum(times / self._first_span, 1)) / np.log(_SPAN)).astype(np.int64)
        places = spans * len(shot.piece.system.modes) + modes
        for target, hops in self._targets.items():
            distances = shot.distances(target)
            order = np.lexsort((distances, places))
            best = order[np.diff(places[order], prepend=-1) != 0]
            rows = zip(*(column[best].tolist() for column in (places, modes, distances, times)), strict=True)
            for place, mode, distance, time in rows:
                niche = self._niches.get((target, place))
                if niche is None:
                    self._niches[target, place] = Niche(target, int(hops[mode]), distance, shot, time)
                elif distance < niche.distance:
                    if distance < (1 - _BREAKTHROUGH) * niche.distance:
                        niche.tries = 0
                    niche.is_new |= distance < (1 - _NEWS) * niche.distance
                    niche.distance, niche.shot, niche.time = distance, shot, time

    def choose(self) -> Niche:
        """The nearer to Unsafe the more often, but each niche in its turn."""
        ranked = sorted(self._niches.values(), key=lambda niche: (niche.hops, niche.distance))
        _, niche = min(enumerate(ranked, 1), key=lambda pair: pair[0] * (1 + pair[1].tries) ** _FATIGUE)
        niche.tries += 1
        return niche
