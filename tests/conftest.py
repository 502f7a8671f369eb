import json
import os
import sys
from functools import cache
from typing import NamedTuple

import pytest

# Set before numpy loads: many threads only slow the small matrices of the tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

RAMP = """\
name: ramp
variables: [x]
parameters: {speed: 1}
horizon: 2
modes:
  rising: {flow: {x: speed}}
init: {mode: rising, box: {x: [0, 1]}}
unsafe: {where: x >= 2.9}
"""


@pytest.fixture(autouse=True)
def no_detour():
    """Code that cannot be compiled directly still works, so only this tells that it has become slow."""
    yield
    if compiler := sys.modules.get("falsbench.compilation.compiler"):
        detours, compiler.detours = compiler.detours, {}
        assert not detours or os.environ.get("FALSBENCH_PLAIN_NUMBA")


class Answer(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs `falsbench WORDS` in this process, in an empty folder."""
    from falsbench.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return Answer(status, *capfd.readouterr())

    return run


@pytest.fixture
def ramp_file(tmp_path):
    """x = x0 + t, so within the horizon just the starts from 0.9 reach Unsafe."""
    path = tmp_path / "ramp.yaml"
    path.write_text(RAMP)
    return path


class Bench(NamedTuple):
    problem: object
    meter: object
    rng: object


@pytest.fixture
def bench():
    """What a method is given for a model, with no budget."""
    import numpy as np

    from falsbench.evaluation.meter import Meter
    from falsbench.evaluation.tally import Budget, Tally
    from falsbench.problem.problem import Problem
    from falsbench.simulation.simulator import simulator_for

    return lambda model: Bench(
        Problem(model), Meter(simulator_for(model), Budget(), Tally()), np.random.default_rng(0)
    )


@pytest.fixture(scope="session")
def builtin():
    from falsbench.readers.loading import load_model

    return cache(load_model)
