"""A sweep that verifies and exports, as `experiment=arch` does."""

import csv
import json

import pytest

import falsbench
from falsbench.evaluation import verification

CART = """\
variables: [x]
inputs: {u: {range: [0, 1], pieces: 2}}
instances:
  1: {inputs: {u: {pieces: any}}}
  2: {}
flow: {x: u}
init: {box: {x: 0}}
horizon: 8
requirements:
  low: always[0, 8](x < 0.5)
"""
SUITE = """\
verify: true
export: [arch, scenarios]
budget: {simulations: 20}
cases:
  tasks: ["cart.yaml model.instance=1,2"]
  methods: [method=uniform, method=uniform model.opaque=true]
"""


def rows(file):
    with file.open(newline="") as text:
        return {row["instance"]: row["falsified"] for row in csv.DictReader(text)}


@pytest.mark.slow
def test_it_verifies_once_and_never_exports_a_failed_witness_as_falsified(command, tmp_path):
    (tmp_path / "cart.yaml").write_text(CART)
    (tmp_path / "conf/experiment").mkdir(parents=True)
    (tmp_path / "conf/experiment/suite.yaml").write_text(SUITE)
    words, out = ("run", "-cd", "conf", "experiment=suite", "out=o", "n_jobs=1"), tmp_path / "o"
    first = command(*words)
    assert first.status == 0 and "Replaying 4 witnesses" in first.err and "4 of 4 witnesses hold" in first.out
    assert sorted(file.name for file in out.glob("export/arch/*")) == [
        "uniform-opaque=True.csv",
        "uniform.csv",
    ]
    assert rows(out / "export/arch/uniform.csv") == {"1": "yes", "2": "yes"}
    assert "gave the same result" in command("rerun", "o", "--identity", next(out.glob("cases/*")).stem).err

    for file in out.glob("records/*"):
        if (record := json.loads(file.read_text()))["settings"]["model"] == {"instance": 1}:
            record["witness"]["inputs"]["u"] = [0.0] * record["pieces"]["u"]
            file.write_text(json.dumps(record))
    second = command(*words)
    assert second.status == 1 and "Replaying 1 witness." in second.err
    assert "FAILED uniform on cart low (instance 1), seed 1" in second.out
    assert rows(out / "export/arch/uniform.csv") == {"1": "no", "2": "yes"}
    assert len(list(out.glob("export/scenarios/*"))) == 3
    assert "FAILED on replay" in (out / "report/index.html").read_text()
    assert command("export", "o", "--format", "arch", "--out", "again").status == 0
    assert rows(tmp_path / "again/uniform.csv") == {"1": "no", "2": "yes"}


def test_a_brief_replay_ends_soon_after_the_violation_and_accepts_no_more(tmp_path):
    (file := tmp_path / "cart.yaml").write_text(CART)
    model = falsbench.load_model(file)

    def verified(values, duration=8):
        witness = {"mode": "main", "state": {"x": 0}, "inputs": {"u": values}, "duration": duration}
        return verification.verify_briefly(model, witness)

    assert verified([0.8, 0]).reason.endswith("by time 1")
    assert verified([0, 0.126]).reason.endswith("by time 8")
    assert not any([verified([0, 0.12]), verified([0, 1], duration=4), verified([2, 0])])
