"""The source code that decides a run, as a hash for each module."""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from falsbench.sweep.config.catalog import PACKAGE
from falsbench.sweep.config.components import locate

_ENGINE = ("formulas", "model", "readers", "simulation")  # the packages that every run goes through


def code_hashes(settings: Mapping[str, Any]) -> dict[str, str]:
    """Covers the engine, and what the method and its optimizer import from their own package."""
    files = dict(_engine_files())
    pending = [("falsbench.search.method", PACKAGE.parent)]
    for target in targets(settings):
        pending += _homes(target)
    while pending:
        module, root = pending.pop()
        if module.startswith("falsbench."):
            root = PACKAGE.parent
        if module not in files and _is_followed(module) and (path := _file(module, root)):
            files[module] = path
            pending += [(imported, root) for imported in _imports(module, path, root)]
    return {module: _hash(path) for module, path in sorted(files.items())}


def changed_modules(hashes: Mapping[str, str]) -> list[str]:
    """Those of falsbench's own modules that differ from `hashes` in this installation."""
    own = {module: _file(module, PACKAGE.parent) for module in hashes if module.startswith("falsbench.")}
    return [module for module, path in own.items() if path is None or _hash(path) != hashes[module]]


def _engine_files() -> Iterator[tuple[str, Path]]:
    for path in (path for package in _ENGINE for path in (PACKAGE / package).rglob("*.py")):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), path


def targets(settings: Mapping[str, Any]) -> Iterator[str]:
    if "_target_" in settings:
        yield settings["_target_"]
    for value in settings.values():
        if isinstance(value, Mapping):
            yield from targets(value)


def _homes(target: str) -> Iterator[tuple[str, Path]]:
    """The module that a target names and the one that defines it, each with its entry of the search path."""
    defining = getattr(locate(target, "method"), "__module__", "")
    for module in (target.rpartition(":" if ":" in target else ".")[0], defining):
        if file := getattr(sys.modules.get(module), "__file__", None):
            yield module, Path(file).parents[module.count(".") + (Path(file).stem == "__init__")]


def _is_followed(module: str) -> bool:
    return module.partition(".")[0] != "falsbench" or module.startswith("falsbench.search.")


def _file(module: str, root: Path) -> Path | None:
    stem = root.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@cache
def _imports(module: str, path: Path, root: Path) -> list[str]:
    """All that a module may import, also inside functions, without the libraries installed beside it."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    names = []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")) * bool(package):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    if is_installed(root):
        return [name for name in names if name.partition(".")[0] in ("falsbench", module.partition(".")[0])]
    return names


def is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@cache
def _hash(path: Path) -> str:
    # A checkout on Windows may have other line ends, and is the same code.
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
