"""A set to steer a trajectory into, as margins that are all at least zero inside."""

from __future__ import annotations

from copy import copy

import numpy as np

from falsbench.model.condition import atoms
from falsbench.model.numeric import Array, Function
from falsbench.search.distance import steepness
from falsbench.search.sets import Piece

Edge = tuple[int, int]  # the modes before and after a jump


class Target:
    """A piece of Unsafe, or of the guard of `edge`. Margins are distances, in units of `scale`.

    An ellipsoid has two margins per axis, which are zero at its centre, and is reached at `radius`.
    """

    def __init__(self, piece: Piece, sizes: Array, edge: Edge | None = None) -> None:
        self.edge, self.radius = edge, 1.0 if piece.ellipsoid else 0.0
        surface = [atom.expr for atom in atoms(piece.ellipsoid.condition)] if piece.ellipsoid else []
        exprs = [expr for expr in piece.margins.exprs if expr not in surface]
        axes = piece.ellipsoid.axes if piece.ellipsoid else []
        self._function = Function([*exprs, *axes, *(-axis for axis in axes)], piece.system.coordinates)
        self._scaled = np.arange(len(self._function.exprs)) < len(exprs)
        widths = piece.high - piece.low
        self._set_scale(np.where((widths > 0) & (widths < np.inf), widths, sizes))

    def rescaled(self, scale: Array) -> Target:
        other = copy(self)
        other._set_scale(scale)
        return other

    def _set_scale(self, scale: Array) -> None:
        self._scale = scale
        weights = self._weights(self._function.matrix)
        self._normals, self._offsets = (
            self._function.matrix * weights[:, None],
            self._function.offset * weights,
        )

    def _weights(self, jacobian: Array) -> Array:
        return np.where(self._scaled, 1 / steepness(jacobian, self._scale), 1.0)

    def margins(self, x: Array) -> Array:
        """Of one state, or of a table of them."""
        if self._function.is_affine:
            return x @ self._normals.T + self._offsets
        return self._function(x) * self._weights(self._function.jacobian(x))

    def normals(self, x: Array) -> Array:
        if self._function.is_affine:
            return self._normals
        jacobian = self._function.jacobian(x)
        return jacobian * self._weights(jacobian)[:, None]

    def __call__(self, x: Array) -> Array:
        """The distance of each of a stack of states."""
        return self.distance(self.margins(x.reshape(-1, x.shape[-1]))).reshape(x.shape[:-1])

    def distance(self, margins: Array) -> Array:
        short = np.minimum(margins, 0.0)
        return np.sqrt(np.einsum("...i,...i", short, short)) - self.radius

    def depths(self, margins: Array, normals: Array) -> Array:
        """The most that each margin can have, with as much left for an opposite one."""
        lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
        opposite = normals @ normals.T <= (1e-9 - 1) * lengths * lengths[:, None]
        return np.where(opposite, (margins + margins[:, None]) / 2, np.inf).min(axis=1, initial=np.inf)
