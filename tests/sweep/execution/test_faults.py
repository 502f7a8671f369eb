"""Sweeps under kills, crashes, hangs, edits and a full disk, with real worker processes."""

import errno
import json
import os
import signal
import sys

import psutil
import pytest

from falsbench.sweep.execution import worker
from falsbench.sweep.storage.store import Store, open_results

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no process groups")


def count(folder):
    return len(list(folder.glob("records/*.json")))


def latest_worker(folder):
    newest = max(folder.glob("seed-*-pid-*"), key=lambda path: path.stat().st_mtime_ns)
    return psutil.Process(int(newest.name.rpartition("-")[2]))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@needs_signals
@pytest.mark.slow
def test_a_sweep_killed_five_times_equals_an_undisturbed_one(
    command, probe, start, wait_until, stored, tmp_path
):
    words, out = [*probe, "seed=range(90)", "method.pause=0.05"], tmp_path / "killed"
    for attempt in range(5):
        before = count(out)
        sweep = start(*words, "out=killed", f"n_jobs={1 + attempt // 4}")
        wait_until(lambda before=before: count(out) > before + 1)
        busy, seen = latest_worker(tmp_path), count(out)
        if attempt == 2:
            os.killpg(sweep.pid, signal.SIGINT)
        else:
            sweep.kill()
        output = sweep.communicate(timeout=120)[0]
        wait_until(lambda busy=busy: has_ended(busy))
        if attempt == 2:
            assert sweep.returncode == 130 and "out=killed" in output and "Traceback" not in output
        assert seen <= len(command("export", out).records) < 90
        assert {record["status"] for record in stored("killed")} == {"falsified"}

    before, sweep = count(out), start(*words, "out=killed", "n_jobs=2")
    wait_until(lambda: count(out) > before)
    latest_worker(tmp_path).kill()
    assert command(*words, "out=calm", "n_jobs=1").status == 0
    assert f"Resuming: {before} of 90" in sweep.communicate(timeout=120)[0] and sweep.returncode == 0
    assert stored("killed") == stored("calm") and count(out) == 90


@pytest.mark.slow
def test_each_fault_costs_one_run_and_a_resume_tries_it_again(command, probe, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "GRACE", 0.5)
    faults = "method.faults=[[1,raise],[2,exit],[3,die],[5,hang]]"
    words = [*probe, faults, "seed=range(7)", "budget.wall_time=3", "out=out", "n_jobs=1"]
    (tmp_path / "broken").touch()
    answer, records = command(*words), stored("out")
    assert answer.status == 1
    assert [(record["error"] or record["status"]).splitlines()[0] for record in records] == [
        "falsified",
        "RuntimeError: no [red]luck",
        "SystemExit: 3",
        "the worker process died with exit status 7",
        "falsified",
        "the run did not respond for 3.5 s, and was killed",
        "falsified",
    ]
    assert "crashed: probe on ramp, seed 1: RuntimeError: no [red]luck" in answer.err
    assert records[1]["sim_time"] == 1.5 and "probing, line 13, in probe" in records[1]["error"]

    for path in (tmp_path / "broken", *tmp_path.glob("seed-*")):
        path.unlink()
    (tmp_path / f"out/records/{records[4]['identity']}-4.json").write_text('{"model": "ra')
    assert command(*(word.replace("range(7)", "range(8)") for word in words)).status == 0
    assert {int(path.name.split("-")[1]) for path in tmp_path.glob("seed-*")} == {1, 2, 3, 4, 5, 7}
    assert [record["status"] for record in stored("out")] == ["falsified"] * 8


def test_fail_fast_stops_at_the_first_crash(command, probe, stored, tmp_path):
    (tmp_path / "broken").touch()
    answer = command(
        *probe, "method.faults=[[1,raise]]", "seed=range(9)", "fail_fast=true", "out=o", "n_jobs=1"
    )
    assert answer.status == 1 and "7 of the 9 planned runs were not made" in answer.out
    assert [record["status"] for record in stored("o")] == ["falsified", "crashed"]


def test_a_full_disk_keeps_the_finished_runs(command, probe, stored, tmp_path, monkeypatch):
    def fill_up(_):
        if count(tmp_path / "out") >= 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    answer = command(*probe, "seed=range(50)", "out=out", "n_jobs=2")
    assert answer.status == 1 and "No space left" in answer.err and "out=out" in answer.err
    assert [record["status"] for record in stored("out")] in (["falsified"] * 3, ["falsified"] * 4)


@pytest.mark.slow
def test_two_sweeps_share_a_folder_while_their_files_are_edited(probe, start, wait_until, stored, tmp_path):
    out = tmp_path / "out"
    words = [*probe, "method.pause=0.1", "out=out", "n_jobs=1"]
    sweeps = [start(*words, "seed=range(0,20)"), start(*words, "seed=range(5,25)")]
    wait_until(lambda: len(list(out.glob("provenance/*.json"))) == 2 and count(out))
    for name in ("ramp.yaml", "mine/probing.py", "mine/method/probe.yaml"):
        (tmp_path / name).write_text("] no longer valid")
    # Its successor has only the snapshot to go by.
    wait_until(lambda: latest_worker(tmp_path)).kill()
    assert [sweep.wait(timeout=300) for sweep in sweeps] == [0, 0]
    records = stored("out")
    assert [(record["seed"], record["status"]) for record in records] == [(n, "falsified") for n in range(25)]
    assert open_results(out).model(records[0]).variables == ("x",)


@pytest.mark.slow
def test_other_code_is_kept_apart_and_a_moved_folder_is_enough(command, probe, stored, tmp_path, monkeypatch):
    words = [*probe, "seed=1,2", "out=out", "n_jobs=1"]
    command(*words)
    first = stored("out")[0]
    with (tmp_path / "mine/probing.py").open("a") as file:
        file.write("# edited\n")
    assert "from other code or model content" in command(*words).err
    assert len({record["identity"] for record in stored("out")}) == 2 and len(stored("out")) == 4

    (tmp_path / "ramp.yaml").unlink()
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert not any(str(tmp_path) in path.read_text() for path in moved.rglob("*.json"))
    assert "4 of 4 witnesses hold" in command("verify", moved).out
    origin = Store(moved).read(f"provenance/{next(moved.glob('provenance/*.json')).stem}")
    assert origin["versions"]["numpy"] and origin["hardware"]["cores"] == os.cpu_count() and "git" in origin

    monkeypatch.setattr(sys, "path", list(sys.path))
    pick = ["rerun", moved, "--seed", 1, "--identity", first["identity"], "--config-dir", "mine"]
    assert "--run-code" in command(*pick).err
    again = command(*pick, "--run-code")
    del sys.modules["probing"]
    assert again.status == 0 and "the code has changed" in again.err
    assert json.loads(again.out)["witness"] == first["witness"]


def test_a_counterexample_is_not_resumed_after_a_models_helper_was_edited(command, stored, tmp_path):
    (tmp_path / "cart.py").write_text(
        "import falsbench\nfrom gear import SPEED\n"
        "model = falsbench.build_model(variables=['x'], modes={'m': {'flow': {'x': SPEED}}}, horizon=2,\n"
        "    init={'box': {'x': [0, 1]}}, unsafe='x >= 2')"
    )
    for speed in ("+1", "-1"):
        (tmp_path / "gear.py").write_text(f"SPEED = {speed}")
        answer = command("run", "cart.py", "method=uniform", "method.M=5", "out=out")
    assert "Resuming" not in answer.err and "from other code or model content" in answer.err
    assert sorted(record["status"] for record in stored("out")) == ["exhausted", "falsified"]
    assert "1 of 1 witnesses hold" in command("verify", "out", "--run-code").out
