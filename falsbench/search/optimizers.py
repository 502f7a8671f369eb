"""Local optimizers. Each lowers a sum of squares within bounds, and returns when it cannot go on."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.search.settings import require_count, require_number

# The residuals and their Jacobian at a point; None where a trajectory fails, to ask for a shorter step.
# Those of local search also have a `check_time()`, for an optimizer that computes long between two calls.
Residuals = Callable[[Array], tuple[Array, Array] | None]
# It takes the residuals, a start at which they exist, and the lower and upper bounds.
# Any `libraries` that it names are imported before the first run's clock starts.
Optimizer = Callable[[Residuals, Array, Array, Array], None]

_HOPELESS = 1e-3  # of the tolerance: a step that promises less is not even tried
_FASTEST_RELIEF = 1 / 5  # the least factor by which one good step multiplies the damping
_FIRST_BOOST = 2.0  # multiplies the damping after a failed step, and doubles with each failure in a row
_RIDGE = 1e-13  # of the trace: with the smallest float, it keeps the normal equations regular
_TINY = 1e-300
_MOST_FOR_SLSQP = 300  # unknowns: beyond, one of its iterations takes seconds and cannot be interrupted


@dataclass(frozen=True)
class _Limits:
    evaluations: int = 100
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        require_count("optimizer.evaluations", self.evaluations)
        require_number("optimizer.tolerance", self.tolerance, zero=True)


@dataclass(frozen=True)
class Lbfgsb(_Limits):
    libraries: ClassVar = ("scipy.optimize",)
    memory: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("optimizer.memory", self.memory)

    def __call__(self, residuals: Residuals, start: Array, low: Array, high: Array) -> None:
        options = {"maxcor": self.memory, "ftol": self.tolerance}
        _minimize("L-BFGS-B", _Cost(residuals, self.evaluations), start, low, high, options)


@dataclass(frozen=True)
class Slsqp(_Limits):
    libraries: ClassVar = ("scipy.optimize",)

    def __call__(self, residuals: Residuals, start: Array, low: Array, high: Array) -> None:
        if len(start) > _MOST_FOR_SLSQP:
            Lbfgsb(self.evaluations, self.tolerance)(residuals, start, low, high)
            return
        if (first := residuals(start)) is None:
            return
        _, jacobian = first
        # SLSQP takes the curvature to be one until it has learnt better, so make that about true.
        curvature = 2 * float(np.mean(np.sum(jacobian**2, axis=0))) or 1.0
        options = {"maxiter": self.evaluations, "ftol": self.tolerance / curvature}
        _minimize("SLSQP", _Cost(residuals, self.evaluations, 1 / curvature), start, low, high, options)


@dataclass(frozen=True)
class LevenbergMarquardt(_Limits):
    """scipy's takes no bounds, and no more unknowns than residuals, which multiple shooting always has."""

    tolerance: float = 1e-3
    damping: float = 1e-2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("optimizer.damping", self.damping)

    def __call__(self, residuals: Residuals, start: Array, low: Array, high: Array) -> None:
        if (first := residuals(start)) is None:
            return
        point, (errors, jacobian) = start, first
        check_time = getattr(residuals, "check_time", lambda: None)
        damping, boost = self.damping * float(np.mean(np.sum(jacobian**2, axis=0))), _FIRST_BOOST
        for _ in range(self.evaluations - 1):
            cost = errors @ errors
            step = damped_step(errors, jacobian, damping, low - point, high - point, check_time)
            promised = cost - np.sum((errors + jacobian @ step) ** 2)
            if not promised > _HOPELESS * self.tolerance * cost:
                return
            trial = residuals(np.clip(point + step, low, high))
            gained = -np.inf if trial is None else cost - trial[0] @ trial[0]
            if trial is None or gained <= 0:
                damping, boost = damping * boost, 2 * boost
                continue
            if gained < self.tolerance * cost and boost > _FIRST_BOOST:
                return
            point, (errors, jacobian) = np.clip(point + step, low, high), trial
            damping, boost = damping * _relief(float(gained / promised)), _FIRST_BOOST


def _relief(agreement: float) -> float:
    """Nielsen's factor for the damping, after a step that gained this share of what it promised."""
    return max(_FASTEST_RELIEF, 1 - (2 * min(agreement, 1.0) - 1) ** 3)


def damped_step(
    errors: Array, jacobian: Array, damping: float, low: Array, high: Array, check_time: Callable[[], None]
) -> Array:
    """Unknowns that would pass a bound stay on it, and the others are solved for again."""
    normal, gradient = jacobian.T @ jacobian, jacobian.T @ errors
    normal[np.diag_indices_from(normal)] += damping + _RIDGE * normal.trace() + _TINY
    step = np.zeros(len(gradient))
    free = ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)))
    while free.any():
        check_time()
        rows = normal[free]
        step[free] = np.linalg.solve(rows[:, free], -gradient[free] - rows[:, ~free] @ step[~free])
        if not (beyond := (step < low) | (step > high)).any():
            break
        step, free = np.clip(step, low, high), free & ~beyond
    return step


class _Spent(Exception):
    """scipy's own limits on evaluations are checked only between iterations."""


class _Cost:
    """The sum of squares, and its gradient, which one simulation gives along with it."""

    def __init__(self, residuals: Residuals, evaluations: int, factor: float = 1.0) -> None:
        self._residuals, self._left, self._factor = residuals, evaluations, factor
        self._point, self._gradient = b"", np.empty(0)
        self._latest = self._at_iterate = 0.0

    def value(self, point: Array) -> float:
        if not self._left:
            raise _Spent
        self._left, self._point = self._left - 1, point.tobytes()
        if (found := self._residuals(point)) is None:
            # A line search gives up at infinity, but backs off from a cost above the one where it began.
            self._gradient = np.zeros(len(point))
            return 2 * self._at_iterate + self._factor
        errors, jacobian = found
        self._latest = self._factor * float(errors.dot(errors))
        self._at_iterate = self._at_iterate or self._latest
        self._gradient = 2 * self._factor * errors.dot(jacobian)
        return self._latest

    def accept(self, _: Array) -> None:
        self._at_iterate = self._latest

    def gradient(self, point: Array) -> Array:
        if point.tobytes() != self._point:
            self.value(point)
        return self._gradient


def _minimize(
    method: str, cost: _Cost, start: Array, low: Array, high: Array, options: dict[str, float]
) -> None:
    from scipy.optimize import Bounds, minimize

    with suppress(_Spent):
        minimize(
            cost.value,
            start,
            jac=cost.gradient,
            method=method,
            bounds=Bounds(low, high),
            callback=cost.accept,
            options=options,
        )
