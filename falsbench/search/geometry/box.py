"""The search space as a box, which is what outside optimizers want."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.search.geometry.read_only import ReadOnly, read_only
from falsbench.search.geometry.sets import Piece

PART = "part of Init"


class SearchBox(ReadOnly):
    """An axis for each coordinate that Init does not fix, and one to choose among its parts, if several."""

    def __init__(self, boxes: Mapping[Piece, tuple[Array, Array]], any_start: State) -> None:
        self._parts = [(piece, mode, *box) for piece, box in boxes.items() for mode in piece.modes]
        lows, highs = np.array(list(boxes.values())).transpose(1, 0, 2)
        self._varying, self._any_start = np.flatnonzero((lows < highs).any(axis=0)), any_start
        coordinates, has_parts = self._parts[0][0].system.coordinates, len(self._parts) > 1
        self.names = (*(coordinates[k] for k in self._varying), *[PART] * has_parts)
        self.low = read_only(np.append(lows.min(axis=0)[self._varying], [0.0] * has_parts))
        self.high = read_only(np.append(highs.max(axis=0)[self._varying], [1.0] * has_parts))
        self._seal()

    def start(self, point: ArrayLike) -> State:
        """The state of Init for a point. One outside the box counts as the nearest inside."""
        if np.shape(point) != self.low.shape:
            raise ValueError(
                f"the box has {len(self.low)} axes, but the point has the shape {np.shape(point)}"
            )
        shares = np.clip((np.asarray(point, float) - self.low) / (self.high - self.low), 0.0, 1.0)
        count = len(self._parts)
        piece, mode, low, high = self._parts[min(int(shares[-1] * count), count - 1) if count > 1 else 0]
        unit = np.zeros(len(low))
        unit[self._varying] = shares[: len(self._varying)]
        if (x := piece.point(unit, low, high)) is None:
            return State(self._any_start.mode, self._any_start.x.copy())
        if piece.system.satisfies(piece.system.modes[mode].invariant, x):
            return State(mode, x)
        return piece.place(x) or State(self._any_start.mode, self._any_start.x.copy())
