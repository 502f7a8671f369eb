"""The files that a Python model reads while it is built, such as a table of gains."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from traceback import walk_stack
from types import FrameType
from typing import Any

from falsbench.readers.python.imports import is_installed

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/")
_CACHE_SUFFIXES = (".pyc", ".nbi", ".nbc")  # Python's and numba's
_WRITING = os.O_WRONLY | os.O_RDWR


class _Watch:
    def __init__(self) -> None:
        self.read: set[Path] = set()
        self.written: set[Path] = set()
        self._callers = set(_frames())

    def note(self, path: Path, flags: int) -> None:
        # What a library reads as it is imported, it reads once a process, and not for this model.
        frames = (frame.f_code for frame in _frames() if frame not in self._callers)
        importing = next((code.co_filename for code in frames if code.co_name == "<module>"), None)
        if importing is None or not is_installed(Path(importing)):
            (self.written if flags & _WRITING else self.read).add(path)


_watches: list[_Watch] = []


@contextmanager
def files_read() -> Iterator[set[Path]]:
    """Filled at the end with the user's files that were opened meanwhile, but not written."""
    _listen()
    files: set[Path] = set()
    _watches.append(watch := _Watch())
    try:
        yield files
    finally:
        _watches.remove(watch)
    files.update(filter(_is_data, watch.read - watch.written))


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@cache
def _listen() -> None:
    """Once, since Python cannot remove such a hook."""

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            for watch in _watches:
                watch.note(_source(os.path.abspath(os.fsdecode(arguments[0]))), arguments[2])

    sys.addaudithook(hear)


def _frames() -> list[FrameType]:
    return [frame for frame, _ in walk_stack(sys._getframe())]


def _source(path: str) -> Path:
    """Bytecode stands for its source."""
    with suppress(ValueError):
        path = source_from_cache(path) if path.endswith(".pyc") else path
    return Path(path)


def _is_data(path: Path) -> bool:
    is_systems = str(path).startswith(_SYSTEM_FOLDERS) or path.suffix in _CACHE_SUFFIXES
    return not is_systems and not is_installed(path) and os.path.isfile(path)
