"""A set to steer a trajectory into, as margins that are all at least zero inside."""

from __future__ import annotations

from copy import copy
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.calculus import linear
from falsbench.formulas.expression import Expr, add
from falsbench.formulas.intervals import is_absolute_value
from falsbench.formulas.numeric import Array, Function
from falsbench.problem.geometry.distance import steepness
from falsbench.problem.geometry.sets import Piece
from falsbench.search.guided.rollouts.kernels import Margins

_PARALLEL = 1e-9  # by which the cosine between opposite normals may miss -1


class Edge(NamedTuple):
    """One transition. Several can join the same two modes."""

    source: int
    target: int
    position: int | None = None  # in its mode's list; a black box has none


class Destination(Protocol):
    """The distance is the length of the negative margins, less `radius`. An `edge` limits it to its mode."""

    @property
    def edge(self) -> Edge | None: ...
    @property
    def radius(self) -> float: ...
    def along(self, states: Array, rates: Array) -> Margins:
        """Those of a table of states."""


class Target:
    """A piece of Unsafe, or of the guard of `edge`. Margins are distances, in units of `scale`.

    An ellipsoid has two margins per axis, which are zero at its centre, and is reached at `radius`.
    """

    def __init__(self, piece: Piece, sizes: Array, edge: Edge | None = None) -> None:
        self.piece, self.edge = piece, edge
        self._function, self.is_limit, self._opposite = _margins_of(piece)
        self.radius = 0.0 if self.is_limit.all() else 1.0
        widths = piece.high - piece.low
        self._set_scale(np.where((widths > 0) & (widths < np.inf), widths, sizes))

    def rescaled(self, scale: Array) -> Target:
        other = copy(self)
        other._set_scale(scale)
        return other

    def _set_scale(self, scale: Array) -> None:
        self.scale = scale
        weights = self._weights(self._function.matrix)
        self._normals, self._offsets = (
            self._function.matrix * weights[:, None],
            self._function.offset * weights,
        )

    def _weights(self, jacobian: Array) -> Array:
        return np.where(self.is_limit, 1 / steepness(jacobian, self.scale), 1.0)

    def margins(self, x: Array) -> Array:
        """Of one state, or of a table of them."""
        if self._function.is_affine:
            return x.dot(self._normals.T) + self._offsets
        return self._function(x) * self._weights(self._function.jacobian(x))

    def normals(self, x: Array) -> Array:
        if self._function.is_affine:
            return self._normals
        jacobian = self._function.jacobian(x)
        return jacobian * self._weights(jacobian)[:, None]

    def along(self, states: Array, rates: Array) -> Margins:
        if self._function.is_affine:
            return Margins(states, rates, self._normals, self._offsets)
        jacobian = self._function.jacobian(states)
        weights = self._weights(jacobian)
        slopes = np.nan_to_num(np.einsum("kij,kj->ki", jacobian, rates), posinf=0.0, neginf=0.0)
        return Margins.of(self._function(states) * weights, slopes * weights)

    def distance(self, margins: Array) -> Array:
        return np.hypot.reduce(np.minimum(margins, 0.0), axis=-1, initial=0.0) - self.radius

    def depths(self, margins: Array, normals: Array) -> Array:
        """The most that each margin can have, with as much left for an opposite one."""
        return (margins + np.fmin.reduce(margins + self.opposite(normals), axis=1, initial=np.inf)) / 2

    def opposite(self, normals: Array) -> Array:
        """For each pair of margins, 0 if they point in opposite ways, and else infinity."""
        return _opposite(normals) if self._opposite is None else self._opposite


@lru_cache(maxsize=1 << 12)
def _margins_of(piece: Piece) -> tuple[Function, NDArray[np.bool_], Array | None]:
    """With which are limits and not axes, and which are opposite if that is so everywhere."""
    surface = next(filter(_axes, piece.margins.exprs), None)
    exprs = [side for expr in piece.margins.exprs if expr is not surface for side in _sides(expr)]
    axes = [] if surface is None else _axes(surface)
    function = Function([*exprs, *axes, *(-axis for axis in axes)], piece.system.coordinates)
    is_limit = np.arange(len(function.exprs)) < len(exprs)
    return function, is_limit, _opposite(function.matrix) if function.is_affine else None


def _opposite(normals: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
    return np.where(normals @ normals.T <= (_PARALLEL - 1) * lengths * lengths[:, None], 0.0, np.inf)


def _axes(margin: Expr) -> list[Expr]:
    """If the margin is a constant less a sum of squares, the coordinates in which it is the unit ball."""
    weights, offset = linear(margin)
    if offset > 0 and all(term.op == "pow" and term.data == 2 and w < 0 for term, w in weights.items()):
        return [(-weight / offset) ** 0.5 * term.args[0] for term, weight in weights.items()]
    return []


def _sides(margin: Expr) -> list[Expr]:
    """`c - abs(e)` as its two sides, so that a step knows of the far one."""
    weights, offset = linear(margin)
    for term, weight in weights.items():
        if weight < 0 and is_absolute_value(term):
            rest = add([offset, *(w * other for other, w in weights.items() if other is not term)])
            return [rest + sign * weight * term.args[1] for sign in (1, -1)]
    return [margin]
