"""Python functions from input signals to output signals, and models made opaque."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas
import pytest

import falsbench
from falsbench import InputError, Signal, falsify, load_model, simulate
from falsbench.evaluation.verification import verify_witness
from falsbench.simulation.boxes import size
from falsbench.sweep.execution import progress


def tank(times, inputs, parameters):
    return {"y": parameters["k"] * np.append(0, np.cumsum(inputs["u"][:-1] * np.diff(times)))}


def box(run=tank, **changes):
    keys = {"inputs": {"u": {"range": [0, 1], "pieces": 4}}, "outputs": ["y"], "horizon": 8, "step": 0.1}
    keys |= {"parameters": {"k": [1, 2]}, "requirements": {"low": "always(y < 13)"}}
    return falsbench.signal_model(run, **keys | changes)


@pytest.mark.parametrize("method", ["guided", "uniform", "corners", "annealing", "cmaes"])
def test_each_call_is_counted_but_the_replay_of_the_witness(method):
    calls = []
    model = box(lambda *given: calls.append(given) or tank(*given))
    run = falsify(model, method)
    assert (run.simulations, run.gradients, run.repeatable) == (len(calls) - 1, 0, True)
    assert 2 * run.witness["state"]["k"] * sum(run.witness["inputs"]["u"]) == pytest.approx(
        13 - run.witness["robustness"]
    )
    assert verify_witness(model, run.witness)
    assert calls[0][0] == pytest.approx(np.arange(81) * 0.1)


def test_an_outermost_always_ends_at_the_horizon():
    run = falsify(box(), requirement="always(y < 17)", simulations=50)
    assert run.endings["done"]["latest"] == 8 and run.closest["robustness"] == pytest.approx(1, abs=0.01)


def test_it_may_answer_with_a_table_at_its_own_times():
    model = box(
        lambda *_: pandas.DataFrame({"t": [0, 3, 9], "y": [0.0, 6, 0], "unused": "text"}), parameters=None
    )
    end = simulate(model, None, 8, times=[1, 8], requirement="always(y < 5)")
    assert end.signals.y.tolist() == [2, 1] and end.robustness == -1


def test_inputs_have_their_shapes():
    seen = {}
    model = box(lambda times, inputs, _: seen.update(inputs) or {"y": times}, parameters=None, step=1)
    for shape, values in (("step", [0, 0, 1, 1]), ("linear", [0, 0.5, 1, 1])):
        simulate(model, None, 8, inputs={"u": Signal([0, 2], [0, 1], shape)})
        assert seen["u"][:4].tolist() == values


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "expected a mapping"),
        ({"z": np.zeros(81)}, "lacks the output y"),
        ({"y": np.zeros(80)}, "each of the 81 times"),
        ({"y": ["a"] * 81}, "expected numbers"),
        ({"t": [0, 2, 1], "y": [0, 0, 0]}, "must not fall"),
        ({"t": np.ma.masked_equal([0, 4, 8], 4), "y": [0, 0, 0]}, "none may be missing"),
        ({"y": np.full(81, 1j)}, "expected numbers"),
    ],
)
def test_a_wrong_answer_is_named(answer, message):
    with pytest.raises(InputError, match=message):
        falsify(box(lambda *_: answer))


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (lambda: 1 / 0, "failed"),
        (lambda: {"y": [np.nan] * 81}, "diverged"),
        (lambda: {"t": [0, 1], "y": [0, 0]}, "stopped"),
    ],
)
def test_a_fault_costs_one_simulation(fault, status):
    run = falsify(box(lambda *given: fault() if given[1]["u"][0] < 0.5 else tank(*given)), "uniform")
    assert run.status == "falsified" and run.endings[status]["first"]["inputs"]["u"][0] < 0.5


@pytest.mark.parametrize(
    ("y", "halfway"),
    [
        (np.ma.masked_greater([0.0, 2, 99], 50), 1),
        (np.ma.masked_greater([[0.0], [2], [99]], 50), 1),
        (np.ma.masked_greater([0, 2, 99], 50), 0),
        ([0.0, 2.0, np.ma.masked], 1),
        ([0, 2, np.ma.masked], 0),
        ([0.0, 2.0, None], 1),
        ([0, 2, None], 0),
        ([0.0, 2.0, pandas.NA], 1),
        (pandas.Series([0, 2, None], dtype="Float64"), 1),
        (pandas.Series([0, 2, None], dtype="Int64"), 0),
        (pandas.Series([False, True, None], dtype="boolean"), 0),
    ],
)
def test_a_missing_sample_ends_the_outputs_and_whole_numbers_still_hold(y, halfway):
    model = box(lambda *_: {"y": y}, parameters=None, step=4)
    end = simulate(model, None, 8, times=[2], requirement="always(y < 50)")
    assert (end.status, end.time, end.holds, end.signals.y[0]) == ("diverged", 4, None, halfway)


def test_a_simulation_that_would_not_fit_in_memory_is_refused_before_the_box_runs(monkeypatch):
    monkeypatch.setattr(size, "_memory", lambda: 4e9)
    calls = []
    with pytest.raises(InputError, match="memory is 1,000,000 steps"):
        falsify(box(lambda *given: calls.append(given), step=4e-6))
    with pytest.raises(InputError, match=r"100 signals, .* 150,000 steps"):
        falsify(
            box(lambda *given: calls.append(given), step=4e-5, outputs=["y", *(f"y{k}" for k in range(97))])
        )
    with pytest.raises(InputError, match="10,000,000 steps of 3 signals"):
        simulate(box(lambda *given: calls.append(given)), {"k": 1}, 1e6)
    assert not calls


def test_a_violation_that_does_not_come_again_is_no_witness():
    answers = iter([20.0] + [0.0] * 99)
    run = falsify(box(lambda times, *_: {"y": np.full(len(times), next(answers))}), simulations=5)
    assert (run.status, run.repeatable) == ("exhausted", False)


def test_verify_says_if_half_the_step_mends_it():
    model = box(lambda times, *_: {"y": times + 60 * times[1]})
    verdict = verify_witness(model, falsify(model).witness)
    assert verdict.holds and "half the step" in verdict.caveat


def test_progress_is_shown_and_an_interrupt_keeps_the_best_input(monkeypatch, capsys):
    monkeypatch.setattr(progress.Ticker, "is_due", lambda _: True)
    peaks = []

    def run(*given):
        if len(peaks) == 6:
            raise KeyboardInterrupt
        peaks.append((answer := tank(*given))["y"][-1])
        return answer

    with pytest.raises(KeyboardInterrupt) as caught:
        falsify(box(run), "uniform", requirement="always(y < 99)")
    assert caught.value.closest["robustness"] == pytest.approx(99 - max(peaks))
    assert "6 simulations, best robustness" in capsys.readouterr().err


@pytest.mark.slow
def test_an_interrupted_sweep_stores_the_best_input(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import pathlib, time, falsbench\n"
        "def run(times, inputs, parameters):\n"
        "    print(file=open('calls', 'a')); time.sleep(0.05); return {'y': inputs['u']}\n"
        "model = falsbench.signal_model(run, inputs={'u': {'range': [0, 1]}}, outputs=['y'],"
        " horizon=1, step=1, requirements={'low': 'always(y < 2)'})\n"
    )
    sweep = subprocess.Popen(
        [sys.executable, "-m", "falsbench", "run", "slow.py", "out=o"],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while sweep.poll() is None and not ((calls := tmp_path / "calls").exists() and calls.stat().st_size > 5):
        time.sleep(0.05)
    sweep.send_signal(signal.SIGINT)
    sweep.wait(60)
    (kept,) = (json.loads(file.read_text())["closest"] for file in tmp_path.glob("o/interrupted/*"))
    assert kept["robustness"] == pytest.approx(2 - kept["inputs"]["u"][0])


@pytest.mark.slow
def test_a_sweep_takes_it_beside_other_models(tmp_path):
    runs = falsbench.benchmark([box(), "vanderpol"], "cmaes", out=tmp_path, simulations=500, n_jobs=1)
    assert runs.status.tolist() == ["falsified"] * 2 and set(runs.requirement.dropna()) == {"low"}


def test_an_opaque_model_shows_no_mode_and_no_derivative():
    def spy(problem, simulator, rng):
        judged = simulator.judge(problem.sample_init(rng))
        trace = judged.trajectory.trace
        assert not (
            simulator.exact_sensitivities or trace.modes.any() or trace.rates.any() or judged.trajectory.jumps
        )
        assert "speed" in judged.signals
        with pytest.raises(InputError, match="only whole simulations"):
            simulator.run(problem.sample_init(rng), 1)

    spy.takes_requirements = True
    model = load_model("at", requirement="AT1", opaque=True)
    assert falsify(model, spy).simulations == 1
    assert falsify(model).gradients == 0
    with pytest.raises(InputError, match="needs the model's state"):
        falsify(model, "refined")


@pytest.mark.parametrize("name", ["brusselator", "nav16"])
def test_an_opaque_model_keeps_its_unsafe(name):
    run = falsify(model := load_model(name, opaque=True), "cmaes", simulations=3000)
    assert verify_witness(model, run.witness)
    start = run.witness["state"], run.witness["duration"], run.witness["mode"]
    assert simulate(load_model(name), *start).until_unsafe().status == "unsafe"


@pytest.mark.parametrize("method", ["guided", "uniform", "corners", "cmaes"])
@pytest.mark.parametrize(("limit", "status"), [(7, "falsified"), (9, "exhausted")])
def test_a_box_with_nothing_to_choose_is_simulated_once(method, limit, status):
    model = box(
        lambda times, *_: {"y": times},
        inputs=None,
        parameters=None,
        requirements={"low": f"always(y < {limit})"},
    )
    run = falsify(model, method)
    assert (run.status, run.simulations) == (status, 1)
    assert not run.witness or verify_witness(model, run.witness)
