import json
import pickle
import subprocess
import sys

import pytest

from falsbench.errors import InputError
from falsbench.formulas.condition import compare
from falsbench.formulas.expression import symbol
from falsbench.readers.loading import load_model, snapshot
from falsbench.readers.source import ModelSource

XML = """<?xml version="1.0" encoding="iso-8859-1"?>
<sspaceex version="0.2" math="SpaceEx"><component id="tank">
<param name="x" type="real" local="false" dynamics="any"/>
<location id="1" name="écoule"><flow>x' == -x</flow></location>
</component></sspaceex>
"""
CFG = 'system = tank\ninitially = "x == 1"\nforbidden = "x <= 0.5"\n'
CODE = """\
from pathlib import Path
from falsbench.readers.document.reader import model_from_document

Path({marker!r}).touch()
flow = {{"x": "-k * x"}}
names = {{"variables": ["x"], "parameters": {{"k": [1, 2]}}}}
decay = model_from_document({{**names, "modes": {{"a": {{"flow": flow}}}}, "init": "x == 1"}})
"""


def in_a_new_process(source, expression):
    code = f"import pickle, sys; model = pickle.load(sys.stdin.buffer).load(); print(ascii({expression}))"
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(source), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


def stored(source, **options):
    return ModelSource.from_dict(json.loads(json.dumps(source.to_dict())), **options)


@pytest.fixture
def oven_file(tmp_path, oven):
    path = tmp_path / "m.yaml"
    path.write_text(oven, encoding="utf-8")
    return path


def test_a_snapshot_outlives_its_file_and_loads_without_heavy_libraries(oven_file):
    config = {"name": "file", "path": str(oven_file), "parameters": {"k": 2}, "integrator": "Radau"}
    source = stored(snapshot(config))
    oven_file.unlink()
    heavy = "{'scipy', 'numba', 'pandas', 'matplotlib', 'hydra'} & set(sys.modules)"
    answer = in_a_new_process(source, f"(model.name, model.parameters['k'], model.integrator, {heavy})")
    assert answer == "('oven', 2.0, 'radau', set())"


def test_the_digest_follows_content_and_overrides_but_not_the_place(oven_file, oven):
    def digest(path, **overrides):
        return snapshot({"path": path, **overrides}).digest

    changes = [
        {},
        {"init": "x == v"},
        {"unsafe": "x == v"},
        {"parameters": {"k": 1}},
        {"integrator": "lsoda"},
    ]
    digests = [digest(oven_file, **change) for change in changes]
    assert len(set(digests)) == len(changes)
    moved = oven_file.rename(oven_file.with_name("moved.yml"))
    assert digest(moved, parameters={}) == digests[0]
    assert digest(moved, parameters={"k": 1.0}) == digests[3]
    moved.write_text(oven.replace("21.5", "22"), encoding="utf-8")
    assert digest(moved) not in digests


def test_a_file_is_read_again_only_if_it_changed(oven, load_text):
    assert load_text(oven) is load_text(oven)
    assert load_text(oven.replace("21.5", "22")).parameters["top"] == 22


def test_the_name_defaults_to_that_of_the_file(oven, load_text):
    nameless = oven.replace("name: oven", "")
    assert [load_text(nameless, file).name for file in ("a.yaml", "b.yaml")] == ["a", "b"]


def test_a_spaceex_snapshot_holds_both_files(tmp_path):
    (xml := tmp_path / "tank.XML").write_bytes(XML.encode("latin-1"))
    (cfg := tmp_path / "only.cfg").write_text(CFG)
    source = stored(snapshot({"name": "file", "path": xml}))
    xml.unlink()
    cfg.unlink()
    assert (
        in_a_new_process(source, "(model.name, *model.modes, len(model.unsafe))")
        == "('tank', '\\xe9coule', 1)"
    )


def test_stored_python_code_runs_only_when_allowed(tmp_path):
    marker, path = tmp_path / "ran", tmp_path / "decay.py"
    path.write_text(CODE.format(marker=str(marker)))
    with pytest.raises(InputError, match="use model=python"):
        snapshot({"name": "file", "path": path})
    assert not marker.exists()
    source = snapshot({"name": "python", "path": path, "object": "decay"})
    marker.unlink()
    path.unlink()
    assert stored(source).runs_code
    with pytest.raises(InputError, match="not allowed to run"):
        stored(source).load()
    with pytest.raises(InputError, match="may_run"):
        ModelSource.from_dict(source.to_dict() | {"may_run": True})
    assert not marker.exists()
    assert in_a_new_process(stored(source, run_code=True), "model.variables") == "('x', 'k')"
    assert marker.exists()


def test_the_sets_of_a_python_model_can_be_replaced(tmp_path):
    (path := tmp_path / "decay.py").write_text(CODE.format(marker=str(tmp_path / "ran")))
    model = load_model(f"{path}:decay", init="x == 2", unsafe="x <= 0.5")
    assert (model.init[0].where, model.init[0].box) == (compare(symbol("x"), "==", 2), {"k": (1, 2)})
    assert model.unsafe[0].where == compare(symbol("x"), "<=", 0.5)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"name": "nav61"}, "did you mean 'nav16'"),
        ({"name": "file"}, "model=file needs model.path"),
        ({"name": "nav16", "path": "m.yaml"}, "add model=file"),
        ({"name": "nav16", "cfg": "m.cfg"}, "model.cfg: only a SpaceEx model"),
        ({"name": "nav16", "usafe": "x > 1"}, "did you mean 'unsafe'"),
        ({"name": "nav16", "unsafe": "xx > 1"}, "model.unsafe: unknown symbol 'xx'"),
        ({"name": "nav16", "init": "x > 4"}, "model.init: Init is empty"),
        ({"name": "nav16", "init": False}, "model.init: Init is empty"),
        ({"name": "nav16", "integrator": "tailor"}, "model.integrator: .* did you mean 'taylor'"),
        ({"name": "vanderpol", "parameters": {"muu": 1}}, "model.parameters: .* did you mean 'mu'"),
        ({"name": "vanderpol", "parameters": {"mu": "0,5"}}, "model.parameters.mu: a decimal comma"),
    ],
)
def test_bad_configs(config, message):
    with pytest.raises(InputError, match=message):
        snapshot(config)


def test_bad_names_and_paths(oven_file):
    with pytest.raises(InputError, match="unknown model 'lorentz'; did you mean 'lorenz'"):
        load_model("lorentz")
    with pytest.raises(InputError, match=r"mm\.yaml: no such file; did you mean 'm\.yaml'"):
        load_model(oven_file.with_name("mm.yaml"))
    with pytest.raises(InputError, match="a folder"):
        load_model(oven_file.parent)
