"""Install falsbench in a clean environment outside the checkout, and use it without and with each extra.

Usage: check_install.py [wheel|git]. With `git`, the last commit is installed from a local git URL.
"""

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
_NETWORK_MODEL = """
variables: [x]
networks: {double: {file: double.onnx}}
flow: {x: double(x)}
init: 1 <= x <= 2
unsafe: x >= 3
"""
_WRITE_NETWORK = """
import numpy, onnx
graph = onnx.parser.parse_graph("double (float[1, 1] x) => (float[1, 1] y) { y = MatMul(x, w) }")
graph.initializer.append(onnx.numpy_helper.from_array(numpy.float32([[2]]), "w"))
onnx.save(onnx.helper.make_model(graph), "double.onnx")
"""
# For each extra: Python's arguments to make the file that it reads, and a search that needs it.
_EXTRAS: dict[str, tuple[list[str], list[str]]] = {
    "onnx": (["-c", _WRITE_NETWORK], ["network.yaml"]),
    "fmu": (
        [str(CHECKOUT / "experiments/fmus/plant.py"), "plant.fmu"],
        ["plant.fmu", "model.horizon=5", "model.requirement=always[0, 2](y < 0.8)"],
    ),
    "dask": (["-c", ""], ["model=nav16", "backend=dask", "n_jobs=1"]),
}


def check(origin: str, scratch: Path) -> None:
    venv.create(scratch / "env", with_pip=True)
    scripts = scratch / "env" / ("Scripts" if os.name == "nt" else "bin")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def call(program: str, *args: str | Path) -> None:
        subprocess.run([scripts / program, *args], cwd=scratch, env=environment, check=True)

    pip = ("python", "-m", "pip", "--quiet", "--disable-pip-version-check")
    if origin == "git":
        # Beside a name, older versions of pip refuse a URL that has no host.
        source = "git+" + CHECKOUT.as_uri().replace("file://", "file://localhost", 1)
    else:
        call(*pip, "wheel", "--no-deps", "--wheel-dir", scratch, CHECKOUT)
        source = next(scratch.glob("*.whl")).as_uri()
    call(*pip, "install", f"falsbench @ {source}")
    call("falsbench", "list")
    call("falsbench", "run", "experiment=paper", "seed=range(1,4)", "out=out")
    call("falsbench", "verify", "out")
    for name in ("index.html", "summary.md", "summary.csv", "summary.tex"):
        if not (scratch / "out" / "report" / name).is_file():
            sys.exit(f"the installed falsbench wrote no report/{name}")

    (scratch / "network.yaml").write_text(_NETWORK_MODEL)
    (scratch / "double.onnx").write_text("not read without the extra")
    with zipfile.ZipFile(scratch / "plant.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", "not read without the extra")
    for extra, (make, search) in _EXTRAS.items():
        command = [str(scripts / "falsbench"), "run", *search, f"out={extra}"]
        refusal = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
        if refusal.returncode != 2 or f"falsbench[{extra}]" not in refusal.stderr:
            sys.exit(f"without the extra {extra}, falsbench did not ask for it: {refusal.stderr}")
        call(*pip, "install", f"falsbench[{extra}] @ {source}")
        call("python", *make)
        call(*command)
    print(f"The install from {origin} works, with each extra too.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check("git" if sys.argv[1:] == ["git"] else "wheel", Path(folder))
