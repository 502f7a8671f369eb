"""The first search after installing, with an empty cache, beside that of an earlier release."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from speed.timing import HEADING, Row, race, ratio_row

_CHECKOUT, _RELEASE = Path(__file__).resolve().parents[2], "850691a"
_SEARCH = "import falsbench; falsbench.falsify(falsbench.load_model('nav16'))"


def rows() -> Iterator[Row]:
    yield HEADING
    with TemporaryDirectory() as old:
        files = subprocess.run(["git", "archive", _RELEASE], cwd=_CHECKOUT, capture_output=True, check=True)
        subprocess.run(["tar", "-x"], input=files.stdout, cwd=old, check=True)
        ours, theirs = race(partial(_first_search, _CHECKOUT), partial(_first_search, Path(old)), rounds=2)
    yield ratio_row("The first search, which compiles", f"release {_RELEASE}", ours, theirs, 2)


def _first_search(checkout: Path) -> None:
    with TemporaryDirectory() as cache:
        environment = {**os.environ, "FALSBENCH_CACHE": cache, "PYTHONPATH": str(checkout)}
        subprocess.run([sys.executable, "-c", _SEARCH], cwd=cache, env=environment, check=True)
