"""A report says what the runs found: witnesses, near misses, and signs of a broken model."""

import csv

import pytest

from falsbench.problem.trajectory import Status
from falsbench.report import write_report
from falsbench.report.analysis.caveats import model_warnings
from falsbench.report.analysis.collection import collect
from falsbench.report.analysis.groups import group_runs
from falsbench.report.figures.replays import Replays
from falsbench.report.findings import closest_exhibits, witness_exhibits, witness_lines
from falsbench.sweep.endings import EARLY


def near(distance, **more):
    return {"mode": "only", "state": {"x": 10 - distance}, "duration": 10.0, "distance": distance, **more}


def test_the_report_gives_the_values_of_witnesses(runs, stored, capsys):
    witness = {"mode": "on", "state": {"x": 1 / 3, "v": -2.0}, "inputs": {"u": [0.5, 1.0]}, "duration": 2.5}
    records = runs([5, 7], witness=witness)
    records[0]["witness"] = {**witness, "duration": 9.0}
    page = write_report(stored(records))
    sentence = (
        "m: the shortest of 2 witnesses (a, seed 2) starts in mode on at x = 0.333333, v = -2, "
        "with inputs u = [0.5, 1], and is in Unsafe at time 2.5."
    )
    for text in (
        capsys.readouterr().out,
        page.read_text("utf-8"),
        page.with_name("summary.md").read_text("utf-8"),
    ):
        assert text.index(sentence) < text.index("Median")
    with page.with_name("witnesses.csv").open(encoding="utf-8", newline="") as file:
        values = {row["name"]: row["value"] for row in csv.DictReader(file) if row["seed"] == "2"}
    assert values == {
        "mode": "on",
        "state.x": repr(1 / 3),
        "state.v": "-2.0",
        "inputs.u.0": "0.5",
        "inputs.u.1": "1.0",
        "duration": "2.5",
    }


def test_a_search_that_found_nothing_tells_and_draws_how_close_it_came(runs, stored, ramp):
    records = runs([], failed=[9] * 3, model_digest=ramp.digest)
    for record, closest in zip(records, [near(9.5), near(9.25), near(9, transitions_short=1)], strict=True):
        record["closest"] = closest
    folder = stored(records, sources=[ramp])
    page = write_report(folder).read_text("utf-8")
    assert (
        "than 9.25. That was at time 10 of a trajectory (seed 2) that starts in mode only at x = 0.75."
        in page
    )
    assert "figures/closest.png" in page and "Counterexamples" not in page
    collection = collect(folder)
    (sheet,) = Replays(collection, run_code=False).closest_sheets(closest_exhibits(collection.groups))
    curve = sheet.figure.axes[0].lines[0].get_xydata()
    assert [*curve[0], *curve[-1]] == pytest.approx([0, 0.75, 10, 10.75])


def test_a_miss_is_told_only_where_it_was_recorded_and_no_run_succeeded(runs):
    records = runs([], "old", failed=[1]) + runs([1], "lucky", failed=[1], closest=near(1))
    assert closest_exhibits(group_runs(records)) == []


def test_a_requirement_is_shown_by_its_worst_witness_and_long_inputs_are_summed_up(runs):
    inputs = {"u": list(range(40)), "w": [2.0] * 40}
    witness = {"mode": "main", "state": {}, "inputs": inputs, "duration": 5.0, "robustness": -1.0}
    records = runs([1], "a", requirement="R", witness=witness | {"duration": 1.0})
    records += runs([1], "b", requirement="R", witness=witness | {"robustness": -3.0}, first_seed=7)
    assert list(witness_lines(witness_exhibits(group_runs(records)))) == [
        "m R: the worst of 2 witnesses (b, seed 7) starts with inputs u (40 values from 0 to 39), w = 2. "
        "Its robustness is -3."
    ]


@pytest.mark.parametrize(
    ("latest", "told"),
    [
        ({"zeno": 0.0}, "6 as zeno at time 0"),
        ({"diverged": 2.5}, "6 as diverged by time 2.5"),
        ({"left_invariant": 0.0}, "6 as left_invariant at time 0"),
        ({"left_invariant": 4.0}, None),
        ({"zeno": 4.0, "done": 10.0}, "6 of 12 simulations by a ended early: 6 as zeno by time 4"),
        ({"gave_up": 4.0, "left_invariant": 10.0}, "6 of 12 simulations by a ended early: 6 as gave_up"),
        ({}, None),
    ],
)
def test_trajectories_that_do_not_run_their_course_are_warned_of(runs, latest, told):
    endings = {status: {"count": 3, "latest": time} for status, time in latest.items()}
    warnings = model_warnings(group_runs(runs([], failed=[1, 1], endings=endings)))
    assert [told in warning for warning in warnings] == ([True] if told else [])


def test_each_method_counts_apart_and_a_few_early_ends_are_no_warning(runs):
    def ending(hung, done):
        return {"hung": {"count": hung, "latest": 1.0}, "done": {"count": done, "latest": 2.0}}

    records = runs([1], "quick", endings=ending(3, 7)) + runs([], "slow", failed=[1], endings=ending(9, 991))
    (warning,) = model_warnings(group_runs(records))
    assert "3 of 10 simulations by quick ended early" in warning


def test_every_early_status_has_words():
    assert set(EARLY) == set(Status) - {Status.DONE, Status.UNSAFE, Status.INTERRUPTED}


def test_a_witness_that_takes_no_time_is_warned_of(runs):
    (warning,) = model_warnings(group_runs(runs([0], witness={"mode": "a", "state": {}, "duration": 0})))
    assert "takes no time" in warning
