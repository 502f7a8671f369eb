import math
import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from falsbench.report.analysis import significance, statistics
from falsbench.report.analysis.statistics import Sample

COVERAGE = runpy.run_path(str(Path(__file__).parents[3] / "experiments/ert_coverage.py"))


def sample(successes, failures=(), censored=()):
    costs = np.array([*successes, *failures, *censored], float)
    reach = np.array([*successes, *[math.inf] * len(failures), *censored], float)
    return Sample(costs, np.arange(len(costs)) < len(successes), reach)


@pytest.mark.parametrize(("successes", "runs"), [(0, 2), (2, 2), (0, 40), (7, 10), (85, 100), (100, 100)])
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


@pytest.mark.parametrize("successes", [1, 3, 20, 39])
def test_ert_interval_is_clopper_and_pearsons_if_only_failures_cost(successes):
    rates = stats.binomtest(successes, 40).proportion_ci(method="exact")
    estimate = statistics.expected_running_time(sample([0] * successes, [7] * (40 - successes)))
    assert 7 / (7 + np.array(estimate)) == pytest.approx([successes / 40, rates.high, rates.low], rel=0.05)


def test_without_a_success_ert_has_a_lower_end_alone():
    chance = 1 - 0.025 ** (1 / 40)  # at which 40 failures in a row have a chance of 2.5 %
    estimate = statistics.expected_running_time(sample([], [7] * 40))
    assert estimate == pytest.approx((math.inf, 7 * (1 - chance) / chance, math.inf), rel=0.05)


@pytest.mark.parametrize(
    "estimate", [statistics.expected_running_time, statistics.mean_cost, statistics.success_rate]
)
def test_one_run_has_no_interval(estimate):
    assert estimate(sample([1])) == pytest.approx((1, math.nan, math.nan), nan_ok=True)


def test_one_dear_run_does_not_lift_an_interval_past_it():
    runs = sample([2, 2, 2, 2, 3, 3, 3, 3, 4, 13])
    for _, low, high in (statistics.mean_cost(runs), statistics.expected_running_time(runs)):
        assert 2 < low < 3.7 < high < 13
    assert statistics.mean_cost(sample([5] * 12)) == pytest.approx((5, 5, 5))


@pytest.mark.parametrize("costs", [[5] * 12, [0] * 12, [5] * 11 + [6], [0] * 11 + [1], [1] * 11 + [1e9]])
@pytest.mark.parametrize("estimate", [statistics.expected_running_time, statistics.mean_cost])
def test_intervals_of_nearly_equal_costs_hold_the_estimate(costs, estimate):
    value, low, high = estimate(sample(costs))
    assert value == pytest.approx(np.mean(costs))
    assert 0 <= low <= value <= high < math.inf


@pytest.mark.parametrize(
    ("kind", "runs", "widest"),
    [
        ("Exponential", 5, 11),
        ("Exponential", 40, 2.3),
        ("Exponential, and half fail", 10, 10),
        ("Log-normal with sigma 1", 10, 5),
        ("Nearly constant", 10, 1.5),
    ],
)
def test_ert_interval_covers_the_truth(kind, runs, widest):
    share, width = COVERAGE["of_ert"](COVERAGE["KINDS"][kind], runs, trials=300)
    assert share >= 0.92 and width < widest


@pytest.mark.parametrize("contest", ["One rival", "Seven equal rivals"])
def test_the_interval_of_a_lead_covers_the_truth_though_the_best_rival_is_picked(contest):
    single, mean = COVERAGE["of_lead"](COVERAGE["CONTESTS"][contest], 10, means=30)
    assert min(single.share, mean.share) >= 0.9 and mean.width < 3.5


def test_the_truth_that_coverage_is_measured_against():
    costs = COVERAGE["Costs"]
    assert costs(stats.expon(), 0.7).ert == pytest.approx(1)  # restarts do not change a steady rate
    assert costs(stats.uniform(0.99, 0.02), 5000, 0.2).ert == pytest.approx(1 + 5000 / 4)


def test_the_interval_of_the_mean_nears_the_exact_one_for_exponential_costs():
    costs = stats.expon.ppf((np.arange(400) + 0.5) / 400)
    exact = 2 * costs.sum() / stats.chi2.ppf([0.975, 0.025], 2 * len(costs))
    assert statistics.mean_cost(sample(costs, [1000]))[1:] == pytest.approx(exact, rel=0.03)


def test_the_interval_of_the_mean_covers_about_its_share():
    trials = np.random.default_rng(0).exponential(size=(200, 20))
    assert (
        0.91
        <= np.mean([low <= 1 <= high for _, low, high in map(statistics.mean_cost, map(sample, trials))])
        <= 0.995
    )


def test_ecdf_counts_failures_in_its_denominator():
    costs, shares = statistics.ecdf(sample([30, 10], [5, 100]))
    assert (costs.tolist(), shares.tolist()) == ([10, 30], [0.25, 0.5])


def test_ecdf_of_censored_runs_is_kaplan_and_meiers():
    solved, censored = [1, 3, 3, 6, 9], [2, 3, 7]
    expected = stats.ecdf(stats.CensoredData(solved, right=censored)).cdf.evaluate([1, 3, 6, 9])
    costs, shares = statistics.ecdf(sample(solved, censored=censored))
    assert costs.tolist() == solved and shares[[0, 2, 3, 4]] == pytest.approx(expected)


def test_each_task_weighs_the_same_in_a_pooled_ecdf():
    costs, shares = statistics.pooled_ecdf([sample([2]), sample([1, 3], [9, 9]), sample([], [9])])
    assert costs.tolist() == [1, 2, 3] and shares == pytest.approx([1 / 12, 5 / 12, 6 / 12])


def test_rank_test_equals_a_count_of_all_arrangements():
    first, second = [1, 2, 4, 7], [3, 5, 6, 8, 9]

    def wins(own):
        return sum(a < b for a in own for b in {*first, *second} - {*own})

    as_extreme = [abs(wins(own) - 10) >= abs(wins(first) - 10) for own in combinations(first + second, 4)]
    assert significance.rank_test(sample(first), sample(second)) == pytest.approx(
        (16 / 20, np.mean(as_extreme))
    )


def test_failures_rank_last_and_tie_however_cheap():
    chance, p = significance.rank_test(sample([100, 200], [1]), sample([150], [2, 3]))
    assert chance == pytest.approx((3 + 2 + 1) / 9)
    ranks = [1, 3, 5], [2, 5, 5]
    assert p == pytest.approx(stats.mannwhitneyu(*ranks, method=stats.PermutationMethod()).pvalue)
    assert significance.rank_test(sample([], [1, 2]), sample([], [3])) == (0.5, 1.0)


def test_many_runs_get_mann_and_whitneys_normal_law():
    first, second = np.random.default_rng(0).integers(20, size=(2, 40)) + np.array([[0], [3]])
    expected = stats.mannwhitneyu(second, first)
    found = significance.rank_test(sample(first), sample(second))
    assert found == pytest.approx((expected.statistic / 1600, expected.pvalue))


def test_a_censored_run_loses_only_to_successes_that_cost_no_more():
    late = sample(range(10, 20))
    assert significance.rank_test(late, sample([], censored=[5] * 10)) == (0.5, 1.0)
    assert significance.rank_test(late, sample([], censored=[14] * 10))[0] == 0.75
    assert significance.rank_test(late, sample([], censored=[19] * 10)) == significance.rank_test(
        late, sample([], [5] * 10)
    )


@pytest.mark.parametrize("runs", [(10, 10), (5, 60), (60, 5)])
def test_equal_methods_that_are_censored_unequally_are_seldom_told_apart(runs):
    rng = np.random.default_rng(0)

    def draw(count, limit):
        needs, limits = rng.exponential(size=count), limit * rng.uniform(0.5, 1.5, count)
        return sample(needs[needs < limits], censored=limits[needs >= limits])

    alarms = [significance.rank_test(draw(runs[0], 0.3), draw(runs[1], 3))[1] < 0.05 for _ in range(300)]
    assert np.mean(alarms) <= 0.06


def test_fishers_test_equals_the_hypergeometric_sum():
    chances = [math.comb(10, k) * math.comb(10, 12 - k) / math.comb(20, 12) for k in range(2, 11)]
    expected = sum(chance for chance in chances if chance <= chances[9 - 2])
    assert significance.success_test(sample([1] * 9, [1]), sample([1] * 3, [1] * 7)) == pytest.approx(
        expected
    )


def test_holm_sign_test_and_geometric_mean():
    assert significance.holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
    assert significance.holm([0.6, 0.7]) == [1, 1]
    assert significance.sign_test(10, 2) == pytest.approx(2 * (1 + 12 + 66) / 4096)
    assert significance.sign_test(0, 0) == significance.sign_test(3, 3) == 1
    assert statistics.geometric_mean([1, 4, 16]) == pytest.approx(4)
