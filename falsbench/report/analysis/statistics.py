"""Estimates and tests over runs. A run has a cost, its simulated time, and either succeeded or not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtri

from falsbench.formulas.numeric import Array

ALPHA = 0.05
FEW_SUCCESSES = 10
_RESAMPLES = 2000
_DRAWS_AT_ONCE = 1_000_000


class Sample(NamedTuple):
    costs: Array
    solved: NDArray[np.bool_]

    @property
    def runs(self) -> int:
        return len(self.costs)

    @property
    def successes(self) -> int:
        return int(self.solved.sum())


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def success_rate(sample: Sample) -> Estimate:
    """With Wilson's interval."""
    runs, rate, z = sample.runs, sample.successes / sample.runs, float(ndtri(1 - ALPHA / 2))
    middle = rate + z**2 / (2 * runs)
    spread = z * math.sqrt(rate * (1 - rate) / runs + z**2 / (4 * runs**2))
    low, high = ((middle + side * spread) / (1 + z**2 / runs) for side in (-1, 1))
    return Estimate(rate, low if rate > 0 else 0.0, high if rate < 1 else 1.0)


def expected_running_time(sample: Sample) -> Estimate:
    """ERT: the cost of all runs over the number of successes."""
    total, successes = float(sample.costs.sum()), sample.successes
    value = total / successes if successes else math.inf
    if successes < FEW_SUCCESSES:
        # Too few to resample. This lower end is exact if successes come at a steady rate in simulated time.
        return Estimate(value, total / float(gammaincinv(successes + 1, 1 - ALPHA / 2)), math.inf)
    return Estimate(value, *_bootstrap_interval(sample))


def _log_ert(costs: Array, solved: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The logarithm of ERT and its standard error by the delta method, along the last axis."""
    total, successes = costs.sum(axis=-1, keepdims=True), solved.sum(axis=-1, keepdims=True)
    return np.log(total / successes)[..., 0], np.linalg.norm(costs / total - solved / successes, axis=-1)


def _bootstrap_interval(sample: Sample) -> tuple[float, float]:
    """Studentized, as costs are skewed and plain percentiles then cover too little."""
    rng, pivots = np.random.default_rng(0), []
    batches = min(_RESAMPLES, math.ceil(_RESAMPLES * sample.runs / _DRAWS_AT_ONCE))
    with np.errstate(all="ignore"):
        center, error = _log_ert(*sample)
        if not error > 1e-12:  # every run cost the same
            value = float(sample.costs.sum()) / sample.successes
            return value, value
        for _ in range(batches):
            drawn = rng.integers(sample.runs, size=(math.ceil(_RESAMPLES / batches), sample.runs))
            centers, errors = _log_ert(sample.costs[drawn], sample.solved[drawn])
            # The floor keeps a resample of equal costs from giving an endless interval.
            pivots.append((centers - center) / np.maximum(errors, error / 10))
        ends = np.nanquantile(np.concatenate(pivots), [1 - ALPHA / 2, ALPHA / 2])
        low, high = np.exp(center - ends * error)
    return float(low), float(high)


def ecdf(sample: Sample) -> tuple[Array, Array]:
    """The costs of the successes in order, and the share of all runs that had succeeded by each."""
    return np.sort(sample.costs[sample.solved]), np.arange(1, sample.successes + 1) / sample.runs


def rank_test(first: Sample, second: Sample) -> tuple[float, float]:
    """The probability that a run of `first` beats one of `second`, and Mann-Whitney's p.

    Failures are tied last, and a tie counts half.
    """
    from scipy.stats import mannwhitneyu  # slow to import, and the table alone does not need it

    scores = [np.where(sample.solved, sample.costs, np.finfo(float).max) for sample in (second, first)]
    if np.ptp(np.concatenate(scores)) == 0:
        return 0.5, 1.0
    test = mannwhitneyu(*scores)
    return float(test.statistic) / (first.runs * second.runs), float(test.pvalue)


def success_test(first: Sample, second: Sample) -> float:
    """Fisher's p for equal success rates."""
    from scipy.stats import fisher_exact

    return float(fisher_exact([[s.successes, s.runs - s.successes] for s in (first, second)]).pvalue)


def sign_test(wins: int, losses: int) -> float:
    tail = sum(math.comb(wins + losses, k) for k in range(min(wins, losses) + 1))
    return min(1.0, 2 * tail / 2 ** (wins + losses))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of any false finding among them stays below the level that they meet."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0).tolist()


def ratio(top: float, bottom: float) -> float:
    """Infinite or zero where only one of two ERTs is infinite, and NaN where both are."""
    with np.errstate(all="ignore"):
        return float(np.float64(top) / bottom)


def geometric_mean(values: Sequence[float]) -> float:
    with np.errstate(all="ignore"):
        return float(np.exp(np.mean(np.log(values)))) if len(values) else math.nan
