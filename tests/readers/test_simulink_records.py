"""The ARCH-COMP models beside runs recorded from Simulink, which lie outside the project.

Each tolerance is twice the difference that an accurate solution of the equations is known to have.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.interpolate import PchipInterpolator

import falsbench

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "arch" / "reference"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the records are not here")

SAMPLED = 0.01  # the time between the samples that Simulink was given of a smooth input
JOINED = {"at": "step", "nn": "step", "cc": "linear", "sc": "linear"}


def records(file, name):
    return pandas.read_csv(FOLDER / file).query(f"system == '{name.upper()}'").to_dict("records")


def smooth_inputs(model, record):
    times, signals = np.arange(round(record["horizon"] / SAMPLED) + 1) * SAMPLED, {}
    for name, column in zip(model.inputs, ("u1", "u2"), strict=False):
        points = json.loads(record[column])
        curve = PchipInterpolator(np.linspace(0, record["horizon"], len(points)), points)
        signals[name] = falsbench.Signal(times, curve(times), JOINED[model.name])
    return signals


def stepped_inputs(model, record):
    times, *columns = np.array([row.split() for row in record["input"].strip("[]").split(";")], float).T
    return {name: falsbench.Signal(times, values) for name, values in zip(model.inputs, columns, strict=True)}


def trace_differences(name, until):
    model, (record,) = falsbench.load_model(name), records("traces.csv", name)
    theirs = pandas.read_csv(FOLDER / record["file"]).query(f"time <= {until}").set_index("time")
    ours = falsbench.simulate(model, None, until, inputs=smooth_inputs(model, record), times=theirs.index)
    return {each: np.abs(ours.signals[each].to_numpy() - theirs[each].to_numpy()).max() for each in theirs}


def robustness_difference(model, record, inputs):
    return abs(judged(model, record, inputs).robustness - record["robustness"])


def judged(model, record, inputs):
    formula = record["formula"].replace("err", "(abs(pos - ref) - 0.005 - 0.03 * abs(ref))")
    return falsbench.simulate(
        model, None, record["horizon"], inputs=inputs(model, record), requirement=formula
    )


@cache
def model_of(name, horizon):
    return falsbench.load_model(name, horizon=horizon)


@pytest.mark.parametrize(
    ("name", "until", "tolerances"),
    [
        ("at", 50, {"speed": 0.01, "rpm": 1.8, "gear": 0}),
        ("cc", 100, dict.fromkeys(["y1", "y2", "y3", "y4", "y5"], 0.006)),
        ("sc", 35, {"pressure": 4e-5, "T": 1.2e-5, "Fcw": 6e-4}),
        ("nn", 1, {"pos": 4e-7}),
    ],
)
def test_traces_agree(name, until, tolerances):
    differences = trace_differences(name, until)
    assert all(differences[each] <= tolerance for each, tolerance in tolerances.items()), differences


@pytest.mark.parametrize(
    ("name", "file", "inputs", "tolerance"),
    [
        ("at", "steps.csv", stepped_inputs, 0.18),
        ("cc", "steps.csv", stepped_inputs, 0.6),
        ("at", "smooth.csv", smooth_inputs, 0.01),
        ("cc", "smooth.csv", smooth_inputs, 0.08),
        ("sc", "smooth.csv", smooth_inputs, 0.002),
        ("nn", "smooth.csv", smooth_inputs, 0.04),
    ],
)
def test_robustness_agrees(name, file, inputs, tolerance):
    usable = [record for record in records(file, name) if "==" not in record["formula"]][::10]
    assert max(robustness_difference(model_of(name, r["horizon"]), r, inputs) for r in usable) <= tolerance


def test_verdicts_on_gears_agree():
    """Their records score `==` as infinite, so only the sign can be compared."""
    usable = [record for record in records("steps.csv", "at") if "==" in record["formula"]][::5]
    verdicts = [judged(model_of("at", r["horizon"]), r, stepped_inputs).holds for r in usable]
    assert usable and verdicts == [record["robustness"] > 0 for record in usable]
