"""A Python box that hangs costs one simulation."""

import itertools
import re
import signal
import time
from contextlib import suppress

import numpy as np
import pytest

import falsbench
from falsbench import InputError, falsify, simulate
from falsbench.simulation.boxes import calls

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no alarm")
TIMEOUT = 0.3


def spin():
    while True:
        with suppress(Exception):
            pass


def sleep():
    time.sleep(1000)


def swallow():
    with suppress(BaseException):
        sleep()


def spin_natively():
    sum(itertools.repeat(0))


def signal_box(hang, timeout=TIMEOUT):
    def run(times, inputs, parameters):
        if inputs["u"][0] > 0.9:
            hang()
        return {"y": inputs["u"]}

    keys = {"inputs": {"u": {"range": [0, 1], "pieces": 1}}, "outputs": ["y"], "horizon": 1, "step": 0.5}
    return falsbench.signal_model(run, **keys, requirements={"low": "always(y < 2)"}, timeout=timeout)


def state_box(hang, timeout=TIMEOUT, hangs_at=lambda x: 0.9 < x < 1.01):
    def run(mode, state, duration):
        if hangs_at(state[0]):
            hang()
        return [0, duration], [state, state + duration]

    keys = {"variables": ["x"], "init": {"box": {"x": [0, 1]}}, "bounds": {"x": [0, 2]}, "horizon": 1}
    return falsbench.black_box_model(run, **keys, unsafe="x >= 1.95", timeout=timeout)


def three_starts(problem, simulator, rng):
    for value in (0.1, 0.95, 0.2):
        if not problem.unsafe:
            simulator.judge(problem.box.start([value]))
        else:
            simulator.run(falsbench.State(0, np.array([value])), 1)


three_starts.takes_requirements = True


def counts(endings):
    return {status: ending["count"] for status, ending in endings.items()}


@pytest.mark.parametrize("box", [signal_box, state_box])
@pytest.mark.parametrize("hang", [spin, sleep, swallow])
def test_a_hang_costs_one_simulation(box, hang):
    run = falsify(box(hang), three_starts)
    assert counts(run.endings) == {"done": 2, "hung": 1} and run.sim_time == run.simulations


@pytest.mark.parametrize("method", ["guided", "uniform", "bounded", "cmaes"])
def test_methods_go_on_after_a_state_box_has_hung(method):
    call = itertools.count(1)
    run = falsify(state_box(sleep, 0.05, lambda _: next(call) == 1), method, simulations=25)
    assert run.endings["hung"]["count"] == 1 < run.simulations


def test_the_end_of_the_run_interrupts_a_call(monkeypatch):
    monkeypatch.setattr(calls, "_OVERTIME", 0.01)
    assert falsify(signal_box(sleep, 500), three_starts, wall_time=0.5).stopped_by == "budget.wall_time"


def test_with_no_timeout_the_limit_follows_the_calls_so_far(monkeypatch):
    monkeypatch.setattr(calls, "TIMEOUT", 0.01)
    monkeypatch.setattr(calls, "_PATIENCE", 5.0)
    nap = [0.05]
    model = signal_box(lambda: time.sleep(nap[0]), None)
    assert simulate(model, None, 1, inputs={"u": 1}).status == "done"
    nap[0] = 1000
    end = simulate(model, None, 1, inputs={"u": 1})
    assert end.status == "hung" and float(re.search(r"within (\S+) s; .* timeout", end.message)[1]) >= 0.25


def test_the_programs_own_alarm_is_kept():
    handler = signal.signal(signal.SIGALRM, mine := lambda *_: None)
    timer = signal.setitimer(signal.ITIMER_REAL, 500)
    try:
        assert simulate(signal_box(sleep), None, 1, inputs={"u": 1}).status == "hung"
        assert signal.getsignal(signal.SIGALRM) is mine and 0 < signal.getitimer(signal.ITIMER_REAL)[0] < 500
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


@pytest.mark.parametrize(
    "call",
    [
        "signal_model(hang, outputs=['y'], horizon=1, step=1, timeout=500)",
        "black_box_model(hang, variables=['x'], init={'box': {'x': 0}})",
    ],
)
def test_the_timeout_is_a_setting_of_the_model(tmp_path, call):
    path = tmp_path / "box.py"
    path.write_text(f"import falsbench, time\nhang = lambda *_: time.sleep(1000)\nmodel = falsbench.{call}")
    end = simulate(falsbench.load_model(path, timeout=0.1), None, 1)
    assert (end.status, end.message) == ("hung", "it did not return within 0.1 s")
    with pytest.raises(InputError, match="has a timeout"):
        falsbench.load_model("vanderpol", timeout=1)


def test_a_timeout_is_a_positive_number():
    with pytest.raises(InputError, match="timeout"):
        signal_box(sleep, 0)


@pytest.mark.slow
def test_in_a_sweep_a_hang_in_native_code_costs_one_simulation_too(tmp_path):
    models = [signal_box(spin_natively), state_box(spin_natively), state_box(spin)]
    runs = falsbench.benchmark(models, three_starts, out=tmp_path, n_jobs=2)
    assert [counts(endings) for endings in runs.endings] == [{"done": 2, "hung": 1}] * 3
