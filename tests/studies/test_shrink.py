"""`shrink` gives a simpler witness, which the model allows and which still violates."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from falsbench import InputError, build_model, falsify, load_model, shrink, signal_model, simulate
from falsbench.evaluation.verification import verify_witness

RELEASE = Path(__file__).parents[1] / "releases" / "850691a"


def plant(requirement, u=None, **changes):
    document = {
        "variables": ["x", "v"],
        "inputs": {"u": u or {"range": [-1, 1], "pieces": 40}},
        "flow": {"x": "v", "v": "u - x - 0.2 * v"},
        "init": "x == 0 and v == 0",
        "horizon": 20,
        "requirements": {"wanted": requirement},
    }
    return build_model(**document | changes)


def by_chance(model):
    rng = np.random.default_rng(1)
    while True:
        scenario = {"duration": 20, "inputs": {"u": rng.uniform(-1, 1, 40).tolist()}}
        if simulate(model, scenario=scenario).holds is False:
            return scenario


def checked(model, witness, **settings):
    shrunk = shrink(model, witness, **settings)
    assert verify_witness(model, shrunk) and shrunk.simulations <= settings.get("simulations", 300)
    return shrunk


@pytest.mark.parametrize("requirement", ["always[0, 20](x < 1.7)", "always(x < 1.7)"])
def test_noise_becomes_the_step_that_overshoots(requirement):
    shrunk = checked(model := plant(requirement), by_chance(model))
    assert (set(shrunk["inputs"]["u"]), shrunk["duration"], shrunk.matters) == ({1}, 3, ["u"])
    assert shrunk["robustness"] < 0 and shrunk.summary == "u is 1 throughout"
    assert pickle.loads(pickle.dumps(shrunk)).matters == ["u"]


@pytest.mark.slow
def test_a_pulse_is_found_where_the_witness_has_none():
    model = plant(
        "not (eventually[9, 9](x > 0.7) and always[13, 20](abs(x) < 1.2) and always[0, 5](x < 0.6))"
    )
    assert checked(model, by_chance(model)).changes <= 2


def test_a_pulse_that_nothing_leads_to_is_kept():
    model = plant(
        "not (always[8.1, 8.4](0.8 < u < 0.9) and eventually[0, 7](u < 0.5) and eventually[9, 20](u < 0.5))"
    )
    values = np.random.default_rng(1).uniform(-1, 1, 40)
    values[16] = 0.8312
    shrunk = checked(model, {"duration": 20, "inputs": {"u": values.tolist()}})
    assert shrunk.changes == 2 and set(shrunk["inputs"]["u"]) == {0, 0.83}


def test_it_says_what_matters_and_puts_the_rest_to_rest():
    model = build_model(
        variables=["x", "y", "z"],
        parameters={"gain": [1, 3], "spare": [2, 5]},
        inputs={"u": {"range": [0, 1], "pieces": 3}, "w": {"range": [-1, 2], "pieces": 3}},
        flow={"x": "gain * u", "y": "spare * w", "z": 0},
        init="x == 0 and -1 <= y <= 3 and z == 2 * gain",
        horizon=3,
        unsafe="x >= 7",
    )
    state = {"x": 0, "y": 2.123, "z": 5.75, "gain": 2.875, "spare": 4.321}
    shrunk = checked(
        model, {"state": state, "duration": 3, "inputs": {"u": [0.9, 0.95, 0.93], "w": [1, 0.3, -1]}}
    )
    assert shrunk["state"] == {"x": 0, "y": 0, "z": 6, "gain": 3, "spare": 3.5}
    assert shrunk["inputs"] == {"u": [1] * 3, "w": [0] * 3} and shrunk["duration"] == 2.4
    assert shrunk.matters == ["u", "gain", "z"] and shrunk.is_finished


@pytest.mark.parametrize(
    ("u", "assume", "most"),
    [
        ({"range": [-1, 1], "min_gap": 2.5}, None, 1),
        ({"range": [-1, 1], "pieces": 20, "shape": "linear", "max_rate": 1}, None, 3),
        ({"values": [-1, 0.25, 1], "pieces": 20}, None, 1),
        ({"range": [-1, 1], "pieces": float("inf"), "every": 1}, None, 1),
        ({"range": [-1, 1], "pieces": 20}, "always[0, 4](u < 0.5) and always(u > -0.8)", 1),
    ],
)
def test_it_keeps_to_the_constraints_on_inputs(u, assume, most):
    model = plant("always[0, 20](x < 2.2)", u, **({"assume": assume} if assume else {}))
    assert (
        checked(
            model, falsify(model, "uniform" if "min_gap" in u else "guided", simulations=3000).witness
        ).changes
        <= most
    )


def test_choices_become_few_and_round():
    model = load_model(RELEASE / "models/valve.yaml")
    stays = [{"duration": 0.59, "rates": {"level": 2 - 0.001 * k}} for k in range(5)]
    stays[-1] |= {"duration": 0.595, "fires": {"modes": 1}, "to": "shut"}
    shrunk = checked(model, {"duration": 2.965, "choices": [*stays, {"duration": 0.01}]})
    assert len(shrunk["choices"]) == 2 and shrunk["choices"][0]["rates"] == {"level": 2}
    with pytest.raises(InputError, match="choice 1: rates: expected numbers by name"):
        shrink(model, {"duration": 1, "choices": [{"duration": 1, "rates": 7}]})


@pytest.mark.parametrize("simulations", [1, 2, 15])
def test_any_budget_gives_a_witness_even_of_a_trajectory_that_has_left_unsafe(simulations):
    model = plant("always(x < 1.7)")
    assert checked(model, by_chance(model), simulations=simulations)["duration"] < 20


def test_a_box_is_counted_and_an_interrupt_keeps_the_simplest_so_far():
    def box(most):
        def run(times, inputs, parameters):
            if next(calls) > most:
                raise KeyboardInterrupt
            return {"y": np.cumsum(inputs["u"]) / 2}

        inputs = {"u": {"range": [0, 1], "pieces": 4}}
        return signal_model(
            run, inputs=inputs, outputs=["y"], horizon=4, step=0.5, requirements={"low": "always(y < 1.6)"}
        )

    witness, calls = {"duration": 4, "inputs": {"u": [0.9, 0.8, 0.3, 0.7]}}, itertools.count(1)
    shrunk = shrink(box(999), witness)
    checks = next(calls) - 1 - shrunk.simulations
    assert shrunk["inputs"]["u"] == [1] * 4 and 1 <= checks <= 3
    calls = itertools.count(1)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        shrink(box(11), witness)
    assert (
        interrupt.value.shrunk.changes < 3
        and simulate(box(999), scenario=interrupt.value.shrunk).holds is False
    )


@pytest.mark.parametrize(
    ("witness", "message"),
    [
        (None, "found none"),
        ({"duration": 20, "inputs": {"u": 0.1}}, "nothing to shrink: the requirement holds"),
        ({"duration": 20, "state": {"x": 5, "v": 0}}, "not in Init"),
        ({"duration": 20, "inputs": {"u": 3}, "input_times": {"u": 0}}, "3 is outside its range"),
    ],
)
def test_what_is_no_witness_is_refused(witness, message):
    with pytest.raises(InputError, match=message):
        shrink(plant("always[0, 20](x < 1.7)"), witness)


@pytest.mark.slow
def test_the_command_tells_writes_stores_and_draws(command, tmp_path):
    model = RELEASE / "models/swing.yaml"
    (record,) = (
        file for file in RELEASE.glob("results/records/*") if json.loads(file.read_text())["model"] == "swing"
    )
    done = command("shrink", model, "--scenario", record, "--out", "small.json", "--plot", "small.svg")
    assert "push is -1 at first, 1 from t = 4\n" in done.out and (tmp_path / "small.svg").exists()
    assert command("simulate", model, "--scenario", "small.json", "--json").records[0]["holds"] is False
    (again,) = command("shrink", model, "--scenario", "small.json", "--out", "runs", "--json").records
    assert again["matters"] == ["push"] and simulate(load_model(model), scenario=again).holds is False
    assert command("verify", "runs").status == 0
