"""Dask, on a real cluster of processes on 127.0.0.1."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from falsbench.sweep.case import Case

cluster = pytest.importorskip("falsbench.sweep.execution.cluster", exc_type=ImportError)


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
