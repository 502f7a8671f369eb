"""Every kind of dynamics, with every kind of input, property and method: the table in docs/running.md."""

import math
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.optimize import differential_evolution

from falsbench import InputError, black_box_model, build_model, falsify, load_model, signal_model, simulate
from falsbench.evaluation.verification import verify_witness

# In each model x starts between 0 and 1, and rises at a rate between 0 and 1 until time 2.
INPUTS = {
    "none": None,
    "pieces": {"range": [0, 1], "pieces": 3},
    "min_gap": {"range": [0, 1], "pieces": 3, "min_gap": 0.4},
    "endless": {"range": [0, 1], "pieces": math.inf, "every": 0.5},
}
# The middle of each range keeps x below this, so a search has to find something.
LIMIT = 1.6
PROPERTIES = {
    "set": {"unsafe": "{}"},
    "bounded condition": {"requirements": {"r": "always[0.5, 2](not ({}))"}},
    "bounded formula": {"requirements": {"r": "always[0, 1.9](eventually[0, 0.1](not ({})))"}},
    "formula with no bound": {"requirements": {"r": "always(eventually[0, 0.1](not ({})))"}},
}
SHOOTING = ("refined", "unbounded", "bounded")


def asking(kind, bad):
    return yaml.safe_load(yaml.safe_dump(PROPERTIES[kind], width=1000).replace("{}", bad))


def common(signal):
    return {"horizon": 2, **({"inputs": {"u": signal}} if signal else {"parameters": {"u": 0.5}})}


def equations(signal, kind, folder):
    question = asking(kind, f"x >= {LIMIT}")
    return build_model(variables=["x"], flow={"x": "u"}, init="0 <= x <= 1", **common(signal), **question)


def components(signal, kind, folder):
    idle = {"flow": {"x": 0}, "transitions": [{"guard": "t >= 0.1", "to": "busy"}]}
    pump = {"start": "idle", "modes": {"idle": idle, "busy": {"flow": {"x": "u"}}}}
    keys = common(signal) | asking(kind, f"x >= {LIMIT}")
    return build_model(variables=["x"], components={"pump": pump}, init="0 <= x <= 1", **keys)


def choices(signal, kind, folder):
    """With the usual choices y stops at 0.2. To pass 1.1 it must rise faster than usual, and stop late."""
    stop = {"guard": "y >= 0.2", "to": "shut", "optional": True}
    modes = {
        "open": {"flow": {"x": "u", "y": [0, 1]}, "transitions": [stop]},
        "shut": {"flow": {"x": "u", "y": 0}},
    }
    init = {"mode": "open", "box": {"x": [0, 1], "y": 0}}
    keys = common(signal) | asking(kind, "x >= 1.2 and y >= 1.1 and t <= 2")
    return build_model(variables=["x", "y"], modes=modes, init=init, **keys)


def state_box(signal, kind, folder):
    def rise(mode, state, duration):
        times = np.linspace(0, duration, 21)
        return times, state + 0.5 * times[:, None]

    question = asking(kind, f"x >= {LIMIT}")
    return black_box_model(
        rise, variables=["x"], init="0 <= x <= 1", bounds={"x": [0, 3]}, horizon=2, **question
    )


def signal_box(signal, kind, folder):
    def rise(times, inputs, parameters):
        rates = inputs["u"] if signal else np.full(len(times), 0.5)
        return {"x": parameters["x0"] + np.append(0, np.cumsum(rates[:-1] * np.diff(times)))}

    keys = {"inputs": {"u": signal} if signal else None, "parameters": {"x0": [0, 1]}}
    return signal_model(rise, outputs=["x"], horizon=2, step=0.05, **keys, **asking(kind, f"x >= {LIMIT}"))


def fmu(signal, kind, folder):
    if not shutil.which("cc"):
        pytest.skip("it needs a C compiler")
    if not (folder / "store.fmu").exists():
        runpy.run_path(Path(__file__).parents[1] / "releases/850691a/build_fmu.py")["build"](
            folder / "store.fmu"
        )
    document = {"fmu": "store.fmu", "horizon": 2, "parameters": {"y.start": [0, 1]}}
    document |= {"inputs": {"u": signal or {"range": [0.5, 0.5]}}, **asking(kind, f"y >= {LIMIT}")}
    (folder / "store.yaml").write_text(yaml.safe_dump(document))
    return load_model(folder / "store.yaml")


def evolve(problem, simulator, rng):
    """As in docs/own-method.md."""
    box = problem.box
    while True:
        bounds = list(zip(box.low, box.high, strict=True))
        differential_evolution(
            lambda x: simulator.judge(box.start(x)).robustness, bounds, popsize=5, seed=rng
        )


evolve.takes_requirements = True


def refusal(dynamics, kind, method):
    """Multiple shooting glues trajectories that start anywhere, and know nothing of their past."""
    if method in SHOOTING and dynamics in (signal_box, fmu):
        return "needs the model's state"
    return "searches for a set of states" if method in SHOOTING and "formula" in kind else None


# A box with a state is a function of that state and of a duration alone, so it has no inputs.
ROWS = [
    pytest.param(dynamics, signal, marks=[pytest.mark.slow] * (dynamics is fmu))  # it starts many processes
    for dynamics in (equations, components, choices, state_box, signal_box, fmu)
    for signal in INPUTS
    if dynamics is not state_box or signal == "none"
]
SLOW = pytest.param(
    ("refined", "unbounded", "uniform", "corners", "annealing", "gradient", evolve), marks=pytest.mark.slow
)


@pytest.mark.parametrize("methods", [("guided", "cmaes", "bounded"), SLOW], ids=["some", "the others"])
@pytest.mark.parametrize(("dynamics", "signal"), ROWS, ids=lambda each: getattr(each, "__name__", each))
def test_each_cell_finds_its_counterexample_or_is_refused(dynamics, signal, methods, tmp_path):
    for kind in PROPERTIES:
        model = dynamics(INPUTS[signal], kind, tmp_path)
        for method in methods:
            if reason := refusal(dynamics, kind, method):
                with pytest.raises(InputError, match=reason):
                    falsify(model, method)
            else:
                check_search(model, method, kind)


@pytest.mark.slow
@pytest.mark.parametrize("row", range(len(ROWS)))
def test_the_peers_with_extras_take_turns_at_the_cells(row, tmp_path):
    """They see a model only through the objective that cmaes has."""
    (dynamics, signal), kind = ROWS[row].values, list(PROPERTIES)[(row + row // 4) % len(PROPERTIES)]
    check_search(dynamics(INPUTS[signal], kind, tmp_path), ("bayes", "optuna", "nevergrad")[row % 3], kind)


def check_search(model, method, kind):
    # The paper's method may settle on a path that cannot be glued, and then gives up.
    runs = (falsify(model, method, seed=seed, simulations=3000) for seed in (1, 2, 3))
    witness = next((run.witness for run in runs if run.witness), None)
    assert witness, (kind, method)
    assert (verification := verify_witness(model, witness)), (kind, method, verification.reason)
    replay = simulate(model, scenario=witness)
    is_violated = replay.holds is False if model.requirement else replay.until_unsafe().status == "unsafe"
    assert is_violated, (kind, method)
