"""Install falsbench in a clean environment outside the checkout, and run the paper's experiment there.

Usage: check_install.py [wheel|git]. With `git`, the last commit is installed from a local git URL.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def check(origin: str, scratch: Path) -> None:
    venv.create(scratch / "env", with_pip=True)
    scripts = scratch / "env" / ("Scripts" if os.name == "nt" else "bin")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def call(program: str, *args: str | Path) -> None:
        subprocess.run([scripts / program, *args], cwd=scratch, env=environment, check=True)

    pip = ("python", "-m", "pip", "--quiet", "--disable-pip-version-check")
    if origin == "git":
        call(*pip, "install", f"git+{CHECKOUT.as_uri()}")
    else:
        call(*pip, "wheel", "--no-deps", "--wheel-dir", scratch, CHECKOUT)
        call(*pip, "install", *scratch.glob("*.whl"))
    call("falsbench", "list")
    call("falsbench", "check", "nav30_p")
    call("falsbench", "run", "experiment=paper", "out=out")
    call("falsbench", "verify", "out")
    for name in ("index.html", "summary.md", "summary.csv", "summary.tex"):
        if not (scratch / "out" / "report" / name).is_file():
            sys.exit(f"the installed falsbench wrote no report/{name}")
    print(f"The install from {origin} works.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check("git" if sys.argv[1:] == ["git"] else "wheel", Path(folder))
