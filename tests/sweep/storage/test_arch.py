"""`export --format arch` gives the competition's names only to the competition's tasks."""

import csv
import io
import math

import pytest

from falsbench.errors import InputError
from falsbench.readers.loading import load_model, locate, snapshot
from falsbench.sweep.api import source_of
from falsbench.sweep.storage.arch import write_arch

AT = snapshot(locate("at")).text


def exported(model, **changes):
    """The row of one trial with each input at the top of its range."""
    inputs = {name: signal.range[1] for name, signal in model.inputs.items()}
    start = model.system.state(dict.fromkeys(model.variables, 1.0), None, inputs)
    record = {
        "model": model.name,
        "requirement": model.requirement.name,
        "label": "guided",
        "seed": 1,
        "status": "falsified",
        "simulations": 3,
        "wall_time": 0.1,
        "witness": model.system.describe(start) | {"duration": 1.0, "robustness": -math.inf},
        "model_digest": "",
    }
    write_arch([record | changes], lambda _: source_of(model), file := io.StringIO())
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
    ],
)
def test_an_altered_task_is_refused(name, requirement, changes, cause):
    with pytest.raises(InputError, match=cause):
        exported(load_model(name, requirement=requirement, **changes))


def test_a_copy_is_the_benchmark_until_it_is_edited(tmp_path):
    def copy(text):
        (tmp_path / "at.yaml").write_text(text)
        return load_model(tmp_path / "at.yaml", requirement="AT1")

    assert exported(copy(f"# My copy.\n{AT}"))["instance"] == "2"
    with pytest.raises(InputError, match="is another model"):
        exported(copy(AT.replace("(40 + ", "(4 + ")))
    own = exported(copy(AT.replace("name: at", "name: van")))
    assert own["system"] == "VAN" and "instance" not in own


@pytest.mark.parametrize(("status", "cause"), [("crashed", "seed 1 crashed"), ("exhausted", "no input")])
def test_a_trial_with_no_input_is_neither_left_out_nor_written_empty(status, cause):
    with pytest.raises(InputError, match=cause):
        exported(load_model("at", requirement="AT1"), status=status, witness=None)
