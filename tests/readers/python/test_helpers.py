"""A Python model is its file together with the modules that it imports and the data that it reads."""

import json
import os
import shutil
import sys

import pytest

from falsbench import InputError, load_model, simulate
from falsbench.readers.loading import locate, snapshot
from falsbench.readers.python import helpers
from falsbench.readers.source import ModelSource

MODEL = """\
import falsbench, importlib, pathlib, runpy, sys
HERE = pathlib.Path(__file__).parent
{at_load}
def rate(x):
    {at_call}
    return SPEED
modes = dict(m=dict(flow=dict(x=rate)))
model = falsbench.build_model(variables=["x"], modes=modes, init=dict(box=dict(x=0)))
"""
# The model's line at load, its line at each call, the file that holds the speed, and other files.
WAYS = {
    "beside": ("from gear import SPEED", "", "gear.py", {}),
    "in a function": ("", "from gear import SPEED", "gear.py", {}),
    "through another": ("from shaft import SPEED", "", "gear.py", {"shaft.py": "from gear import SPEED"}),
    "package": ("", "from drive import SPEED", "drive/gear.py", {"drive/__init__.py": "from .gear import *"}),
    "bare package": ("", "from drive.parts.gear import SPEED", "drive/parts/gear.py", {}),
    "computed name": ("SPEED = importlib.import_module('ge' + 'ar').SPEED", "", "gear.py", {}),
    "elsewhere": (
        "sys.path.append(str(HERE.parent / 'lib'))",
        "from gear import SPEED",
        "../lib/gear.py",
        {},
    ),
    "data": ("SPEED = float((HERE / 'gear.txt').read_text()[8:])", "", "gear.txt", {}),
    "run by path": ("SPEED = runpy.run_path(str(HERE / 'gear.py'))['SPEED']", "", "gear.py", {}),
}
KEPT_AS_TEXT = [way for way in WAYS if way not in ("data", "run by path")]


@pytest.fixture(autouse=True)
def own_search_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(folder, way, speed):
    at_load, at_call, holder, others = WAYS[way]
    files = {"cart.py": MODEL.format(at_load=at_load, at_call=at_call), holder: f"SPEED = {speed}", **others}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "cart.py"


def speed(model):
    return round(simulate(model, [0], 1.0).state[0], 6)


def stored_copy(source):
    """Under another name, so that it is read anew."""
    stored = json.loads(json.dumps({**source.to_dict(), "name": "stored"}))
    return ModelSource.from_dict(stored, run_code=True)


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_makes_another_model_and_leaves_the_first_as_it_was(tmp_path, way):
    first, again, edited = (snapshot(locate(write(tmp_path / "m", way, value))) for value in (2, 2, 3))
    assert first.digest == again.digest != edited.digest
    assert [speed(source.load()) for source in (first, edited, first)] == [2, 3, 2]


@pytest.mark.parametrize("way", KEPT_AS_TEXT)
def test_a_stored_model_needs_none_of_its_files(tmp_path, way):
    source = snapshot(locate(write(tmp_path / "project/m", way, 2)))
    assert str(tmp_path) not in json.dumps(source.helpers)
    shutil.rmtree(tmp_path / "project")
    assert speed(stored_copy(source).load()) == 2


def test_a_stored_model_warns_of_other_data(tmp_path):
    source = snapshot(locate(write(tmp_path, "data", 2)))
    write(tmp_path, "data", 3)
    with pytest.warns(UserWarning, match=r"gear\.txt changed"):
        stored_copy(source).load()


def test_two_models_with_helpers_of_one_name(tmp_path):
    one, other = (load_model(write(tmp_path / f"m{value}", "package", value)) for value in (2, 3))
    assert [speed(model) for model in (one, other, one, other)] == [2, 3, 2, 3]


def test_a_helper_that_the_user_imported_is_shared_until_it_is_edited(tmp_path, monkeypatch):
    monkeypatch.setitem(WAYS, "shared", ("from shared_gear import SPEED", "", "shared_gear.py", {}))
    file = write(tmp_path, "shared", 2)
    os.utime(tmp_path / "shared_gear.py", (helpers._STARTED - 1,) * 2)
    monkeypatch.syspath_prepend(tmp_path)
    __import__("shared_gear").SPEED = 5
    assert speed(load_model(file)) == 5
    assert speed(load_model(write(tmp_path, "shared", 3))) == 3


def test_libraries_unused_files_and_files_that_it_writes_are_no_part_of_a_model(tmp_path):
    file = write(tmp_path, "beside", 2)
    (tmp_path / "unused.py").touch()
    extra = "import numpy, wave\nlog = HERE / 'log'\nlog.open('a').close()\nlog.read_text()"
    file.write_text(file.read_text() + extra)
    source = snapshot(locate(file))
    assert (list(source.helpers), source.data) == (["gear"], {})


def test_an_error_in_a_helper_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"cart.py, line 3: SyntaxError.*gear\.py"):
        load_model(write(tmp_path, "beside", "("))


def test_a_model_stored_by_the_first_release_keeps_its_digest(request):
    (file,) = (request.config.rootpath / "tests/releases/bad1afe/results/models").iterdir()
    assert ModelSource.from_dict(json.loads(file.read_text())).digest == file.stem
