import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.report import compare
from falsbench.report.analysis.comparison import compare_groups
from falsbench.report.analysis.duels import run_duels
from falsbench.report.analysis.groups import group_runs


def sections(records, baseline=None):
    return compare_groups(group_runs(records), baseline).sections


def test_a_clear_winner_is_named_with_size_and_certainty(runs):
    records = runs(range(10, 30), "quick") + runs(range(100, 110), "slow", failed=[200] * 10)
    # ERTs: 390 / 20 and (1045 + 2000) / 10.
    assert sections(records)["On m"] == [
        "quick is better than slow: it wins 100 % of pairs of runs (p < 0.001). ERT 19.5 against 304, "
        "15.6 times lower. Successes 20 of 20 against 10 of 20, a real difference (p < 0.001)."
    ]


def test_it_says_when_the_data_cannot_tell(runs):
    assert sections(runs([1], "a") + runs([1000], "b"))["On m"][0].startswith("The data cannot tell a from b")
    assert "neither ever" in sections(runs([], "a", failed=[1]) + runs([], "b", crashed=[0]))["On m"][0]
    assert sections(runs([1]))["On m"] == ["Nothing to compare with a."]


def test_winning_most_runs_at_a_higher_ert_is_not_called_better(runs):
    (verdict,) = sections(runs([1] * 38, "risky", failed=[1e4] * 2) + runs(range(10, 50), "steady"))["On m"]
    assert verdict.startswith("risky beats steady in a typical run, but not in ERT")


@pytest.mark.parametrize(
    ("methods", "models", "budget", "trials"), [(2, 1, np.inf, 300), (2, 1, 70, 200), (3, 2, 150, 60)]
)
def test_a_method_is_seldom_called_different_from_itself(random_runs, methods, models, budget, trials):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(trials):
        records = [
            record
            for method in range(methods)
            for model in range(models)
            for record in random_runs(rng, 30, 100, budget, f"a{method}", f"m{model}")
        ]
        duels = run_duels(group_runs(records))
        alarms += any(duel.winner or (duel.p_success or 1) < 0.05 for duel in duels)
    assert alarms / trials <= 0.05 + 2 * (0.05 * 0.95 / trials) ** 0.5


def test_a_threefold_difference_is_found(random_runs):
    rng = np.random.default_rng(0)
    trials = [random_runs(rng, 40, 100, 600, "a") + random_runs(rng, 40, 300, 600, "b") for _ in range(50)]
    assert sum(sections(records)["On m"][0].startswith("a is better") for records in trials) >= 45


@pytest.mark.parametrize(
    ("models", "opening"), [(3, "The data cannot tell whether b or a"), (6, "b is better than a in")]
)
def test_a_verdict_across_tasks_needs_enough_of_them(runs, models, opening):
    costs = np.arange(20, 40)
    records = [r for k in range(models) for r in runs(4 * costs, "a", f"m{k}") + runs(costs, "b", f"m{k}")]
    (verdict,) = sections(records)["Across tasks"]
    assert verdict.startswith(opening)
    assert f"ahead on {models} of {models} tasks (sign test, p = {2 / 2**models:.2g})" in verdict
    assert "4.00 times lower" in verdict


@pytest.mark.parametrize(("baseline", "needed"), [("ours", 7), (None, 8)])
def test_three_rivals_take_more_than_six_tasks(runs, baseline, needed):
    def verdict(tasks):
        scales = {"ours": 1, "p": 3, "q": 9, "r": 27}
        records = [
            record
            for task in range(tasks)
            for name, scale in scales.items()
            for record in runs(scale * np.arange(20, 32), name, f"m{task}")
        ]
        return sections(records, baseline)["Across tasks"][0]

    assert verdict(needed - 1).endswith(f"such a verdict takes at least {needed} tasks.")
    assert verdict(needed).startswith("ours is better than p in general")


def test_a_baseline_picks_the_pairs(runs):
    records = [record for k in range(20) for record in runs([k + 1], f"method{k}")]
    assert len(sections(records)["On m"]) == 1 + 19
    verdicts = sections(records, "method7")["On m"]
    assert len(verdicts) == 19
    assert all("method7" in verdict for verdict in verdicts)
    with pytest.raises(InputError, match="did you mean 'method7'"):
        sections(records, "methd7")


def test_unequal_conditions_are_warned_of(runs, stored):
    fair = runs([1, 2], "a") + runs([1, 2], "b")
    assert "Warning" not in compare(stored(fair))
    other = runs([1], "c", crashed=[1], first_seed=5, settings={"budget": {"sim_time": 50.0}})
    text = compare([stored(fair), stored(other + runs([1], "a", "n"))])
    assert "budget.sim_time is no limit for a, b; 50 for c" in text
    assert "2 seeds from 1 to 2 for a, b; 2 seeds from 5 to 6 for c" in text
    assert "no runs of b, c on n" in text
    assert "1 of 2 runs of c on m crashed" in text


def test_a_warning_that_holds_on_several_tasks_is_given_once(runs, stored):
    records = [each for task in "mn" for each in runs([1], "a", task) + runs([1], "b", task, first_seed=5)]
    text = compare(stored(records))
    assert text.count("the seeds differ") == 1 and "the seeds differ on m, n:" in text


def test_different_models_of_one_name_are_not_compared(runs, stored):
    text = compare(
        stored(runs(range(1, 20), "a", model_digest="1") + runs(range(50, 70), "b", model_digest="2"))
    )
    assert "better" not in text
    assert "2 different models are named m" in text


def test_two_folders_of_one_method_are_compared_with_each_other(runs, stored):
    text = compare([stored(runs([1, 3, 5])), stored(runs([2, 4, 6], first_seed=4))])
    assert "The data cannot tell a in folder 1 from a in folder 2" in text


def test_under_a_budget_of_simulations_the_method_with_fewer_is_better(runs, stored):
    budget = {"settings": {"budget": {"simulations": 100}}}
    records = runs(range(1, 21), "brief", simulations=15, gradients=15, **budget)
    records += runs(range(101, 121), "few", simulations=20, **budget)
    text = compare(stored(records))
    assert "On m, in simulations" in text and "ranked by number of simulations" in text
    assert "few is better than brief" in text and "ERT 20.0 against 30.0" in text
