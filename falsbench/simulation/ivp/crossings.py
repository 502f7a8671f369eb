"""The first time within a step at which a watched value crosses or touches its border.

Each value is fitted by a Chebyshev series along the step's dense output, on panels that are halved until
the fit is good. Between the extrema of the fit it is monotone, so the values at these tell all that happens.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.optimize import brentq

from falsbench.formulas.numeric import BORDER, Array
from falsbench.simulation.ivp.branch import Branch
from falsbench.simulation.ivp.stepping import SolverStep

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_DIFFERENTIATE = chebyshev.chebder(np.eye(_DEGREE + 1))
_MAX_HALVINGS = 20
_TAIL_TERMS, _TAIL_SAFETY = 3, 10  # the last terms of a fit, times this, bound its error
_FAR = 100  # widths of a border's band
# The error allowed far from the border and near it, as a share of the spread.
_ROUGH_FIT, _FINE_FIT = 1e-3, 1e-8
_NEGLIGIBLE, _NEARLY_REAL = 1e-13, 1e-3  # for the terms of a slope, and for its roots
_EPSILON = float(np.finfo(float).eps)


class Event(NamedTuple):
    """The value in `row` is on its border, and goes on to `side`. With no row, some value ceases to exist."""

    time: float
    row: int | None = None
    side: float = 0.0


def first_event(
    branch: Branch,
    step: SolverStep,
    start: float,
    sides: Array,
    clear: NDArray[np.bool_],
    spend: Callable[[], None],
) -> Event | None:
    """Search from `start` to the step's end, for values that are now on `sides`.

    `clear` marks those that have left their border since they were last on it, and is brought up to date.
    """
    panels = [(start, step.end, 0)] if len(sides) else []
    while panels:
        low, high, halvings = panels.pop()
        middle = (low + high) / 2
        halves = [(middle, high, halvings + 1), (low, middle, halvings + 1)]
        times = np.clip(middle + (high - low) / 2 * _NODES, low, high)
        states = step.states(times)
        values = branch.values(states)
        series = _FIT @ (values - values[0])  # so that a constant has no other terms, even by rounding
        series[0] += values[0]
        if not np.isfinite(series).all():
            if high - low <= 4 * _EPSILON * step.end:
                return Event(low)
            panels += halves
            continue
        band = branch.watched.band(states[-1])
        spread, tail = np.abs(series[1:]).sum(axis=0), np.abs(series[-_TAIL_TERMS:]).sum(axis=0)
        is_far = sides * series[0] - spread - _TAIL_SAFETY * tail > _FAR * band
        is_resting = (sides == 0) & (np.abs(series[0]) + spread <= band)
        rounding = 4 * _EPSILON + BORDER * np.abs(series[0])  # large terms may have cancelled
        is_rough = tail > np.where(is_far, _ROUGH_FIT, _FINE_FIT) * spread + band + rounding
        if halvings < _MAX_HALVINGS and is_rough.any():
            spend()
            panels += halves
            continue
        clear |= is_far
        rows = np.flatnonzero(~is_far & ~is_resting).tolist()
        if rows:
            turns = [middle + (high - low) / 2 * _extrema(series[:, row]) for row in rows]
            knots = np.unique(np.concatenate([times, *turns]))
            if event := _first_among(branch, step, knots, rows, sides, clear):
                return event
    return None


def _extrema(series: Array) -> Array:
    slope = _DIFFERENTIATE @ series
    if 2 * abs(slope[0]) >= np.abs(slope).sum():
        return np.empty(0)
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, _NEGLIGIBLE * np.abs(slope).max()))
    return roots.real[(np.abs(roots.imag) < _NEARLY_REAL) & (np.abs(roots.real) < 1)]


def _first_among(
    branch: Branch, step: SolverStep, knots: Array, rows: list[int], sides: Array, clear: NDArray[np.bool_]
) -> Event | None:
    states = step.states(knots)
    values, bands = branch.values(states), branch.watched.band(states)
    events = []
    for row in rows:
        value, band, side = values[:, row], bands[:, row], float(sides[row])
        if side == 0:
            if (k := _first(np.abs(value) > band)) is not None:
                events.append(Event(knots[max(k - 1, 0)], row, float(np.sign(value[k]))))
            continue
        crossing, touch = _crossing(side * value, band), _touch(side * value, band, bool(clear[row]))
        if touch is not None and (crossing is None or touch < crossing):
            events.append(Event(knots[touch], row, side))
        elif crossing is not None:
            events.append(Event(_root(branch, step, row, knots[crossing], knots[crossing + 1]), row, -side))
    event = min(events, default=None)
    passed = knots <= (event.time if event else np.inf)
    clear |= (sides * values > bands)[passed].any(axis=0)
    return event


def _crossing(height: Array, band: Array) -> int | None:
    """The knot after which the height falls through zero, on its way to below the border's band."""
    beyond = _first((height[1:] < -band[1:]) & (height[1:] < height[:-1]))
    if beyond is None:
        return None
    above = np.flatnonzero(height[: beyond + 1] > 0)
    return int(above[-1] if len(above) else np.argmax(height[: beyond + 1]))


def _touch(height: Array, band: Array, was_clear: bool) -> int | None:
    """The lowest knot of the first dip that comes from above the band, stays in it, and returns."""
    is_above = height > band
    entry = _first(~is_above & (was_clear | np.logical_or.accumulate(is_above)))
    if entry is None or (length := _first(is_above[entry:])) is None:
        return None
    lowest = entry + int(np.argmin(height[entry : entry + length]))
    return lowest if height[lowest] >= -band[lowest] else None


def _root(branch: Branch, step: SolverStep, row: int, low: float, high: float) -> float:
    def value(time: float) -> float:
        return float(np.nan_to_num(branch.values(step.states(time))[row]))

    at_low, at_high = value(low), value(high)
    if np.sign(at_low) == np.sign(at_high):
        return low if abs(at_low) <= abs(at_high) else high
    return float(brentq(value, low, high, xtol=_EPSILON * (high - low) + 1e-300, disp=False))


def _first(mask: NDArray[np.bool_]) -> int | None:
    return int(mask.argmax()) if mask.any() else None
