"""A user's program, written against release 850691a and never edited: `main(RESULTS, SCRATCH)`."""

import io
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas

import falsbench
from falsbench.report import compare, plot_verdict

MODELS = Path(__file__).with_name("models")


def main(results, scratch):
    stored_runs(results)
    witnesses_by_hand(results)
    signals_and_traces(scratch)
    own_method_on_a_box(scratch)
    commands(results)


def stored_runs(folder):
    table = falsbench.load_results(folder)
    assert set(table["method"]) == {"guided", "unbounded"}
    (idle,) = table[table["requirement"] == "idle"].to_dict("records")
    assert (idle["status"], idle["idle_premises"]) == ("exhausted", ["x > 2"])
    assert math.isclose(idle["closest.robustness"], 1 + math.exp(-6), rel_tol=1e-6)
    assert "swing" in compare([folder])


def witnesses_by_hand(folder):
    found = falsbench.load_results(folder).query("status == 'falsified'")
    witnesses = dict(zip(found["model"], found["witness"], strict=True))

    def replay(file, **how):
        model = falsbench.load_model(MODELS / file)
        witness = witnesses[model.name]
        return falsbench.simulate(model, witness["state"], witness["duration"], witness["mode"], **how)

    assert replay("room.yaml", inputs=witnesses["room"]["inputs"]).state[0] <= 17.5 + 1e-6
    assert replay("pump.yaml").mode.endswith(".blown")
    assert replay("valve.yaml", choices=witnesses["valve"]["choices"]).state[0] >= 5.9 - 1e-6
    push = falsbench.Signal(witnesses["swing"]["input_times"]["push"], witnesses["swing"]["inputs"]["push"])
    end = replay("swing.yaml", inputs={"push": push}, requirement="low")
    assert end.holds is False and math.isclose(end.robustness, witnesses["swing"]["robustness"], rel_tol=1e-3)


def signals_and_traces(scratch):
    lag, times = falsbench.load_model(MODELS / "lag.yaml"), np.linspace(0, 8, 81)
    end = falsbench.simulate(lag, None, 8, inputs={"u": 1}, times=times, requirement="always[0, 8](x < 0.5)")
    assert np.allclose(end.signals["x"], 1 - np.exp(-times))
    verdict = falsbench.monitor("always[0, 8](x < 0.5)", end.signals)
    assert end.holds is verdict.holds is False and verdict.cause.comparison == "x < 0.5"
    assert np.allclose([end.robustness, verdict.robustness], math.exp(-8) - 0.5)
    plot_verdict(verdict, scratch / "verdict.png")
    assert (scratch / "verdict.png").read_bytes().startswith(b"\x89PNG")

    run = falsbench.falsify(lag, "corners", requirement="bounded", simulations=5)
    assert (run.status, run.witness, run.simulations) == ("exhausted", None, 5)
    assert 1 <= run.closest["robustness"] <= 2


class Highest:
    """Tries everything at the top of its range."""

    takes_requirements = True

    def __call__(self, problem, simulator, rng):
        simulator.judge(problem.box.start(problem.box.high))


def own_method_on_a_box(scratch):
    def run(times, inputs, parameters):
        return {"y": parameters["gain"] * inputs["u"]}

    box = falsbench.signal_model(
        run,
        inputs={"u": {"range": [0, 1], "pieces": 2}},
        outputs=["y"],
        parameters={"gain": [1, 2]},
        horizon=2,
        step=0.5,
        requirements={"small": "always(y < 1.5)"},
    )
    table = falsbench.benchmark(box, Highest, seeds=[1, 2], simulations=5, out=scratch / "box", n_jobs=1)
    assert table["status"].tolist() == ["falsified"] * 2
    assert np.allclose(table["witness.robustness"], -0.5) and np.allclose(table["witness.state.gain"], 2)


def commands(folder):
    def answer(*words):
        return subprocess.check_output([sys.executable, "-m", "falsbench", *map(str, words)], text=True)

    table = pandas.read_csv(io.StringIO(answer("export", folder, "--format", "csv", "--label", "unbounded")))
    assert table[["model", "status"]].values.tolist() == [["nav16", "falsified"]]
    flags = ["--state", "x=0", "--inputs", "u=1", "--time", 1, "--json"]
    assert math.isclose(
        json.loads(answer("simulate", MODELS / "lag.yaml", *flags))["state"]["x"], 1 - 1 / math.e
    )
