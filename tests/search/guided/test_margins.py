"""guided on requirements: with and without the equations, and with no time bound."""

import json
import math
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

from falsbench import falsify, load_model, signal_model
from falsbench.evaluation.verification import verify_witness
from falsbench.formulas.condition import atoms, holds
from falsbench.formulas.numeric import Function
from falsbench.search.guided.margins.branches import branches
from falsbench.search.guided.margins.learning import corrected
from falsbench.search.guided.margins.planning import plan, thinned
from falsbench.search.guided.margins.timing import staircase
from falsbench.search.guided.margins.violations import Violations, squared_shortfalls
from falsbench.search.local.solvers import LinearModel

SWING = """
variables: [x, v]
inputs:
  u: {range: [-0.02, 0.02], pieces: 40}
horizon: 20
flow: {x: v, v: u - x - 0.01 * v}
init: x == 0 and v == 0
"""
IN_STEP = "always[0, 20](x < 0.21)"  # the most that can be reached is 0.24


@pytest.fixture
def swing(tmp_path):
    (tmp_path / "swing.yaml").write_text(SWING)
    return lambda formula, **more: load_model(tmp_path / "swing.yaml", requirement=formula, **more)


def witness_within(model, simulations, **settings):
    witness = json.loads(json.dumps(falsify(model, simulations=simulations, **settings).witness))
    assert witness and verify_witness(model, witness)
    return witness


@pytest.mark.parametrize("opaque", [False, True])
def test_it_needs_fewer_simulations_than_there_are_pieces(swing, opaque):
    for seed in range(3):
        witness_within(swing(IN_STEP, opaque=opaque), 20, seed=seed)
    assert falsify(swing(IN_STEP), "cmaes", simulations=100).status == "exhausted"


def test_without_the_equations_it_takes_no_gradient(swing):
    assert falsify(swing(IN_STEP, opaque=True)).gradients == 0


@pytest.mark.parametrize(
    "formula",
    [
        "not (eventually[8, 10](x > 0.07) and eventually[18, 20](x < -0.15))",
        "eventually[20, 20](x < 0.2)",
        "eventually[0, 20](historically[0, 0.5](t < 19.7) and x > 9 or t > 19.8 and x < 0.2)",
        "(x < 0.2) until[19, 20] (t > 19.5)",
    ],
)
def test_it_steers_through_each_kind_of_operator(swing, formula):
    witness_within(swing(formula), 60)


def test_planning_finds_what_exploring_alone_does_not(swing):
    assert falsify(swing(IN_STEP), simulations=20).witness
    assert not falsify(swing(IN_STEP), simulations=40, without=["planning"]).witness


def test_learning_gives_slopes_where_there_are_no_equations(swing):
    assert falsify(swing(IN_STEP, opaque=True), simulations=20).witness
    assert not falsify(swing(IN_STEP, opaque=True), simulations=40, without=["learning"]).witness


def test_gradients_give_slopes_where_nothing_is_learnt(swing):
    assert falsify(swing(IN_STEP), simulations=20, without=["learning"]).gradients > 0
    assert falsify(swing(IN_STEP), simulations=20, without=["learning"]).witness
    blind = falsify(swing(IN_STEP), simulations=40, without=["learning", "gradients"])
    assert not blind.witness and not blind.gradients


def test_mutation_climbs_where_there_are_no_slopes(swing):
    def robustness(*without):
        model = swing("always[0, 20](x < 1)")
        runs = [falsify(model, seed=seed, M=150, without=["planning", *without]) for seed in range(3)]
        return np.mean([run.closest["robustness"] for run in runs])

    assert robustness() < robustness("mutation")


def test_the_name_of_a_part_that_is_gone_changes_nothing(swing):
    model = swing("always(x < 0.21)")
    assert falsify(model, without=["leverage"]).witness == falsify(model).witness


def test_corrected_slopes_meet_the_margins_of_a_trial_nearby():
    def trial(*point):
        margins = np.array([[3 * point[0] + point[1], point[0]]])
        return SimpleNamespace(
            point=np.array(point), margins=margins, piece=None, start=SimpleNamespace(mode=0)
        )

    anchor, other, rough = trial(0.5, 0.5), trial(0.6, 0.55), np.array([[[1.0, 1.0], [2.0, 0.0]]])
    slopes = corrected(rough, anchor, [anchor, other])
    assert slopes @ (other.point - anchor.point) == pytest.approx(other.margins - anchor.margins, rel=0.01)
    assert slopes[0, 1, 1] == 0  # an input that comes later still has no effect


def test_a_box_that_shows_half_of_its_state_is_learnt():
    (top,), bottom, _ = cont2discrete(([1], [1, 0.1, 1]), 0.05)
    box = signal_model(
        lambda times, inputs, parameters: {"x": lfilter(top, bottom, inputs["u"])},
        inputs={"u": {"range": [-1, 1], "pieces": 20}},
        outputs=["x"],
        horizon=20,
        step=0.05,
        requirements={"low": "always[0, 20](x < 7)"},
    )
    assert all(falsify(box, seed=seed, simulations=10).witness for seed in range(3))
    assert not falsify(box, simulations=40, without=["learning"]).witness


@pytest.mark.parametrize(
    ("comparison", "count"),
    [
        ("abs(x - v) > 0.3", 2),
        ("1 - 2 * abs(x) >= v", 2),
        ("max(x, v, -x) < 0.4", 3),
        ("x * abs(v) > 0.1", 1),
    ],
)
def test_a_comparison_means_the_same_taken_apart_at_its_kinks(swing, comparison, count):
    whole = swing(f"always[0, 1]({comparison})").requirement.formula.parts[0].condition
    apart = branches(whole)
    assert len(set(atoms(apart))) == count
    for state in np.random.default_rng(0).uniform(-1, 1, (50, 2)):

        def sign_of(expr, state=state):
            return Function([expr], ["x", "v"], np.ones(2))(state)[0]

        assert holds(apart, sign_of) == holds(whole, sign_of)


def test_a_bound_on_an_absolute_value_is_learnt_as_well_as_one_on_either_side(swing):
    for seed in range(3):
        witness_within(swing("always[0, 20](abs(x) < 0.21)", opaque=True), 10, seed=seed)


def test_an_input_that_may_have_any_pieces_gets_enough_of_them(swing):
    model = swing("always[0, 20](x < 0.23)", inputs={"u": {"pieces": "any"}})
    witness_within(model, 10)
    assert not falsify(model, simulations=40, pieces=5).witness


def test_endless_inputs_are_pushed_in_step_for_hundreds_of_time_units(swing):
    model = swing("always(x < 2)", inputs={"u": {"pieces": math.inf, "every": 0.5}})
    witness = witness_within(model, 60)
    assert witness["duration"] > 300 and len(witness["inputs"]["u"]) >= witness["duration"] / 0.5


def test_the_times_of_steps_are_searched_and_keep_their_gap(swing):
    model = swing("always[0, 20](x < 0.115)", inputs={"u": {"pieces": 3, "min_gap": 2}})
    witness = witness_within(model, 40)
    assert np.diff(witness["input_times"]["u"]).min() >= 2 - 1e-9
    witness["input_times"]["u"][2] = witness["input_times"]["u"][1] + 1
    assert "at least 2 apart" in verify_witness(model, witness).reason


def test_many_steps_are_placed_in_step_with_a_swing_at_once(swing):
    model = swing("always[0, 20](x < 0.19)", inputs={"u": {"pieces": 6, "min_gap": 2}}, opaque=True)
    for seed in range(3):
        witness_within(model, 8, seed=seed)


def test_steps_need_no_placing_where_the_formula_takes_no_time(swing):
    model = swing("always[0, 0](x + u < 1)", inputs={"u": {"pieces": 3, "min_gap": 2}})
    assert falsify(model, simulations=10).status == "exhausted"


def test_no_staircase_is_nearer_than_the_one_found():
    def error(starts):
        stairs = zip(np.split(values, starts[1:]), np.split(weights, starts[1:]), strict=True)
        return sum(weight @ (own - np.average(own, weights=weight)) ** 2 for own, weight in stairs)

    rng = np.random.default_rng(0)
    for _ in range(10):
        values, weights = rng.random(10), 1 + rng.random(10)
        allowed = [(0, *later) for count in range(3) for later in combinations(range(1, 10), count)]
        allowed = [starts for starts in allowed if (np.diff(starts) >= 3).all()]
        assert tuple(staircase(values, weights, most=3, gap=3)[0]) == min(allowed, key=error)


def test_a_violation_falls_short_by_the_sum_of_what_it_needs_and_the_least_of_what_would_do(swing):
    margins = np.array([[-1.0, -2.0, -3.0, -4.0]])
    for formula, shortfall in ("always[0, 4](x < 1)", 1), ("eventually[0, 4](x < 1)", 30):
        assert (
            Violations(swing(formula).requirement.formula, 4, 4.0).shortfall(squared_shortfalls(margins))
            == shortfall
        )


def test_a_plan_meets_comparisons_that_pull_different_ways(swing):
    violations = Violations(swing("eventually[0, 2](x < 1)").requirement.formula, 2, 2.0)
    margins, slopes = np.array([[-1.0, -1.0]]), np.array([[[4.0, -2.0], [-2.0, 4.0]]])
    step = plan(
        violations, LinearModel(margins, slopes, -np.ones(2), np.ones(2)), 2, np.random.default_rng(0)
    ).step
    assert (margins + slopes @ step > 0).all()


def test_a_thinned_step_moves_the_numbers_that_do_most_all_the_way(swing):
    violations = Violations(swing("always[0, 1](x < 1)").requirement.formula, 1, 1.0)
    model = LinearModel(np.array([[-4.0]]), np.array([[[1.0, -3.0, 0.5, 2.0]]]), -np.ones(4), np.ones(4))
    few = thinned(violations, model, np.array([1.0, -1.0, 1.0, 1.0]), 0.5)
    assert few.step.tolist() == [0, -1, 0, 1]
    assert few.shortfall == 0
