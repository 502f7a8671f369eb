from contextlib import suppress

import numpy as np
import pytest

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Budget, SearchOver, Tally
from falsbench.model.system import State
from falsbench.readers.python.models import black_box_model, build_model
from falsbench.simulation.simulator import simulator_for

SETS = {"variables": ["x"], "init": {"box": {"x": [0, 1]}}, "unsafe": {"box": {"x": [3, 4]}}}


def metered(model=None, **budget):
    model = model or build_model(modes={"a": {"flow": {"x": 1}, "invariant": "x <= 10"}}, **SETS)
    return Meter(simulator_for(model), Budget(**budget), tally := Tally()), tally


def at(*x):
    return State(0, np.array(x, float))


def test_it_counts_time_in_both_directions_and_only_what_was_integrated():
    meter, tally = metered()
    meter.run(at(0), 2)
    meter.run(at(0), -3, sensitivity=True)
    meter.run(at(9), 100)
    assert (tally.sim_time, tally.sensitivity_time, tally.simulations) == pytest.approx((6, 3, 3))


def test_the_budget_cuts_a_simulation_short_and_a_method_cannot_swallow_that():
    meter, tally = metered(sim_time=5)
    meter.run(at(0), 3)
    with pytest.raises(SearchOver), suppress(Exception):
        meter.run(at(0), 3)
    with pytest.raises(SearchOver):
        meter.run(at(0), 3)
    assert (tally.sim_time, tally.simulations) == (5, 2)


def test_finite_differences_count_and_keep_to_the_budget():
    ramp = black_box_model(lambda mode, x, duration: ([0, duration], [x, x + duration]), **SETS)
    meter, tally = metered(ramp, sim_time=9)
    meter.run(at(0), 2, sensitivity=True)
    assert tally.sim_time >= 4
    with pytest.raises(SearchOver):
        meter.run(at(0), 4, sensitivity=True)
    assert tally.sim_time <= 9 * (1 + 1e-4)


def test_a_gradient_counts_as_one_more_simulation_and_none_is_begun_beyond_the_budget():
    meter, tally = metered(simulations=4)
    meter.run(at(0), 1)
    meter.run(at(0), 1, sensitivity=True)
    with pytest.raises(SearchOver):
        meter.run(at(0), 1, sensitivity=True)
    assert (tally.simulations, tally.gradients, tally.stop) == (2, 1, "budget.simulations")


def test_a_confirmation_is_a_simulation_and_no_gradient():
    meter, tally = metered(simulations=1)
    with pytest.raises(SearchOver):
        meter.propose(at(0.5), 3)
    assert (tally.simulations, tally.gradients, tally.stop) == (1, 0, "witness")


def test_wall_time_ends_a_run():
    meter, tally = metered(wall_time=-1)
    with pytest.raises(SearchOver):
        meter.run(at(0), 1)
    assert tally.simulations == 0


def test_wall_time_ends_a_computation_that_simulates_nothing():
    metered(wall_time=3600)[0].check_time()
    meter, tally = metered(wall_time=-1)
    with pytest.raises(SearchOver):
        meter.check_time()
    assert tally.stop == "budget.wall_time"


def test_wall_time_ends_a_run_inside_a_simulation_whose_effort_so_far_counts():
    model = build_model(modes={"a": {"flow": {"x": "cos(t)"}}}, **SETS)
    metered(model)[0].run(at(0, 0), 1)  # compiles
    meter, tally = metered(model, wall_time=0.3)
    with pytest.raises(SearchOver):
        meter.run(at(0, 0), 1e12)
    assert tally.stop == "budget.wall_time" and 0 < tally.sim_time < 1e12


def test_a_true_proposal_is_metered_and_ends_the_run():
    meter, tally = metered()
    with pytest.raises(SearchOver):
        meter.propose(start := at(0.5), 3)
    start.x[0] = 99
    assert tally.witness.start.x.tolist() == [0.5]
    assert 2.5 < tally.witness.duration == tally.sim_time < 3.5
    with pytest.raises(SearchOver):
        meter.run(at(0), 1)


@pytest.mark.parametrize(
    ("x", "duration"), [(0.5, 2), (1.001, 3), (3.5, 0), (0.5, -3), (np.nan, 3), (0.5, np.nan)], ids=str
)
def test_a_false_proposal_is_no_success(x, duration):
    meter, tally = metered()
    meter.propose(at(x), duration)
    assert tally.witness is None


def test_a_proposal_beyond_the_budget_is_no_success():
    meter, tally = metered(sim_time=2)
    with pytest.raises(SearchOver):
        meter.propose(at(0.5), 3)
    assert tally.witness is None


def test_a_witness_that_rests_on_rounding_errors_is_refused():
    meter, tally = metered(build_model(modes={"a": {"flow": {"x": "x - 0.5"}}}, **SETS))
    meter.propose(at(0.5 + 1e-10), 30)
    assert tally.sim_time < 30  # it did reach Unsafe
    assert tally.witness is None
