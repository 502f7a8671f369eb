"""The best shot so far for a target in each niche, which is a mode and a span of time."""

from dataclasses import dataclass
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from falsbench.search.guided.shot import Shot, work_of
from falsbench.search.guided.target import Target

_SPAN = 1.4  # the ratio of the times at the two ends of a niche
_NEWS, _BREAKTHROUGH = 0.03, 0.25  # the gains that make a shot worth a descent, and a niche as good as new


@dataclass
class Niche:
    hops: int  # from its mode to the one that the target names
    work: float  # of a shot that gets this far
    distance: float
    shot: Shot
    time: float
    is_new: bool = True  # no descent has started from this shot here
    tries: int = 0
    visits: int = 1  # by shots, whatever they were aimed at


class Archive:
    def __init__(self, target: Target, hops: NDArray[np.int64], first_span: float) -> None:
        """`hops` lead from each mode to the one that the target names."""
        self.target, self.hops, self._first_span = target, hops, first_span
        self._niches: dict[int, Niche] = {}
        self._filed: WeakSet[Shot] = WeakSet()

    def file(self, shot: Shot) -> None:
        if shot in self._filed:
            return
        self._filed.add(shot)
        times, modes, distances = shot.trace.times, shot.trace.modes, shot.distances(self.target)
        spans = (np.log(np.maximum(times / self._first_span, 1)) / np.log(_SPAN)).astype(np.int64)
        places = spans * len(self.hops) + modes
        order = np.lexsort((distances, places))
        best = order[np.append(True, places[order[1:]] != places[order[:-1]])]
        best = best[distances[best] < np.inf]
        columns = best, places[best], self.hops[modes[best]], distances[best], times[best]
        for sample, place, hops, distance, time in zip(*(column.tolist() for column in columns), strict=True):
            if (niche := self._niches.get(place)) is None:
                self._niches[place] = Niche(hops, work_of(sample), distance, shot, time)
                continue
            niche.visits += 1
            if distance < niche.distance:
                if distance < (1 - _BREAKTHROUGH) * niche.distance:
                    niche.tries = 0
                niche.is_new |= distance < (1 - _NEWS) * niche.distance
                niche.distance, niche.shot, niche.time = distance, shot, time

    def choose(self, overhead: float, prefer_rare: bool) -> Niche:
        """A niche that is near the target, seldom tried, rarely visited and cheap; but each in its turn.

        `overhead` is the time that any try is taken to cost, beyond that of the niche.
        """
        ranked = sorted(self._niches.values(), key=lambda niche: (niche.hops, niche.distance))
        burdens = [
            rank * ((1 + niche.tries) * niche.work) ** 2 * (niche.time + overhead) * niche.visits**prefer_rare
            for rank, niche in enumerate(ranked, 1)
        ]
        chosen = ranked[burdens.index(min(burdens))]
        chosen.tries += 1
        return chosen
