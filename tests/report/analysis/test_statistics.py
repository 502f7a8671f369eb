import math
import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from falsbench.report.analysis import statistics
from falsbench.report.analysis.statistics import Sample

COVERAGE = runpy.run_path(str(Path(__file__).parents[3] / "experiments/ert_coverage.py"))


def sample(successes, failures=(), budget=math.inf):
    costs = np.array([*successes, *failures], float)
    return Sample(costs, np.arange(len(costs)) < len(successes), budget)


@pytest.mark.parametrize(("successes", "runs"), [(0, 1), (1, 1), (0, 40), (7, 10), (85, 100), (100, 100)])
def test_success_interval_is_wilsons(successes, runs):
    expected = stats.binomtest(successes, runs).proportion_ci(method="wilson")
    estimate = statistics.success_rate(sample([1] * successes, [1] * (runs - successes)))
    assert estimate == pytest.approx((successes / runs, expected.low, expected.high))


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_success_interval_covers_its_share(rate):
    intervals = [statistics.success_rate(sample([1] * k, [1] * (40 - k))) for k in range(41)]
    coverage = sum(
        stats.binom.pmf(k, 40, rate) for k, (_, low, high) in enumerate(intervals) if low <= rate <= high
    )
    assert 0.92 < coverage < 0.98


def test_ert_charges_failures_to_the_successes():
    assert statistics.expected_running_time(sample([10, 30], [100, 100])).value == 120


@pytest.mark.parametrize("successes", [0, 3, 20, 39, 40])
def test_ert_interval_is_clopper_and_pearsons_if_only_failures_cost(successes):
    rates = stats.binomtest(successes, 40).proportion_ci(method="exact")
    estimate = statistics.expected_running_time(sample([0] * successes, [7] * (40 - successes), budget=7))
    assert 7 / (7 + np.array(estimate)) == pytest.approx([successes / 40, rates.high, rates.low], rel=0.05)


@pytest.mark.parametrize(
    ("failures", "budget", "dearest"),
    [([], 5000, 5000), ([], math.inf, 100), ([0], 5000, 5000)],
    ids=["the budget", "no budget", "a crash tells nothing"],
)
def test_ert_interval_allows_for_a_failure_that_was_not_seen(failures, budget, dearest):
    chance = 1 - 0.025 ** (1 / 40)  # at which 40 successes in a row have a chance of 2.5 %
    high = statistics.expected_running_time(sample([1] * 40, failures, budget)).high
    assert high == pytest.approx(1 + dearest * chance / (1 - chance), rel=0.1)


def test_a_method_that_gives_up_is_not_charged_the_budget():
    with_budget, without = (sample([1] * 30, [10] * 10, budget) for budget in (1e6, math.inf))
    assert statistics.expected_running_time(with_budget) == statistics.expected_running_time(without)


@pytest.mark.parametrize("costs", [[5] * 12, [0] * 12, [5] * 11 + [6], [0] * 11 + [1], [1] * 11 + [1e9]])
@pytest.mark.parametrize("estimate", [statistics.expected_running_time, statistics.mean_cost])
def test_intervals_of_nearly_equal_costs_hold_the_estimate(costs, estimate):
    value, low, high = estimate(sample(costs))
    assert value == pytest.approx(np.mean(costs))
    assert 0 <= low <= value <= high < math.inf


@pytest.mark.parametrize(
    ("kind", "runs", "widest"),
    [
        ("Exponential, budget 0.7: half fail", 40, 3),
        ("Exponential, budget 10", 40, 3),
        ("Log-normal with sigma 1, budget 20", 40, 4),
        ("Pareto with index 1.5, no budget", 10, math.inf),
        ("Uniform from 0.99 to 1.01, budget 2", 10, 3),
        ("Exponential; 1 % fail at the budget of 100", 100, 7),
        ("Exponential; 8 % fail at the budget of 100", 10, math.inf),
        ("Exponential; 3 % fail at the budget of 5000", 40, math.inf),
        ("Exponential; 3 % give up at 100, no budget", 40, math.inf),
    ],
)
def test_ert_interval_covers_the_truth(kind, runs, widest):
    coverage, width = COVERAGE["measure"](COVERAGE["KINDS"][kind], runs, trials=120)
    assert coverage >= 0.92 and width < widest


def test_the_truth_that_coverage_is_measured_against():
    costs = COVERAGE["Costs"]
    assert costs(stats.expon(), 0.7).ert == pytest.approx(1)  # restarts do not change a steady rate
    assert costs(stats.uniform(0.99, 0.02), 5000, 0.2).ert == pytest.approx(1 + 5000 / 4)


def test_the_interval_of_the_mean_nears_the_exact_one_for_exponential_costs():
    costs = stats.expon.ppf((np.arange(400) + 0.5) / 400)
    exact = 2 * costs.sum() / stats.chi2.ppf([0.975, 0.025], 2 * len(costs))
    assert statistics.mean_cost(sample(costs, [1000]))[1:] == pytest.approx(exact, rel=0.015)


def test_the_interval_of_the_mean_covers_about_its_share():
    trials = np.random.default_rng(0).exponential(size=(200, 20))
    assert (
        0.91
        <= np.mean([low <= 1 <= high for _, low, high in map(statistics.mean_cost, map(sample, trials))])
        <= 0.98
    )


def test_ecdf_counts_failures_in_its_denominator():
    costs, shares = statistics.ecdf(sample([30, 10], [5, 100]))
    assert (costs.tolist(), shares.tolist()) == ([10, 30], [0.25, 0.5])


def test_rank_test_equals_a_count_of_all_arrangements():
    first, second = [1, 2, 4, 7], [3, 5, 6, 8, 9]

    def wins(own):
        return sum(a < b for a in own for b in {*first, *second} - {*own})

    as_extreme = [abs(wins(own) - 10) >= abs(wins(first) - 10) for own in combinations(first + second, 4)]
    assert statistics.rank_test(sample(first), sample(second)) == pytest.approx(
        (16 / 20, np.mean(as_extreme))
    )


def test_failures_rank_last_and_tie_however_cheap():
    chance, p = statistics.rank_test(sample([100, 200], [1]), sample([150], [2, 3]))
    assert chance == pytest.approx((3 + 2 + 1) / 9)
    deviation = math.sqrt(9 / 12 * (7 - (3**3 - 3) / (6 * 5)))
    assert p == pytest.approx(math.erfc((6 - 4.5 - 0.5) / deviation / math.sqrt(2)))
    assert statistics.rank_test(sample([], [1, 2]), sample([], [3])) == (0.5, 1.0)


def test_fishers_test_equals_the_hypergeometric_sum():
    chances = [math.comb(10, k) * math.comb(10, 12 - k) / math.comb(20, 12) for k in range(2, 11)]
    expected = sum(chance for chance in chances if chance <= chances[9 - 2])
    assert statistics.success_test(sample([1] * 9, [1]), sample([1] * 3, [1] * 7)) == pytest.approx(expected)


def test_holm_sign_test_and_geometric_mean():
    assert statistics.holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
    assert statistics.holm([0.6, 0.7]) == [1, 1]
    assert statistics.sign_test(10, 2) == pytest.approx(2 * (1 + 12 + 66) / 4096)
    assert statistics.sign_test(0, 0) == statistics.sign_test(3, 3) == 1
    assert statistics.geometric_mean([1, 4, 16]) == pytest.approx(4)


def test_the_interval_of_the_mean_stays_within_the_budget():
    costs, solved = np.array([20.0, 21, 22, 20, 21, 22, 20, 21, 22, 450]), np.ones(10, bool)
    assert (
        statistics.mean_cost(Sample(costs, solved)).high
        > 500
        == statistics.mean_cost(Sample(costs, solved, 500)).high
    )
