from functools import cache
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from falsbench.evaluation.tally import Budget, Tally
from falsbench.problem.problem import Problem
from falsbench.search.method import run_method
from falsbench.simulation.simulator import simulator_for
from falsbench.sweep.config.components import build

CONF = Path(__file__).parents[2] / "conf"


@pytest.fixture(scope="session")
def configured():
    """The method of a file in conf/method, with some settings changed."""

    def configure(name, optimizer="lbfgsb", **settings):
        method = OmegaConf.merge(OmegaConf.load(CONF / "method" / f"{name}.yaml"), settings)
        config = {"method": method, "optimizer": OmegaConf.load(CONF / "optimizer" / f"{optimizer}.yaml")}
        return build(OmegaConf.to_container(OmegaConf.create(config), resolve=True)["method"], "method")

    return configure


@pytest.fixture(scope="session")
def search():
    """Checks and runs a method as the framework does, and returns the tally."""
    problem_of = cache(Problem)

    def run(method, model, seed=1, sim_time=float("inf"), sketch=None):
        problem, simulator, tally = problem_of(model), simulator_for(model), Tally()
        getattr(method, "check", lambda _: None)(problem)
        getattr(method, "check_simulator", lambda _: None)(simulator)
        run_method(method, problem, simulator, seed, Budget(sim_time), tally, sketch)
        return tally

    return run
