import signal
import subprocess
import sys
import time

import pytest

from falsbench.sweep.storage.store import open_results

PROBE = '''\
import os, sys, time
from pathlib import Path


def probe(problem, simulator, rng, pause=0.0, faults=None):
    """Uniform sampling that notes its process, and has faults while the file `broken` exists."""
    seed = rng.bit_generator.seed_seq.entropy
    Path(f"seed-{seed}-pid-{os.getpid()}").touch()
    simulator.run(problem.sample_init(rng), 1.5)
    time.sleep(pause)
    fault = dict(faults or []).get(seed) if Path("broken").exists() else None
    if fault == "raise":
        raise RuntimeError("no [red]luck")
    if fault == "exit":
        sys.exit(3)
    if fault == "die":
        os._exit(7)
    while fault == "hang":
        time.sleep(0.1)
    while True:
        simulator.propose(problem.sample_init(rng), 2.0)
'''


@pytest.fixture
def probe(tmp_path, ramp_file):
    """The words that run a user's method on the ramp."""
    (tmp_path / "mine/method").mkdir(parents=True)
    (tmp_path / "mine/probing.py").write_text(PROBE)
    (tmp_path / "mine/method/probe.yaml").write_text(
        "name: probe\n_target_: probing.probe\npause: 0.0\nfaults: null\n"
    )
    return ["run", "--config-dir", "mine", "method=probe", "model=file", "model.path=ramp.yaml"]


@pytest.fixture
def start(tmp_path):
    """Starts a command as a process of its own, and ends it with the test."""
    processes = []

    def start(*words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [sys.executable, "-m", "falsbench", *words]
        # A shell's background job ignores Ctrl-C, and its children would inherit that, but not a handler.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            processes.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes))
        finally:
            signal.signal(signal.SIGINT, inherited)
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate(timeout=120)


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 300
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return found

    return wait


@pytest.fixture
def stored(tmp_path):
    """A folder's records, without the one field that differs between two sweeps."""

    def read(folder):
        results = open_results(tmp_path / folder)
        assert results.damaged == []
        return [{**record, "wall_time": None} for record in results.records]

    return read
