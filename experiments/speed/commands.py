"""Whole processes, with the compiled engine already in its cache."""

import subprocess
import sys
from collections.abc import Iterator
from compileall import compile_dir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import falsbench
from speed.timing import HEADING, Row, race, ratio_row, require

RUN = str(Path(__file__).resolve().parents[2] / "run.py")
CLI = ("-c", "import sys; from falsbench.cli import main; sys.exit(main())")
_EMPTY_JOBS = str(Path(__file__).resolve().with_name("empty_jobs.py"))
_IMPORTS = ("-c", "import numba, scipy.optimize, hydra")
_BUSY = ("-c", "sum(k * k for k in range(40_000_000))")


def python(*words: str, folder: str | None = None) -> None:
    subprocess.run([sys.executable, *words], cwd=folder, stdout=subprocess.DEVNULL, check=True)


def rows() -> Iterator[Row]:
    yield HEADING
    falsbench.falsify("nav16")
    compile_dir(Path(falsbench.__file__).parent, quiet=1)  # as pip has for the libraries on the other side
    hundred = ("method=unbounded", "model=nav16", "-m", "seed=range(1,101)")
    with TemporaryDirectory() as folder:
        outs = (f"{folder}/{k}" for k in range(1000))
        ours, theirs = race(lambda: python(RUN, *hundred, f"out={next(outs)}"), _empty_jobs, rounds=2)
        require(len(_costs(f"{folder}/0")) == 100, "the sweep did not make 100 runs")
        yield ratio_row(
            "The 100-seed command", "stock Hydra and its joblib launcher, 100 empty jobs", ours, theirs, 6
        )

        one_run, imports = race(
            lambda: python(*CLI, "run", "model=nav16", f"out={next(outs)}"),
            partial(python, *_IMPORTS),
            rounds=5,
        )
        yield ratio_row(
            "`falsbench run model=nav16`", "importing numba, scipy.optimize and hydra", one_run, imports, 0.67
        )

        long = ("method=unbounded", "model=nav16", "seed=range(1,1501)")
        two, one = race(
            *(partial(python, RUN, *long, f"n_jobs={n}", f"out={folder}/by{n}") for n in (2, 1)), rounds=1
        )
        require(
            _costs(f"{folder}/by1") == _costs(f"{folder}/by2"), "one and two workers gave different records"
        )
        yield ratio_row("1,500 runs on two workers", "one worker", two, one, 1.7)

    together, alone = race(_two_busy_processes, partial(python, *_BUSY), rounds=2)
    yield ratio_row("Two plain Python loops at once", "one after the other", together, 2 * alone, None)
    small, large = race(_simulate("nav16", "x=0.5,y=3.5"), _simulate("nav30_p", "x=4.5,y=21.5"), rounds=3)
    yield ratio_row("`falsbench simulate nav30_p`", "`falsbench simulate nav16`", large, small, 0.5)


def _empty_jobs() -> None:
    with TemporaryDirectory() as folder:
        words = ("-m", "method=unbounded", "model=nav16", "seed=range(1,101)", "hydra/launcher=joblib")
        python(_EMPTY_JOBS, *words, folder=folder)
        require(len(list(Path(folder).glob("*.done"))) == 100, "Hydra did not run 100 jobs")


def _costs(folder: str) -> list[Any]:
    return falsbench.load_results(folder).sort_values("seed")[["seed", "status", "sim_time"]].values.tolist()


def _two_busy_processes() -> None:
    with subprocess.Popen([sys.executable, *_BUSY]):
        python(*_BUSY)


def _simulate(model: str, position: str) -> Any:
    return partial(python, *CLI, "simulate", model, "--state", f"{position},vx=0,vy=0", "--time", "10")
