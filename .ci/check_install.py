"""Install falsbench in a clean environment outside the checkout, and use it as a user would.

It comes from a git URL, and then from a wheel, without and with each extra.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
import zipfile
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[1]
_FOR_DEVELOPERS = {"dev", "docs", "bench"}
_MOTOR = """
simulink: motor.slx
inputs:
  wanted: {block: Step, range: [0, 100], pieces: 2}
requirements:
  top_speed: always(speed < 60)
"""
_FILES = {
    "ramp.yaml": """
variables: [x]
horizon: 2
flow: {x: 1}
init: 0 <= x <= 1
requirements:
  holds: always(x < 4)
  fails: always(x < 2.9)
""",
    "setup.m": "Kp = 0.2; Ki = 0.5; motor.gain = 10; motor.lag = 0.6;",
    "motor.yaml": _MOTOR + "workspace: [setup.m]",
    "tuned.yaml": _MOTOR + "workspace: [setup.m, gains.mat]",
    "network.yaml": """
variables: [x]
networks: {double: {file: double.onnx}}
flow: {x: double(x)}
init: 1 <= x <= 2
unsafe: x >= 3
""",
    # Without their extras, these two are not read beyond what tells their format.
    "double.onnx": "",
    "gains.mat": "MATLAB 7.3 MAT-file".ljust(124) + "\0\2IM",
}
_WRITE_NETWORK = """
import numpy, onnx
graph = onnx.parser.parse_graph("double (float[1, 1] x) => (float[1, 1] y) { y = MatMul(x, w) }")
graph.initializer.append(onnx.numpy_helper.from_array(numpy.float32([[2]]), "w"))
onnx.save(onnx.helper.make_model(graph), "double.onnx")
"""
_WRITE_GAINS = "import matio, numpy; matio.save_to_mat('gains.mat', {'Kp': numpy.eye(1)}, version='v7.3')"


class Extra(NamedTuple):
    search: list[str]  # that needs it, and finds a counterexample
    make: tuple[str, ...] = ()  # Python's arguments to make the file that it reads


# nevergrad comes after bayes, since it installs scikit-learn too.
_EXTRAS = {
    "onnx": Extra(["network.yaml"], ("-c", _WRITE_NETWORK)),
    "mat": Extra(["tuned.yaml"], ("-c", _WRITE_GAINS)),
    "fmu": Extra(
        ["plant.fmu", "model.horizon=5", "model.requirement=always[0, 2](y < 0.8)"],
        (str(CHECKOUT / "experiments/fmus/plant.py"), "plant.fmu"),
    ),
    "dask": Extra(["model=nav16", "backend=dask", "n_jobs=1"]),
    **{
        peer: Extra(["ramp.yaml", "model.requirement=fails", f"method={peer}"])
        for peer in ("bayes", "optuna", "nevergrad")
    },
}


class Installation:
    def __init__(self, folder: Path) -> None:
        venv.create(folder / "env", with_pip=True)
        self._folder, self._scripts = folder, folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        unwanted = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
        self._environment = {name: value for name, value in os.environ.items() if name not in unwanted}
        self._environment["FALSBENCH_CACHE"] = str(folder / "cache")
        for name, text in _FILES.items():
            (folder / name).write_text(text)
        shutil.copy(CHECKOUT / "docs/motor.slx", folder)
        with zipfile.ZipFile(folder / "plant.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", "")

    def call(self, program: str, *words: str | Path, status: int = 0) -> subprocess.CompletedProcess[str]:
        command = [self._scripts / program, *words]
        done = subprocess.run(
            command, cwd=self._folder, env=self._environment, capture_output=True, text=True
        )
        is_slowed = "With numba" in done.stderr
        require(done.returncode == status and not is_slowed, f"{command}:\n{done.stdout}{done.stderr}")
        return done

    def pip(self, *words: str | Path) -> None:
        self.call("python", "-m", "pip", "--disable-pip-version-check", *words)

    def install(self, *words: str) -> None:
        self.pip("install", "--no-compile", *words)  # most modules are never imported

    def falsify(self, search: list[str], out: str) -> None:
        self.call("falsbench", "run", *search, f"out={out}")
        (record,) = (json.loads(path.read_text()) for path in (self._folder / out / "records").iterdir())
        require(record["status"] == "falsified", f"{search} ended as {record['status']}")

    def use(self, origin: str) -> None:
        self.call("falsbench", "list")
        self.call("falsbench", "run", "experiment=paper", "seed=range(1,3)", f"out={origin}/paper")
        self.call("falsbench", "verify", f"{origin}/paper")
        tested = self.call("falsbench", "test", "ramp.yaml", "--out", f"{origin}/review", "--json", status=1)
        verdicts = {each["requirement"]: each["verdict"] for each in json.loads(tested.stdout)}
        require(verdicts == {"holds": "pass", "fails": "fail"}, f"`test` gave the verdicts {verdicts}")
        self.falsify(["motor.yaml"], f"{origin}/motor")
        summaries = (f"paper/report/summary.{suffix}" for suffix in ("md", "csv", "tex"))
        for name in ("paper/report/index.html", "review/index.html", *summaries):
            require((self._folder / origin / name).is_file(), f"it wrote no {name}")
        print(f"From {origin}, it runs the paper's experiment, `test` and a Simulink model.")

    def use_extra(self, name: str, source: str) -> None:
        search, make = _EXTRAS[name]
        refusal = self.call("falsbench", "run", *search, f"out={name}", status=2).stderr
        require(f"falsbench[{name}]" in refusal, f"it did not ask for the extra {name}: {refusal}")
        self.install(f"falsbench[{name}] @ {source}")
        if make:
            self.call("python", *make)
        self.falsify(search, name)
        print(f"The extra {name} is asked for, and works.")


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        sys.exit(f"The installed falsbench failed: {otherwise}")


def git_url(repository: Path) -> str:
    """Of a new repository with the checkout's files, which need not be committed or come from git."""
    subprocess.run(["git", "init", "--quiet", "--bare", repository], check=True)
    git = ["git", f"--git-dir={repository}", "--work-tree=.", "-c", "user.name=check", "-c", "user.email="]
    for words in (["add", "--all"], ["commit", "--quiet", "--no-gpg-sign", "--message=check"]):
        subprocess.run([*git, *words], cwd=CHECKOUT, check=True)
    # Beside a name, older versions of pip refuse a URL that has no host.
    return "git+" + repository.as_uri().replace("file://", "file://localhost", 1)


def check(folder: Path) -> None:
    extras = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    require(extras.keys() - _FOR_DEVELOPERS == _EXTRAS.keys(), "this check must try every extra")
    installation = Installation(folder)
    installation.install(f"falsbench @ {git_url(folder / 'repository')}")
    installation.use("git")

    installation.pip("uninstall", "--yes", "falsbench")
    installation.pip("wheel", "--no-deps", "--wheel-dir", folder, CHECKOUT)
    wheel = next(folder.glob("*.whl")).as_uri()
    installation.install(f"falsbench @ {wheel}")
    installation.use("wheel")
    for name in _EXTRAS:
        installation.use_extra(name, wheel)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch))
