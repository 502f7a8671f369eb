"""Models by other authors, which are not part of the project. They are read from beside the checkout."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate
from falsbench.formulas.intervals import enclose
from falsbench.problem.geometry.sets import pieces
from falsbench.readers.loading import load_model

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "spaceex"
FILES = sorted(FOLDER.rglob("*.xml"))
REFUSED = ("bball_nondet_flattened", "bball_nondet_revised_flattened_problem")
CFGS = {"embrake": "embrake_deterministic.cfg"}

pytestmark = pytest.mark.skipif(not FILES, reason="../shared/spaceex is not there")


@cache
def load(path):
    return load_model(path, cfg=path.with_name(CFGS[path.stem]) if path.stem in CFGS else None)


def model_named(stem):
    return load(next(path for path in FILES if path.stem == stem))


def start_of(model):
    system = model.system
    piece = pieces(system, system.init)[0]
    start = piece.place(piece.sample(np.random.default_rng(0), piece.low, piece.high))
    assert system.contains(system.init, start)
    return system.describe(start)


def run(model, time):
    return simulate(model, time=time, **start_of(model))


@pytest.mark.parametrize("path", [p for p in FILES if p.stem not in REFUSED], ids=lambda path: path.stem)
def test_it_loads_and_simulates(path):
    model = load(path)
    end = run(model, model.horizon / 10)
    if path.stem == "van_der_pol_fourth_quadrant":
        assert (end.status, end.time) == ("left_invariant", approx(0, abs=1e-9))
    else:
        assert (end.status, end.time) == ("done", approx(model.horizon / 10))
        assert np.all(np.isfinite(end.state))


@pytest.mark.parametrize("stem", REFUSED)
def test_support_functions_are_refused_by_name(stem):
    with pytest.raises(InputError, match=r"line \d+: flow of location always .*support_function"):
        model_named(stem)


def test_embrake_needs_its_cfg_named():
    with pytest.raises(InputError, match=r"embrake_deterministic\.cfg"):
        load_model(FOLDER / "hypro" / "embrake.xml")


@pytest.mark.parametrize("stem", ["circle", "circle_flattened"])
def test_circle(stem):
    model = model_named(stem)
    assert all(model.system.contains(model.system.init, model.system.state([1, 0], mode)) for mode in "pn")
    end = simulate(model, [1, 0], 10, "p")
    assert end.state == approx([math.cos(10), math.sin(10)])
    assert [jump.time for jump in end.jumps] == approx([math.pi, 2 * math.pi, 3 * math.pi])


def test_the_balls_first_bounce():
    end, bounce = simulate(model_named("bball"), [10, 0], 5), math.sqrt(20)
    assert [jump.time for jump in end.jumps] == approx([bounce])
    assert end.state[1] == approx(0.75 * bounce - (5 - bounce))


def test_the_buildings_output_fixes_x25():
    assert enclose(model_named("building_full_order").init[0].condition)["x25"] == (0, 0)


def test_toy_unsafe_reaches_its_forbidden_location_at_time_4():
    model = model_named("toy_unsafe")
    assert [region.mode for region in model.unsafe] == ["loc2"]
    assert run(model, 5).jumps == [(approx(4), "loc1", "loc2")]


def test_toy_safe_ends_before_its_forbidden_set():
    model = model_named("toy_safe")
    end = run(model, 1000)
    assert (end.status, end.state[0]) == ("left_invariant", approx(10))


def test_toy_networks_controller_switches_the_inputs_of_its_plant_off():
    assert run(model_named("toy_network"), 1).jumps == [(approx(0.01), "impulse", "off")]


def test_inputs():
    assert {name: each.range for name, each in model_named("motor").inputs.items()} == {
        "u1": (0.16, 0.3),
        "u2": (0.2, 0.4),
    }
    assert list(model_named("bball_nondet").inputs) == ["w1", "w2"]
    assert not model_named("filtered_oscillator_16").inputs


@pytest.mark.parametrize(
    ("stems", "expected"),
    [
        ("toy heaterLygeros bball_timed disjunction_forbidden", True),
        ("bball circle filtered_oscillator embrake mesh toy_network buck_dcm_vs1 buck_dcm_vs2", False),
    ],
)
def test_other_firing_times_are_noted(stems, expected):
    for stem in stems.split():
        assert any("may fire later" in note for note in model_named(stem).notes) == expected, stem


@pytest.mark.parametrize(
    ("stem", "time", "tolerance"),
    [
        ("bball", 20, 1e-8),
        ("bball_nondet_revised", 15, 1e-8),
        ("circle", 10, 1e-8),
        ("bball_timed", 20, 1e-4),  # these two twins have constants rounded to six digits
        ("filtered_oscillator", 10, 1e-3),
    ],
)
def test_a_model_agrees_with_its_flattened_twin(stem, time, tolerance):
    assert_agree([model_named(stem), model_named(f"{stem}_flattened")], time, tolerance)


def test_the_oscillators_differ_by_the_twins_rounding_alone():
    x0 = 1.39999 / 2
    rounded = {"x0": x0, "y0": 0.699999, "osci.c": 0.714285 * x0}
    path = FOLDER / "SpaceExParser.jl" / "filtered_oscillator" / "filtered_oscillator.xml"
    assert_agree([load_model(path, parameters=rounded), model_named(f"{path.stem}_flattened")], 10, 1e-8)


def assert_agree(models, time, tolerance):
    start = start_of(models[0])
    ends = [simulate(model, start["state"], time, inputs=start.get("inputs")) for model in models]
    times = [[jump.time for jump in end.jumps] for end in ends]
    states = [
        dict(zip(model.variables, end.state, strict=True)) for model, end in zip(models, ends, strict=True)
    ]
    assert [end.status for end in ends] == ["done", "done"]
    assert len(times[0]) >= 2
    assert times[0] == approx(times[1], abs=tolerance)
    assert states[0] == approx(states[1], abs=tolerance)
