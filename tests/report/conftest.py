import hashlib
import json
import shutil
import subprocess

import numpy as np
import pytest

from falsbench.readers.loading import snapshot
from falsbench.sweep.storage.record import FORMAT
from falsbench.sweep.storage.store import Store


def make_runs(costs, method="a", model="m", *, failed=(), crashed=(), first_seed=1, settings=None, **fields):
    """Records of one identity: a success for each of `costs`, then the failures with their costs."""
    settings = {
        "method": {"name": method},
        "optimizer": None,
        "budget": {"sim_time": None},
        **(settings or {}),
    }
    common = {"model": model, "method": method, "label": method, "optimizer": None, "settings": settings}
    common |= {"model_digest": hashlib.sha256(model.encode()).hexdigest()[:16], "format": FORMAT, **fields}
    common.setdefault("identity", hashlib.sha256(json.dumps(common).encode()).hexdigest()[:16])
    outcomes = {"falsified": costs, "exhausted": failed, "crashed": crashed}
    ends = [(status, float(cost)) for status, own in outcomes.items() for cost in own]
    witness = common.pop("witness", {"mode": "only", "state": {"x": 0.0}, "duration": 1.0})
    return [
        {
            "seed": seed,
            "status": status,
            "sim_time": cost,
            "sensitivity_time": cost / 4,
            "simulations": 1,
            "wall_time": cost / 1000,
            "witness": witness if status == "falsified" else None,
            "error": "ValueError: boom\n  File /somewhere/private.py" if status == "crashed" else None,
            **common,
        }
        for seed, (status, cost) in enumerate(ends, first_seed)
    ]


@pytest.fixture(scope="session")
def runs():
    return make_runs


@pytest.fixture(scope="session")
def random_runs():
    def make(rng, count, scale=100.0, budget=np.inf, *args, **fields):
        costs = rng.exponential(scale, count)
        return make_runs(costs[costs < budget], *args, failed=[budget] * (costs >= budget).sum(), **fields)

    return make


@pytest.fixture(scope="session")
def ramp(tmp_path_factory):
    """The source of a model with the horizon 10, in which x' = 1 and Unsafe is x >= 20."""
    document = {"variables": ["x"], "horizon": 10, "modes": {"only": {"flow": {"x": 1}}}}
    path = tmp_path_factory.mktemp("model") / "m.yaml"
    path.write_text(json.dumps({**document, "init": {"box": {"x": [0, 1]}}, "unsafe": "x >= 20"}))
    return snapshot({"path": str(path)})


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """Write records to a new results folder."""

    def write(records, experiment=None, sources=()):
        store = Store(tmp_path_factory.mktemp("results"))
        for record in records:
            store.add(record)
        for source in sources:
            store.write(f"models/{source.digest}", source.to_dict())
        if experiment:
            store.write("experiment", experiment)
        return store.folder

    return write


@pytest.fixture
def typeset(tmp_path):
    """Run LaTeX on a text that inputs the tables of a report. Returns the log."""
    needed = ["kpsewhich", "booktabs.sty", "graphicx.sty"]
    if not shutil.which("pdflatex") or subprocess.run(needed, capture_output=True).returncode:
        pytest.skip("no pdflatex with booktabs and graphicx is installed")

    def run(folder, text):
        work = tmp_path / "latex"
        work.mkdir()
        for table in folder.glob("*.tex"):
            shutil.copy(table, work)
        preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}"
        (work / "main.tex").write_text(rf"{preamble}\begin{{document}}{text}\end{{document}}")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "main.tex"]
        done = subprocess.run(command, cwd=work, capture_output=True, timeout=120, errors="replace")
        assert done.returncode == 0, done.stdout[-1000:]
        return done.stdout

    return run
