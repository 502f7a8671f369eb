import math

import numpy as np
import pytest

from falsbench.report import check_outline
from falsbench.report.analysis.boards import BOTH_SOLVED
from falsbench.report.analysis.collection import collect
from falsbench.report.analysis.groups import group_runs
from falsbench.report.assessment import Assessment

COSTS = np.linspace(0.5, 1.5, 12)  # of the mean 1
PLAIN = {"sensitivity_time": 0}


def assess(records, **block):
    return Assessment(group_runs(records), check_outline({"leaderboard": {"champion": "ours", **block}}))


def plain(records):
    return Assessment(group_runs(records), check_outline(None))


@pytest.fixture
def field(runs):
    """Records from the ERTs of each method on the tasks m, n, o and so on. With None, all runs fail at 50."""

    def make(**erts):
        return [
            record
            for method, own in erts.items()
            for task, ert in zip("mnopq", own, strict=False)
            for record in (
                runs(ert * COSTS, method, task) if ert else runs([], method, task, failed=[50] * 12)
            )
        ]

    return make


def test_it_leads_only_where_compare_tells_it_from_every_rival(field):
    found = assess(field(ours=[10, 10, 40], p=[80, 11, 10], q=[400, 90, 90]), peers=["p", "q"])
    (board,) = found.boards
    assert [task.lead.value for task in board.tasks] == pytest.approx([8, 1.1, 0.25])
    assert [task.verdict for task in board.tasks] == ["leads", "undecided", "behind"]
    said = [" ".join(found.comparison.sections[f"On {task}"]) for task in "mno"]
    assert ["ours is better than p" in text for text in said] == [True, False, False]
    assert found.sentence.startswith(
        "Against the best of p and q, ours leads on 1 of 3 tasks and is behind on 1 (1 undecided); "
        "its mean lead in simulated time is 1.30 ["
    )
    assert all(lead.low < lead.value < lead.high for lead in (board.mean, *(t.lead for t in board.tasks)))
    assert "the best of p and q" in found.lead_tables[0].notes[0]


def test_a_few_seeds_give_neither_a_leader_nor_an_interval(runs):
    found = assess(runs([1, 2, 3], "ours") + runs([100, 200, 300], "p"))
    assert "is not shown to lead on m; its lead in simulated time is 100." in found.sentence
    assert any("too few" in remark for remark in found.remarks)


def test_close_rivals_widen_the_interval_upwards_and_distant_ones_do_not(field):
    alone, distant, close = (
        assess(field(ours=[1], p=[8], **more)).boards[0].mean for more in ({}, {"q": [800]}, {"q": [8.1]})
    )
    assert distant[:3] == pytest.approx(alone[:3])
    assert close.value == alone.value and close.high > 1.03 * alone.high


def test_figures_from_elsewhere_are_shown_and_enter_no_lead(field):
    stated = {"reference": {"m": 2, "absent": 5}, "second_hand": {"m": 3}, "sensitivity_cost": {"m": 4}}
    found = assess(field(ours=[1], p=[8]), reference_simulations={"m": 6}, **stated)
    (row,) = found.csv_rows["leaderboard.csv"]
    assert (found.boards[0].mean.value, row["lead"], row["reference_ert"]) == pytest.approx((8, 8, 2))
    assert found.further_tables[0].rows == [
        ["absent", "5.00", "–", "–", "–"],
        ["m", "2.00", "6.00", "3.00", "4.00"],
    ]
    assert assess(field(ours=[1]), **stated).remarks[0].startswith("There is no lead")


def test_a_black_box_meets_only_the_rivals_that_used_no_derivatives(runs):
    opaque = {"settings": {"model": {"opaque": True}}, **PLAIN}
    records = runs(COSTS, "ours") + runs(2 * COSTS, "ours", **opaque) + runs(16 * COSTS, "blind", **PLAIN)
    records += runs(4 * COSTS, "descent") + runs(8 * COSTS, "descent", **opaque)
    shown = {board.champion: (board.rivals, board.mean.value) for board in assess(records).boards}
    assert shown == {
        "ours": (["blind", "descent", "descent (opaque=True)"], pytest.approx(4)),
        "ours (opaque=True)": (["blind", "descent (opaque=True)"], pytest.approx(4)),
    }


def test_runs_with_and_without_the_equations_meet_on_one_task(command, ramp_file, tmp_path):
    words = "model.requirement='always[0, 2](x < 2.9)'", "budget.simulations=50", "model.opaque=false,true"
    assert command("run", ramp_file, "method=guided,uniform", *words, "out=r").status == 0
    outline = check_outline({"leaderboard": {"champion": "guided"}})
    boards = Assessment(collect(tmp_path / "r").groups, outline).boards
    assert [board.champion for board in boards] == ["guided", "guided (opaque=True)"]
    assert all("uniform" in board.rivals for board in boards)


def test_a_task_that_only_the_champion_solves_gives_a_lower_bound(field):
    found = assess(field(ours=[1, 6], p=[4, None]))
    (board,) = found.boards
    lead = board.tasks[1].lead
    assert str(lead).startswith("> 100 [") and 15 < lead.low < 100 and lead.high == math.inf
    assert "is over 20.0 [" in found.sentence and board.means[BOTH_SOLVED].value == pytest.approx(4)


def test_a_task_that_the_champion_never_solves_stays_in_sight(field):
    found = assess(field(ours=[1, None], p=[4, 6]))
    assert "is under 0.200 [0, " in found.sentence and found.sentence.endswith("it never solved n.")
    both = assess(field(ours=[1, None, 1], p=[4, 6, None]))
    assert not both.boards[0].mean.is_known
    assert "is 4.00 [" in both.sentence and f"on {BOTH_SOLVED}, and it never solved n." in both.sentence


def test_what_is_left_out_is_named(field, runs):
    records = field(ours=[1, None, 1], p=[4, None], q=[8]) + runs([], "q", "o", crashed=[0] * 12)
    records += runs([0] * 12, "ours", "z") + runs(COSTS, "p", "z")
    found = assess(records, peers=["p", "q", "typo"], means={"some": ["m", "gone"]})
    assert found.boards[0].mean.value == pytest.approx(4)
    assert found.lead_tables[0].notes[2:] == [
        "Left out, as no rival searched there: o.",
        "Left out, as neither side succeeded: n.",
        "Not in the mean, as one side spent nothing: z.",
        "Warning: q did not run, or only crashed, on: z.",
        "Warning: the mean of some lacks: gone.",
    ]
    assert "the leaderboard names typo" in found.remarks[-1]


def test_named_sets_of_rivals_and_of_tasks_are_in_the_csv(field):
    records = field(ours=[1, 1, 1], old=[2, 8, 32], new=[1, 2, 4], paper=[0.1, 9, 9])
    found = assess(records, peers=["old", "new"], rivals={"before": ["old"]}, means={"two": ["m", "n"]})
    rows = [row for row in found.csv_rows["leads.csv"] if row["cost"] == "sim_time" and row["mean_of"]]
    assert {(row["against"], row["mean_of"]): row["lead"] for row in rows} == pytest.approx(
        {
            ("peers", "all tasks"): 2,
            ("peers", "two"): 2**0.5,
            ("before", "all tasks"): 8,
            ("before", "two"): 4,
        }
    )
    assert "Outside these rivals, paper beat ours on m." in found.remarks


def test_another_unit_gets_a_sentence_only_if_it_tells_another_story(runs):
    def remarks(simulations, judge):
        return judge(
            runs(COSTS, "ours", simulations=simulations) + runs(8 * COSTS, "p", simulations=80)
        ).remarks

    assert remarks(10, assess) == remarks(10, plain) == []
    assert remarks(320, assess)[0].startswith("The unit matters: the lead of ours is 0.250 [")
    assert remarks(320, plain)[0].startswith("The unit matters: in simulations, ours costs more")


def test_each_variant_is_set_against_the_full_method(runs):
    records = [
        record
        for without, ert in [([], 1), (["memory"], 8), (["reach"], 1.1)]
        for record in runs(ert * COSTS, "ours", settings={"method": {"without": without}})
    ]
    for found in (plain(records), assess(records, peers=[])):
        assert [(board.against, board.tasks[0].verdict) for board in found.ablations] == [
            ("ours (without=['memory'])", "leads"),
            ("ours (without=['reach'])", "undecided"),
        ]
        assert "beat 1 of its 2 variants" in found.sentence and "is 8.00 [" in found.sentence


def test_a_lead_won_beyond_the_peers_horizon_is_flagged(runs):
    held = {"method": {"_target_": "falsbench.search.peers.Uniform", "T": 0.5}}
    found = assess(runs(COSTS, "ours") + runs([], "p", failed=[9] * 12, settings=held))
    assert "though not on equal terms on m" in found.sentence
    assert found.lead_tables[0].notes[-1].endswith("not on equal terms: m (12).")


def test_the_columns_that_releases_wrote_keep_their_meaning(runs):
    records = runs([10], "ours", failed=[10], sensitivity_time=10, wall_time=1)
    records += runs([200], "frugal", sensitivity_time=50, wall_time=8)
    records += runs([240], "plain", sensitivity_time=0, wall_time=6)
    records += runs([900], "quick", wall_time=1) + runs([30], "paper", wall_time=0.1)
    found = assess(records, peers=["frugal", "plain", "quick"], sensitivity_cost={"m": 3})
    (row,) = found.csv_rows["leaderboard.csv"]
    expected = {"lead": 10, "lead_over_all": 1.5, "lead_with_sensitivities": 4, "lead_in_wall_time": 0.5}
    assert {key: row[key] for key in expected} == pytest.approx(expected)
    assert (row["best_peer"], row["best_other"], row["fastest_peer"]) == ("frugal", "paper", "quick")


def test_a_papers_claims_come_before_the_ranking(field):
    sides = [({"method": a}, {"method": b}) for a, b in ("ab", "ba", "ac")]
    claims = [{"text": "more", "figure": "success", "higher": a, "lower": b} for a, b in sides]
    found = Assessment(group_runs(field(a=[1], b=[None], c=[None])), check_outline({"claims": claims}))
    assert found.sentence == "Of the paper's 3 claims, 2 hold and 1 is contradicted."
    assert found.remarks[0].startswith("On m, a has the lowest ERT")


def test_the_best_and_those_tied_with_it(field):
    found = plain(field(a=[1, None], b=[1.1, None], c=[9, None]))
    assert {(g.model, g.name): place for g, place in found.places.items()} == {
        ("m", "a"): "best",
        ("m", "b"): "tied",
        ("m", "c"): "behind",
    }
    row = next(row for row in found.csv_rows["tests.csv"] if (row["first"], row["second"]) == ("a", "c"))
    assert (row["verdict"], row["wins"], row["ert_ratio"]) == ("better", 1, pytest.approx(9))
    assert row["p_ranks_uncorrected"] == pytest.approx(2 / math.comb(24, 12))
    assert len(found.test_table.rows) == 6


@pytest.mark.parametrize(
    ("erts", "start", "end"),
    [
        ({"a": [1], "b": [9]}, "On m, a has the lowest ERT in simulated time, 1.00 [", "is shown to beat b."),
        ({"a": [1], "b": [9], "c": [1.1]}, "On m, a has", "but is not shown to beat c."),
        (
            {"a": [1, 1, 9], "b": [9, 1.1, 1]},
            "a has the lowest ERT in simulated time on 2 of 3",
            "1 of them.",
        ),
        (
            {"a": [1, 9], "b": [9, 1]},
            "a has the lowest ERT",
            "as many as b, and is shown to beat every other",
        ),
        ({"a": [1]}, "a found a counterexample on m, in 12 of 12 runs; its ERT", "]."),
        ({"a": [1, None]}, "a found a counterexample on 1 of 2 tasks", "12 of 24 runs."),
        ({"a": [None], "b": [None]}, "No run found a counterexample on m", "rule one out."),
    ],
)
def test_plain_runs_get_one_true_sentence(field, erts, start, end):
    sentence = plain(field(**erts)).sentence
    assert sentence.startswith(start) and end in sentence
