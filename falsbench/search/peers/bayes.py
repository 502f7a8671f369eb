"""Bayesian optimization in a trust region, after TuRBO (Eriksson et al., 2019)."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.problem.problem import Problem
from falsbench.search.peers.minimizer import Minimizer, Objective
from falsbench.search.settings import require_choice, require_count, require_extra, require_number

# Of the trust region, in widths of the cube.
_FIRST_SIDE, _LONGEST_SIDE, _SHORTEST_SIDE = 0.8, 1.6, 2**-7
_GAINS_TO_GROW = 3  # batches in a row
_LEAST_FAILURES = 4  # simulations in a row, before it shrinks
_LEAST_GAIN = 1e-3  # of the score, which is a logarithm
_MOST_CHANGED = 20  # axes along which a candidate differs from its parent, on average
_CANDIDATES, _PARENTS, _GENERATIONS = 120, 12, 3
_CALLS_PER_BATCH_SIZE, _LARGEST_BATCH = 60, 4  # early simulations are the ones that decide easy tasks
# Of the Gaussian process, on values of variance 1.
_LENGTHS, _VARIANCES, _NOISES = (0.005, 4.0), (0.05, 20.0), (1e-6, 0.2)
_USUAL_LENGTH, _LENGTH_SPREAD = 0.3, 0.7  # of the log-normal prior: its median for one axis, and its sigma
_FIRST_NOISE = 0.005
_FIT_EVALUATIONS = 12  # of the likelihood
_REFIT_GROWTH = 1.5  # of the attempt's simulations, between two fits of the hyperparameters
_WIDEST_SPAN = 30.0  # scores further apart differ in their modes, and so are no distances
_SCORES = ("distances", "ranks")


@dataclass(frozen=True)
class Bayes(Minimizer):
    rim: ClassVar[float] = 0.0  # its candidates reach the faces anyway, and a flat rim misleads the process
    initial: int = 12
    memory: int = 60
    patience: float = 2.0
    exploration: float = 1.0
    scores: str = "distances"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("method.initial", self.initial, least=2)
        require_count("method.memory", self.memory, least=2)
        require_number("method.patience", self.patience)
        require_number("method.exploration", self.exploration, zero=True)
        require_choice("method.scores", self.scores, _SCORES)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_extra("bayes", "sklearn.gaussian_process", "scipy.stats")

    def _minimize(self, objective: Objective, rng: np.random.Generator) -> None:
        points = _latin_hypercube(self.initial, objective.size, rng)
        scores = np.array([objective(point) for point in points])
        region = _Region(max(_LEAST_FAILURES, self.patience * objective.size))
        surrogate, refit_at = _Surrogate(objective.size), 0.0
        while region.side >= _SHORTEST_SIDE:
            best = points[scores.argmin()]
            nearest = np.linalg.norm(points - best, axis=1).argsort()[: self.memory]
            is_due = len(points) >= refit_at
            refit_at = _REFIT_GROWTH * len(points) if is_due else refit_at
            surrogate.fit(points[nearest], self._values(scores[nearest]), refit=is_due)
            count = min(1 + objective.calls // _CALLS_PER_BATCH_SIZE, _LARGEST_BATCH, region.most_failures)
            batch = self._batch(surrogate, best, region.side, int(count), rng)
            found = np.array([objective(point) for point in batch])
            region.update(found.min() < scores.min() - _LEAST_GAIN, len(batch))
            points, scores = np.vstack([points, batch]), np.append(scores, found)

    def _values(self, scores: Array) -> Array:
        """What the process is fitted to. Beyond their median distances count by their logarithm."""
        from scipy.special import ndtri
        from scipy.stats import rankdata

        if self.scores == "ranks" or np.ptp(scores) > _WIDEST_SPAN:
            return ndtri((rankdata(scores) - 0.5) / len(scores))
        return np.logaddexp(0.0, scores - np.median(scores))

    def _batch(
        self, surrogate: "_Surrogate", best: Array, side: float, count: int, rng: np.random.Generator
    ) -> Array:
        """The candidates with the lowest confidence bounds. Each generation varies the best of the last."""
        lengths = surrogate.lengths
        reach = side / 2 * lengths / np.exp(np.log(lengths).mean())
        low, high = np.maximum(best - reach, 0.0), np.minimum(best + reach, 1.0)
        shape, chance = (_CANDIDATES, len(best)), min(_MOST_CHANGED / len(best), 1.0)
        parents, bounds = best[None], np.array([math.inf])
        for _ in range(_GENERATIONS):
            is_changed = rng.random(shape) < chance
            is_changed[np.arange(_CANDIDATES), rng.integers(len(best), size=_CANDIDATES)] = True
            drawn = np.clip(best + reach * rng.uniform(-1, 1, shape), low, high)
            candidates = np.where(is_changed, drawn, rng.choice(parents, _CANDIDATES))
            mean, deviation = surrogate.predict(candidates)
            bounds = np.append(bounds, mean - self.exploration * deviation)
            kept = bounds.argsort()[:_PARENTS]
            parents, bounds, chance = np.vstack([parents, candidates])[kept], bounds[kept], chance / 2
        return parents[:count]


@dataclass
class _Region:
    """It doubles after several gains in a row, and halves after `most_failures` simulations without one."""

    most_failures: float
    side: float = _FIRST_SIDE
    gains: int = 0
    failures: int = 0

    def update(self, has_gained: bool, simulations: int) -> None:
        self.gains = self.gains + 1 if has_gained else 0
        self.failures = 0 if has_gained else self.failures + simulations
        if self.gains == _GAINS_TO_GROW:
            self.side, self.gains = min(2 * self.side, _LONGEST_SIDE), 0
        elif self.failures >= self.most_failures:
            self.side, self.failures = self.side / 2, 0


class _Surrogate:
    """scikit-learn's Gaussian process, with a Matern kernel that has a length for each axis."""

    def __init__(self, size: int) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

        matern = Matern(np.full(size, _usual_length(size)), _LENGTHS, nu=2.5)
        kernel = ConstantKernel(1.0, _VARIANCES) * matern + WhiteKernel(_FIRST_NOISE, _NOISES)
        self._process = GaussianProcessRegressor(kernel, normalize_y=True, copy_X_train=False)

    @property
    def lengths(self) -> Array:
        return np.atleast_1d(self._process.kernel.k1.k2.length_scale)

    def fit(self, points: Array, values: Array, refit: bool) -> None:
        """To `refit` is to move the hyperparameters too, by a few steps from where they are."""
        process = self._process
        process.optimizer = _most_probable if refit else None
        with _unchecked():
            process.kernel = process.fit(points, values).kernel_

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The means and the standard deviations."""
        with _unchecked():
            return self._process.predict(points, return_std=True)


@contextmanager
def _unchecked() -> Iterator[None]:
    """Checks cost more than a small fit. Warnings tell of hyperparameters at bounds, and of rounding."""
    from sklearn import config_context

    with warnings.catch_warnings(), config_context(assume_finite=True, skip_parameter_validation=True):
        warnings.simplefilter("ignore")
        yield


def _usual_length(size: int) -> float:
    """Points lie further apart in more dimensions."""
    return min(_USUAL_LENGTH * math.sqrt(size), _LENGTHS[1])


def _most_probable(
    loss: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array
) -> tuple[Array, float]:
    """The logarithms of variance, lengths and noise. Without a prior, a few points give wild lengths."""
    from scipy.optimize import minimize

    usual = math.log(_usual_length(len(start) - 2))

    def with_prior(logarithms: Array) -> tuple[float, Array]:
        value, gradient = loss(logarithms)
        deviations = np.pad(logarithms[1:-1] - usual, 1) / _LENGTH_SPREAD
        return value + float(deviations @ deviations) / 2, gradient + deviations / _LENGTH_SPREAD

    options = {"maxfun": _FIT_EVALUATIONS}
    found = minimize(with_prior, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x, found.fun


def _latin_hypercube(count: int, size: int, rng: np.random.Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + rng.random((count, size))) / count
