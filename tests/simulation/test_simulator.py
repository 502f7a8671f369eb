"""What holds whichever simulator runs a model."""

import os
import subprocess
import sys

import numba
import pytest

from falsbench import InputError, build_model, load_model, simulate
from falsbench.simulation.simulator import simulator_for


@pytest.mark.parametrize("integrator", ["taylor", "dop853", "radau"])
def test_a_deadline_interrupts_a_simulation_that_would_never_end(integrator):
    circle = {"a": {"flow": {"x": "y", "y": "-x"}}}
    model = build_model(variables=["x", "y"], modes=circle, init="x == 0 and y == 1", integrator=integrator)
    run = simulator_for(model).run(model.system.state([0, 1]), 1e12, trace=True, deadline=0.0)
    assert run.status == "interrupted"
    assert 0 < run.effort == run.time == pytest.approx(run.trace.times[-1])


def test_with_numba_turned_off_a_model_runs_on_scipy_and_says_so():
    code = "import falsbench as f; print(f.simulate(f.load_model('lorenz'), [1, 1, 1], 0.5).state[0])"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert "NUMBA_DISABLE_JIT" in done.stderr
    assert float(done.stdout) == pytest.approx(simulate(load_model("lorenz"), [1, 1, 1], 0.5).state[0])


def test_with_numba_turned_off_the_engine_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        simulate(load_model("lorenz", integrator="taylor", unsafe="x >= 99"), [1, 1, 1], 1.0)
