"""Compilation with numba, and its cache on disk."""

import gc
import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import event
from platformdirs import user_cache_path

from falsbench.compilation.linking import EntryPipeline, InnerPipeline
from falsbench.compilation.references import type_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it needs no reference counts. NaN and infinity keep their meaning.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "pipeline_class": InnerPipeline}
_SEAL = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Compiler:
    """Compiles one part of the package. Under NUMBA_DISABLE_JIT, its functions run as they are."""

    name: str  # as the user is told
    source: Path  # the file or folder that holds all of the compiled code
    constants: str = ""  # the values that this code takes from elsewhere
    options: Mapping[str, Any] = field(default_factory=dict)
    _entry_points: dict[Callable[..., Any], Callable[..., Any]] = field(default_factory=dict, init=False)

    def compiled(self, function: Function) -> Function:
        """For compiled callers only."""
        return cast(Function, self._jit(function, **_INNER, forceinline=False))

    def inlined(self, function: Function) -> Function:
        """As `compiled`, for what is short and runs at every step."""
        return cast(Function, self._jit(function, **_INNER, forceinline=True))

    def loop(self, function: Function) -> Function:
        """An entry point that is compiled when first called. Every call must give the same kinds of array."""

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return (self._entry_points.get(function) or self.entry_point(function, *arguments))(*arguments)

        return cast(Function, call)

    def entry_point(self, function: Function, *example: Any) -> Function:
        """Compile for Python callers, or load from the cache. Arguments must have the example's types."""
        if numba.config.DISABLE_JIT:
            return function
        if function not in self._entry_points:
            self._entry_points[function] = self._load(function, tuple(map(type_of, example)))
        return cast(Function, self._entry_points[function])

    def stored(self, key: str, make: Callable[[], bytes]) -> bytes:
        """Machine code that this part makes for itself, from the cache if it is there and whole."""
        path = self._cache_folder / "kernels" / hashlib.sha256(key.encode()).hexdigest()[:32]
        with suppress(OSError):
            content = path.read_bytes()
            if content[:_SEAL] == hashlib.sha256(content[_SEAL:]).digest():
                return content[_SEAL:]
        code = make()
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_at_once(path, hashlib.sha256(code).digest() + code)
        return code

    def _jit(self, function: Callable[..., Any], **options: Any) -> Any:
        return numba.njit(**_OPTIONS, **self.options, **options)(function)

    def _load(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
        folder = self._cache_folder / function.__name__
        seal = folder.with_suffix(".sha256")
        with suppress(OSError):
            # Checked before numba reads it, since damaged machine code would crash the process.
            if seal.read_bytes() != _checksum(folder):
                shutil.rmtree(folder)
        try:
            entry = self._compile(function, signature, folder)
        except Exception:  # a damaged pickle can raise anything; an error of our own is raised again
            shutil.rmtree(folder, ignore_errors=True)
            entry = self._compile(function, signature, folder)
        with suppress(OSError):
            checksum = _checksum(folder)
            if not seal.exists() or seal.read_bytes() != checksum:
                _write_at_once(seal, checksum)
        return entry

    def _compile(
        self, function: Callable[..., Any], signature: tuple[Any, ...], cache: Path
    ) -> Callable[..., Any]:
        dispatcher = self._jit(function, pipeline_class=EntryPipeline)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache)
        with suppress(RuntimeError):  # nowhere to write: every process compiles for itself
            dispatcher.enable_caching()
        numba.config.CACHE_DIR = usual
        # An OSError comes from saving, as to a full disk.
        with event.install_listener("numba:compile", self._notice), _without_gc(), suppress(OSError):
            dispatcher.compile(signature)
        return dispatcher.compile(signature)

    @cached_property
    def _notice(self) -> "_Notice":
        return _Notice(self.name)

    @cached_property
    def _cache_folder(self) -> Path:
        """Named after all of the source, since numba notices changes to the entry point's own file only."""
        files = [*self.source.rglob("*.py")] if self.source.is_dir() else [self.source]
        # Installations and machines that share the cache get a folder each, so that each has one checksum.
        salt = f"{self.source} {sys.version} {get_host_cpu_name()} {numba.__version__} {self.constants}"
        name = _digest([*files, *Path(__file__).parent.glob("*.py")], salt)
        return Path(os.environ.get("FALSBENCH_CACHE") or user_cache_path("falsbench")) / name


@contextmanager
def _without_gc() -> Iterator[None]:
    """numba makes millions of objects that stay, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _write_at_once(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


def _checksum(folder: Path) -> bytes:
    return _digest(folder.rglob("*.nb[ic]")).encode()


def _digest(files: Iterable[Path], salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Notice(event.Listener):
    def __init__(self, name: str) -> None:
        self.name, self.given = name, False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            self.given = True
            print(f"Compiling {self.name}; later runs will reuse it.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass
