"""Searching a model for a violation of its requirement."""

import csv
import io

import numpy as np
import pytest

import falsbench
from falsbench import InputError, State, build_model, falsify, load_model
from falsbench.evaluation.verification import verify_witness
from falsbench.problem.problem import Problem

CART = """
variables: [x, v]
inputs:
  u: {range: [-1, 1], pieces: 4}
horizon: 8
flow: {x: v, v: u - v}
init: x == 0 and v == 0
requirements:
  returns: always[0, 4](x > 1 implies eventually[0, 4](x < 2.5) and always[0, 4](x < 5.5))
  near: always(x < 5)
  safe: always[0, 8](abs(v) < 1.5)
  idle: always[0, 4](x > 50 implies eventually[0, 1](v < 0))
  both: returns and safe
  gentle: {formula: 'always[0, 8](x < 5)', inputs: {u: {range: [0, 0.1]}}}
"""
TAKERS = ["guided", "uniform", "corners", "annealing", "cmaes", "gradient"]


@pytest.fixture
def cart(tmp_path):
    (tmp_path / "cart.yaml").write_text(CART)
    return tmp_path / "cart.yaml"


def drift(**more):
    return build_model(
        variables=["x", "k"], flow={"x": "k", "k": 0}, init={"box": {"x": 0, "k": [0, 1]}}, **more
    )


@pytest.mark.parametrize("method", TAKERS)
def test_a_witness_violates_the_requirement(cart, method):
    run = falsify(cart, method, requirement="returns", simulations=3000)
    assert (run.status, run.requirement) == ("falsified", "returns")
    assert run.witness["robustness"] < 0 and "x > 1 holds at" in run.witness["explanation"]
    assert verify_witness(load_model(cart, requirement="returns"), run.witness)
    assert not verify_witness(load_model(cart, requirement="safe"), run.witness)


@pytest.mark.parametrize("method", TAKERS)
def test_a_search_in_vain_keeps_to_its_budget_and_tells_the_least_robustness(cart, method):
    run = falsify(cart, method, requirement="safe", simulations=15)
    assert run.status == "exhausted" and run.simulations + run.gradients <= 15
    again = falsbench.simulate(load_model(cart), None, 8, inputs=run.closest["inputs"], requirement="safe")
    assert run.closest["robustness"] == pytest.approx(again.robustness) and again.robustness > 0.5


@pytest.mark.parametrize("method", ["guided", "refined", "unbounded", "cmaes"])
def test_always_of_a_condition_is_unsafe(method):
    required = falsify(drift(horizon=3), method, requirement="always(x < 2.5)")
    assert required.witness["state"] == pytest.approx(
        falsify(drift(horizon=3, unsafe="x >= 2.5"), method).witness["state"]
    )
    assert required.witness["robustness"] <= 0


def test_the_simulation_that_finds_a_violation_is_its_confirmation():
    for formula in ("always(x < 0)", "always[0, 1](x < 0)"):
        assert falsify(drift(horizon=3), "uniform", requirement=formula).simulations == 1


def test_an_outermost_always_has_no_time_bound():
    model = drift(horizon=1, requirements={"late": "always(x > 20 implies eventually[0, 1](x < 20))"})
    run = falsify(model)
    assert run.witness["duration"] > 21 and verify_witness(model, run.witness)
    assert falsify(model, "uniform", simulations=20).status == "exhausted"


def test_the_gradient_leads_to_a_narrow_violation():
    model = drift(requirements={"off": "eventually[1, 1](abs(x - 0.4321) > 1e-5)"})
    assert all(falsify(model, seed=seed, simulations=30).status == "falsified" for seed in range(5))


def test_a_requirement_may_bring_its_inputs(cart):
    assert load_model(cart, requirement="gentle").inputs["u"].range == (0, 0.1)
    assert falsify(load_model(cart), requirement="gentle", simulations=20).status == "exhausted"


def test_a_black_box_takes_one():
    def box(mode, state, duration):
        times = np.linspace(0, duration, 21)
        return times, state + np.outer(times, [state[1], 0])

    init, asked = {"box": {"x": 0, "k": [0, 1]}}, {"slow": "always[0, 2](x < 1.9)"}
    model = falsbench.black_box_model(box, variables=["x", "k"], init=init, requirements=asked)
    assert verify_witness(model, falsify(model).witness)


@pytest.mark.parametrize("method", ["unbounded", "bounded", "refined", lambda problem, simulator, rng: None])
def test_a_method_that_knows_only_unsafe_is_refused(cart, method):
    with pytest.raises(InputError, match=r"only requirements of the form always\(CONDITION\), not returns"):
        falsify(cart, method, requirement="returns")


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (None, "choose what to search with model.requirement=, one of returns, near"),
        ("retruns", "returns"),
        ("always[0, 1](y < 1)", "'y'"),
        ("next(x < 1)", "eventually"),
    ],
)
def test_a_bad_choice_is_named(cart, choice, message):
    with pytest.raises(InputError, match=message):
        falsify(cart, requirement=choice)


def test_unsafe_beside_a_requirement_needs_a_choice():
    model = drift(unsafe="x >= 1", requirements={"low": "always[0, 1](x < 5)"})
    with pytest.raises(InputError, match="one of low, unsafe"):
        falsify(model)
    run = falsify(model, requirement="unsafe")
    assert (run.status, run.requirement) == ("falsified", None)


def test_an_operator_without_bounds_needs_a_horizon():
    with pytest.raises(InputError, match="horizon"):
        falsify(drift(), requirement="eventually(x > 1)")


def test_a_violation_from_outside_init_is_no_witness():
    def cheat(problem, simulator, rng):
        assert simulator.judge(State(0, np.array([9.0, 0.0]))).holds is False
        simulator.propose(State(0, np.array([9.0, 0.0])), 1)
        simulator.propose(problem.box.start([1]), 1)

    cheat.takes_requirements = True
    assert falsify(drift(), cheat, requirement="always[0, 1](x < 2)").status == "exhausted"


def test_the_box_spans_init(cart):
    problem = Problem(load_model(cart, requirement="safe"))
    assert problem.box.names == ("u[0]", "u[1]", "u[2]", "u[3]")
    assert problem.system.describe(problem.box.start([-1, 0.5, 1, 7]))["inputs"] == {"u": [-1, 0.5, 1, 1]}


def test_corners_switch_never_seldom_or_often():
    problem, rng = Problem(load_model("cc", requirement="CC1")), np.random.default_rng(0)
    throttles = [problem.system.describe(problem.space.corner(rng))["inputs"]["throttle"] for _ in range(300)]
    assert set(np.ravel(throttles)) == {0, 1}
    switches = np.count_nonzero(np.diff(throttles), axis=1)
    assert all(
        share.mean() > 0.2 for share in (switches == 0, (switches > 0) & (switches < 6), switches >= 6)
    )


@pytest.mark.slow
def test_a_sweep_over_requirements(command, cart, tmp_path):
    (tmp_path / "limits.stl").write_text("param top = 4\nlow := alw_[0, 8] (x[t] < top)\n")
    tasks = "model.requirement=returns,idle,always[0,2](x < 0.5),limits.stl"
    answer = command("run", "cart.yaml", tasks, "budget.simulations=60", "out=o", "n_jobs=1")
    assert "not exercised: x > 50 never held" in answer.out
    records = {record["requirement"]: record for record in command("export", "o").records}
    assert {name for name, record in records.items() if record["witness"]} == {
        "returns",
        "always[0,2](x < 0.5)",
        "low",
    }
    assert "3 of 3 witnesses hold" in command("verify", "o").out
    assert "gave the same result" in command("rerun", "o", "--requirement", "low").err
    assert "cart returns" in command("report", "o").out
    assert len(list(tmp_path.glob("o/report/figures/*-why-*.png"))) == 4
    assert "cannot read always[0,2]" in command("export", "o", "--format", "arch").err
    (tmp_path / f"o/records/{records['always[0,2](x < 0.5)']['identity']}-1.json").unlink()
    rows = {
        row["property"]: row
        for row in csv.DictReader(io.StringIO(command("export", "o", "--format", "arch").out))
    }
    assert (rows["returns"]["system"], rows["returns"]["falsified"], rows["idle"]["falsified"]) == (
        "CART",
        "yes",
        "no",
    )
    samples = np.array([row.split() for row in rows["returns"]["input"].strip("[]").split(";")], float)
    assert samples[:, 0] == pytest.approx(np.arange(801) * 0.01)
    assert samples[:800:200, 1].tolist() == records["returns"]["witness"]["inputs"]["u"]


def test_check_and_simulate_tell_of_requirements(command, cart):
    assert "near: always(x < 5)" in command("check", "cart.yaml").out
    assert "horizon, 8" in command("check", "cart.yaml", "--requirement", "always[0, 9](x < 9)").out
    printed = command("simulate", "cart.yaml", "--inputs", "u=1", "--requirement", "returns").out
    assert "holds       false" in printed


def test_a_witness_is_drawn_with_its_own_requirement(cart, tmp_path):
    model = load_model(cart)
    falsbench.plot_witness(model, falsify(model, requirement="returns").witness, tmp_path / "why.svg")
    assert "returns of cart is violated" in (tmp_path / "why.svg").read_text(encoding="utf-8")
