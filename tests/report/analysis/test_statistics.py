import math
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from falsbench.report.analysis import statistics
from falsbench.report.analysis.statistics import Sample


def sample(successes, failures=()):
    return Sample(
        np.array([*successes, *failures], float), np.arange(len(successes) + len(failures)) < len(successes)
    )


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


@pytest.mark.parametrize("successes", [0, 1, 9])
def test_few_successes_give_an_interval_without_upper_end(successes):
    estimate = statistics.expected_running_time(sample([10] * successes, [500]))
    total = 500 + 10 * successes
    # At the lower end, so few successes in so much time have a chance of 2.5 %.
    assert stats.poisson.cdf(successes, total / estimate.low) == pytest.approx(0.025)
    assert estimate.value == (total / successes if successes else math.inf)
    assert estimate.high == math.inf


def test_ert_interval_nears_the_exact_one_for_exponential_costs():
    costs = stats.expon.ppf((np.arange(400) + 0.5) / 400)
    exact = 2 * costs.sum() / stats.chi2.ppf([0.975, 0.025], 2 * len(costs))
    assert statistics.expected_running_time(sample(costs))[1:] == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize("costs", [[5] * 12, [0] * 12, [5] * 11 + [6], [0] * 11 + [1], [1] * 11 + [1e9]])
def test_ert_interval_of_nearly_equal_costs_holds_the_estimate(costs):
    value, low, high = statistics.expected_running_time(sample(costs))
    assert value == pytest.approx(np.mean(costs))
    assert 0 <= low <= value <= high < math.inf


@pytest.mark.parametrize(
    ("costs", "budget", "runs", "least"),
    [
        (stats.expon(), 50, 40, 0.91),
        (stats.expon(), 0.7, 40, 0.91),
        (stats.expon(), 0.7, 10, 0.95),
        (stats.lognorm(1), 20, 40, 0.89),
    ],
)
def test_ert_interval_covers_about_its_share(costs, budget, runs, least):
    truth = (costs.expect(ub=budget) + budget * costs.sf(budget)) / costs.cdf(budget)
    trials = costs.rvs((400, runs), random_state=0)
    estimates = [statistics.expected_running_time(Sample(np.minimum(t, budget), t < budget)) for t in trials]
    coverage = np.mean([low <= truth <= high for _, low, high in estimates])
    assert least <= coverage <= (0.98 if runs > 10 else 1)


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
