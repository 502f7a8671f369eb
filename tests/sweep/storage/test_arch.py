"""`export --format arch` gives the competition's names only to the competition's tasks."""

import csv
import io
import math
import re

import pytest

from falsbench.errors import InputError
from falsbench.readers.loading import load_model, locate, snapshot
from falsbench.sweep.api import source_of
from falsbench.sweep.storage.arch import write_arch

AT = snapshot(locate("at")).text


def exported(model, is_refuted=False, **changes):
    """The row of one trial with each input at the top of its range."""
    inputs = {name: signal.range[1] for name, signal in model.inputs.items()}
    start = {"mode": None, "state": dict.fromkeys(model.variables, 1.0), "inputs": inputs}
    record = {
        "model": model.name,
        "requirement": model.requirement.name,
        "label": "guided",
        "seed": 1,
        "status": "falsified",
        "simulations": 3,
        "wall_time": 0.1,
        "witness": start | {"duration": 1.0, "robustness": -math.inf},
        "model_digest": "",
    }
    write_arch([record | changes], lambda _: source_of(model), file := io.StringIO(), lambda _: is_refuted)
    csv.field_size_limit(10**7)
    (row,) = csv.DictReader(io.StringIO(file.getvalue()))
    return row


@pytest.mark.parametrize(
    ("name", "requirement", "changes", "instance"),
    [
        ("at", "AT1", {}, "2"),
        ("at", "AT1", {"inputs": {"throttle": {"pieces": 7}}}, "2"),
        ("at", "AT1", {"parameters": {"final_drive": 3.23}, "horizon": 33, "opaque": True}, "2"),
        ("at", "AT1", {"inputs": {"throttle": {"pieces": 33, "every": 1}}}, "1"),
        ("at", "AT1", {"inputs": {"brake": {"shape": "pchip"}}}, "1"),
        ("sc", None, {}, "2"),
        ("nn", "NNx", {}, "2"),
        ("nn", "NN", {"inputs": {"ref": {"pieces": 10}}}, "1"),
        ("nn", "NNx", {"instance": 1}, "1"),
        ("sc", None, {"instance": 1, "inputs": {"steam": {"pieces": 20}}}, "1"),
        ("pm", None, {"instance": 2}, "2"),
    ],
)
def test_the_instance_follows_from_the_inputs(name, requirement, changes, instance):
    row = exported(load_model(name, requirement=requirement, **changes))
    assert (row["system"], row["instance"], row["robustness"]) == (name.upper(), instance, "-Infinity")
    assert all(row.values())


@pytest.mark.parametrize(
    ("name", "requirement", "changes", "cause"),
    [
        ("at", "AT1", {"inputs": {"throttle": {"range": [0, 500]}}}, "in the range of throttle"),
        ("at", "AT1", {"inputs": {"brake": {"range": [0, 0]}}}, "in the range of brake"),
        ("at", "AT1", {"parameters": {"car_inertia": 5}}, "in car_inertia"),
        ("at", "AT1", {"parameters": {"car_inertia": [5, 13]}}, "in car_inertia"),
        ("at", "AT1", {"horizon": 50}, "in the horizon"),
        ("at", "AT1", {"init": "rpm == 3000 and wheel == 0 and gear == 1"}, "in Init"),
        ("at", "always[0, 20](speed < 100)", {}, "knows requirements by name"),
        ("at", "AT1 := always[0, 20](speed < 100)", {}, "not one of the benchmark"),
        ("nn", "NN", {"inputs": {"ref": {"pieces": 20}}}, "less than 3 s apart"),
        ("nn", "NN", {"inputs": {"ref": {"pieces": "any"}}}, "less than 3 s apart"),
        (
            "sc",
            None,
            {"instance": 2, "inputs": {"steam": {"pieces": 40}}},
            "instance 2 .* other pieces of steam",
        ),
        ("afc", "AFC29", {"inputs": {"engine": {"pieces": 2}}}, "other pieces of engine"),
    ],
)
def test_an_altered_task_is_refused(name, requirement, changes, cause):
    with pytest.raises(InputError, match=cause):
        exported(load_model(name, requirement=requirement, **changes))


def test_afc_and_f16_have_the_validators_names_and_columns():
    power = exported(load_model("afc", requirement="AFC33"))
    assert (power["system"], power["property"], power["instance"]) == ("AFC_power", "(AFC33 0.007)", "2")
    assert power["input"].startswith("[0 81.2 1099.99; 0.01 ") and "parameters" not in power
    state = {"yaw": -1.0, "pitch": -1.2, "roll": 0.7, "speed": 540.0, "altitude": 2338.0}
    jet = exported(load_model("f16"), witness={"state": state, "duration": 15, "robustness": -3})
    assert (jet["property"], jet["instance"], jet["parameters"]) == (
        "F16a",
        "1",
        "[2338.0 540.0 0.7 -1.2 -1.0]",
    )


def test_only_a_witness_that_holds_has_a_negative_robustness():
    model = load_model("sc", instance=1)
    found = {"state": {}, "inputs": {"steam": [3.99, 4.01, 4.0, 4.0]}, "duration": 35, "robustness": -0.1}
    rows = [
        exported(model, witness=found),
        exported(model, witness=found, is_refuted=True),
        exported(model, witness=None, closest=found, status="exhausted"),
    ]
    assert [(row["falsified"], row["robustness"]) for row in rows] == [("yes", "-0.1"), *[("no", "0.0")] * 2]
    assert "; 8.74 3.99; 8.75 4.01; " in rows[0]["input"]


def test_a_copy_is_the_benchmark_until_it_is_edited(tmp_path):
    def copy(text):
        (tmp_path / "at.yaml").write_text(text)
        return load_model(tmp_path / "at.yaml", requirement="AT1")

    assert exported(copy(f"# My copy.\n{AT}"))["instance"] == "2"
    as_once_stored = re.sub(r"instances:\n(  .*\n)+", "", AT)
    assert as_once_stored != AT and exported(copy(as_once_stored))["instance"] == "2"
    with pytest.raises(InputError, match="is another model"):
        exported(copy(AT.replace("(40 + ", "(4 + ")))
    own = exported(copy(AT.replace("name: at", "name: van")))
    assert own["system"] == "VAN" and "instance" not in own


@pytest.mark.parametrize(("status", "cause"), [("crashed", "seed 1 crashed"), ("exhausted", "no input")])
def test_a_trial_with_no_input_is_neither_left_out_nor_written_empty(status, cause):
    with pytest.raises(InputError, match=cause):
        exported(load_model("at", requirement="AT1"), status=status, witness=None)
