"""Compilation, by the direct route or else by plain numba, and its cache on disk."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from platformdirs import user_cache_path

from falsbench.compilation.functions import INNER, Inner, Write
from falsbench.compilation.references import type_of

Function = TypeVar("Function", bound=Callable[..., Any])

_SEAL = hashlib.sha256().digest_size
_PLAIN = "FALSBENCH_PLAIN_NUMBA"
_announced: set[str] = set()
detours: dict[str, str] = {}  # what this process does the slower way, and why


@dataclass(frozen=True)
class Compiler:
    """Compiles one part of the package. Under NUMBA_DISABLE_JIT, its functions run as they are."""

    name: str  # as the user is told
    source: Path  # the file or folder that holds all of the compiled code
    constants: str = ""  # the values that this code takes from elsewhere
    options: Mapping[str, Any] = field(default_factory=dict)
    _entry_points: dict[object, Callable[..., Any]] = field(default_factory=dict, init=False)

    def compiled(self, function: Function) -> Function:
        """For compiled callers."""
        return _offered(function, Inner(self.options))

    def inlined(self, function: Function) -> Function:
        """As `compiled`, for what is short and runs at every step."""
        return _offered(function, Inner(self.options, is_inlined=True))

    def only_for(self, tables: type) -> Callable[[Function], Function]:
        """As `compiled`, for what is called only with such tables. Code for others is spared compiling it."""
        return lambda function: _offered(function, Inner(self.options, needs=tables))

    def written_by(self, write: Write) -> Callable[[Function], Function]:
        """As `inlined`, with faster instructions for the same result. Only plain numba compiles the body."""
        return lambda function: _offered(function, Inner(self.options, is_inlined=True, write=write))

    def loop(self, function: Function) -> Function:
        """An entry point that is compiled when first called. Every call must give the same kinds of array."""

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return (self._entry_points.get(function) or self.entry_point(function, *arguments))(*arguments)

        return cast(Function, call)

    def entry_point(self, function: Function, *example: Any, variant: type | None = None) -> Function:
        """Compile for Python callers, or load from the cache. Arguments must have the example's types.

        A function that gets tables of several types has a `variant` for each.
        """
        if numba.config.DISABLE_JIT:
            return function
        key = function if variant is None else (function, variant)
        if key not in self._entry_points:
            self._entry_points[key] = self._load(function, example)
        return cast(Function, self._entry_points[key])

    def stored(self, key: str, make: Callable[[], bytes]) -> bytes:
        """Machine code from the cache, if it is there and whole. Damaged code would crash the process."""
        path = self._cache_folder / _digest([], key)
        with suppress(OSError):
            content = path.read_bytes()
            if content[:_SEAL] == hashlib.sha256(content[_SEAL:]).digest():
                return content[_SEAL:]
        code = make()
        with suppress(OSError):  # with nowhere to write, every process compiles for itself
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_at_once(path, hashlib.sha256(code).digest() + code)
        return code

    def _load(self, function: Callable[..., Any], example: tuple[Any, ...]) -> Callable[..., Any]:
        try:
            if os.environ.get(_PLAIN, "0") not in ("", "0"):
                raise RuntimeError(f"{_PLAIN} is set")
            return self._load_directly(function, example)
        except Exception as error:  # a part of numba that has moved or changed may raise anything
            note_detour("uses plain numba, which is slower to compile and to run", error)
        from falsbench.compilation.plain import compile_plainly

        return compile_plainly(function, example, self.options, self._cache_folder)

    def _load_directly(self, function: Callable[..., Any], example: tuple[Any, ...]) -> Callable[..., Any]:
        from falsbench.compilation.direct.loading import load, target

        key = f"{function.__module__}.{function.__name__} {[*map(type_of, example)]} {target()}"

        def make() -> bytes:
            from falsbench.compilation.direct import making, probe

            if not probe.agrees_with_python():
                raise RuntimeError("a trial function gave a wrong result")
            if self.name not in _announced:
                _announced.add(self.name)
                print(f"Compiling {self.name}; later runs will reuse it.", file=sys.stderr)
            name = f"{function.__name__}_{_digest([], self._cache_folder.name + key)}"
            return making.make(function, example, self.options, name)

        return load(self.stored(key, make))

    @cached_property
    def _cache_folder(self) -> Path:
        """Named after all that the code depends on, but for the processor."""
        files = [*self.source.rglob("*.py")] if self.source.is_dir() else [self.source]
        salt = f"{sys.version} {_versions()} {self.constants} {self.options}"
        name = _digest([*files, *Path(__file__).parent.rglob("*.py")], salt)
        return Path(os.environ.get("FALSBENCH_CACHE") or user_cache_path("falsbench")) / name


def note_detour(how: str, error: Exception) -> None:
    """Tell the user, once."""
    if how not in detours:
        detours[how] = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])[:1]])
        print(f"With {_versions()}, falsbench {how} ({detours[how]}).", file=sys.stderr)


def _versions() -> str:
    return f"numba {numba.__version__} and llvmlite {llvmlite.__version__}"


def _offered(function: Function, inner: Inner) -> Function:
    INNER[function] = inner
    return function


def _write_at_once(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


def _digest(files: Iterable[Path], salt: str) -> str:
    digest = hashlib.sha256(salt.encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
