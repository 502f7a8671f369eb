"""Compilation with numba, and its cache."""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import event
from platformdirs import user_cache_path

from falsbench.formulas.numeric import BORDER
from falsbench.model.shapes import SAME_INSTANT

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it needs no reference counts. NaN and infinity keep their meaning.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_ENTRY_POINTS: dict[Callable[..., Any], Callable[..., Any]] = {}


def compiled(function: Function) -> Function:
    """For compiled callers only."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """As `compiled`, for what runs at every step: passing the tables costs more than most of these do."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def entry_point(function: Function, *example: Any) -> Function:
    """Compile for Python callers, or load from the cache. Arguments must have just the example's types."""
    if function not in _ENTRY_POINTS:
        _ENTRY_POINTS[function] = _load(function, tuple(map(numba.typeof, example)))
    return cast(Function, _ENTRY_POINTS[function])


def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    folder = _cache_folder() / function.__name__
    seal = folder.with_suffix(".sha256")
    with suppress(OSError):
        # Checked before numba reads it, since damaged machine code would crash the process.
        if seal.read_bytes() != _checksum(folder):
            shutil.rmtree(folder)
    try:
        entry = _compile(function, signature, folder)
    except Exception:  # a damaged pickle can raise anything; an error of our own is raised again
        shutil.rmtree(folder, ignore_errors=True)
        entry = _compile(function, signature, folder)
    with suppress(OSError):
        checksum = _checksum(folder)
        if not seal.exists() or seal.read_bytes() != checksum:
            draft = seal.with_suffix(f".{os.getpid()}")
            draft.write_bytes(checksum)
            draft.replace(seal)
    return entry


def _compile(function: Callable[..., Any], signature: tuple[Any, ...], cache: Path) -> Callable[..., Any]:
    dispatcher = numba.njit(**_OPTIONS)(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache)
    with suppress(RuntimeError):  # nowhere to write: every process compiles for itself
        dispatcher.enable_caching()
    numba.config.CACHE_DIR = usual
    with event.install_listener("numba:compile", _Notice()), suppress(OSError):  # a full disk is no obstacle
        dispatcher.compile(signature)
    return dispatcher.compile(signature)


def _checksum(folder: Path) -> bytes:
    return _digest(folder.rglob("*.nb[ic]")).encode()


def _digest(files: Iterable[Path], salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path:
    """Named after the engine's source, since numba notices changes to the entry point's own file only."""
    home = Path(__file__).parent
    # Installations and machines that share the cache get a folder each, so that each has one checksum.
    setting = home, sys.version, get_host_cpu_name(), numba.__version__, BORDER, SAME_INSTANT
    name = _digest(home.rglob("*.py"), repr(setting))
    return Path(os.environ.get("FALSBENCH_CACHE") or user_cache_path("falsbench")) / name


class _Notice(event.Listener):
    given = False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            self.given = True
            print("Compiling the simulation engine; later runs will reuse it.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass
