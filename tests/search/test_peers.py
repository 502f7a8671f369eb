"""What the peers gradient, bayes, optuna and nevergrad are for, beyond the contract of every method."""

import logging
import random
import subprocess
import sys
import threading

import numpy as np
import pytest

from falsbench import InputError, build_model, falsify, load_model, signal_model
from falsbench.evaluation.verification import verify_witness
from falsbench.search.peers import Annealing, Cmaes

slow = pytest.mark.slow  # their libraries take seconds to import
WITH_EXTRAS = [pytest.param(name, marks=slow) for name in ("bayes", "optuna", "nevergrad")]
NEW = ["gradient", *WITH_EXTRAS]


def bowl(size, radius):
    """Only a ball of this radius violates, around a point off the center of the unit cube."""
    names = [f"p{k}" for k in range(size)]

    def height(times, inputs, parameters):
        return {"y": np.full(len(times), sum((parameters[name] - 0.3) ** 2 for name in names))}

    ranges, asked = dict.fromkeys(names, (0, 1)), {"r": f"always[0, 1](y > {radius**2})"}
    return signal_model(height, outputs=["y"], horizon=1, step=0.5, parameters=ranges, requirements=asked)


def cart(requirement, **signal):
    return build_model(
        variables=["x", "v"],
        inputs={"u": {"range": [-1, 1], "pieces": 4, **signal}},
        flow={"x": "v", "v": "u - v"},
        init="x == 0 and v == 0",
        horizon=8,
        requirements={"r": requirement},
    )


def costs(model, method, seeds=3, simulations=300, **settings):
    runs = [falsify(model, method, seed=seed, simulations=simulations, **settings) for seed in range(seeds)]
    return [run.simulations + run.gradients if run.witness else np.inf for run in runs]


def test_gradient_shoots_at_a_small_set(builtin):
    runs = [falsify(builtin("brusselator"), "gradient", seed=seed) for seed in range(10)]
    assert all(run.witness and run.gradients for run in runs)
    assert np.mean([run.simulations for run in runs]) < 11


def test_gradient_keeps_to_the_guards_that_it_has_passed(builtin):
    assert np.median(costs(builtin("narrow_gate"), "gradient", seeds=5)) < 80


def test_gradient_follows_a_requirement_to_a_narrow_violation():
    assert max(costs(cart("eventually[8, 8](abs(x - 1.2345) > 1e-4)"), "gradient")) < 60


def test_without_derivatives_gradient_pays_for_its_differences():
    run = falsify(bowl(5, 0.05), "gradient", simulations=400)
    assert run.witness and run.gradients == 0 and run.simulations > 5
    opaque = falsify(load_model("at", requirement="AT6a", opaque=True), "gradient", simulations=20)
    assert (opaque.gradients, opaque.sensitivity_time) == (0, 0)


@slow
def test_bayes_learns_a_bowl_sooner_than_cmaes():
    assert max(costs(bowl(5, 0.08), "bayes", seeds=2)) < min(costs(bowl(5, 0.08), "cmaes", seeds=2))


@pytest.mark.parametrize("method", NEW)
def test_it_meets_constraints_on_inputs(method):
    model = cart("always[0, 8](x < 3 or v > 0.3)", max_rate=0.3)
    run = falsify(model, method, simulations=600)
    assert verify_witness(model, run.witness)
    assert np.abs(np.diff(run.witness["inputs"]["u"])).max() <= 0.6 + 1e-9
    assert method == "gradient" or (run.gradients, run.sensitivity_time) == (0, 0)


@pytest.mark.parametrize("method", NEW)
@pytest.mark.parametrize(
    "question", [{"unsafe": "x^2 >= 1"}, {"requirements": {"r": "always[0, 1](x^2 < 1)"}}]
)
def test_it_takes_the_goals(method, question):
    model = build_model(variables=["x"], flow={"x": 0}, init="-1.5 <= x <= 2", horizon=1, **question)
    worst = falsify(model, method, goal="worst", simulations=40)
    assert worst.witness["state"]["x"] > 1.9
    distinct = falsify(model, method, goal="distinct", simulations=60)
    assert sorted(np.sign(each["state"]["x"]) for each in distinct.witnesses) == [-1, 1]


@pytest.mark.parametrize("method", ["uniform", "corners", "annealing", "cmaes", *NEW])
def test_it_chooses_its_pieces_and_stops_after_m_starts(method):
    run = falsify(cart("always[0, 8](x < 9)", pieces="any"), method, pieces=7, M=9)
    assert len(run.closest["inputs"]["u"]) == 7 and run.simulations == 9


@pytest.mark.parametrize("name", ["corners", "gradient", "bayes", "optuna", "nevergrad"])
def test_a_config_holds_the_defaults_of_its_class(configured, name):
    method = configured(name)
    assert method == type(method)()


def test_the_settings_of_the_first_peers_keep_their_positions():
    assert Annealing(1, 2, "max", 3).temperature == 3 and Cmaes(1, 2, "max", 0.5).sigma == 0.5


@slow
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("optuna", {"sampler": "CmaEsSampler"}),
        ("optuna", {"sampler": "QMCSampler"}),
        *(("nevergrad", {"algorithm": name}) for name in ("NGOpt", "MetaModel", "CmaFmin2", "Powell", "PSO")),
    ],
    ids=str,
)
def test_a_library_is_repeatable_and_leaves_no_trace(method, settings, tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    threads, generators = threading.enumerate(), (np.random.get_state()[1].tolist(), random.getstate())
    model = bowl(2, 1e-9)
    first, again, other = (
        falsify(model, method, seed=seed, simulations=25, **settings) for seed in (1, 1, 2)
    )
    assert first.closest == again.closest != other.closest
    assert falsify(bowl(2, 0.2), method, simulations=200, **settings).witness
    assert (np.random.get_state()[1].tolist(), random.getstate()) == generators
    assert threading.enumerate() == threads and not list(tmp_path.iterdir())
    printed = capfd.readouterr()
    assert not (printed.out or caplog.records)
    assert all(" simulation" in line for line in printed.err.splitlines())  # falsbench's own progress


@slow
@pytest.mark.parametrize(
    ("method", "settings", "options"),
    [
        ("optuna", {"sampler": "TPESampler"}, {"n_startup_trials": 20}),
        ("nevergrad", {"algorithm": "TwoPointsDE"}, {"popsize": 5}),
    ],
)
def test_options_reach_the_library(method, settings, options):
    usual, changed = (
        falsify(bowl(3, 1e-9), method, simulations=40, options=own, **settings) for own in ({}, options)
    )
    assert usual.closest != changed.closest


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("gradient", {"hopping": 2}, "method.hopping: expected a share from 0 to 1"),
        ("gradient", {"pieces": 0}, "method.pieces: expected a whole number"),
        ("bayes", {"scores": "rank"}, "did you mean 'ranks'"),
        ("optuna", {"options": 3}, "method.options: expected names with values"),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("optuna", {"sampler": "tpesampler"}, "did you mean 'TPESampler'"),
                ("optuna", {"sampler": "GridSampler"}, "GridSampler does not run.*search_space"),
                ("optuna", {"options": {"seed": 1}}, "seed comes from the run's"),
                ("optuna", {"sampler": "TPESampler", "options": {"n_startup": 1}}, "'n_startup_trials'"),
                ("nevergrad", {"algorithm": "TwoPointDE"}, "did you mean 'TwoPointsDE'"),
                ("nevergrad", {"algorithm": "DE", "options": {"crossover": "x"}}, "DE does not run with"),
            ]
        ),
    ],
)
def test_a_bad_setting_is_named(method, settings, message):
    with pytest.raises(InputError, match=message):
        falsify(bowl(2, 0.1), method, **settings)


@pytest.mark.parametrize(
    ("method", "module"),
    [("bayes", "sklearn.gaussian_process"), ("optuna", "optuna"), ("nevergrad", "nevergrad")],
)
def test_a_missing_extra_is_named_before_any_run(method, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'falsbench\[{method}\]'"):
        falsify(bowl(2, 0.1), method)


@slow
def test_the_peers_load_no_extra_until_it_is_needed():
    code = "import sys, falsbench.search.peers; print({'sklearn', 'optuna', 'nevergrad'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
