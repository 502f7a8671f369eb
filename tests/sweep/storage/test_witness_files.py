"""`export` writes each witness as a scenario, and as signals that give the same simulation."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.io import loadmat

from falsbench import Signal, build_model, simulate
from falsbench.problem.scenario import Scenario
from falsbench.sweep.storage.simulink import write_inports

RELEASE = Path(__file__).parents[2] / "releases" / "850691a"


def test_each_witness_of_a_release_becomes_a_file_with_all_its_times(command, tmp_path):
    words = "export", RELEASE / "results", "--format", "scenarios", "--out", "kept", "--run-code"
    assert "12 witnesses" in command(*words).out
    files = {file.stem: json.loads(file.read_text()) for file in (tmp_path / "kept").iterdir()}
    assert len(files) == 12
    for each in files.values():
        lengths = [
            {name: len(own) for name, own in each.get(key, {}).items()} for key in ("inputs", "input_times")
        ]
        assert each["format"] == 1 and lengths[0] == lengths[1]
    (room,) = (tmp_path / "kept").glob("room-*")
    done = command("simulate", RELEASE / "models/room.yaml", "--scenario", room, "--horizon", 999, "--json")
    assert done.records[0]["unsafe"] and not done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--format", "scenarios"], "with --out"),
        (["--format", "signals", "--out", "kept", "--label", "unbounded"], "nav16 has no inputs"),
    ],
)
def test_what_cannot_be_written_is_refused(command, words, message):
    done = command("export", RELEASE / "results", *words)
    assert done.status == 2 and message in done.err


def test_rows_joined_by_lines_give_the_same_simulation(tmp_path):
    shapes = {"a": "step", "b": "linear", "c": "pchip"}
    model = build_model(
        variables=["x", "β"],
        inputs={name: {"range": [-1, 1], "pieces": 3, "shape": shape} for name, shape in shapes.items()},
        flow={"x": "a + b * c - x", "β": 0},
        init="x == 0 and 0 <= β <= 1",
        horizon=1,
    )
    inputs = {"a": [1, -1, 0.5], "b": [0, 1, -1, 0], "c": [-1, 1, 0.2, 0]}
    witness = {"state": {"x": 0, "β": 0.5}, "duration": 0.9, "inputs": inputs}
    write_inports(model, Scenario.read(witness), tmp_path / "w.csv", tmp_path / "w.mat")

    table = pandas.read_csv(tmp_path / "w.csv")
    assert list(table) == ["time", *shapes] and table["time"].iloc[[0, -1]].tolist() == [0, 0.9]
    lines = {name: Signal(table["time"], table[name], "linear") for name in shapes}
    end = simulate(model, witness["state"], 0.9, inputs=lines)
    assert end.state == pytest.approx(simulate(model, scenario=witness).state, abs=1e-5)

    saved = loadmat(tmp_path / "w.mat")
    assert np.allclose(np.hstack([saved["t"], saved["u"]]), table, 0, 1e-14)
    ((time, (ports,)),) = saved["inputs"][0]
    assert np.allclose(np.hstack([time, *ports["values"]]), table, 0, 1e-14)
    assert [label.item() for label in ports["label"]] == list(shapes)
    assert saved["state"]["x_"].item() == 0.5


def test_a_recording_is_added_and_a_formula_is_written_out_with_its_jump(tmp_path):
    (tmp_path / "drive.csv").write_text("t,d\n0,0\n0.7,1\n")
    model = build_model(
        variables=["x"],
        parameters={"at": [0, 1]},
        inputs={
            "d": {"around": str(tmp_path / "drive.csv"), "range": [-1, 1]},
            "k": {"formula": "if(t > at, 1, 0)"},
        },
        flow={"x": "d + k"},
        init="x == 0",
        horizon=1,
    )
    witness = {"state": {"at": 0.3}, "duration": 1, "inputs": {"d": 0.5}}
    write_inports(model, Scenario.read(witness), tmp_path / "w.csv", tmp_path / "w.mat")
    table = pandas.read_csv(tmp_path / "w.csv")
    assert np.trapezoid(table[["d", "k"]], table["time"], axis=0) == pytest.approx([0.65 + 0.5, 0.7])
