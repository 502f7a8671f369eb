"""Guards as targets: to get through one that shots miss, and to keep to the right side of one."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.model.sets import Region
from falsbench.model.system import System
from falsbench.search.geometry.curve import Moment
from falsbench.search.geometry.sets import Piece, pieces
from falsbench.search.guided.correction import Fence
from falsbench.search.guided.motion import motion_at
from falsbench.search.guided.shot import Shooter, Shot
from falsbench.search.guided.target import Edge, Target

_KEEP = 0.1  # of its margin, which a step may not use up


class Gates:
    def __init__(
        self, shooter: Shooter, sizes: Array, hops: NDArray[np.int64], rng: np.random.Generator
    ) -> None:
        self._shooter, self._sizes, self._hops, self._rng = shooter, sizes, hops, rng
        self._system = shooter.simulator.system
        self._tries: Counter[Edge] = Counter()
        self._targets: dict[Edge, list[Target]] = {}

    def targets(self, edge: Edge) -> list[Target]:
        if edge not in self._targets:
            self._targets[edge] = [Target(p, self._sizes, edge) for p in _guard_pieces(self._system, edge)]
        return self._targets[edge]

    def choose(self, shot: Shot, needed: bool) -> Target | None:
        """A guard that the shot missed: a rare one, and toward Unsafe. Unless `needed`, ever less often."""
        visited, system = set(shot.trace.modes.tolist()), self._system
        fewest = min(self._hops[mode] for mode in visited)
        exits = {
            (m, system.mode_index[t.target]) for m in visited for t in system.modes[m].transitions if t.target
        }

        def familiarity(edge: Edge) -> float:
            count = 1 + self._tries[edge] + (0 if needed else self._shooter.taken[edge])
            return count * (1 if self._hops[edge[1]] < fewest else 4) + self._rng.random()

        if not (
            missed := sorted(edge for edge in exits.difference(shot.edges) if _guard_pieces(system, edge))
        ):
            return None
        edge = min(missed, key=familiarity)
        if not needed and self._rng.random() * (self._tries[edge] + self._shooter.taken[edge]) > 1:
            return None
        self._tries[edge] += 1
        return self.targets(edge)[self._rng.integers(len(self.targets(edge)))]

    def pursued(self, edge: Edge) -> bool:
        return edge in self._tries

    def fences_to_keep(self, shot: Shot, position: int) -> Iterator[Fence]:
        """What keeps one of the shot's jumps inside its guard."""
        sample = int(shot.trace.times.searchsorted(shot.jumps[position].time))
        x = shot.trace.states[sample]
        if not (targets := self.targets(shot.edges[position])):
            return
        target = min(targets, key=lambda target: float(target(x)))
        margins, normals = target.margins(x), target.normals(x)
        moment = Moment(0.0, shot.jumps[position].time, x, sample, sample, 1.0)
        slopes = normals @ motion_at(self._shooter, shot, moment).by_start
        spare = margins - np.minimum(0.5 * target.depths(margins, normals), (1 - _KEEP) * margins)
        inside = target.is_limit & (margins > 1e-8)
        yield from map(Fence, slopes[inside], -spare[inside])

    def fences_to_avoid(self, shot: Shot, edge: Edge, since: float, until: float) -> Iterator[Fence]:
        """What keeps the shot outside a guard that it misses in that time."""
        for target in self.targets(edge):
            if (moment := shot.closest(target, since, until)) and moment.distance > 1e-9:
                away = np.minimum(target.margins(moment.x), 0) / (moment.distance + target.radius)
                slope = away @ target.normals(moment.x) @ motion_at(self._shooter, shot, moment).by_start
                yield Fence(slope, -(1 - _KEEP) * moment.distance)


@lru_cache(maxsize=1 << 14)
def _guard_pieces(system: System, edge: Edge) -> list[Piece]:
    transitions, name = system.modes[edge[0]].transitions, system.modes[edge[1]].name
    return pieces(system, [Region(where=t.guard) for t in transitions if t.target == name])
