"""Compilation with numba, and its cache."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from platformdirs import user_cache_path

from falsbench.model.borders import BORDER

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
    dispatcher = numba.njit(**_OPTIONS)(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
    with suppress(RuntimeError):  # nowhere to write: every process compiles for itself
        dispatcher.enable_caching()
    numba.config.CACHE_DIR = usual
    with event.install_listener("numba:compile", _Notice()), suppress(OSError):  # a full disk is no obstacle
        dispatcher.compile(signature)
    return dispatcher.compile(signature)


def _cache_folder() -> Path:
    """Named after the engine's source, since numba notices changes to the entry point's own file only."""
    digest = hashlib.sha256(f"{numba.__version__} {BORDER}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return Path(os.environ.get("FALSBENCH_CACHE") or user_cache_path("falsbench")) / digest.hexdigest()[:16]


class _Notice(event.Listener):
    given = False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            self.given = True
            print("Compiling the simulation engine; later runs will reuse it.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass
