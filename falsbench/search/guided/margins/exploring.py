"""Points that no model suggests: fresh ones of several kinds, and random changes of a good one."""

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.problem.space import SWITCHING
from falsbench.search.guided.margins.grid import WAIT, Grid
from falsbench.search.guided.starts import OVERHANG

_FEW_PIECES, _MANY_PIECES = 8, 20  # an input with more than many is mostly drawn as if it had few
_FIRST_SWITCHES = 2  # of one input in the first point; each further input has one more
_JITTER = 0.3  # of a piece, by which the first point's switches may come earlier or later
_RETIMED = 0.5  # the share of changes that move the times at which an input changes
_SPREADS = (-2.0, -0.4)  # the powers of ten between which the size of a change lies
_EVERYWHERE = 0.4  # the share of changes that are to all numbers; the others are to a stretch of one input
_SHIFTED = 0.5  # the share of those that shift the stretch; the others set it to one level


class Explorer:
    def __init__(self, grid: Grid, rng: np.random.Generator) -> None:
        owners, self._times = grid.timing
        self._rng, self._length = rng, grid.length
        self._size, self._is_wait = len(owners), owners == WAIT
        self._inputs = [np.flatnonzero(owners == owner) for owner in np.unique(owners[owners >= 0])]
        self.most_pieces = max(map(self._pieces_seen, self._inputs), default=0)

    def uniform(self) -> Array:
        return self._rng.random(self._size)

    def toward_ends(self) -> Array:
        return self._coarse(np.clip(self.uniform() * (1 + 2 * OVERHANG) - OVERHANG, 0.0, 1.0))

    def first(self) -> Array:
        """Inputs go from end to end in square waves of different lengths, so their effects show apart."""
        point, rng = self._switching(0.0), self._rng
        for switches, position in enumerate(rng.permutation(len(self._inputs)), start=_FIRST_SWITCHES):
            if self._is_timed(own := self._inputs[position]):
                continue
            seen = max(self._pieces_seen(own), 2)
            phases = (np.arange(len(own)) + 0.5 + rng.uniform(-_JITTER, _JITTER)) / seen
            point[own] = (np.cos(np.pi * min(switches, seen - 1) * phases) > 0) == point[own[0]]
        return point

    def corner(self) -> Array:
        return self._coarse(self._switching(self._rng.choice(SWITCHING)))

    def held(self) -> Array:
        """Each input keeps a random level for several pieces."""
        point, chance = self.uniform(), self._rng.choice(SWITCHING)
        for own in self._inputs:
            changes = np.arange(len(own)) * (self._rng.random(len(own)) < chance)
            point[own] = point[own[np.maximum.accumulate(changes)]]
        return self._coarse(point)

    def changed(self, point: Array) -> Array:
        return self.retimed(point) if self._rng.random() < _RETIMED else self.near(point)

    def near(self, point: Array) -> Array:
        rng, point = self._rng, point.copy()
        spread = 10 ** rng.uniform(*_SPREADS)
        if not self._inputs or rng.random() < _EVERYWHERE:
            return point + spread * rng.standard_normal(self._size)
        own = self._inputs[rng.integers(len(self._inputs))]
        first, last = np.sort(rng.integers(len(own), size=2))
        stretch = own[first : last + 1]
        if rng.random() < _SHIFTED:
            point[stretch] += 2 * spread * rng.standard_normal()
        else:
            point[stretch] = self.toward_ends()[0]
        return point

    def retimed(self, point: Array) -> Array:
        """A stretch of one input comes a piece earlier or later. No slope shows what that would do."""
        varied = [own for own in self._inputs if len(np.unique(point[own])) > 1]
        if not varied:
            return self.near(point)
        own, point = varied[self._rng.integers(len(varied))], point.copy()
        changes = np.flatnonzero(np.diff(point[own])) + 1
        first, last = np.sort(self._rng.choice(changes, size=2))
        first, last = [(first, first), (first, last), (changes[0], last), (first, changes[-1])][
            self._rng.integers(4)
        ]
        later, earlier = own[first : last + 1], own[first - 1 : last]
        moved, source = (later, earlier) if self._rng.random() < 0.5 else (earlier, later)
        point[moved] = point[source]
        return point

    def _switching(self, chance: float) -> Array:
        """Where the search chooses the times, each step is a switch: the time of any other has no effect."""
        point = np.where(self._is_wait, self.uniform(), np.rint(self.uniform()))
        for own in self._inputs:
            switches = self._rng.random(len(own)) < (1.0 if self._is_timed(own) else chance)
            point[own] = (point[own[0]] + switches.cumsum()) % 2
        return point

    def _coarse(self, point: Array) -> Array:
        """Many pieces that change at random only average out, so neighbours share a value."""
        for own in self._inputs:
            if len(own) > _MANY_PIECES and not self._is_timed(own):
                pieces = _FEW_PIECES * (len(own) / _FEW_PIECES) ** (self._rng.random() ** 2)
                shared = np.arange(len(own)) * pieces / len(own) + self._rng.random()
                point[own] = point[own[shared.astype(np.intp)]]
        return point

    def _is_timed(self, own: NDArray[np.intp]) -> bool:
        return bool(len(own) > 1 and self._is_wait.any() and not self._times[own].any())

    def _pieces_seen(self, own: NDArray[np.intp]) -> int:
        return int((self._times[own] < self._length).sum())
