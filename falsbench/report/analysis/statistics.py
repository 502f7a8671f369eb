"""Estimates over runs. A run has a cost, and either succeeded or not."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array

ALPHA = 0.05
Z = NormalDist().inv_cdf(1 - ALPHA / 2)
# With less than these, an interval holds the truth too seldom: see experiments/ert_coverage.py.
FEWEST_RUNS = 5  # for that of ERT
FEW_SUCCESSES = 10  # for that of the mean
_RESAMPLES = 4000
_DRAWS_AT_ONCE = 1_000_000

Flags = NDArray[np.bool_]


class Sample(NamedTuple):
    costs: Array
    solved: Flags
    reach: Array | None = None  # the cost up to which each run had no success; by default, failures are final

    @property
    def runs(self) -> int:
        return len(self.costs)

    @property
    def successes(self) -> int:
        return int(self.solved.sum())

    @property
    def ends(self) -> Array:
        return np.where(self.solved, self.costs, math.inf) if self.reach is None else self.reach

    @property
    def censored(self) -> Flags:
        """The runs that a limit stopped, and that might have succeeded later."""
        return ~self.solved & (self.ends < math.inf)

    def at_risk(self, costs: Array) -> NDArray[np.intp]:
        """How many runs could still have succeeded at each of these costs."""
        return self.runs - np.searchsorted(np.sort(self.ends), costs)


class Estimate(NamedTuple):
    """With a 95 % interval, whose ends are NaN if the runs are too few."""

    value: float
    low: float = math.nan
    high: float = math.nan


def success_rate(sample: Sample) -> Estimate:
    """With Wilson's interval."""
    runs, rate = sample.runs, sample.successes / sample.runs
    if runs == 1:
        return Estimate(rate)
    middle = rate + Z**2 / (2 * runs)
    spread = Z * math.sqrt(rate * (1 - rate) / runs + Z**2 / (4 * runs**2))
    low, high = ((middle + side * spread) / (1 + Z**2 / runs) for side in (-1, 1))
    return Estimate(rate, low if rate > 0 else 0.0, high if rate < 1 else 1.0)


def expected_running_time(sample: Sample) -> Estimate:
    """ERT: the cost of all runs over the number of successes. A censored run adds what it had spent."""
    value = float(sample.costs.sum()) / sample.successes if sample.successes else math.inf
    if sample.runs < FEWEST_RUNS:
        return Estimate(value)
    low, high = map(float, ert_interval(sample.costs, sample.solved))
    return Estimate(value, min(low, value), max(high, value))  # they may cross by rounding


def ert_interval(costs: Array, solved: Flags) -> tuple[Array, Array]:
    """Gaffke's, within the costs that were seen. The runs lie along the last axis.

    Plain resampling is too sure of a few skewed costs. So the runs get random weights together with one
    imagined run: a success as cheap as the cheapest for the lower end, and a failure as dear as the dearest
    for the upper. If only failures cost anything, that is Clopper and Pearson's interval for their odds.
    """
    rng, runs, lows, highs = np.random.default_rng(0), costs.shape[-1], [], []
    any_solved = np.asarray(solved.any(axis=-1))
    cheapest, dearest = (costs.min(axis=-1) * any_solved)[..., None], costs.max(axis=-1)[..., None]
    for count in _batches(runs):
        weights, extra = rng.exponential(size=(runs, count)), rng.exponential(size=count)
        cost, successes = costs @ weights, solved @ weights
        lows.append((cost + extra * cheapest) / (successes + extra))
        highs.append((cost + extra * dearest) / np.where(any_solved[..., None], successes, 1.0))
    low = np.quantile(np.concatenate(lows, axis=-1), ALPHA / 2, axis=-1)
    high = np.quantile(np.concatenate(highs, axis=-1), 1 - ALPHA / 2, axis=-1)
    return low, np.where(any_solved, high, math.inf)


def _batches(runs: int) -> Iterator[int]:
    """How many resamples to draw at a time, so that memory stays small."""
    size = max(1, _DRAWS_AT_ONCE // runs)
    return (min(size, _RESAMPLES - done) for done in range(0, _RESAMPLES, size))


def mean_cost(sample: Sample) -> Estimate:
    """Of the successes alone. Its interval is that of their ERT, and ends at the dearest at most."""
    costs = sample.costs[sample.solved]
    if len(costs) < FEW_SUCCESSES:
        return Estimate(float(costs.mean()) if len(costs) else math.nan)
    mean, low, high = expected_running_time(Sample(costs, np.ones(len(costs), bool)))
    return Estimate(mean, low, max(mean, min(high, float(costs.max()))))


def ecdf(sample: Sample) -> tuple[Array, Array]:
    """The costs of the successes in order, and Kaplan and Meier's chance of a success by each."""
    costs = np.sort(sample.costs[sample.solved])
    earlier_ties = np.arange(len(costs)) - np.searchsorted(costs, costs)
    return costs, 1 - np.cumprod(1 - 1 / (sample.at_risk(costs) - earlier_ties))


def pooled_ecdf(samples: Sequence[Sample]) -> tuple[Array, Array]:
    """The mean of their curves, so that each task weighs the same however many runs it had."""
    curves = [ecdf(sample) for sample in samples]
    costs = np.concatenate([costs for costs, _ in curves])
    steps = np.concatenate([np.diff(shares, prepend=0.0) for _, shares in curves])
    order = np.argsort(costs, kind="stable")
    return costs[order], np.cumsum(steps[order]) / len(samples)


def ratio(top: float, bottom: float) -> float:
    """Infinite or zero where only one of two ERTs is infinite, and NaN where both are."""
    with np.errstate(all="ignore"):
        return float(np.float64(top) / bottom)


def geometric_mean(values: Sequence[float]) -> float:
    with np.errstate(all="ignore"):
        return float(np.exp(np.mean(np.log(values)))) if len(values) else math.nan
