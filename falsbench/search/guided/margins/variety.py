"""The search by margins for distinct violations: one attempt after another, each from somewhere new."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.property import Judged
from falsbench.search.guided.margins.grid import Grid, Trial
from falsbench.search.guided.margins.search import MarginSearch
from falsbench.search.guided.margins.trials import Trials
from falsbench.temporal.formula import Formula, Op
from falsbench.temporal.monitor import FALSE

_CANDIDATES = 12  # for the first point of an attempt
_REMEMBERED = 300  # of the points at which attempts began and arrived
_ONWARD = 0.6  # the share of attempts that begin on the line of an earlier descent
_ONWARD_STEPS = (0.2, 2.0)  # from its end, for the number that moves most
_STRETCH = 0.2  # of a window
_FIRST_RADIUS = 0.25  # a longer step would lead past the violation that is nearest


class Arrived(Exception):
    """The attempt has found its violation."""


@dataclass
class Visited:
    """What all attempts share."""

    points: list[Array] = field(default_factory=list)  # at which they began and arrived
    descents: list[tuple[Array, Array]] = field(default_factory=list)  # the end of each, and its direction


def stretch_of(clause: Formula, length: float, rng: np.random.Generator) -> Formula | None:
    """`always`, over a random part of its window."""
    span = min(clause.high, length - clause.lookahead_of_parts) - clause.low
    if clause.op is not Op.ALWAYS or span <= 0:
        return None
    low = clause.low + rng.uniform(0, 1 - _STRETCH) * span
    return replace(clause, low=low, high=low + _STRETCH * span)


class SearchForAnother(MarginSearch):
    """It raises `Arrived` once the clause fails."""

    def __init__(
        self,
        clause: Formula,
        visited: Visited,
        grid: Grid,
        trials: Trials,
        rng: np.random.Generator,
        plans: int,
        without: Collection[str],
        earlier: Trial | None = None,
    ) -> None:
        self._clause, self._visited = clause, visited
        super().__init__(grid, trials, rng, plans, without, earlier)
        self._first_radius = _FIRST_RADIUS if visited.points else self._first_radius

    def _first(self, kind: Callable[[], Array]) -> Trial:
        size = len(self.grid.free)
        known = np.reshape(
            [point for point in self._visited.points[-_REMEMBERED:] if len(point) == size], (-1, size)
        )
        if not len(known):
            return super()._first(kind)
        descents = [each for each in self._visited.descents[-_REMEMBERED:] if len(each[0]) == size]
        if descents and self._rng.random() < _ONWARD:
            # Among many numbers, random points all give about the same outputs. This direction changes them.
            end, direction = descents[self._rng.integers(len(descents))]
            step = self._rng.choice([-1, 1]) * self._rng.uniform(*_ONWARD_STEPS) * direction
            return self._fresh(lambda: np.clip(end + step, 0.0, 1.0))
        draw = self._explorer.held if self._rng.random() < 0.5 else self._explorer.uniform
        points = [draw() for _ in range(_CANDIDATES)]
        farthest = max(points, key=lambda point: np.linalg.norm(known - point, axis=1).min())
        self._visited.points.append(farthest)
        return self._fresh(lambda: farthest)

    def _noted(self, piece: Piece, judged: Judged) -> Trial:
        trial = super()._noted(piece, judged)
        verdict = judged.verdict
        if verdict is not None and verdict.monitor.truth.at(self._clause, verdict.readings.start) == FALSE:
            self._visited.points.append(trial.point)
            if length := np.abs(way := trial.point - self._archive[0].point).max(initial=0.0):
                self._visited.descents.append((trial.point, way / length))
            raise Arrived
        return trial
