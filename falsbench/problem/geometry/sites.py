"""Sets as places to draw states from."""

from bisect import bisect
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.bounds import Boxes
from falsbench.problem.geometry.read_only import ReadOnlyList
from falsbench.problem.geometry.sets import Piece

_EVEN_SHARE = 0.1  # of the draws goes to all sites alike, so that a flat one is not left out


class Sites:
    """The places where states are drawn. A site is a piece that names a mode, with a finite box in it."""

    def __init__(self, parts: Sequence[Piece], boxes: Boxes) -> None:
        self.parts, self.boxes = ReadOnlyList(parts), boxes.shared()
        self.modes = ReadOnlyList(map(mode_of, parts))

    def __len__(self) -> int:
        return len(self.parts)

    def pick(self, fraction: float) -> int:
        """The site at this fraction of their joint volume."""
        return bisect(self._dividers, fraction)

    @cached_property
    def _dividers(self) -> list[float]:
        widths = self.boxes.high - self.boxes.low
        dimensions = np.count_nonzero(widths, axis=1)
        logarithms = np.log(np.where(widths > 0, widths, 1.0)).sum(axis=1)
        logarithms[dimensions < dimensions.max()] = -np.inf
        volumes = np.exp(logarithms - logarithms.max())
        shares = (1 - _EVEN_SHARE) * volumes / volumes.sum() + _EVEN_SHARE / len(self)
        return np.cumsum(shares)[:-1].tolist()

    def random(self, site: int, rng: np.random.Generator) -> State | None:
        x = self.parts[site].sample_within(rng, self.boxes.low[site], self.boxes.high[site])
        return None if x is None else State(self.modes[site], x)

    def at(self, site: int, unit: Array) -> State | None:
        """The state for a point of the unit cube."""
        x = self.parts[site].point(unit, self.boxes.low[site], self.boxes.high[site])
        return None if x is None else State(self.modes[site], x)


def mode_of(part: Piece) -> int:
    assert part.mode is not None
    return part.mode


def enclosing(parts: Sequence[Piece], size: int) -> Boxes:
    return Boxes(
        np.array([part.low for part in parts]).reshape(-1, size),
        np.array([part.high for part in parts]).reshape(-1, size),
    )
