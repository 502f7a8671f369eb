import json

import numpy as np
import pytest

from falsbench.readers.loading import builtin_models

START = "x=0.5547,y=3.4944,vx=1.7184,vy=0.8177"


def test_simulate_gives_the_reference_values(command, tmp_path):
    words = ["--state", START, "--time", 4.3, "--sensitivity"]
    end = json.loads(command("simulate", "nav16", *words, "--json", "--plot", "t.png").out)
    assert (end["status"], end["time"], end["mode"]) == ("done", 4.3, "cell_3_1")
    assert end["state"] == pytest.approx(
        {"x": 3.50440852, "y": 1.39183983, "vx": 0.08410996, "vy": -0.94657972}
    )
    assert end["sensitivity"][0] == pytest.approx([1.78251883, 1.03285935, 1.08919681, 0.88360298])
    assert (end["jumps"][0]["from"], end["jumps"][-1]["to"]) == ("cell_0_3", "cell_3_1")
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert "cell_3_2 -> cell_3_1" in command("simulate", "nav16", *words).out


@pytest.mark.parametrize(
    ("words", "x"), [(["--inputs", "u=0,1"], 2), (["--inputs", "u=[1, 0]"], 1), ([], 1.5)]
)
def test_simulate_takes_inputs(command, ramp_file, words, x):
    text = ramp_file.read_text().replace("x: speed", "x: speed * u")
    ramp_file.write_text(text + "inputs: {u: {range: [0, 1], pieces: 2, every: 1}}")
    end = json.loads(command("simulate", ramp_file, "--state", "x=0", "--time", 3, "--json", *words).out)
    assert end["state"]["x"] == pytest.approx(x) and len(end["inputs"]["u"]) == 2


def test_a_blow_up_is_a_status_in_strict_json(command, ramp_file):
    ramp_file.write_text(ramp_file.read_text().replace("x: speed", "x: speed * x^2"))
    words = ["--state", "x=1", "--time", 3, "--parameters", "speed=2", "--json", "--sensitivity"]
    answer = command("simulate", ramp_file, *words)
    end = json.loads(answer.out, parse_constant=pytest.fail)
    assert (answer.status, end["status"]) == (0, "diverged") and np.isclose(end["time"], 0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate nav61 --state x=1 --time 1", "did you mean 'nav16'"),
        ("simulate nav16 --state x=1 --time 1", "no value for y, vx, vy"),
        ("simulate nav16 --state x=1,5,y=2 --time 1", "decimals with a point"),
        ("simulate nav16 --state x=1,x=2 --time 1", "x is given twice"),
        ("simulate nav16 --state 1,2 --time 1", "expected NAME=NUMBER"),
        ("simulate nav16 --state x=one --time 1", "'one' is not a number"),
        (f"simulate nav16 --state {START} --time nan", "time"),
        (f"simulate nav16 --state {START} --time 1 --mode cell_03", "did you mean 'cell_0_3'"),
        (f"simulate nav16 --state {START}", "--time"),
        ("check missing.yaml", "missing.yaml"),
        ("chek nav16", "did you mean 'check'"),
        ("model=nav16", "falsbench run model=nav16"),
    ],
)
def test_bad_input(command, words, message):
    answer = command(*words.split())
    assert answer.status == 2 and message in answer.err and not answer.out


def test_check_describes_a_model(command, ramp_file):
    answer = command("check", ramp_file)
    assert answer.status == 0 and "speed=1" in answer.out and "x in [0, 1] in rising" in answer.out
    ramp_file.write_text(ramp_file.read_text().replace("{flow", "{invariant: x >= 2, flow"))
    answer = command("check", ramp_file)
    assert answer.status == 2 and "Init is empty" in answer.err


def test_list_describes_everything(command):
    listed = dict(line.split(maxsplit=1) for line in command("list").out.splitlines() if line.startswith(" "))
    assert {name: listed[name] for name in builtin_models()} == builtin_models()
    assert {"unbounded", "cmaes", "lbfgsb", "lm", "paper", "variants", "leaderboard"} <= set(listed)
