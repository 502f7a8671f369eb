import json

import numpy as np
import pandas
import pytest

CART = """\
variables: [x]
inputs:
  u: {range: [0, 1], pieces: 2}
  w: {range: [0, 1], shape: linear}
horizon: 4
define: {twice: 2 * x}
flow: {x: u + w}
init: x == 0
unsafe: twice >= 6
"""


@pytest.fixture
def simulate(command, tmp_path):
    (tmp_path / "cart.yaml").write_text(CART)

    def run(table, *words):
        (tmp_path / "in.csv").write_text(table)
        return command("simulate", "cart.yaml", "--signals", "in.csv", "--json", *words)

    return run


@pytest.mark.parametrize(
    ("table", "words", "time", "x"),
    [
        ("t,u,w\n0,0,0\n1,2,2\n", [], 4, 6 + 7),
        ("t,u,w\n0,0,0\n1,2,2\n", ["--shape", "step", "--time", 2], 2, 2 + 2),
        ("Time [s];W;U\n0;0;0,5\n6;1;0\n", [], 6, 3 + 3),
        ("t,u\n0,1\n", ["--inputs", "w=0,1"], 4, 4 + 2),
        ("t,u,w\n0,9,9\n0,0,0\n1,0,1\n1,7,7\n1,1,3\n2,1,0\n", [], 4, 3 + 2),
    ],
)
def test_inputs_follow_the_table(simulate, table, words, time, x):
    answer = simulate(table, *words)
    end = json.loads(answer.out)
    assert (end["time"], end["state"]["x"]) == pytest.approx((time, x))


def test_unsafe_is_looked_for_along_the_signals(simulate):
    assert 2 <= json.loads(simulate("t,u,w\n0,0,0\n1,3,0\n").out)["unsafe"]["time"] < 2.05


def test_no_column_is_missed_or_ignored_in_silence(simulate):
    answer = simulate("t,u,v\n0,1,1\n")
    assert answer.status == 2 and "no column for the input w; found t, u, v" in answer.err
    assert "not used: remark" in simulate("t,u,w,remark\n0,1,1,start\n").err


def test_the_trace_has_every_signal_and_can_be_fed_back(simulate, tmp_path):
    first = simulate("t,u,w\n0,0,0\n1,2,2\n", "--trace", "new/out.csv")
    trace = pandas.read_csv("new/out.csv")
    assert list(trace) == ["t", "x", "twice", "u", "w"] and len(trace) > 1000
    assert trace.twice.to_numpy() == pytest.approx(np.where(trace.t < 1, 2 * trace.t**2, 8 * trace.t - 6))
    assert trace[trace.t.duplicated(keep=False)][["t", "u"]].to_numpy().tolist() == [[1, 0], [1, 2]]
    again = simulate((tmp_path / "new/out.csv").read_text())
    assert json.loads(again.out)["state"] == pytest.approx(json.loads(first.out)["state"])


def test_a_step_gives_even_rows_up_to_an_early_end(simulate, tmp_path):
    simulate("t,u,w\n0,1,0\n", "--trace", "out.csv", "--step", 0.1, "--time", 0.3)
    assert pandas.read_csv("out.csv", dtype=str).t.tolist() == ["0", "0.1", "0.2", "0.3"]
    (tmp_path / "cart.yaml").write_text(CART.replace("u + w", "u + x^2"))
    simulate("t,u,w\n0,1,0\n", "--trace", "out.csv", "--step", 0.5)
    assert pandas.read_csv("out.csv").x.to_numpy() == pytest.approx(np.tan([0, 0.5, 1, 1.5]))
