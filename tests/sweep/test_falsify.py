import sys
from dataclasses import dataclass, replace

import hydra
import numpy as np
import pytest

import falsbench
from falsbench.search.guided import Guided
from falsbench.sweep.config import catalog
from falsbench.sweep.execution.search import Search


def timeless(run):
    return replace(run, wall_time=0)


def from_the_top(problem, simulator, rng, top=1.0):
    simulator.propose(problem.system.state([top]), 2.0)


@dataclass
class Polished:
    optimizer: object

    def __call__(self, problem, simulator, rng):
        simulator.run(problem.sample_init(rng), self.optimizer.evaluations)


def test_one_seed_gives_one_run_also_inside_a_hydra_application():
    model = falsbench.load_model("nav16")
    first = falsbench.falsify(model, method="unbounded", seed=1, optimizer="lm")
    other = falsbench.falsify("nav16", method="unbounded", seed=np.int64(2), optimizer="lm")
    with hydra.initialize(version_base=None):
        again = falsbench.falsify(model, method="unbounded", seed=1, optimizer="lm")
        assert hydra.compose(overrides=["+a=1"]).a == 1
    assert (first.status, first.optimizer) == ("falsified", "lm")
    assert timeless(first) == timeless(again) and first.witness != other.witness


def test_the_default_method_is_guided(ramp_file):
    run = falsbench.falsify(ramp_file)
    assert (run.method, run.status) == ("guided", "falsified")


def test_settings_and_budget_are_keywords(ramp_file):
    run = falsbench.falsify(ramp_file, "uniform", T=np.float64(0.5), horizons=2)
    assert (run.status, run.sim_time, run.simulations, run.witness) == ("exhausted", 4, 8, None)
    assert falsbench.falsify(ramp_file, "bounded", T=3, M=1).label == "bounded T=3"


@pytest.mark.parametrize(
    ("arguments", "status", "stopped_by", "words"),
    [
        ({}, "falsified", "witness", "confirmed"),
        ({"T": 1, "M": 3}, "exhausted", "method", "limit of its own"),
        ({"T": 1, "sim_time": 2.5}, "exhausted", "budget.sim_time", "simulated time"),
        ({"T": 1, "simulations": 3}, "exhausted", "budget.simulations", "budget of simulations"),
        ({"T": 1, "wall_time": 1e-9}, "exhausted", "budget.wall_time", "wall time"),
    ],
)
def test_a_run_says_what_stopped_it(ramp_file, arguments, status, stopped_by, words):
    run = falsbench.falsify(ramp_file, "uniform", **arguments)
    assert (run.status, run.stopped_by) == (status, stopped_by) and words in run.message


@pytest.mark.parametrize("budget", range(1, 9))
def test_a_black_box_is_called_no_more_often_than_the_budget_allows(budget):
    calls = []

    def ramp(mode, x, duration):
        calls.append(duration)
        return [0, duration], [x, x + duration]

    def differentiate(problem, simulator, rng):
        while True:
            simulator.run(problem.sample_init(rng), 1.0, sensitivity=True)

    box = falsbench.black_box_model(ramp, variables=["x"], init={"box": {"x": [0, 1]}}, unsafe="x >= 9")
    run = falsbench.falsify(box, differentiate, simulations=budget)
    assert (run.stopped_by, run.simulations, run.gradients) == ("budget.simulations", len(calls), 0)
    assert budget - 1 <= len(calls) <= budget


def test_a_method_that_gives_up_late_was_not_stopped_by_the_clock(ramp_file):
    run = falsbench.falsify(ramp_file, lambda problem, simulator, rng: None, wall_time=1e-9)
    assert run.wall_time > 1e-9 and run.stopped_by == "method"


def test_a_function_or_a_class_is_a_method(ramp_file):
    found = falsbench.falsify(ramp_file, from_the_top)
    assert (found.method, found.witness["state"]) == ("from_the_top", {"x": 1.0})
    assert falsbench.falsify(ramp_file, from_the_top, top=0.5).status == "exhausted"
    run = falsbench.falsify(ramp_file, Polished, optimizer={"name": "lm", "evaluations": 7})
    assert (run.optimizer, run.sim_time) == ("lm", 7)
    with pytest.raises(ZeroDivisionError):
        falsbench.falsify(ramp_file, lambda problem, simulator, rng: 1 / 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "unbonded"}, "did you mean 'unbounded'"),
        ({"method": "bounded", "t": 3}, "did you mean 'T'"),
        ({"method": "uniform", "optimizer": "lm"}, "takes no optimizer"),
        ({"method": "uniform", "seed": -1}, "seed"),
        ({"method": "uniform", "sim_time": float("nan")}, r"budget\.sim_time"),
        ({"method": "uniform", "simulations": 2.5}, r"budget\.simulations: expected a whole number"),
        ({"method": from_the_top, "tip": 1}, "did you mean 'top'"),
        ({"method": Polished}, r"method\.optimizer: this setting needs a value"),
        ({"method": lambda problem: None}, r"\(problem, simulator, rng\)"),
        ({"method": 3}, "a name, a class or a function"),
    ],
)
def test_bad_arguments(ramp_file, arguments, message):
    with pytest.raises(falsbench.InputError, match=message):
        falsbench.falsify(ramp_file, **arguments)


def test_an_entry_point_is_a_method_by_name(command, ramp_file, stored, tmp_path, monkeypatch, request):
    site = tmp_path / "site"
    (info := site / "topping-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: topping\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[falsbench.methods]\ntop = topping:search\n")
    (site / "topping.py").write_text(
        "def search(problem, simulator, rng, x=1.0):\n    simulator.propose(problem.system.state([x]), 2.0)\n"
    )
    monkeypatch.syspath_prepend(site)
    catalog.installed.cache_clear()
    request.addfinalizer(catalog.installed.cache_clear)

    assert "topping:search" in command("list").out and "topping" not in sys.modules
    assert falsbench.falsify(ramp_file, "top", x=0.95).witness["state"] == {"x": 0.95}
    command(
        "run", "method=top", "method.x=0.5,1", "model=file", f"model.path={ramp_file}", "out=o", "n_jobs=1"
    )
    assert {record["settings"]["method"]["x"]: record["status"] for record in stored("o")} == {
        0.5: "exhausted",
        1: "falsified",
    }


def test_a_search_that_was_warmed_up_compiles_nothing_and_takes_the_same_course(monkeypatch):
    def search():
        return Search(replace(falsbench.load_model("brusselator")), Guided(), "guided", {"wall_time": None})

    cold, warm = search().run(Guided(), 1), search()
    warm.warm_up()
    monkeypatch.setattr("falsbench.simulation.taylor.simulator.Machine", None)
    assert timeless(warm.run(Guided(), 1)) == timeless(cold)


def test_an_infinite_robustness_is_infinite(ramp_file):
    violated = falsbench.falsify(ramp_file, requirement="once[1, 2](x >= 0)")
    held = falsbench.falsify(ramp_file, requirement="historically[1, 2](x > 5)", simulations=5)
    assert (violated.witness["robustness"], held.closest["robustness"]) == (-float("inf"), float("inf"))
