import json
import os
from typing import NamedTuple

import pytest

# Set before numpy loads: many threads only slow the small matrices of the tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

RAMP = """\
name: ramp
variables: [x]
parameters: {speed: 1}
horizon: 2
modes:
  rising: {flow: {x: speed}}
init: {mode: rising, box: {x: [0, 1]}}
unsafe: {where: x >= 2.9}
"""


class Answer(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs `falsbench WORDS` in this process, in an empty folder."""
    from falsbench.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return Answer(status, *capfd.readouterr())

    return run


@pytest.fixture
def ramp_file(tmp_path):
    """x = x0 + t, so within the horizon just the starts from 0.9 reach Unsafe."""
    path = tmp_path / "ramp.yaml"
    path.write_text(RAMP)
    return path
