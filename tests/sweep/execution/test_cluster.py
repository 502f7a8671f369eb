"""Dask, on a real cluster of processes on 127.0.0.1."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from falsbench.sweep.case import Case

cluster = pytest.importorskip("falsbench.sweep.execution.cluster", exc_type=ImportError)

HELD = """\
import time
from pathlib import Path


def held(problem, simulator, rng, gate):
    "It notes each run in its worker's folder. The third run there goes on until the file `gate` exists."
    Path(f"seed-{rng.bit_generator.seed_seq.entropy}").touch()
    simulator.judge(problem.sample_init(rng))
    while len(list(Path().glob("seed-*"))) == 3 and not Path(gate).exists():
        simulator.judge(problem.sample_init(rng))
        time.sleep(0.1)


held.takes_requirements = True
"""


@pytest.fixture
def workers(tmp_path, wait_until):
    """The scheduler's address, and two workers by their folders. Each has a command of its own."""
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with ExitStack() as stack:

        def launch(name, command, *words):
            (folder := tmp_path / name).mkdir()
            program = [sys.executable, "-m", f"distributed.cli.dask_{command}", *words, *local]
            process = stack.enter_context(subprocess.Popen(program, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return folder, process

        file = tmp_path / "scheduler.json"
        launch("scheduler", "scheduler", "--port=0", f"--scheduler-file={file}")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        words = address, "--nthreads=1", "--no-nanny", "--local-directory=."
        yield address, dict(launch(name, "worker", *words) for name in ("lost", "kept"))


@pytest.mark.slow
def test_runs_show_progress_and_a_lost_worker_loses_no_finished_run(
    workers, start, ramp_file, stored, wait_until, tmp_path
):
    (address, processes), gate = workers, tmp_path / "gate"
    (tmp_path / "mine/method").mkdir(parents=True)
    (tmp_path / "mine/holding.py").write_text(HELD)
    (tmp_path / "mine/method/held.yaml").write_text(f"name: held\n_target_: holding.held\ngate: {gate}\n")
    words = ["--config-dir", "mine", "method=held", "ramp.yaml", "model.requirement='eventually[0,1](x > 0)'"]
    sweep = start("run", *words, "seed=range(20)", "out=out", "backend=dask", f"scheduler={address}")

    def seeds_in(name):
        return {int(path.name.removeprefix("seed-")) for path in (tmp_path / name).glob("seed-*")}

    def records():
        return {path: path.read_bytes() for path in tmp_path.glob("out/records/*.json")}

    assert any("simulations, best robustness" in line for line in sweep.stdout)
    wait_until(lambda: len(seeds_in("lost")) == len(seeds_in("kept")) == 3 and len(records()) == 4)
    finished, under_way = records(), seeds_in("lost") - {record["seed"] for record in stored("out")}
    processes[tmp_path / "lost"].kill()
    processes[tmp_path / "lost"].wait()
    gate.touch()
    assert "20/20 runs" in sweep.stdout.read() and sweep.wait() == 0
    assert [record["seed"] for record in stored("out")] == list(range(20))
    assert finished.items() <= records().items()
    assert seeds_in("lost") & seeds_in("kept") == under_way and len(under_way) == 1


@pytest.mark.slow
def test_a_joined_cluster_with_a_killed_worker_gives_the_serial_records(
    command, probe, stored, wait_until, tmp_path
):
    words = [*probe, "seed=range(30)", "method.pause=0.05"]
    assert command(*words, "out=serial", "n_jobs=1").status == 0
    for path in tmp_path.glob("seed-*"):
        path.unlink()

    def disturb():
        # From here on the workers can have the model and the method only over the network.
        wait_until(lambda: list(tmp_path.glob("dask/provenance/*.json")))
        shutil.rmtree(tmp_path / "mine")
        (tmp_path / "ramp.yaml").unlink()
        marker = wait_until(lambda: next(tmp_path.glob("seed-*"), None))
        dask_worker = psutil.Process(int(marker.name.rpartition("-")[2])).parent()
        assert dask_worker.pid in [nanny.pid for nanny in local.workers.values()]
        dask_worker.kill()

    with cluster.local_cluster(2) as local, ThreadPoolExecutor() as threads:
        processes = [psutil.Process(), *(psutil.Process(nanny.pid) for nanny in local.workers.values())]
        sockets = [socket for process in processes for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        disturbed = threads.submit(disturb)
        answer = command(*words, "out=dask", "backend=dask", f"scheduler={local.scheduler_address}")
        disturbed.result()
    assert answer.status == 0
    assert stored("dask") == stored("serial")


@pytest.mark.slow
def test_a_killed_sweep_leaves_no_process_on_a_joined_cluster(
    probe, start, wait_until, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with cluster.local_cluster(1) as local:
        address = f"scheduler={local.scheduler_address}"
        sweep = start(*probe, "method.pause=1000", "budget.wall_time=inf", "backend=dask", address)
        marker = wait_until(lambda: next(tmp_path.glob("seed-*"), None))
        sweep.kill()
        wait_until(lambda: not psutil.pid_exists(int(marker.name.rpartition("-")[2])))


@pytest.mark.slow
def test_its_own_cluster_survives_a_method_that_dies(command, probe, stored, tmp_path):
    (tmp_path / "broken").touch()
    answer = command(*probe, "method.faults=[[2,die]]", "seed=1,2", "out=out", "backend=dask", "n_jobs=1")
    assert answer.status == 1
    assert [record["error"] for record in stored("out")] == [
        None,
        "the worker process died with exit status 7",
    ]


def test_a_worker_with_other_code_refuses_the_run():
    case = Case("ramp", "digest", {}, {}, {"falsbench.evaluation.meter": "another hash"})
    outcome = cluster._run("sweep", [], case, 1)
    assert outcome.status == "crashed" and "another version of falsbench.evaluation.meter" in outcome.error
