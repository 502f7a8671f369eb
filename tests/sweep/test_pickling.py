import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import falsbench
from falsbench.sweep.pickling import pickle_by_value

CELL = """\
import dataclasses, functools, math
import numpy as np

GAINS, NAMES = np.array([1.0, 2.0]), {"up", "down", "left", "right"}

@dataclasses.dataclass
class Plant:
    mass: float = 3.0

    @functools.cached_property
    def inertia(self):
        return self.mass * 4

    @property
    def half(self):
        return self.mass / 2

def scaled(factor):
    return lambda x: factor * x

plant, double, root = Plant(), scaled(2), np.vectorize(lambda x: x ** 0.5)

def run(x, offset=5):
    rest = plant.inertia + plant.half + len(NAMES) + root(abs(x)) + offset
    return run(-x) if x < 0 else sum(GAINS) * double(x) + rest
"""


def defined(text, file="<cell 1>"):
    scope = {"__name__": "__main__"}
    exec(compile(text, file, "exec"), scope)
    return scope["run"]


def fingerprint(value):
    return pickle_by_value(value, "it").fingerprint


def test_a_cell_that_is_run_again_elsewhere_or_has_been_used_is_the_same():
    first, again = defined(CELL), defined(f"# a comment\n\n{CELL}", "<cell 7>")
    assert again(1) == pickle.loads(pickle_by_value(first, "it").data)(1) == 29.5
    assert fingerprint(first) == fingerprint(again)


def test_another_process_finds_the_same_fingerprint():
    script = f"{CELL}\nfrom falsbench.sweep import pickling\nprint(pickling.pickle_by_value(run, 'it')[1])"
    environment = {**os.environ, "PYTHONHASHSEED": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == fingerprint(defined(CELL)), done.stderr


@pytest.mark.parametrize(
    "edit",
    [
        ("2.0]", "2.5]"),
        ('"up"', '"UP"'),
        ("Plant()", "Plant(4.0)"),
        ("* 4", "* 5"),
        ("/ 2", "/ 3"),
        ("scaled(2)", "scaled(3)"),
        ("factor * x", "factor + x"),
        ("** 0.5", "** 0.25"),
        ("offset=5", "offset=6"),
        ("x < 0", "x <= 0"),
    ],
    ids=" to ".join,
)
def test_an_edit_of_anything_that_a_function_reads_makes_it_another(edit):
    assert fingerprint(defined(CELL.replace(*edit))) != fingerprint(defined(CELL))


def test_a_model_is_the_same_after_it_was_simulated():
    def build(speed):
        modes = {"a": {"equations": ["der(x) + der(x)^3 == y", lambda der_y, x: der_y - speed * x]}}
        return falsbench.build_model(variables=["x", "y"], modes=modes, init={"box": {"x": 0, "y": 1}})

    falsbench.simulate(used := build(1), np.array([0, 1]), 0.1)
    assert fingerprint(used) == fingerprint(build(1)) != fingerprint(build(2))


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes the user's module `plant_of_mine`, and forgets any that was imported."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(text):
        (tmp_path / "plant_of_mine.py").write_text(text)
        sys.modules.pop("plant_of_mine", None)

    yield write
    sys.modules.pop("plant_of_mine", None)


@pytest.mark.parametrize("gain", ["GAIN = {}", "import threading\nLOCK = threading.Lock()\nGAIN = {}"])
@pytest.mark.parametrize(
    "cell",
    [
        "from plant_of_mine import run",
        "import plant_of_mine\ndef run(): return plant_of_mine.run()",
        "def run():\n    import plant_of_mine\n    return plant_of_mine.run()",
    ],
)
def test_an_edit_of_the_users_module_makes_it_another(module, gain, cell):
    def packed(value):
        module(f"{gain.format(value)}\ndef run(): return GAIN if GAIN else LOCK")
        return pickle_by_value(defined(cell), "it")

    assert packed(1).fingerprint == packed(1).fingerprint != packed(2).fingerprint
    assert pickle.loads(packed(3).data)() == 3


def test_a_pickle_outlasts_an_edit_of_the_users_module(module):
    module("def run(): return 1")
    pickled = pickle_by_value(defined("from plant_of_mine import run"), "it")
    module("def run(): return 2")
    assert pickle.loads(pickled.data)() == 1


def test_what_cannot_be_pickled_is_refused_by_name():
    with pytest.raises(falsbench.InputError, match=r"^the model m cannot be sent .*lock.*into a module"):
        pickle_by_value(
            defined("import threading\nLOCK = threading.Lock()\ndef run(): return LOCK"), "the model m"
        )
