"""A model or a method that exists only as a Python object, pickled for workers and named by its content.

The bytes of a pickle differ from one process to the next, and hold the names of a notebook's cells. So an
object is recognized by a fingerprint of its code and its values instead.
"""

import dis
import hashlib
import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import NamedTuple

import cloudpickle

from falsbench.errors import InputError
from falsbench.readers.python.imports import is_installed, with_packages
from falsbench.sweep.code import users_hashes

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_PROTOCOL = 4  # later ones hand out the buffers of arrays, and not their bytes
# All of a code object but its file and its lines.
_OF_CODE = ("code", "consts", "names", "varnames", "freevars", "argcount", "kwonlyargcount", "exceptiontable")


class Pickled(NamedTuple):
    data: bytes
    fingerprint: str


def pickle_by_value(value: object, name: str) -> Pickled:
    """With the user's own modules inside, so that the pickle outlasts their files.

    If one of them holds what cannot be pickled, such as a loaded library, workers import them instead.
    """
    with suppress(Exception):
        return _pickle(value, holds_modules=True)
    try:
        return _pickle(value, holds_modules=False)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to a worker process ({type(error).__name__}: {error}); "
            "move the function that uses this into a module, and import it from there"
        ) from error


def _pickle(value: object, holds_modules: bool) -> Pickled:
    fingerprints = _Fingerprints(holds_modules)
    fingerprint = fingerprints.of(value).hex()[:16]
    with ExitStack() as stack:
        for name in fingerprints.held_modules - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        _Pickler(file := io.BytesIO()).dump(value)
    return Pickled(file.getvalue(), fingerprint)


class _Pickler(cloudpickle.Pickler):
    # On Python 3.11, a cached property holds a lock.
    dispatch_table = cloudpickle.Pickler.dispatch_table.new_child(
        {cached_property: lambda cached: (cached_property, (cached.func,), {"attrname": cached.attrname})}
    )


class _Fingerprints:
    """A function or class that the pickle holds counts with its code and all that this reads."""

    def __init__(self, holds_modules: bool) -> None:
        self._holds_modules = holds_modules
        self.held_modules: set[str] = set()
        self._known: dict[int, tuple[object, bytes]] = {}  # with the object, so that its id stays its own

    def of(self, value: object) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(value if isinstance(value, bytes) else ascii(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"  # for whatever in it refers back to it
            parts = [self.of(part) for part in self._parts(value)]
            parts = sorted(parts) if type(value) in (set, frozenset) else parts
            digest = hashlib.sha256(b"".join([type(value).__name__.encode(), *parts])).digest()
            self._known[id(value)] = value, digest
        return self._known[id(value)][1]

    def _parts(self, value: object) -> list[object]:
        if isinstance(value, Iterable) and type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) is dict:
            return [part for item in value.items() for part in item]
        if isinstance(value, CodeType):
            imported = (module for name in _operands(value, "IMPORT_NAME") for module in with_packages(name))
            return [*(getattr(value, f"co_{part}") for part in _OF_CODE), users_hashes(imported)]
        if isinstance(value, CellType):
            return [] if value == CellType() else [value.cell_contents]
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, ModuleType):
            return [_members(value)] if self._is_held(value.__name__) else _imported(value.__name__)
        if isinstance(value, type):
            if self._is_held(value.__module__):
                return [value.__qualname__, value.__bases__, _members(value)]
            return [value.__qualname__, *_imported(value.__module__)]
        if not self._is_held(type(value).__module__) and "__wrapped__" in getattr(value, "__dict__", ()):
            return [vars(value)["__wrapped__"]]  # what a cache or a compiler keeps beside it changes with use
        return _reduced(value)

    def _of_function(self, function: FunctionType) -> list[object]:
        scope, code = function.__globals__, function.__code__
        if self._is_held(module := scope.get("__name__", "")):
            names = _operands(code, "LOAD_GLOBAL", "LOAD_NAME")
            read: object = {name: scope[name] for name in names if name in scope}
        elif "<" in code.co_qualname:  # a lambda or an inner function, which its name does not identify
            read = _imported(module)
        else:
            return [code.co_qualname, *_imported(module)]
        return [
            code,
            function.__defaults__,
            function.__kwdefaults__,
            function.__closure__,
            vars(function),
            read,
        ]

    def _is_held(self, module: str) -> bool:
        if module == "__main__" or module not in sys.modules:  # no worker could import it
            return True
        if self._holds_modules and _is_users(module):
            self.held_modules.add(module)
        return module in self.held_modules


def _is_users(module: str) -> bool:
    file = getattr(sys.modules[module], "__file__", None) or ""
    return file.endswith(".py") and not is_installed(Path(file))


def _imported(module: str) -> list[object]:
    """What stands for a module that the worker imports: a library's name, or the user's source."""
    return [module, users_hashes([module]) if _is_users(module) else None]


def _operands(code: CodeType, *instructions: str) -> Iterator[str]:
    """In this code and in the functions that it defines."""
    yield from (each.argval for each in dis.get_instructions(code) if each.opname in instructions)
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _operands(inner, *instructions)


def _members(space: ModuleType | type) -> dict[str, object]:
    """Without the entries that Python keeps there for itself."""
    return {
        name: member
        for name, member in vars(space).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _reduced(value: object) -> list[object]:
    """What pickling keeps of an object, without what it has merely cached."""
    reduce = _Pickler.dispatch_table.get(type(value))
    reduced = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced]
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    if len(parts) > 2 and type(state := parts[2]) is dict:
        cached = {
            name for name in state if isinstance(getattr(type(value), str(name), None), cached_property)
        }
        parts[2] = {name: item for name, item in state.items() if name not in cached} or None
    return parts
