"""How far states are from a set."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from falsbench.formulas.numeric import Array
from falsbench.problem import kernels
from falsbench.problem.cubics import packed
from falsbench.problem.geometry.sets import Piece

NORMS = ("euclidean", "max")
FAR = 1e12  # stands for a distance that cannot be computed, such as outside a function's domain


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
            directions, radii, _ = np.linalg.svd(axes / scale[columns, None])
            self._to_axes, self._squares = (directions / scale[columns, None]).T, radii**2
        self._limited = np.flatnonzero(limited)
        self._low, self._high = piece.low[limited], piece.high[limited]
        self._weights = packed(1 / scale[limited])

    def __call__(self, x: Array) -> Array:
        points = packed(x.reshape(-1, x.shape[-1]).T)
        parts = np.empty((len(self._limited), points.shape[1]))
        kernels.beyond_box(points, self._limited, self._low, self._high, self._weights, parts)
        if not self._piece.is_box:
            parts = np.concatenate([parts, self._beyond_ellipsoid(points), self._beyond_cuts(points)])
        if self._norm == "max":
            return parts.max(axis=0, initial=0.0).reshape(x.shape[:-1])
        return np.sqrt(np.add.reduce(parts * parts).reshape(x.shape[:-1]))

    def _beyond_ellipsoid(self, points: Array) -> Array:
        """The way from its nearest point, along each axis. Both tables have a column for each point."""
        if not self._piece.ball:
            return points[:0]
        columns, center, _ = self._piece.ball
        offsets = self._to_axes.dot(points.take(columns, axis=0) - center[:, None])
        kernels.beyond_ellipsoid(self._squares, offsets)
        return offsets

    def _beyond_cuts(self, points: Array) -> Array:
        cuts = self._piece.other_cuts
        if not cuts.exprs:
            return points[:0]
        slopes = steepness(cuts.matrix if cuts.is_affine else cuts.jacobian(points.T), self._scale)
        return np.fmin(np.maximum(-cuts(points.T), 0.0) / slopes, FAR).T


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
