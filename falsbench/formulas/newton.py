"""Equations with no closed form, solved numerically wherever their solution is asked for."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from falsbench.formulas.calculus import gradient
from falsbench.formulas.expression import ZERO, Expr, call, symbol, symbols
from falsbench.formulas.numeric import Array, Function

# The same starts every time: starting from the last solution would make a rate depend on earlier calls.
_STARTS = (0.0, 1.0, -1.0, 30.0, -30.0)
_MAX_ITERATIONS = 100
_MAX_HALVINGS = 50


@dataclass(frozen=True)
class Equations:
    """`residuals` are zero at the solution. Their symbols other than `unknowns` are given."""

    residuals: tuple[Expr, ...]
    unknowns: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.unknowns, *symbols(self.residuals)]))

    def as_calls(self) -> list[Expr]:
        given = [symbol(name) for name in self.names[len(self.unknowns) :]]
        return [call(_Component(self, position), given) for position in range(len(self.unknowns))]

    def is_ambiguous(self, points: Array) -> bool:
        """Whether they have several solutions at each of these given values where they have any."""
        found = [[root for s in _STARTS if (root := self.newton(s, given)) is not None] for given in points]
        spreads = [np.ptp(roots, axis=0).max() / (1 + np.abs(roots).max()) for roots in found if roots]
        return bool(spreads) and min(spreads) > 1e-4

    def newton(self, start: float, given: Array) -> Array | None:
        """Damped, and run to full precision, since sensitivities are differences of its results."""
        guess = np.full(len(self.unknowns), start)
        residual, slopes = self._linearize(guess, given)
        for _ in range(_MAX_ITERATIONS):
            if not residual.any():
                return guess
            if (step := _newton_step(slopes, residual)) is None:
                return None
            if np.all(np.abs(step) <= 1e-9 * np.abs(guess) + 1e-15):
                return guess + step
            for halvings in range(_MAX_HALVINGS):
                trial = guess + step / 2**halvings
                new_residual, new_slopes = self._linearize(trial, given)
                # Measured by the step that it would cause, which does not depend on the equations' units.
                remaining = _newton_step(slopes, new_residual)
                if remaining is not None and np.abs(remaining).max() < np.abs(step).max():
                    break
            else:
                return guess if np.all(np.abs(step) <= 1e-10 * (1 + np.abs(guess))) else None
            guess, residual, slopes = trial, new_residual, new_slopes
        return None

    def _linearize(self, guess: Array, given: Array) -> tuple[Array, Array]:
        values = self._with_slopes(np.concatenate([guess, given]))
        return values[: len(guess)], values[len(guess) :].reshape(len(guess), -1)

    @cached_property
    def _with_slopes(self) -> Function:
        slopes = [gradient(row).get(name, ZERO) for row in self.residuals for name in self.unknowns]
        return Function([*self.residuals, *slopes], self.names)


@dataclass(frozen=True)
class _Component:
    equations: Equations
    position: int

    def __call__(self, *given: float) -> float:
        return float(_solution(self.equations, given)[self.position])


@lru_cache(maxsize=256)
def _solution(equations: Equations, given: tuple[float, ...]) -> Array:
    """NaN if none is found. It is cached because each component asks for it."""
    roots = (equations.newton(start, np.array(given)) for start in _STARTS)
    return next((root for root in roots if root is not None), np.full(len(equations.unknowns), np.nan))


def _newton_step(slopes: Array, residual: Array) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            step = -residual / slopes[0] if len(residual) == 1 else np.linalg.solve(slopes, -residual)
    except np.linalg.LinAlgError:
        return None
    return step.astype(float) if np.isfinite(step).all() and np.isfinite(slopes).all() else None
