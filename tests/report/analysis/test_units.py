"""The same records in each unit of cost."""

import math
from pathlib import Path

import pandas
import pytest

from falsbench.errors import InputError
from falsbench.report import compare, print_table
from falsbench.report.analysis.collection import collect
from falsbench.report.analysis.groups import group_runs
from falsbench.report.analysis.units import SIM_TIME, SIMULATIONS, UNITS

RELEASES = Path(__file__).parents[2] / "releases"
BUDGET = {"settings": {"budget": {"sim_time": 100.0, "wall_time": 3600.0}}}


@pytest.fixture
def opposed(runs):
    return runs(range(1, 11), "brief", simulations=30) + runs(range(21, 31), "few", simulations=20)


def test_the_unit_decides_which_method_is_better(opposed, stored):
    folder = stored(opposed)
    assert "brief is better than few" in compare(folder)
    assert "few is better than brief" in compare(folder, cost="simulations")
    text = compare(folder, cost="wall_time")
    assert "On m, in wall time" in text and "ERT 0.00550 against 0.0255" in text
    with pytest.raises(InputError, match="cost: unknown unit 'seconds'"):
        compare(folder, cost="seconds")


def test_an_experiment_chooses_the_unit_unless_the_command_does(opposed, stored, command, capfd):
    folder = stored(opposed, {"cost": "simulations"})
    assert "few is better" in command("compare", str(folder)).out
    assert "brief is better" in command("compare", str(folder), "--cost", "sim_time").out
    print_table(opposed, {"cost": "wall_time"})
    assert "ERT: wall time of all runs" in capfd.readouterr().out


@pytest.mark.slow
def test_a_report_is_written_in_the_unit_asked_for(opposed, stored, command):
    folder = stored(opposed)
    assert command("report", str(folder), "--cost", "simulations").status == 0
    table = pandas.read_csv(folder / "report" / "summary.csv")
    assert (set(table["cost"]), list(table["ert"])) == ({"simulations"}, [30, 20])


@pytest.mark.parametrize("stop", [{"stopped_by": "budget.sim_time"}, {}], ids=["today", "first release"])
def test_a_run_that_another_limit_cut_short_is_not_known_to_be_worse(runs, stored, stop):
    records = runs(range(1, 11), "many", simulations=50, **BUDGET)
    folder = stored(records + runs([], "cut", failed=[100] * 10, simulations=5, **BUDGET, **stop))
    assert "many is better than cut" in compare(folder)
    text = compare(folder, cost="simulations")
    assert "cannot tell many from cut by cost" in text and "cut 10 runs short" in text
    assert [group.cut_short for group in collect(folder, "simulations").groups] == [10, 0]


@pytest.mark.parametrize(
    ("fields", "unit", "reach"),
    [
        ({"stopped_by": "method"}, SIMULATIONS, math.inf),
        ({}, SIM_TIME, math.inf),  # it ended within its budget, and so gave up
        ({"stopped_by": "budget.wall_time"}, SIM_TIME, 40),
        ({"stopped_by": "budget.simulations"}, SIM_TIME, 40),
        ({"stopped_by": "budget.simulations"}, SIMULATIONS, 10),
    ],
)
def test_how_far_a_failure_is_known_to_reach(runs, fields, unit, reach):
    budget = {"budget": {"sim_time": 100.0, "simulations": 10}}
    (record,) = runs([], failed=[40], simulations=9, settings=budget, **fields)
    assert unit.reach(record) == reach


def test_a_censored_run_adds_its_cost_to_ert(runs):
    records = runs([1, 1], failed=[100], simulations=6, stopped_by="budget.sim_time", **BUDGET)
    assert group_runs(records, unit=SIMULATIONS)[0].ert.value == 9


@pytest.mark.parametrize("release", ["bad1afe", "850691a"])
@pytest.mark.parametrize("cost", UNITS)
def test_the_records_of_each_release_count_in_every_unit(release, cost):
    groups = collect(RELEASES / release / "results", cost).groups
    assert {group.unit.key for group in groups} == {cost} and any(group.ert.value > 0 for group in groups)
    is_too_low = (release, cost) == ("bad1afe", "simulations")
    assert ("count no gradients" in compare(RELEASES / release / "results", cost=cost)) == is_too_low


def test_the_runs_of_a_study_are_no_rivals(runs, stored):
    folder = stored(runs([1, 2], "probe", settings={"method": {"_target_": "falsbench.studies.probe.Probe"}}))
    collection = collect(folder)
    assert (len(collection.studies), collection.groups, collection.warnings) == (2, [], [])
    with pytest.raises(InputError, match="no methods to compare"):
        compare(folder)
