"""A trace that is a table of samples, and what a formula reads of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError, unknown
from falsbench.formulas.expression import Expr, walk
from falsbench.formulas.numeric import Array, Function
from falsbench.formulas.writing import write_expression
from falsbench.temporal.readings import Readings

SHAPES = ("linear", "step")
# An expression that bends between samples is followed to this share of its range, with a limit on the cost.
CURVE_TOLERANCE = 1e-6
_MOST_DIVISIONS, _MOST_ADDED, _MOST_ADDED_PER_SAMPLE = 20, 200_000, 8
_THIRDS = np.array([1 / 3, 2 / 3])
_LAST_BITS = 4 * np.finfo(float).eps  # so that 0.1 + 0.2 is not above 0.3


class _Path(NamedTuple):
    """Straight lines from row to row. The first column is the time."""

    rows: Array
    is_limit: NDArray[np.bool_]

    def between(self, gaps: NDArray[np.intp], shares: Array) -> Array:
        return self.rows[gaps] + shares[:, None] * (self.rows[gaps + 1] - self.rows[gaps])

    def with_rows(self, gaps: NDArray[np.intp], rows: Array) -> "_Path":
        return _Path(np.insert(self.rows, gaps + 1, rows, axis=0), np.insert(self.is_limit, gaps + 1, False))

    @property
    def lasts(self) -> NDArray[np.bool_]:
        """For each gap, whether time passes in it."""
        return self.rows[1:, 0] > self.rows[:-1, 0]


@dataclass(frozen=True)
class Samples:
    """`rows` have a finite number for each name, the first of which is the time. Times never fall."""

    names: Sequence[str]
    rows: Array
    shape: str = "linear"

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise InputError(f"shape: {unknown('shape', str(self.shape), SHAPES)}")

    def readings(self, exprs: Sequence[Expr]) -> Readings:
        function, path = Function(exprs, self.names), self._path()
        if not function.is_affine:
            path = self._follow_curves(self._split_at_corners(path, exprs), function)
        values = function(path.rows)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            text = write_expression(exprs[column], longest=80)
            raise InputError(f"{text} has no finite value at t = {path.rows[row, 0]:.10g}")
        sizes = np.abs(path.rows) @ np.abs(function.matrix.T) + np.abs(function.offset)
        values[np.abs(values) <= _LAST_BITS * sizes] = 0.0
        return Readings(path.rows[:, 0], dict(zip(exprs, values.T, strict=True)), path.is_limit)

    def _path(self) -> _Path:
        if self.shape == "linear":
            return _Path(self.rows, np.zeros(len(self.rows), bool))
        rows = np.repeat(self.rows, 2, axis=0)[:-1]
        rows[1::2, 0] = self.rows[1:, 0]
        is_limit = np.zeros(len(rows), bool)
        is_limit[1::2] = True
        return _Path(rows, is_limit)

    def _split_at_corners(self, path: _Path, exprs: Sequence[Expr]) -> _Path:
        """With a row where `abs`, `min` or `max` turns, or the base of a power is zero."""
        for argument in dict.fromkeys(
            node.args[0] for node in walk(exprs) if node.op in ("step", "switch", "pow")
        ):
            values = Function([argument], self.names)(path.rows)[:, 0]
            gaps = np.flatnonzero((np.sign(values[:-1]) * np.sign(values[1:]) < 0) & path.lasts)
            with np.errstate(invalid="ignore"):
                shares = np.nan_to_num(values[gaps] / (values[gaps] - values[gaps + 1]))
            path = path.with_rows(gaps, path.between(gaps, shares))
        return path

    def _follow_curves(self, path: _Path, function: Function) -> _Path:
        """Divides each gap in three for as long as an expression is not straight in it."""
        values = function(path.rows)
        if not np.isfinite(values).all():
            return path
        allowed = CURVE_TOLERANCE * np.maximum(
            np.ptp(values, axis=0), _LAST_BITS**0.5 * np.abs(values).max(axis=0)
        )
        most = _MOST_ADDED + (1 + _MOST_ADDED_PER_SAMPLE) * len(path.rows)
        doubtful = np.flatnonzero(path.lasts)
        for _ in range(_MOST_DIVISIONS):
            gaps, shares = np.repeat(doubtful, 2), np.tile(_THIRDS, len(doubtful))
            rows = path.between(gaps, shares)
            found, straight = function(rows), _Path(values, path.is_limit).between(gaps, shares)
            allowed = np.fmax(allowed, CURVE_TOLERANCE * np.abs(found - straight).max(axis=0, initial=0.0))
            bends = np.repeat(
                (~(np.abs(found - straight) <= allowed)).reshape(len(doubtful), 2 * len(allowed)).any(axis=1),
                2,
            )
            if not bends.any() or len(path.rows) + bends.sum() > most:
                break
            path = path.with_rows(gaps[bends], rows[bends])
            values = np.insert(values, gaps[bends] + 1, found[bends], axis=0)
            if not np.isfinite(found).all():
                break
            divided = gaps[bends][::2]
            doubtful = ((divided + 2 * np.arange(len(divided)))[:, None] + np.arange(3)).ravel()
        return path
