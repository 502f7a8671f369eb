"""Imports point one way, and light commands stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import falsbench

PACKAGE = Path(falsbench.__file__).parent
LAYERS = ["errors", "model", "simulation", "search", "sweep", "report", "cli"]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{name}.".split(".")[1] for name in names if name.split(".")[0] == "falsbench")


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS[1:])


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_a_layer_imports_only_those_before_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    found = {path: set(imported_layers(path)) for path in (PACKAGE / layer).rglob("*.py")}
    assert any(found.values())
    assert {path.name: layers - allowed for path, layers in found.items() if layers - allowed} == {}


@pytest.mark.parametrize("words", [["--help"], ["list"], ["run", "--help"]])
def test_help_and_list_import_nothing_heavy(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "falsbench", *words], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "falsbench" in imported
    assert imported.isdisjoint({"numba", "llvmlite", "pandas", "matplotlib", "scipy", "numpy", "hydra"})


@pytest.mark.parametrize("name", falsbench.__all__)
def test_each_export_exists(name):
    assert getattr(falsbench, name).__name__ == name
