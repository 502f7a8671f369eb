"""`simulate(scenario=)` replays by name, whatever has become of the model."""

import json
from pathlib import Path

import pytest

from falsbench import InputError, build_model, falsify, simulate

FILE = Path(__file__).with_name("scenario1.json")
SCENARIO = json.loads(FILE.read_text())


def tank(**changes):
    document = {
        "variables": ["x"],
        "inputs": {"u": {"range": [0, 1], "pieces": 4}},
        "flow": {"x": "u"},
        "init": "0 <= x <= 1",
        "horizon": 2,
    }
    return build_model(**document | changes)


@pytest.mark.parametrize("timing", [{"pieces": 4}, {"pieces": 3, "min_gap": 0.5}, {"min_gap": 0.9}, {}])
def test_a_file_replays_with_its_own_times_whatever_pieces_the_model_has(timing):
    assert simulate(tank(inputs={"u": {"range": [0, 1], **timing}}), scenario=FILE).state == pytest.approx(
        [1]
    )


def test_it_replays_after_the_model_has_gained_a_variable_and_changed_a_gain():
    model = tank(variables=["y", "x"], flow={"x": "2 * u", "y": 1}, init="0 <= x <= 1 and y == 5")
    assert simulate(model, scenario=SCENARIO).state == pytest.approx([7, 1.75])
    assert simulate(model, scenario=SCENARIO, time=0.5).state == pytest.approx([5.5, 1.25])


def test_a_witness_brings_the_requirement_that_it_violates():
    model = tank(requirements={"low": "always[0, 2](x < 2.5)", "any": "always[0, 2](x < 9)"})
    witness = falsify(model, requirement="low").witness
    assert simulate(model, scenario=witness).robustness == pytest.approx(witness["robustness"])
    assert simulate(model, scenario=witness, requirement="any").holds


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": {"x": 0, "gone": 1}}, "unknown variable 'gone'"),
        ({"inputs": {"u": [1, 0, 1], "gone": [1]}}, "unknown input 'gone'"),
        ({"input_times": {"gone": [0]}}, "unknown input 'gone'"),
        ({"mode": "gone"}, "unknown mode 'gone'"),
        ({"state": {}}, "leaves x open"),
        ({"duration": None}, "duration: missing"),
        ({"duration": -1}, "not negative"),
        ({"duration": True}, "duration: expected a finite number"),
        ({"duration": 10**400}, "duration: expected a finite number"),
        ({"state": {"x": True}}, "state.x: expected a finite number"),
        ({"inputs": {"u": [1, None, 1]}}, "inputs.u: expected a finite number"),
        ({"inputs": {"u": [1, 0]}}, "input u: .*3 times, but 2 values"),
        ({"requirement": 3}, "requirement: expected text"),
        ({"imputs": {}}, "unknown key 'imputs'"),
        ({"format": 2}, "reads format 1, not 2"),
    ],
)
def test_what_does_not_fit_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(tank(), scenario=SCENARIO | changes)


def test_no_other_argument_overrules_it_in_silence():
    with pytest.raises(InputError, match="inputs: the scenario fixes it"):
        simulate(tank(), scenario=SCENARIO, inputs={"u": 1})
