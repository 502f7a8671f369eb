import re
import subprocess
import sys
from pathlib import Path

import pytest

import falsbench
from falsbench.sweep.storage.store import open_results

ROOT = Path(__file__).parents[2]


def test_the_papers_command_as_it_is_written(tmp_path):
    words = ["method=unbounded", "model=nav16", "-m", "seed=range(1,7)"]
    done = subprocess.run(
        [sys.executable, ROOT / "run.py", *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    folder = tmp_path / re.search(r"Results: (.*)", done.stdout)[1]
    assert [path.name for path in tmp_path.iterdir()] == ["results"] and folder.parent.name == "runs"
    records = open_results(folder).records
    costs = [record["sim_time"] for record in records if record["status"] == "falsified"]
    assert f"{len(costs)} of 6 runs falsified" in done.stdout
    assert f"mean simulation time of {sum(costs) / len(costs):.5g}" in done.stdout
    alone = falsbench.falsify("nav16", "unbounded", seed=6)
    assert (alone.sim_time, alone.witness) == (records[5]["sim_time"], records[5]["witness"])


@pytest.mark.slow
def test_an_experiment_ends_in_its_report(command, tmp_path):
    answer = command("run", "experiment=paper", "seed=1,2", "method.T=10", "method.literal=false", "n_jobs=1")
    assert answer.status == 0 and all(figure in answer.out for figure in ("1937", "1260"))
    assert (tmp_path / "results/runs/paper/report/index.html").is_file()
    assert "4 of 4 witnesses hold" in command("verify", "results/runs/paper").out


def test_an_exhausted_run_claims_nothing(command, ramp_file):
    model = ["model=file", f"model.path={ramp_file}", "model.parameters.speed=-1", "model.unsafe=x>=1.5"]
    answer = command(
        "run", *model, "method=uniform", "method.M=1000000000", "budget.wall_time=0.2", "out=é o"
    )
    assert answer.status == 0 and "no counterexample was found" in answer.out
    assert "budget.wall_time=0.2 stopped the run" in answer.out and not re.search(r"\bsafe", answer.out, re.I)
    (record,) = command("export", "é o").records
    assert record["status"] == "exhausted"
    assert record["settings"]["model"] == {"parameters": {"speed": -1}, "unsafe": "x>=1.5"}


@pytest.mark.slow
def test_a_launcher_gets_one_job_for_each_case(command, ramp_file, tmp_path):
    words = [
        "model=file",
        f"model.path={ramp_file}",
        "method=uniform",
        "method.T=2,3",
        "seed=1,2",
        "n_jobs=1",
    ]
    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
    assert command("run", *words, *quiet, "hydra/launcher=basic", "out=out").status == 0
    assert len(command("export", "out").records) == 4
    assert sorted(path.name for path in (tmp_path / "out/hydra").glob("?")) == ["0", "1"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=nav61", "did you mean 'nav16'"),
        ("model=my.yaml", "model=file model.path=my.yaml"),
        ("experiment=papers", "did you mean 'paper'"),
        ("optimizer=lm,lbfgs", "did you mean 'lbfgsb'"),
        ("seed=1 seed=2 seed=3", "seed: given twice"),
        ("method.T=1 ++method.T=2", "method.T: given twice"),
        ("seed=range(5,1)", "is empty"),
        ("method.T=range(5,1)", "is empty"),
        ("seeds=3", "did you mean 'seed'"),
        ("sim_time=3", "did you mean 'budget.sim_time'"),
        ("method.t=3", "did you mean 'T'"),
        ("budget.sim_time=5,0", "budget.sim_time: expected a positive number, not 0"),
        ("n_jobs=0", "n_jobs"),
        ("n_jobs=1,2", "one value"),
        ("backend=desk", "did you mean 'dask'"),
        ("scheduler=tcp://127.0.0.1:1", "needs backend=dask"),
        ("out=", "no value"),
        ("out=${nothing}", "nothing"),
        ("nav16", "expected key=value"),
        ("--seed 3", "did you mean 'seed='"),
        ("--config-dir nowhere", "no such folder"),
        ("method.T=10,-1", "method.T: expected a number above 0"),
        ("model.unsafe=x>=1,vz>=1", "unknown symbol 'vz'"),
        ("model.init=x>=2<=1", "init"),
        ("method._target_=nowhere.Method", "No module named 'nowhere'"),
    ],
)
def test_bad_input_exits_with_2_before_any_run(command, tmp_path, words, message):
    answer = command("run", "method=bounded", "-m", *words.split(), *["n_jobs=1"] * ("n_jobs" not in words))
    assert answer.status == 2 and message in answer.err
    assert not answer.out and len(answer.err.splitlines()) == 1 and not list(tmp_path.iterdir())


def test_cfg_shows_each_case_and_runs_nothing(command, tmp_path):
    answer = command("run", "method=bounded", "--cfg", "job", "method.T=3,4", "--resolve", "-p", "method")
    assert re.findall("label: (.*)", answer.out) == ["bounded T=3", "bounded T=4"]
    assert "name: guided" in command("run", "--cfg", "job").out
    assert "BasicSweeper" in command("run", "method=bounded", "--cfg", "hydra").out
    assert not list(tmp_path.iterdir())


def test_a_config_with_a_built_in_name_is_pointed_out(command, tmp_path):
    (tmp_path / "mine/method").mkdir(parents=True)
    for name in ("bounded", "fresh"):
        (tmp_path / f"mine/method/{name}.yaml").write_text(f"# My \x1b[31m{name}.\nname: {name}")
    answer = command("run", "--help", "--config-dir", "mine")
    assert "bounded.yaml is ignored" in answer.err and "fresh" not in answer.err
    assert "fresh" in answer.out and "fail_fast" in answer.out
    assert "My \\x1b[31mfresh." in command("list", "--config-dir", "mine").out
