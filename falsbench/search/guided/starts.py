"""Random starts in Init."""

import numpy as np

from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.space import Space

# Shares of Init's width.
OVERHANG = 0.15  # so much around Init is sampled too, and moved onto its faces, where extremes often start
_SPREADS = (-1.7, -0.3)  # the powers of ten between which the standard deviation of a neighbour lies
_RADIUS_PER_SPREAD = 2
_JITTER = 0.08  # the standard deviation of the coordinates that are not redrawn
_CORNERS = 0.5  # the chance that one is drawn


def fresh_start(space: Space, rng: np.random.Generator) -> tuple[Piece, State]:
    start = space.sample(rng)
    piece = space.piece_of(start)
    low, high = space.box(piece)
    x = start.x[: len(low)]  # to meet an assumption, an endless input may have more values
    return piece, space.project(piece, start.mode, x + OVERHANG * (2 * x - low - high)) or start


class NewStarts:
    """Fresh ones, and corners of Init, each of those once."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng, self._corners = space, rng, set[tuple[int, bytes]]()

    def __call__(self) -> tuple[Piece, State]:
        space = self._space
        corner = space.corner(self._rng) if self._rng.random() < _CORNERS else None
        if corner is None or (key := (corner.mode, corner.x.tobytes())) in self._corners:
            return fresh_start(space, self._rng)
        self._corners.add(key)
        piece = space.piece_of(corner)
        start = space.project(piece, corner.mode, space.lengthened(piece, corner).x)  # a face may be open
        return (piece, start) if start else fresh_start(space, self._rng)


def neighbour(space: Space, rng: np.random.Generator, piece: Piece, start: State) -> tuple[State, float]:
    """A random one, and a radius for a descent from it that suits its distance."""
    low, high = space.box(piece)
    spread = 10 ** rng.uniform(*_SPREADS)
    x = start.x + spread * (high - low) * rng.standard_normal(len(low))
    return space.project(piece, start.mode, x) or start, _RADIUS_PER_SPREAD * spread


def redrawn(space: Space, rng: np.random.Generator, piece: Piece, start: State) -> State:
    """About half of its coordinates are drawn anew, and the others hardly move."""
    low, high = space.box(piece)
    anywhere = low + (high - low) * rng.uniform(-OVERHANG, 1 + OVERHANG, len(low))
    nearby = start.x + _JITTER * (high - low) * rng.standard_normal(len(low))
    return space.project(piece, start.mode, np.where(rng.random(len(low)) < 0.5, anywhere, nearby)) or start
