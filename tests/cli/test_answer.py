"""What `run` says of what it found."""

import csv
import io
import json
import shlex
from pathlib import Path

import pytest

import falsbench
from falsbench.cli import answer
from falsbench.sweep.storage.store import open_results

FLOW = {"flow": {"x": 1}}


def said(modes, **settings):
    model = falsbench.build_model(
        variables=["x"], modes=modes, init={"mode": "a", "box": {"x": [0, 1]}}, unsafe="x >= 9", horizon=5
    )
    run = falsbench.falsify(model, "uniform", **settings)
    record = {**vars(run), "model_digest": "", "identity": ""}
    record["settings"] = {"budget": {"sim_time": 7, "wall_time": 60}}
    # As if the clock had stopped it, which is when a longer search is advised.
    return "\n".join(answer.of_one_run(record | {"stopped_by": "budget.wall_time"}, Path("out")))


@pytest.mark.parametrize(
    ("modes", "status"),
    [
        ({"a": FLOW | {"transitions": {"guard": "x <= 5", "to": "a"}}}, "zeno"),
        ({"a": {"flow": {"x": "sqrt(x - 2)"}}}, "diverged"),
        (
            {
                "a": FLOW | {"transitions": {"guard": "x <= 5", "to": "b"}},
                "b": FLOW | {"invariant": "x >= 2"},
            },
            "left_invariant",
        ),
    ],
)
def test_a_broken_model_does_not_look_safe(modes, status):
    text = said(modes, M=4)
    assert f"warning: every trajectory from Init ended early: 4 as {status} at time 0" in text
    assert "longer" not in text


def test_to_leave_the_invariant_after_a_while_is_no_fault():
    text = said({"a": FLOW | {"invariant": "x <= 3"}}, M=4)
    assert "4 as left_invariant by time 2." in text and "at distance 6 from Unsafe" in text
    assert "warning" not in text and "raise it to search longer" in text


def test_one_run_leads_with_its_answer_and_tells_what_was_not_searched(command, ramp_file):
    ramp_file.write_text(ramp_file.read_text() + "inputs: {u: {range: [0, 1]}}")
    words = [
        "model=file",
        f"model.path={ramp_file}",
        "model.unsafe=x>=4",
        "method=cmaes",
        "budget.sim_time=99",
    ]
    out = command("run", *words, "out=o", "n_jobs=1").out
    assert out.startswith("In ramp no counterexample was found.") and "ERT" not in out
    assert (
        "Closest: from x=1 in mode rising, with u=" in out and "at distance 1 from Unsafe at time 2." in out
    )
    assert (
        "budget.sim_time=99 stopped the run" in out and "note: Inputs of one piece are held constant" in out
    )
    (row,) = csv.DictReader(io.StringIO(command("export", "o", "--format", "csv").out))
    assert (float(row["closest.distance"]), row["endings.done.count"]) == (pytest.approx(1), "50")
    assert falsbench.load_results("o")["closest"][0] == command("export", "o").records[0]["closest"]


def test_an_init_inside_unsafe_is_warned_of(command, ramp_file):
    told = command("run", "model=file", f"model.path={ramp_file}", "model.unsafe=x<=5", "out=o", "n_jobs=1")
    assert told.out.startswith("ramp is falsified.") and "it takes no time" in told.out
    assert "warning: Init meets Unsafe" in told.err


def test_records_of_the_first_release_can_be_put_into_words():
    records = open_results(Path(__file__).parents[1] / "releases/bad1afe/results").records
    exhausted = [record for record in records if not record["witness"]]
    assert len(list(answer.of_many_runs(exhausted))) == 1
    assert "no counterexample" in next(answer.of_one_run(exhausted[0], Path("out")))


IDLE = [f"idle{k}" for k in range(30)]
GAIN = f"""
variables: [{", ".join(IDLE)}, x]
parameters: {{gain: [0.5, 2], loss: 1}}
inputs:
  u: {{range: [0, 1], pieces: 3, min_gap: 1}}
  w: {{range: [0, 1], pieces: 2}}
  off: {{range: [0, 0]}}
horizon: 5
flow: {{{", ".join(f"{name}: 0" for name in IDLE)}, x: gain * u + off - loss * x}}
init: {" and ".join(f"{name} == 0" for name in [*IDLE, "x"])}
requirements:
  low: always[0, 5](x < 1.7)
"""


def test_a_witness_shows_what_was_searched_and_replays_exactly(command):
    Path("gain.yaml").write_text(GAIN)
    out = command("run", "gain.yaml", "out=my runs", "n_jobs=1").out
    (record,) = command("export", "my runs").records
    assert record["searched"] == ["gain", "u", "w"]
    assert f"seed 1: from gain={record['witness']['state']['gain']:.6g}, with u=" in out
    assert not any(word in out for word in ("idle", "off", "0.9999999", "fixed times"))

    (replay,) = (shlex.split(line.partition("falsbench")[2]) for line in out.splitlines() if "replay" in line)
    replayed = json.loads(command(*replay, "--json", "--plot", "why.svg").out)
    assert replayed["robustness"] == pytest.approx(record["witness"]["robustness"], rel=1e-9)
    assert "From gain=" in Path("why.svg").read_text(encoding="utf-8")
    assert "--state: a record is replayed as it is" in command(*replay, "--state", "x=1").err


def test_a_sweep_over_a_parameter_warns_of_nothing(command, ramp_file):
    told = command("run", ramp_file, "model.parameters.speed=1,2", "out=o", "n_jobs=1")
    assert "ramp (speed=2)" in told.out and "warning" not in (told.out + told.err).lower()


def test_verify_tells_how_far_it_is(command, ramp_file):
    command("run", ramp_file, "method=uniform", "seed=range(1,21)", "out=o", "n_jobs=1")
    lines = command("verify", "o").err.splitlines()
    assert lines == ["Replaying 20 witnesses.", *(f"{k}/20 witnesses, 0 failed" for k in range(2, 21, 2))]
