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
        ("simulate nav16", "Init is not one point"),
        ("simulate at --shape step", "give that too"),
        ("simulate at --step 1", "give that too"),
        ("simulate at --trace out.csv --step 0", "--step: expected a positive number"),
        ("simulate nav16 --signals in.csv", "nav16 has no inputs"),
        ("simulate at --signals in.csv", "in.csv"),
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


def test_check_prints_the_formulas_as_they_were_understood(command):
    out = command("check", "bouncing_ball", "--unsafe", "abs(x - 330) <= 0.1").out
    assert "vy' = -1" in out and "invariant    y >= 0" in out and "abs(x - 330) <= 0.1 in any mode" in out
    assert "to fly when y <= 0 and vy < 0, with vy := -0.75 * vy" in out


def test_check_cuts_a_large_model_short_unless_asked(command):
    brief, whole = (command("check", "nav16", *flags).out for flags in ([], ["--all"]))
    assert (brief.count("\nmode "), whole.count("\nmode ")) == (12, 16) and "4 more modes" in brief


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("x >= 2.9", "x >= 2.9 and x <= 2", "Unsafe is empty"),
        ("x >= 2.9", "x >= 0.9", "Init meets Unsafe"),
        ("x: speed", "x: log(x - 2)", "ended at time 0, as diverged"),
    ],
)
def test_check_does_not_call_a_pointless_model_valid(command, ramp_file, old, new, warning):
    assert "is valid" in command("check", ramp_file).out
    ramp_file.write_text(ramp_file.read_text().replace(old, new))
    out = command("check", ramp_file).out
    assert out.count(warning) == 1 and "is valid" not in out


@pytest.mark.parametrize(
    ("result", "status", "said"),
    [
        ("[0, time], [x, x]", 0, "is valid"),
        ("x", 2, "expected (times, states)"),
        ("1 / 0", 2, "ZeroDivisionError"),
    ],
)
def test_check_calls_a_black_box_once(command, tmp_path, result, status, said):
    (tmp_path / "box.py").write_text(
        f"import falsbench\ndef box(mode, x, time):\n    print('called')\n    return {result}\n"
        "model = falsbench.black_box_model(box, variables=['x'], init='0 <= x <= 1', unsafe='x >= 2')"
    )
    answer = command("check", "box.py")
    assert (answer.status, answer.out.count("called")) == (status, 1) and said in answer.out + answer.err


@pytest.mark.parametrize(("x", "time", "when"), [(0, 5, 2.9), (0, 2, None), (5, -4, -2), (3, -1, 0)])
def test_simulate_tells_when_it_passed_through_unsafe(command, ramp_file, x, time, when):
    words = ["simulate", ramp_file, "--unsafe", "2.9 <= x <= 3", "--state", f"x={x}", "--time", time]
    end = json.loads(command(*words, "--json").out)
    assert end["time"] == time and ("passed through Unsafe" in command(*words).out) == (when is not None)
    if when is None:
        assert end["unsafe"] is None
    else:
        assert (
            end["unsafe"]["time"] == pytest.approx(when, abs=0.06) and 2.9 <= end["unsafe"]["state"]["x"] <= 3
        )
