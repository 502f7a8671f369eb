"""The key `instances`, and how it combines with a requirement's inputs and with overrides."""

import pytest

from falsbench import build_model, load_model
from falsbench.errors import InputError
from falsbench.readers.loading import requiring
from falsbench.readers.source import ModelSource

ROAD = """\
variables: [x]
inputs: {u: {range: [0, 1], pieces: 4, every: 2}}
instances:
  free: {inputs: {u: {pieces: any}}}
  usual:
flow: {x: u}
init: {box: {x: 0}}
horizon: 10
requirements: {low: always(x < 9)}
"""
BOX = """\
import falsbench

model = falsbench.signal_model(
    lambda times, inputs, parameters: {"y": inputs["u"]},
    inputs={"u": {"range": [0, 1], "pieces": 2}},
    instances={1: {"inputs": {"u": {"pieces": 5}}}},
    requirements={"a": "y<2", "b": {"formula": "y<3", "instances": {1: {"inputs": {"u": {"pieces": 7}}}}}},
    outputs=["y"], horizon=1, step=0.1,
)
"""


@pytest.mark.parametrize("name", ["at", "cc", "nn", "sc"])
def test_instance_2_is_the_model_as_it_stands_and_instance_1_frees_only_the_pieces(name):
    plain, first, second = (load_model(name, instance=each) for each in (None, 1, 2))
    assert second.inputs == plain.inputs and (plain.instance, second.instance) == (None, "2")
    for key, signal in first.inputs.items():
        assert signal.any_pieces and signal.range == plain.inputs[key].range


def test_the_instance_goes_first_then_the_requirement_and_then_an_override():
    def ref(model):
        return model.inputs["ref"].range, model.inputs["ref"].min_gap, model.inputs["ref"].pieces

    first = load_model("nn", instance=1)
    assert ref(requiring(first, "NN")) == ((1, 3), 3, 14)
    assert ref(requiring(first, "NNx")) == ((1.95, 2.05), 1, 40)
    assert ref(load_model("nn", instance=2, requirement="NNx")) == ((1.95, 2.05), 0, 3)
    changed = load_model("nn", instance=1, requirement="NNx", inputs={"ref": {"pieces": 5}})
    assert ref(changed) == ((1.95, 2.05), 1, 5)


def test_a_stored_model_keeps_its_instance_and_one_without_keeps_its_digest():
    source = load_model("sc", instance=1).cache["source"]
    assert ModelSource.from_dict(source.to_dict()).instance == "1"
    assert source == load_model("sc", instance="1").cache["source"]
    assert "instance" not in load_model("sc").cache["source"].to_dict()


def test_a_python_box_has_instances_too(tmp_path):
    (file := tmp_path / "box.py").write_text(BOX)
    first = load_model(file, instance=1)
    assert [requiring(first, name).inputs["u"].pieces for name in "ab"] == [5, 7]
    assert load_model(file, requirement="b").inputs["u"].pieces == 2


@pytest.mark.parametrize(
    ("old", "new", "options", "cause"),
    [
        ("", "", {"instance": 1}, "road has no instance 1; it has only free, usual"),
        (
            "",
            "",
            {"instance": "free", "inputs": {"u": {"every": 1}}},
            "model.inputs.u.every: with 'pieces: any'",
        ),
        ("horizon: 10", "", {"instance": "free"}, "line 4.*'horizon'"),
        ("{u: {pieces: any}}", "{w: {pieces: 2}}", {}, "line 4.*unknown input 'w'"),
        ("usual:", "usual: {horizon: 3}", {}, "line 5.*unknown key 'horizon'"),
        ("always(x < 9)", "{formula: x < 9, instances: {fre: {}}}", {}, "line 9.*unknown instance 'fre'"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, old, new, options, cause):
    (file := tmp_path / "road.yaml").write_text(ROAD.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_model(file, **options)


def test_a_model_without_instances_says_so():
    with pytest.raises(InputError, match="lorenz has no instance 1; it has no instances at all"):
        load_model("lorenz", instance=1)


def test_any_is_no_reserved_word():
    inputs = {"u": {"range": [0, 1], "pieces": "any", "every": 1}}
    model = build_model(
        variables=["x"], parameters={"any": 3}, inputs=inputs, flow={"x": "u"}, init={"box": {"x": 0}}
    )
    assert (model.inputs["u"].pieces, model.inputs["u"].any_pieces) == (3, False)
