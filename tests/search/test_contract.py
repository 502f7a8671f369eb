"""What every method in conf/method must do, on every kind of model."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.evaluation.tally import Sketch
from falsbench.evaluation.verification import verify_witness
from falsbench.readers.python.models import black_box_model, build_model

METHODS = sorted(path.stem for path in (Path(__file__).parents[2] / "conf" / "method").glob("*.yaml"))
WITH_EXTRAS = ("bayes", "optuna", "nevergrad")
NEED_A_HORIZON = {"bounded", "uniform", "corners", "annealing", "cmaes", "gradient", *WITH_EXTRAS}


def spring(**changes):
    """Circles around the origin: only starts beyond radius 1.4 reach Unsafe."""
    document = {
        "variables": ["x", "v"],
        "modes": {"swing": {"flow": {"x": "v", "v": "-x"}}},
        "init": {"box": {"x": [0.5, 1.5], "v": [-0.2, 0.2]}},
        "unsafe": {"box": {"x": [-2, -1.4], "v": [-0.3, 0.3]}},
        "horizon": 4,
    }
    return build_model(**{**document, **changes})


def one_mode(flow, **mode):
    return {"only": {"flow": flow, **mode}}


def swing(mode, state, duration):
    times = np.linspace(0, duration, 41)
    x, v = state
    return times, np.column_stack(
        [x * np.cos(times) + v * np.sin(times), v * np.cos(times) - x * np.sin(times)]
    )


KINDS = {
    "boxes": spring,
    "ellipsoids": lambda: spring(
        init={"ellipsoid": {"center": {"x": 1, "v": 0}, "semi_axes": {"x": 0.5, "v": 0.2}}},
        unsafe={"ellipsoid": {"center": {"x": -1.6, "v": 0}, "semi_axes": {"x": 0.3, "v": 0.3}}},
    ),
    "conditions": lambda: spring(
        init={"where": "(x - 1)^2 + 4 * v^2 <= 0.25 and x + v >= 0.6"}, unsafe={"where": "x^3 + v^2 <= -2.5"}
    ),
    "equalities": lambda: spring(
        init={"box": {"x": [0.5, 1.5], "v": [0, 1]}, "where": "v == 0.1 * x^2"},
        unsafe={"where": "x == -1.4"},
    ),
    "unions": lambda: spring(
        init=[{"box": {"x": [0.1, 0.2], "v": 0}}, {"box": {"x": [1, 1.5], "v": [-0.2, 0.2]}}],
        unsafe=[{"where": "x >= 9"}, {"where": "x <= -1.4 or v >= 7"}],
    ),
    "one start": lambda: spring(init={"box": {"x": 1.5, "v": 0}}),
    "sets that meet": lambda: spring(unsafe={"where": "x >= 1.3"}),
    "hidden time": lambda: spring(
        variables=["x"],
        modes=one_mode({"x": "cos(t)"}, invariant="t <= 4"),
        init={"box": {"x": [0, 1]}},
        unsafe={"where": "x >= 1.9"},
    ),
    "inputs": lambda: spring(
        variables=["x", "v"],
        inputs={"u": {"range": [-1, 1], "pieces": 2, "every": 1}},
        modes=one_mode({"x": "v", "v": "u - v"}, invariant="t <= 2"),
        init={"box": {"x": 0, "v": 0}},
        unsafe={"where": "x >= 0.5 and v <= 0.2"},
    ),
    "any mode": lambda: spring(
        modes={
            "right": {
                "flow": {"x": "v", "v": "-x"},
                "invariant": "x >= 0",
                "transitions": [{"guard": "x <= 0", "to": "left"}],
            },
            "left": {"flow": {"x": "v", "v": "-0.9 * x"}, "invariant": "x <= 0"},
        },
        init={"box": {"x": [0, 1.5], "v": [-0.2, 0.2]}},
    ),
    "reset with no inverse": lambda: spring(
        modes={
            "fill": {
                "flow": {"x": 1, "v": 0},
                "transitions": [{"guard": "x + v >= 2", "to": "drain", "reset": {"x": 0}}],
            },
            "drain": {"flow": {"x": "-v", "v": 0}, "invariant": "x >= -1"},
        },
        init={"mode": "fill", "box": {"x": [0, 1], "v": [0, 1]}},
        unsafe={"mode": "drain", "box": {"x": [-0.9, -0.7], "v": [0.8, 0.95]}},
    ),
    "a whole mode": lambda: spring(
        modes={
            "wait": {"flow": {"x": 1, "v": 1}, "transitions": [{"guard": "x >= 3", "to": "late"}]},
            "late": {"flow": {"x": -2, "v": 1}},
        },
        init={"mode": "wait", "box": {"x": 0, "v": 0}},
        unsafe={"mode": "late"},
    ),
    "very different sizes": lambda: spring(
        modes=one_mode({"x": "1e12 * v", "v": "-1e-12 * x"}),
        init={"box": {"x": [0.5e6, 1.5e6], "v": [-0.2e-6, 0.2e-6]}},
        unsafe={"box": {"x": [-2e6, -1.4e6], "v": [-0.3e-6, 0.3e-6]}},
    ),
    "short life": lambda: spring(
        modes=one_mode({"x": "1000 * v", "v": "-1000 * x"}, invariant="t <= 0.004"), horizon=0.004
    ),
    "black box": lambda: black_box_model(
        swing,
        variables=["x", "v"],
        init={"box": {"x": [0.5, 1.5], "v": [-0.2, 0.2]}},
        unsafe={"box": {"x": [-2, -1.4], "v": [-0.3, 0.3]}},
        horizon=4,
    ),
}
SAFE = {
    "near miss": lambda: spring(init={"box": {"x": [0.5, 1.399], "v": 0}}),
    "empty unsafe": lambda: spring(
        modes=one_mode({"x": "v", "v": "-x"}, invariant="x >= -1"),
        unsafe={"mode": "only", "where": "x <= -2"},
    ),
    "blow-up": lambda: spring(modes=one_mode({"x": "x^2", "v": "sqrt(x - 0.6)"})),
    "no way there": lambda: spring(
        modes={name: {"flow": {"x": "v", "v": "-x"}} for name in ("here", "there")},
        init={"mode": "here", "box": {"x": [0.5, 1.5], "v": 0}},
        unsafe={"mode": "there"},
    ),
}


@cache
def model_of(kind):
    return {**KINDS, **SAFE}[kind]()


def summary(tally):
    witness = tally.witness and (
        tally.witness.start.mode,
        tally.witness.start.x.tolist(),
        tally.witness.duration,
    )
    return tally.sim_time, tally.sensitivity_time, tally.simulations, witness


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name in WITH_EXTRAS)) for name in METHODS],
)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def method(name, configured):
    return configured(name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_a_true_witness_or_says_why_it_cannot_search(name, method, kind, search):
    model = model_of(kind)
    if (name, kind) == ("backward", "black box"):
        with pytest.raises(InputError, match="black box"):
            search(method, model)
        return
    # A method with a limit of its own may give up on an unlucky seed.
    tallies = (search(method, model, seed, sim_time=20_000) for seed in range(5))
    tally = next((tally for tally in tallies if tally.witness), None)
    if (name, kind) == ("corners", "reset with no inverse"):  # no corner of its Init is a witness
        assert tally is None
        return
    assert tally is not None
    verdict = verify_witness(
        model, {**model.system.describe(tally.witness.start), "duration": tally.witness.duration}
    )
    assert verdict.holds, verdict.reason


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAFE)
def test_it_raises_no_alarm_and_keeps_to_its_budget(method, kind, search):
    tally = search(method, model_of(kind), sim_time=100)
    assert tally.witness is None
    assert tally.sim_time <= 100 * (1 + 1e-12)
    assert tally.sim_time > 0 or kind == "empty unsafe"


def test_a_run_depends_on_its_seed_alone(method, search, builtin):
    model = builtin("nav16")

    def course(seed):
        tally = search(method, model, seed=seed, sim_time=300, sketch=(sketch := Sketch()))
        return summary(tally), [segment.start.x.tolist() for segment in sketch.segments]

    first, other = course(1), course(2)
    np.random.seed(7)
    assert course(1) == first != other
    assert np.random.random() == np.random.RandomState(7).random()


def test_a_sketch_is_filled_and_changes_nothing(method, search, builtin):
    sketch = Sketch()
    drawn = search(method, builtin("nav16"), sim_time=300, sketch=sketch)
    assert summary(drawn) == summary(search(method, builtin("nav16"), sim_time=300))
    assert sketch.segments


def test_it_needs_a_horizon_or_never_reads_one(name, method, search):
    model = model_of("boxes")
    if name in NEED_A_HORIZON:
        with pytest.raises(InputError, match=r"method\.T.*no horizon"):
            search(method, replace(model, horizon=None))
    else:
        assert summary(search(method, replace(model, horizon=None))) == summary(search(method, model))
