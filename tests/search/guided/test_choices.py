"""Searching the choices that a model leaves open, and checking a witness as a run of the model."""

import copy
import json

import pytest
from pytest import approx

from falsbench import InputError, falsify, load_model, simulate
from falsbench.evaluation.verification import verify_witness

# The valve may shut at any level from 2 to 5. Only a late one leaves the tank between 4 and 4.1.
VALVE = """
variables: [h]
horizon: 10
modes:
  open:
    flow: {h: 1}
    invariant: h <= 5
    transitions: [{guard: h >= 2, to: shut, optional: true}]
  shut: {flow: {h: 0}}
init: {mode: open, box: {h: 0}}
unsafe: {mode: shut, where: 4 <= h <= 4.1}
"""
# Each rate alone could do it. Together they may add up to 3 at most.
RACE = """
variables: [x, y, c]
modes:
  run:
    flow: {x: [0, 2], y: [0, 2], c: 1}
    such_that: der(x) + der(y) <= 3
    invariant: c <= 1
init: {mode: run, box: {x: 0, y: 0, c: 0}}
unsafe: x >= 1.9 and y >= LEAST
"""
DICE = """
variables: [x, c]
modes:
  wait:
    flow: {x: 0, c: 1}
    transitions: [{guard: c >= 1, to: rolled, reset: {x: [0, 6]}}]
  rolled: {flow: {x: 0, c: 1}}
init: {mode: wait, box: {x: 0, c: 0}}
unsafe: {mode: rolled, where: x >= LEAST}
"""
FORK = """
variables: [c]
modes:
  start:
    flow: {c: 1}
    invariant: c <= 1
    transitions: [{guard: c >= 1, to: left, optional: true}, {guard: c >= 1, to: right, optional: true}]
  left: {flow: {c: 1}}
  right: {flow: {c: 1}}
init: {mode: start, box: {c: 0}}
unsafe: {mode: right}
"""
# A constant push reaches 0.2 at most, so the rate has to change in step with the swing.
SWING = """
variables: [x, v]
flow: {x: v, v: [-x - 0.1, -x + 0.1]}
init: x == 0 and v == 0
unsafe: x >= 0.5
"""
REACHABLE = {
    "valve": VALVE,
    "race": RACE.replace("LEAST", "1.05"),
    "dice": DICE.replace("LEAST", "5.9"),
    "fork": FORK,
    "swing": SWING,
}


@pytest.fixture
def load(tmp_path):
    def read(text, **overrides):
        (tmp_path / "m.yaml").write_text(text)
        return load_model(tmp_path / "m.yaml", **overrides)

    return read


@pytest.mark.parametrize("name", REACHABLE)
def test_a_counterexample_that_needs_a_choice_is_found_only_with_choices(load, name):
    model = load(REACHABLE[name])
    witness = json.loads(json.dumps(falsify(model).witness))
    assert verify_witness(model, witness)
    assert not verify_witness(model, {key: value for key, value in witness.items() if key != "choices"})
    assert falsify(load(REACHABLE[name], choices=False), M=100).status == "exhausted"


@pytest.mark.parametrize(
    "text",
    [
        VALVE.replace("4 <= h <= 4.1", "h <= 1.99"),
        RACE.replace("LEAST", "1.11"),
        DICE.replace("LEAST", "6.01"),
    ],
    ids=["guard", "rates", "assignment"],
)
def test_no_choice_passes_its_limits(load, text):
    assert falsify(load(text), M=150).status == "exhausted"


@pytest.mark.parametrize(("name", "time", "state"), [("valve", 3, [2]), ("dice", 2, [3, 2])])
def test_a_simulation_fires_early_and_takes_the_middle(load, name, time, state):
    assert simulate(load(REACHABLE[name]), None, time).state == approx(state)


def test_a_simulation_makes_the_choices_that_it_is_given(load):
    choices = [{"duration": 4.5, "fires": {"modes": 1}}, {"duration": 2}]
    end = simulate(load(VALVE), None, 6, choices=choices)
    assert end.state == approx([4.5]) and end.jumps == [(4.5, "open", "shut")]
    with pytest.raises(InputError, match=r"they last 6\.5"):
        simulate(load(VALVE), None, 7, choices=choices)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("valve", {"duration": 1.9}, "guard of its transition"),
        ("valve", {"duration": 5.1}, "leaves the invariant"),
        ("valve", {"to": "open"}, "no such transition"),
        ("valve", {"duration": -1}, "not negative"),
        ("valve", {"rates": {"h": 2}}, "no choice of h"),
        ("valve", {"speed": 2}, "unknown key"),
        ("race", {"rates": {"x": 2, "y": 1.2}}, "rates are outside"),
    ],
)
def test_verify_refuses_a_run_that_the_model_does_not_allow(load, name, change, cause):
    model = load(REACHABLE[name])
    witness = copy.deepcopy(falsify(model).witness)
    witness["choices"][0] |= change
    verdict = verify_witness(model, witness)
    assert not verdict and cause in verdict.reason


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("x: [0, 2]", "x: [0, 1, 2]", r"\[low, high\]"),
        ("x: [0, 2]", "x: [2, 0]", "no values meet"),
        ("der(x) + der(y) <= 3", "x <= 3", "limits nothing"),
        ("der(x) + der(y) <= 3", "der(x) * der(y) <= 3", "linear"),
        ("der(x) + der(y) <= 3", "der(x) <= 1 or der(y) <= 1", "no 'or'"),
        ("der(x) +", "der(z) +", "unknown variable"),
    ],
)
def test_a_faulty_choice_is_refused_with_its_line(load, old, new, cause):
    with pytest.raises(InputError, match=rf"line \d+.*{cause}"):
        load(REACHABLE["race"].replace(old, new))


def test_a_stored_witness_with_choices_is_verified_and_drawn(command, tmp_path):
    (tmp_path / "m.yaml").write_text(VALVE)
    run = command("run", "m.yaml", "out=runs")
    assert (
        run.status == 0 and "is falsified" in run.out and "leaves open are searched too" in run.out + run.err
    )
    assert command("verify", "runs").status == 0
    assert command("report", "runs").status == 0
    assert (tmp_path / "runs/report/figures/witnesses.png").exists()
