"""Launchers, callbacks, folders and tab completion, through the command."""

import os
import shutil
import subprocess
import sys

import pytest

NOTES = """\
from hydra.experimental.callback import Callback


def note(text):
    with open("notes", "a") as file:
        print(text, file=file)


class Noting(Callback):
    def on_run_start(self, config, **_):
        note("run")

    def on_multirun_start(self, config, **_):
        note(f"multirun of {config.hydra.launcher.get('places')}")

    def on_job_start(self, config, **_):
        note(f"T={config.method.T}")
"""
CALLBACK = "callbacks: {noting: {_target_: hydra_notes.Noting}}"
# Hydra takes launchers from this namespace alone.
PLUGIN = """\
from hydra._internal.core_plugins import basic_launcher


class Placed(basic_launcher.BasicLauncher):
    def __init__(self, places):
        super().__init__()
        open(f"places-{places}", "w").close()
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.slow
def test_a_launcher_its_settings_and_callbacks_in_an_experiment(ramp_file, tmp_path):
    experiment = (
        "# @package _global_\ndefaults: [override /hydra/launcher: placed]\n"
        "cases: ['ramp.yaml method=uniform method.T=2,3']\n"
        f"hydra: {{launcher: {{places: 7}}, sweep: {{dir: o, subdir: 'T${{method.T}}'}}, {CALLBACK}}}"
    )
    files = {
        "hydra_plugins/placed.py": PLUGIN,
        "mine/hydra/launcher/placed.yaml": "_target_: hydra_plugins.placed.Placed\nplaces: 1",
        "mine/hydra_notes.py": NOTES,
        "mine/experiment/e.yaml": experiment,
    }
    write(tmp_path, files)
    words = [sys.executable, "-m", "falsbench", "run", "-cd", "mine", "experiment=e", "n_jobs=1"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "notes").read_text().splitlines() == ["multirun of 7", "T=2", "T=3"]
    assert (tmp_path / "places-7").exists() and (tmp_path / "o/T3/.hydra").is_dir()
    assert len(list(tmp_path.glob("o/records/*"))) == 2


def test_a_callback_of_a_single_run(command, ramp_file, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write(tmp_path, {"mine/hydra_notes.py": NOTES, "mine/extra/noted.yaml": f"# @package hydra\n{CALLBACK}"})
    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
    answer = command("run", "-cd", "mine", "+extra=noted", "ramp.yaml", "method=uniform", "out=o", *quiet)
    assert answer.status == 0 and len(command("export", "o").records) == 1
    assert (tmp_path / "notes").read_text().splitlines() == ["run", "T=horizon"]


def test_a_folder_for_each_case(command, ramp_file, tmp_path):
    words = ["run", "ramp.yaml", "method=uniform", "out=r/${method.T}", "n_jobs=1"]
    assert command(*words, "method.T=2,-1").status == 2 and not (tmp_path / "r").exists()
    assert command(*words, "method.T=2,3").status == 0
    for bound in (2, 3):
        assert [r["settings"]["method"]["T"] for r in command("export", f"r/{bound}").records] == [bound]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-cp conf", "add yours with --config-dir"),
        ("--experimental-rerun=x", "falsbench rerun"),
        ("--resolve", "only goes with --cfg"),
        ("-sc install=csh", "unknown shell 'csh'"),
    ],
)
def test_flags_of_hydras_that_are_refused(command, words, message):
    answer = command("run", *words.split())
    assert answer.status == 2 and message in answer.err


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("run model=nav16", ["model=nav16", "model=nav16_tight"]),
        ("run method=guided,cm", ["method=guided,cmaes"]),
        ("run -m method=cmaes method.s", ["method.sigma="]),
        ("run budget.w", ["budget.wall_time="]),
        ("run model=file model.path=ra", ["model.path=ramp.yaml"]),
        ("run ra", ["ramp.yaml"]),
        ("run -cd mine method=fr", ["method=fresh"]),
        ("run method=nonsense mod", ["model="]),
        ("export mod", []),
    ],
)
def test_completions(command, ramp_file, tmp_path, monkeypatch, line, offers):
    write(tmp_path, {"mine/method/fresh.yaml": "name: fresh"})
    monkeypatch.setenv("COMP_LINE", f"falsbench {line}")
    assert command("run", "-sc", "query=bash").out.split() == offers


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_script_for_bash(command):
    script = command("run", "-sc", "install=bash").out + (
        'falsbench() { "$PYTHON" -m falsbench "$@"; }\n'
        "COMP_LINE='falsbench run model=lor seed=1' COMP_POINT=23 COMP_WORDBREAKS=' ='\n"
        '_falsbench_complete; echo "${COMPREPLY[@]}"; complete -p falsbench'
    )
    environment = {**os.environ, "PYTHON": sys.executable}
    printed = subprocess.check_output(["bash", "-c", script], env=environment, text=True).splitlines()
    assert printed[0] == "lorenz" and "-F _falsbench_complete" in printed[1]
