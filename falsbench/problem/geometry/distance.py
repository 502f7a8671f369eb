"""How far states are from a set."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.sets import Piece

NORMS = ("euclidean", "max")
FAR = 1e12  # stands for a distance that cannot be computed, such as outside a function's domain
_NEWTON_STEPS = 6


class Distance:
    """From a stack of states to a piece, in units of `scale`, whatever their modes.

    It is exact for a box or an ellipsoid. Any other comparison adds its first-order estimate.
    """

    def __init__(self, piece: Piece, scale: Array, norm: str = "euclidean") -> None:
        self._piece, self._scale, self._norm = piece, scale, norm
        limited = np.isfinite(piece.low) | np.isfinite(piece.high)
        if piece.ball:
            columns, _, axes = piece.ball
            limited[columns] = False
            directions, self._radii, _ = np.linalg.svd(axes / scale[columns, None])
            self._to_axes = directions / scale[columns, None]
        self._limited = np.flatnonzero(limited)
        self._low, self._high = piece.low[limited], piece.high[limited]
        self._weights = 1 / scale[limited]

    def __call__(self, x: Array) -> Array:
        limited = x.take(self._limited, axis=-1)
        parts = np.maximum(np.maximum(self._low - limited, limited - self._high), 0.0) * self._weights
        if not self._piece.is_box:
            parts = np.concatenate([parts, self._beyond_ellipsoid(x), self._beyond_cuts(x)], axis=-1)
        if self._norm == "max":
            return parts.max(axis=-1, initial=0.0)
        return np.sqrt(np.einsum("...i,...i->...", parts, parts))

    def _beyond_ellipsoid(self, x: Array) -> Array:
        """The way from the nearest point, along each axis. Newton's method finds its Lagrange multiplier."""
        if not self._piece.ball:
            return x[..., :0]
        columns, center, _ = self._piece.ball
        offset, squares = (x[..., columns] - center) @ self._to_axes, self._radii**2
        pull, multiplier = np.maximum(squares * offset**2, 1e-100), np.zeros((*x.shape[:-1], 1))
        for _ in range(_NEWTON_STEPS):
            shifted = squares + multiplier
            shares = pull / shifted**2
            total = shares.sum(axis=-1, keepdims=True)
            step = (np.sqrt(total) - 1) * total / (shares / shifted).sum(axis=-1, keepdims=True)
            multiplier = np.maximum(multiplier + step, 0.0)
        return np.abs(offset) * multiplier / (squares + multiplier)

    def _beyond_cuts(self, x: Array) -> Array:
        cuts = self._piece.other_cuts
        if not cuts.exprs:
            return x[..., :0]
        flat = x.reshape(-1, x.shape[-1])
        slopes = steepness(cuts.matrix if cuts.is_affine else cuts.jacobian(flat), self._scale)
        beyond = np.fmin(np.maximum(-cuts(flat), 0.0) / slopes, FAR)
        return beyond.reshape(*x.shape[:-1], -1)


def steepness(jacobian: Array, scale: Array) -> Array:
    """How fast each margin changes per unit of distance; 1 where that says nothing."""
    slopes = np.sqrt(np.square(jacobian * scale).sum(axis=-1))
    return np.where((slopes > 0) & (slopes < np.inf), slopes, 1.0)


class SetDistance:
    """The paper's d_I and d_U: to the nearest piece in a state's own mode, and infinite if there is none."""

    def __init__(self, union: Sequence[Piece], scale: Array) -> None:
        self._union, self._distances = union, [Distance(piece, scale) for piece in union]

    def __call__(self, modes: ArrayLike, x: Array) -> Array:
        return self._to_each(modes, x).min(axis=0, initial=np.inf)

    def nearest(self, mode: int, x: Array) -> Piece:
        if len(self._union) == 1:
            return self._union[0]
        return self._union[int(self._to_each([mode], x[None]).argmin())]

    @np.errstate(all="ignore")
    def _to_each(self, modes: ArrayLike, x: Array) -> Array:
        table = np.full((len(self._union), len(x)), np.inf)
        for row, distance, piece in zip(table, self._distances, self._union, strict=True):
            if (here := piece.mode_set.mask(modes)).any():
                row[here] = np.fmin(distance(x[here]), FAR)
        return table
