"""The user's own modules that a Python model imports.

A model keeps their text, and its imports are served from that. So it means the same in a worker, in a stored
result, after an edit, and beside another model whose helpers have the same names.
"""

from __future__ import annotations

import builtins
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

from falsbench.readers.python.data import file_hash
from falsbench.readers.python.imports import (
    imported_names,
    is_installed,
    module_file,
    package_of,
    with_packages,
)

_STARTED = time.time()


class Helpers:
    """`sys.modules` holds the helpers of one model at a time: the one whose code imported last."""

    current: ClassVar[Helpers | None] = None

    def __init__(self, file: str, text: str, stored: Mapping[str, Mapping[str, str]]) -> None:
        self._file, self._names = Path(os.path.abspath(file)), list(imported_names(text))
        self._folder = self._file.parent
        self.sources = dict(stored)  # by name: `text`, and `file` as seen from the model's folder
        self.builtins = {**vars(builtins), "__import__": self._import}
        self._loaded: set[str] = set()
        self._set_aside: dict[str, ModuleType] = {}
        self._withdraw_current()
        self._collect(self._names)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around the model's code as it builds the model, which may compute a name or extend `sys.path`."""
        with self._serving():
            before = set(sys.modules)
            try:
                yield
            finally:
                new = [name for name in sys.modules.keys() - before if _is_users(sys.modules[name])]
                self._collect([*self._names, *(name for module in new for name in with_packages(module))])
                self._loaded |= self.sources.keys() & (sys.modules.keys() - before)

    def data_hashes(self, files: Iterable[Path]) -> dict[str, str]:
        """For those of the files whose text the model does not keep."""
        kept = {self._file, *map(self._path, self.sources)}
        return {_seen_from(self._folder, file): file_hash(file) for file in sorted(set(files) - kept)}

    def _path(self, name: str) -> Path:
        return Path(os.path.normpath(self._folder / self.sources[name]["file"]))

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """What Python asks of an entry of `sys.meta_path`."""
        if name not in self.sources:
            return None
        self._loaded.add(name)
        path = str(self._path(name))
        return spec_from_file_location(name, path, loader=_Loader(name, path, self.sources[name]["text"]))

    def _import(self, *arguments: Any, **keywords: Any) -> ModuleType:
        """Each `import` statement of the model and its helpers, also in a function that is called later."""
        with self._serving():
            return builtins.__import__(*arguments, **keywords)

    @contextmanager
    def _serving(self) -> Iterator[None]:
        if Helpers.current is not self:
            self._take_over()
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)

    @staticmethod
    def _withdraw_current() -> None:
        if other := Helpers.current:
            other._set_aside = {name: sys.modules.pop(name) for name in other._loaded if name in sys.modules}
        Helpers.current = None

    def _take_over(self) -> None:
        self._withdraw_current()
        # What the user imported stays shared with the model, unless it may be other code.
        imported = [name for name in self.sources if name in sys.modules]
        if not all(map(self._is_up_to_date, imported)):
            for name in [name for name in sys.modules if name.partition(".")[0] in imported]:
                del sys.modules[name]
        sys.modules.update(self._set_aside)
        Helpers.current = self

    def _is_up_to_date(self, name: str) -> bool:
        path, file = self._path(name), getattr(sys.modules[name], "__file__", None)
        with suppress(OSError, SyntaxError, ValueError):
            is_unedited = path.samefile(file or "") and path.stat().st_mtime < _STARTED
            return is_unedited and decode_source(path.read_bytes()) == self.sources[name]["text"]
        return False

    def _collect(self, names: Iterable[str]) -> None:
        """Read those that are the user's, and what they import in turn."""
        pending, seen = list(names), set()
        while pending:
            if (name := pending.pop()) in seen:
                continue
            seen.add(name)
            if name not in self.sources and (path := self._find(name)):
                with suppress(OSError, SyntaxError, ValueError):  # importing it will say what is wrong
                    self._keep(name, path, decode_source(path.read_bytes()))
            if name in self.sources:
                pending += imported_names(self.sources[name]["text"], package_of(name, self._path(name)))

    def _keep(self, name: str, path: Path, text: str) -> None:
        self.sources[name] = {"file": _seen_from(self._folder, path), "text": text}
        package = name.rpartition(".")[0]
        if package and package not in self.sources:
            folder = path.parents[path.stem == "__init__"]
            marker = folder / "__init__.py"  # a package may do without it
            self._keep(package, marker, decode_source(marker.read_bytes()) if marker.is_file() else "")

    def _find(self, name: str) -> Path | None:
        top = name.partition(".")[0]
        imported = sys.modules.get(top)
        if imported and not _is_users(imported) and not _is_bare_package(imported):
            return None
        roots = [self._folder, *(Path(entry).absolute() for entry in sys.path)]
        if file := getattr(imported, "__file__", None):  # as after `pip install -e`
            roots.append(Path(file).parents[Path(file).stem == "__init__"])
        if top in self.sources:
            roots = [self._path(top).parents[self._path(top).stem == "__init__"]]
        else:
            roots = [root for root in roots if module_file(top, root)][:1] or roots
        path = next(filter(None, (module_file(name, root) for root in roots)), None)
        return None if path is None or is_installed(path) else path


class _Loader(SourceFileLoader):
    """It uses no cached bytecode, which misses an edit that keeps the length within one second."""

    def __init__(self, name: str, path: str, text: str) -> None:
        super().__init__(name, path)
        self._text = text

    def get_code(self, fullname: str | None = None) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        if Helpers.current:
            vars(module)["__builtins__"] = Helpers.current.builtins
        super().exec_module(module)


def _seen_from(folder: Path, path: Path) -> str:
    """Relative, so that a project may move and stay the same model."""
    with suppress(ValueError):  # another drive
        path = Path(os.path.relpath(path, folder))
    return path.as_posix()


def _is_users(module: object) -> bool:
    # Not by getattr, which wakes a library's lazy modules.
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_installed(Path(file))


def _is_bare_package(module: ModuleType) -> bool:
    return hasattr(module, "__path__") and getattr(module, "__file__", None) is None
