"""Tests of whether chance explains a difference between two sets of runs. All are two-sided."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from falsbench.report.analysis.statistics import ALPHA, Sample

# Runs of both methods. The normal law overstates a small p, and among many tests only small ones count.
_EXACT_UP_TO = 50


def rank_test(first: Sample, second: Sample) -> tuple[float, float]:
    """The share of pairs of runs that `first` wins, and Gehan's p. Uncensored, that is Mann and Whitney's.

    A success beats each run that is known to need more. A pair that neither wins counts half.
    """
    pooled = Sample(
        np.append(first.costs, second.costs),
        np.append(first.solved, second.solved),
        np.append(first.ends, second.ends),
    )
    scores = _net_wins(pooled)
    if not (margin := int(scores[: first.runs].sum())):
        return 0.5, 1.0
    if pooled.runs <= _EXACT_UP_TO:
        p = _exact_p(tuple(sorted(scores.tolist())), min(first.runs, second.runs), abs(margin))
    else:
        share = first.runs * second.runs / (pooled.runs * (pooled.runs - 1))
        p = _normal_p(margin, share * float(np.square(scores, dtype=float).sum()))
    # Shuffling the runs presumes that both methods are censored alike, which Breslow's variance does not.
    if (pooled.ends[pooled.censored] < pooled.costs[pooled.solved].max()).any():
        p = max(p, _normal_p(margin, _breslow_variance(first, pooled)))
    return 0.5 + margin / (2 * first.runs * second.runs), p


def _net_wins(sample: Sample) -> NDArray[np.intp]:
    """For each run, how many it beats, less how many beat it."""
    ends, successes = sample.ends, np.sort(sample.costs[sample.solved])
    cheaper, no_dearer = np.searchsorted(successes, ends), np.searchsorted(successes, ends, "right")
    beaten = sample.at_risk(ends) - (no_dearer - cheaper)
    return np.where(sample.solved, beaten - cheaper, -no_dearer)


@lru_cache(maxsize=4096)
def _exact_p(scores: tuple[int, ...], runs: int, margin: int) -> float:
    """The share of all choices of `runs` scores whose sum is as far from 0. The scores are in order."""
    shifted = [score - scores[0] for score in scores]
    ways = np.zeros((runs + 1, sum(shifted[-runs:]) + 1))  # by the number of scores chosen, and their sum
    ways[0, 0] = 1
    for score in shifted:
        ways[1:, score:] += ways[:-1, : ways.shape[1] - score].copy()
    sums = np.arange(ways.shape[1]) + runs * scores[0]
    return float(ways[runs, abs(sums) >= margin].sum() / ways[runs].sum())


def _breslow_variance(first: Sample, pooled: Sample) -> float:
    costs, successes = np.unique(pooled.costs[pooled.solved], return_counts=True)
    own, all_runs = first.at_risk(costs).astype(float), pooled.at_risk(costs)
    ties = successes * (all_runs - successes) / np.maximum(all_runs - 1, 1)
    return float((own * (all_runs - own) * ties).sum())


def _normal_p(margin: int, variance: float) -> float:
    return math.erfc((abs(margin) - 1) / math.sqrt(2 * variance))  # less 1, since the margin moves in steps


def least_p(first: Sample, second: Sample) -> float:
    """That of so many runs, if each of one method beats each of the other."""
    return (2 if first.runs == second.runs else 1) / math.comb(first.runs + second.runs, first.runs)


def success_test(first: Sample, second: Sample) -> float:
    """Fisher's p for equal success rates."""
    return _fisher_p(*((sample.successes, sample.runs - sample.successes) for sample in (first, second)))


@lru_cache(maxsize=4096)
def _fisher_p(*counts: tuple[int, int]) -> float:
    from scipy.stats import fisher_exact  # slow to import

    return float(fisher_exact(counts).pvalue)


def sign_test(wins: int, losses: int) -> float:
    tail = sum(math.comb(wins + losses, k) for k in range(min(wins, losses) + 1))
    return min(1.0, 2 * tail / 2 ** (wins + losses))


def tasks_needed(pairs: int) -> int:
    """The fewest with which any of the sign tests of so many pairs of methods can pass Holm's correction."""
    return math.floor(math.log2(2 * pairs / ALPHA)) + 1


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of any false finding among them stays below the level that they meet."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0).tolist()
