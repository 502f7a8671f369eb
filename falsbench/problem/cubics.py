"""The course of a trace between its samples, and how closely lines follow it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SAME_INSTANT
from falsbench.problem import kernels

_SAFETY = 2.0  # on the error of a chord, which is known only at the probes
_PROBES = (1 / 3, 2 / 3)  # the middle alone would miss a bend that is odd
_LEAST_NEIGHBOUR = 0.3  # of a span's length: the curve of a shorter one is mostly noise
_NONE = np.zeros((0, 0))


@dataclass(frozen=True)
class Cubics:
    """Of the state in each span from one sample to the next: a line, or the cubic that fits its rates.

    A span that takes no time is a jump, and has only the state after it. Span -1 has only the first state.
    """

    times: Array
    _states: Array
    _rates: Array
    _quartics: Array
    _is_rate: bool = False

    @classmethod
    def through(cls, times: Array, states: Array, rates: Array | None) -> Self:
        return cls(packed(times), packed(states), _NONE if rates is None else packed(rates), _NONE)

    @property
    def lengths(self) -> Array:
        return self.times[1:] - self.times[:-1]

    def across(self, spans: NDArray[np.intp], shares: Array) -> Array:
        """The points of each span in turn. `shares` has a row for each span, or one for all."""
        size, count = self._states.shape[1], len(spans) * shares.shape[1]
        out = np.empty((size, len(spans), shares.shape[1]))
        curve = self.times, self._states, self._rates, self._quartics, self._is_rate
        kernels.points(*curve, np.ascontiguousarray(spans, np.intp), packed(shares), out)
        return out.reshape(size, count).T

    def at(self, spans: NDArray[np.intp], shares: Array) -> Array:
        return self.across(spans, shares[:, None])

    def in_each(self, *shares: float) -> Array:
        return self.across(np.arange(len(self.times) - 1), np.array([shares]))

    def rates(self) -> Self:
        return replace(self, _is_rate=True)

    def corrected(self) -> Self:
        """With a fourth power each, from how the third derivative changes toward the spans beside it.

        Where those two disagree, as at a kink, the monotonized central limiter (van Leer, 1977) decides.
        """
        lengths, states, rates = self.lengths, packed(self._states.T), packed(self._rates.T)
        cubic = lengths * rates[:, :-1] + lengths * rates[:, 1:] - 2 * np.diff(states)
        fourths = np.diff(cubic / lengths**3) / (lengths[1:] + lengths[:-1]) / 2
        left, right = np.full((2, *cubic.shape), np.nan)
        left[:, 1:] = np.where(lengths[:-1] >= _LEAST_NEIGHBOUR * lengths[1:], fourths, np.nan)
        right[:, :-1] = np.where(lengths[1:] >= _LEAST_NEIGHBOUR * lengths[:-1], fourths, np.nan)
        left, right = np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)
        size = np.minimum(2 * np.minimum(np.abs(left), np.abs(right)), np.abs(left + right) / 2)
        quartics = np.where(left * right > 0, np.sign(left) * size, 0.0) * lengths**4
        return replace(self, _quartics=packed(np.nan_to_num(quartics, posinf=0, neginf=0)))


def packed(table: Array) -> Array:
    """As the compiled loops need it."""
    return np.ascontiguousarray(table, float)


def bends_of(curve: Cubics, values: Array, values_at: Callable[[Array], Array]) -> Array:
    """How far each value is from a straight line, in each span."""
    shape = values.shape[1], len(values) - 1
    probed, bends = packed(values_at(curve.in_each(*_PROBES)).T), np.empty(shape)
    kernels.bends(
        curve.times, packed(values.T), np.array(_PROBES), probed.reshape(*shape, len(_PROBES)), bends
    )
    return bends.T


def divisions(parts: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array]:
    """The span of each point that divides the spans into so many equal parts, and its share of that."""
    counts = parts - 1
    owners = np.arange(len(parts)).repeat(counts)
    earlier = counts.cumsum() - counts
    return owners, (np.arange(1, len(owners) + 1) - earlier[owners]) / parts[owners]


def doubt_of(bends: Array, parts: NDArray[np.intp], better: Array, worse: Array) -> Array:
    """At each sample, how far the lines beside it may be off: from the curve, and that from the truth."""
    spans = np.pad(
        _SAFETY * bends / parts[:, None] ** 2 + np.nan_to_num(np.abs(better - worse)), ((1, 1), (0, 0))
    )
    return np.maximum(spans[1:], spans[:-1])


def located(times: Array, wanted: Array) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """The samples before and after each wanted time, and its share of the way. At a jump it is past that."""
    before = times.searchsorted(wanted * (1 + SAME_INSTANT), "right") - 1
    after = np.minimum(before + 1, len(times) - 1)
    spans = times[after] - times[before]
    return before, after, np.maximum(wanted - times[before], 0.0) / np.where(spans > 0, spans, np.inf)


def spread(times: Array, table: Array, others: Array) -> Array:
    """At other times, each of which gets the greater of the rows beside it."""
    later = np.minimum(times.searchsorted(others), len(times) - 1)
    return np.maximum(rows_of(table, later), rows_of(table, np.maximum(later - 1, 0)))


def rows_of(table: Array, rows: NDArray[np.intp]) -> Array:
    """Tables here are long and narrow. They are kept column by column, on which numpy is far faster."""
    return table.T.take(rows, axis=1).T
