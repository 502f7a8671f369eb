import math

import pytest

from falsbench.report import check_outline
from falsbench.report.analysis.collection import collect
from falsbench.report.analysis.groups import group_runs
from falsbench.report.leaderboard import details_table, leaderboard_table, overview_table, standings


def board(records, name="ours", **block):
    """The standings of one champion, and its table."""
    contest = check_outline({"leaderboard": {"champion": "ours", **block}}).leaderboard
    tasks = standings(group_runs(records), contest)[name]
    return tasks, leaderboard_table(name, tasks, contest)


def cells(table, row):
    return dict(zip((heading.replace("\n", " ") for heading in table.headings), table.rows[row], strict=True))


def test_the_lead_is_over_the_lower_of_own_peer_and_reference(runs):
    records = []
    for model, champion, peers in [("m", 10, (80, 400)), ("n", 100, (900, 300)), ("o", 50, (25, 30))]:
        records += runs([champion] * 10, "ours", model) + runs([1], "no peer", model)
        records += runs([peers[0]], "p", model) + runs([peers[1]], "q", model)
    tasks, table = board(records, peers=["p", "q"], reference={"m": 160, "n": 200, "absent": 1})
    assert [(t.figures["best_peer"], t.figures["lead"]) for t in tasks] == [("p", 8), ("q", 2), ("p", 0.5)]
    assert table.rows[0] == ["m", "p", "80.0", "160", "10.0", "10/10", "8.00", "0.100", "1.00", "8.00"]
    assert cells(table, -1)["Lead"] == "2.00"
    assert table.notes[0] == "ours leads on 2 of 3 tasks, and not on o."
    assert table.notes[1] == "Lead: behind, by the factor in brackets, on o (2.00)."
    assert table.notes[-1].endswith("absent.")


def test_each_lead_has_its_own_best_rival(runs):
    records = runs([10], "ours", failed=[10], sensitivity_time=10, wall_time=1)
    records += runs([200], "frugal", sensitivity_time=50, wall_time=8)
    records += runs([240], "plain", sensitivity_time=0, wall_time=6)
    records += runs([900], "quick", wall_time=1) + runs([30], "paper", wall_time=0.1)
    tasks, table = board(records, peers=["frugal", "plain", "quick"], sensitivity_cost={"m": 3})
    expected = {"lead": 200 / 20, "lead_over_all": 30 / 20, "lead_with_sensitivities": 240 / 60}
    expected["lead_in_wall_time"] = 1 / 2
    assert {key: tasks[0].figures[key] for key in expected} == pytest.approx(expected)
    assert table.rows[0][-5:] == table.rows[-1][-5:] == ["10.0", "1.50", "0.500", "4.00", "0.500"]
    details = details_table("ours", tasks)
    assert details.rows == [["m", "paper", "30.0", "0.667", "100 %", "3.00", "2.00", "1.00"]]


def test_the_leads_in_simulations_and_over_non_champions(runs):
    records = runs([10], "ours", simulations=30, gradients=10) + runs([5], "second") + runs([20], "paper")
    records += runs([80], "p", simulations=50) + runs([90], "q", failed=[90], simulations=10)
    (task,), table = board(records, champion=["ours", "second"], peers=["p", "q"])
    leads = {"lead": 8, "lead_over_all": 0.5, "lead_over_non_champions": 2, "lead_in_simulations": 20 / 40}
    assert {key: task.figures[key] for key in leads} == leads
    assert "Lead in simulations: behind, by the factor in brackets, on m (2.00)." in table.notes
    assert any("the ERT of ours, in simulated time" in note for note in table.notes)


def test_a_cost_that_was_not_measured_is_not_guessed(runs):
    records = [r for model in "mn" for r in runs([1], "ours", model) + runs([8], "p", model)]
    tasks, table = board(records, peers=["p"], reference={"n": 4}, sensitivity_cost={"m": 2})
    assert math.isnan(tasks[1].figures["lead_with_sensitivities"])
    assert "Warning: the mean of the lead with sensitivities lacks n." in table.notes


def test_champions_are_each_others_rivals_but_variants_are_not(runs):
    records = runs([10], "ours", label="ours A") + runs([5], "ours", label="ours B")
    records += runs([20], "second") + runs([100], "p")
    leads = {
        name: board(records, name, champion=["ours", "second"], peers=["p"])[0][0].figures["lead_over_all"]
        for name in ("ours A", "ours B", "second")
    }
    assert leads == {"ours A": 2, "ours B": 4, "second": 0.25}


def test_a_task_that_the_champion_never_solves_stays_in_the_mean(runs):
    records = runs([1], "ours", "m") + runs([], "ours", "n", failed=[5])
    assert cells(board(records, reference={"m": 100, "n": 100})[1], -1)["Lead"] == "0"


def test_a_task_that_only_the_champion_solves_is_left_out_of_the_mean(runs):
    records = (
        runs([1], "ours", "m") + runs([4], "p", "m") + runs([1], "ours", "n") + runs([], "p", "n", failed=[5])
    )
    table = board(records, peers=["p"])[1]
    assert [cells(table, row)["Lead"] for row in (1, -1)] == ["∞", "4.00"]


def test_a_lead_won_beyond_the_peers_horizon_is_flagged(runs):
    held = {"method": {"_target_": "falsbench.search.peers.Uniform", "T": 0.5}}
    _, table = board(runs([1, 2], "ours") + runs([], "p", failed=[9], settings=held), peers=["p"])
    assert table.notes[-1].endswith("not on equal terms: m (2).")


def test_the_overview_says_where_each_champion_does_worst_and_leaves_out_controls(runs):
    records = runs([9] * 36, "ours", "m", failed=[9] * 4) + runs([7] * 35, "ours", "n", failed=[7] * 5)
    records += runs([20], "second", "m") + runs([2], "second", "n")
    records += runs([80], "p", "m") + runs([16], "p", "n") + runs([], "ours", "control", failed=[1])
    contest = check_outline({"leaderboard": {"champion": ["ours", "second"], "peers": ["p"]}}).leaderboard
    table = overview_table(standings(group_runs(records), contest))
    shown = ["Champion", "Lowest lead on", "Lowest lead", "Lead", "ERT over best other", "Solved"]
    assert [[cells(table, row)[heading] for heading in shown] for row in (0, 1)] == [
        ["ours", "n", "2.00", "4.00", "4.00", "1/2"],
        ["second", "m", "4.00", "5.66", "2.00", "2/2"],
    ]


def test_under_a_budget_of_simulations_leads_count_them_and_take_no_reference(runs):
    budget = {"settings": {"budget": {"simulations": 100}}}
    records = runs([1], "ours", simulations=6, gradients=4, **budget)
    records += runs([1], "p", simulations=90, gradients=0, **budget)
    tasks, table = board(records, peers=["p"], reference={"m": 1}, sensitivity_cost={"m": 4})
    assert (tasks[0].figures["lead"], tasks[0].figures["lead_with_sensitivities"]) == (9, 90 / (2 + 4 * 4))
    assert "ERT is in simulations, where a reference in simulated time does not apply." in table.notes


def test_references_in_simulations_and_means_over_some_tasks(runs):
    budget = {"settings": {"budget": {"simulations": 100}}}
    records = [run for model in "mno" for run in runs([1], "ours", model, simulations=10, **budget)]
    references = {"m": 20, "n": 80, "o": 5}
    _, table = board(records, reference_simulations=references, means={"two": ["m", "n"]})
    assert [cells(table, row)["Lead"] for row in (-2, -1)] == ["2.00", "4.00"]


def test_runs_with_and_without_the_equations_meet_on_one_task(command, ramp_file, tmp_path):
    words = "model.requirement='always[0, 2](x < 2.9)'", "budget.simulations=50"
    assert (
        command("run", ramp_file, "method=guided,uniform", "model.opaque=false,true", *words, "out=r").status
        == 0
    )
    contest = {"champion": "guided", "peers": ["uniform"], "second_hand": {"ramp always[0, 2](x < 2.9)": 7}}
    found = standings(collect(tmp_path / "r").groups, check_outline({"leaderboard": contest}).leaderboard)
    published = {name: [task.second_hand for task in tasks] for name, tasks in found.items()}
    assert published == {"guided": [pytest.approx(math.nan, nan_ok=True)], "guided (opaque=True)": [7]}
