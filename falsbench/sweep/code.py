"""The source code that decides a run, as a hash for each module."""

import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path

from falsbench.readers.python.imports import imported_names, is_installed, module_file, package_of
from falsbench.sweep.config.catalog import PACKAGE
from falsbench.sweep.config.components import locate

# Every run depends on all the rest of falsbench. Of `search`, it depends on what its method imports.
_APART = ("search", "report", "cli", "experiments", "__init__", "__main__")


def code_hashes(settings: Mapping[str, object]) -> dict[str, str]:
    """Covers the framework, and what the method and its optimizer import, apart from libraries."""
    pending = [("falsbench.search.method", PACKAGE.parent)]
    for target in targets(settings):
        pending += _homes(target)
    return {module: _first_hash(path) for module, path in _files(pending, dict(_framework_files()))}


def users_hashes(modules: Iterable[str]) -> dict[str, str]:
    """Of those modules that are the user's, and of what they import in turn, as their files are now."""
    return {name: _hash(path) for name, path in _files([(module, Path.cwd()) for module in modules], {})}


def _files(pending: list[tuple[str, Path]], files: dict[str, Path]) -> list[tuple[str, Path]]:
    """`files`, and the pending modules with their imports. Each comes with a folder to look in first."""
    users = [folder for folder in (Path(entry).absolute() for entry in sys.path) if not is_installed(folder)]
    tried: set[tuple[str, Path]] = set()
    while pending:
        module, root = pending.pop()
        if module in files or (module, root) in tried or not _is_followed(module):
            continue
        tried.add((module, root))
        for folder in [PACKAGE.parent] if module.startswith("falsbench.") else [root, *users]:
            if path := module_file(module, folder):
                files[module] = path
                pending += [(imported, folder) for imported in _imports(module, path, folder)]
                break
    return sorted(files.items())


def changed_modules(hashes: Mapping[str, str]) -> list[str]:
    """Those of falsbench's own modules that differ from `hashes` in this installation."""
    own = {
        module: module_file(module, PACKAGE.parent) for module in hashes if module.startswith("falsbench.")
    }
    return [module for module, path in own.items() if path is None or _first_hash(path) != hashes[module]]


def _framework_files() -> Iterator[tuple[str, Path]]:
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        if parts[0] not in _APART:
            yield ".".join(["falsbench", *parts]).removesuffix(".__init__"), path


def targets(settings: object) -> Iterator[str]:
    if isinstance(settings, Mapping):
        if "_target_" in settings:
            yield str(settings["_target_"])
        settings = list(settings.values())
    for value in settings if isinstance(settings, list) else ():
        yield from targets(value)


def _homes(target: str) -> Iterator[tuple[str, Path]]:
    """The module that a target names and the one that defines it, each with its entry of the search path."""
    defining = getattr(locate(target, "method"), "__module__", "")
    for module in (target.rpartition(":" if ":" in target else ".")[0], defining):
        if file := getattr(sys.modules.get(module), "__file__", None):
            yield module, Path(file).parents[module.count(".") + (Path(file).stem == "__init__")]


def _is_followed(module: str) -> bool:
    return module.partition(".")[0] != "falsbench" or module.startswith("falsbench.search.")


def _imports(module: str, path: Path, root: Path) -> list[str]:
    """All that a module may import, also inside functions, without the libraries installed beside it."""
    names = _imported(path.read_bytes(), package_of(module, path))
    if is_installed(root):
        return [name for name in names if name.partition(".")[0] in ("falsbench", module.partition(".")[0])]
    return names


@cache
def _imported(source: bytes, package: str) -> list[str]:
    return list(dict.fromkeys(imported_names(source, package)))


@cache
def _first_hash(path: Path) -> str:
    """A process goes on with the code that it has imported, whatever becomes of the file."""
    return _hash(path)


def _hash(path: Path) -> str:
    # A checkout on Windows may have other line ends, and is the same code.
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
