import csv
import io
import json
import math
import shutil
from pathlib import Path

import pytest

import falsbench
from falsbench.sweep.storage.store import Store, open_results

FORMAT_1 = Path(__file__).parents[2] / "releases/bad1afe/results"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(FORMAT_1, tmp_path / "copy"))


def edit(folder, **changes):
    """Change the first falsified record."""
    record = next(record for record in open_results(folder).records if record["witness"])
    path = folder / f"records/{record['identity']}-{record['seed']}.json"
    path.write_text(json.dumps({**record, **changes}))
    return path


def test_format_1_opens_verifies_and_reruns(command):
    records = command("export", FORMAT_1).records
    assert [(record["model"], record["label"], record["seed"]) for record in records] == [
        ("ramp", "uniform", seed) for seed in (1, 2, 3, 4)
    ]
    assert {record["status"] for record in records} == {"falsified", "exhausted"}
    for witness in filter(None, (record["witness"] for record in records)):
        assert witness["state"]["x"] + witness["duration"] >= 2.9
    assert command("verify", FORMAT_1).status == 0
    assert command("rerun", FORMAT_1, "--seed", 1).records[0]["settings"] == records[0]["settings"]


def test_load_results(folder):
    table, records = falsbench.load_results(folder), open_results(folder).records
    assert table["sim_time"].tolist() == [record["sim_time"] for record in records]
    assert table["witness.state.x"].notna().tolist() == [
        record["status"] == "falsified" for record in records
    ]
    assert table["witness"].tolist() == [record["witness"] for record in records]
    assert table["settings.budget.sim_time"].tolist() == [10] * 4
    assert table["stopped_by"].isna().all()  # the first release did not record it


@pytest.mark.parametrize(
    "changes",
    [
        {"status": "safe"},
        {"witness": None},
        {"sim_time": float("nan")},
        {"sim_time": "1"},
        {"seed": 99},
        {"closest": {"distance": 1}},
        {"endings": {"zeno": 3}},
    ],
)
def test_a_damaged_record_is_named_and_the_rest_open(command, folder, changes):
    path = edit(folder, **changes)
    (folder / "records/cut.json").write_bytes(b'{"model": "\xff')
    (folder / "records/.draft.tmp").write_text("{")
    answer = command("export", folder)
    assert answer.status == 0 and len(answer.records) == 3
    assert "2 damaged" in answer.err and path.name in answer.err and "cut.json" in answer.err
    with pytest.warns(UserWarning, match="2 damaged"):
        assert len(falsbench.load_results(folder)) == 3


@pytest.mark.parametrize("name", ["export", "verify", "rerun"])
def test_missing_empty_and_newer_folders_are_refused(command, folder, tmp_path, name):
    (tmp_path / "empty").mkdir()
    edit(folder, format=2)
    for given, cause in (("nowhere", "no such"), ("empty", "no records"), (folder, "format 2 is newer")):
        answer = command(name, given)
        assert answer.status == 2 and cause in answer.err and not answer.out


def test_export_works_before_the_first_run_has_ended(command, folder):
    for path in folder.glob("records/*"):
        path.unlink()
    assert command("export", folder) == (0, "", "")


@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_refused_rename_is_tried_again_for_a_while(tmp_path, monkeypatch, refusals):
    pauses, rename = [], Path.replace

    def held_open(draft, path):
        if len(pauses) < refusals:
            raise PermissionError("the file is being used by another process")
        return rename(draft, path)

    monkeypatch.setattr(Path, "replace", held_open)
    monkeypatch.setattr("time.sleep", pauses.append)
    if refusals == 3:
        Store(tmp_path).write("note", {"a": 1})
        assert Store(tmp_path).read("note") == {"a": 1} and len(pauses) == 3
    else:
        with pytest.raises(PermissionError):
            Store(tmp_path).write("note", {"a": 1})
        assert 1 < sum(pauses) < 10 and not list(tmp_path.iterdir())


def test_verify_fails_on_a_false_witness(command, folder):
    edit(folder, witness={"mode": "rising", "state": {"x": 0.5}, "duration": 2.0})
    answer = command("verify", folder)
    assert answer.status == 1 and "FAILED uniform on ramp" in answer.out and "x=2.5" in answer.out
    assert command("rerun", folder, "--seed", answer.out.split("seed ")[1][0]).status == 1


def test_stored_python_runs_only_when_allowed(command, folder, tmp_path):
    digest, store = open_results(folder).records[0]["model_digest"], Store(folder)
    code = {"kind": "python", "file": "m.py", "text": "open('ran', 'w').close()"}
    store.write(f"models/{digest}", {**store.read(f"models/{digest}"), **code})
    for words in (["verify"], ["rerun", "--seed", 1]):
        answer = command(*words, folder)
        assert answer.status == 2 and "--run-code" in answer.err
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_csv_holds_no_formulas(command, folder, name):
    edit(
        folder,
        model=name,
        witness={"mode": name, "state": {"x": -1.5}, "duration": 1, "inputs": {"u": [1, 2]}},
    )
    text = command("export", folder, "--format", "csv").out
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    (row,) = (row for row in rows if row["model"] != "ramp")
    assert len(rows) == 4 and row["model"] == row["witness.mode"] == f"'{name}"
    assert (row["witness.state.x"], row["witness.inputs.u"]) == ("-1.5", "[1, 2]")


def test_infinity_is_stored_as_json_and_its_name_stays_text(tmp_path):
    content = {"robustness": [-math.inf, math.inf], "name": 'a \\" Infinity'}
    Store(tmp_path).write("file", content)
    assert json.loads((tmp_path / "file.json").read_text(), parse_constant=pytest.fail) == content
