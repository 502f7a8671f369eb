"""The same functions through numba's documented interface alone. They are slower to compile and to call."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from llvmlite import ir
from numba import types
from numba.extending import (
    NativeValue,
    intrinsic,
    models,
    overload,
    overload_attribute,
    register_model,
    typeof_impl,
    unbox,
)

from falsbench.compilation.functions import INNER, call_address, write_call
from falsbench.compilation.references import WORDS_PER_ARRAY, Reference, TablesType, type_of

_POINTER = ir.IntType(8).as_pointer()


def compile_plainly(
    function: Callable[..., Any],
    example: tuple[Any, ...],
    options: Mapping[str, Any],
    folder: Path,
) -> Callable[..., Any]:
    """numba would not notice a change in a function that is called, so it caches in a `folder` that does."""
    for inner in INNER:
        _offer(inner)
    signature = tuple(map(type_of, example))
    for name in (name for kind in signature if isinstance(kind, TablesType) for name in kind.fields):
        _offer_table(name)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit([signature], cache=True, **_options(function, options))(function)
    except Exception:  # there is nowhere to write, or a file is damaged; any other error comes again
        compiled = numba.njit([signature], **_options(function, options))(function)
    finally:
        numba.config.CACHE_DIR = usual
    return cast(Callable[..., Any], compiled)


def _options(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """As on the direct route, a whole number arrives as an int64."""
    whole = [name for name, kind in function.__annotations__.items() if kind is int and name != "return"]
    return {**options, "error_model": "numpy", "locals": dict.fromkeys(whole, types.int64)}


@cache
def _offer(function: Callable[..., Any]) -> None:
    """Let compiled code call it."""
    inner = INNER[function]

    def choose(*kinds: Any, **named: Any) -> Callable[..., Any]:
        if function is call_address:
            return lambda address, arguments: _call(address, _numbers(arguments))
        return function if inner.is_needed((*kinds, *named.values())) else lambda *_: False

    overload(function, jit_options=_options(function, inner.options), strict=False)(choose)


register_model(TablesType)(models.OpaqueModel)


@typeof_impl.register(Reference)
def _type_of(reference: Reference, _: object) -> Any:
    if not hasattr(reference, "kind"):
        reference.kind = type_of(reference)
    return reference.kind


@unbox(TablesType)
def _unbox(_: TablesType, address: Any, call: Any) -> Any:
    return NativeValue(call.pyapi.long_as_voidptr(address))


@cache
def _offer_table(name: str) -> None:
    """Let compiled code read the array of this name."""

    @overload_attribute(TablesType, name, strict=False)
    def choose(tables: TablesType) -> Callable[..., Any] | None:
        if name not in tables.fields:
            return None
        count, row = len(tables.fields), list(tables.fields).index(name)
        axes, dtype = tables.fields[name].ndim, tables.dtypes[row]

        def read(tables: Any) -> Any:
            words = numba.carray(_pointer(tables), (count, WORDS_PER_ARRAY), types.int64)
            shape = words[row, 1], words[row, 2], words[row, 3]
            return numba.carray(_pointer(words[row, 0]), shape[:axes], dtype)

        return read


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(_context: Any, code: Any, _signature: Any, given: Any) -> Any:
        return given[0] if isinstance(address, TablesType) else code.inttoptr(given[0], _POINTER)

    return types.voidptr(address), generate


def _numbers(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """With each array as its address. Only compiled code calls it."""
    raise NotImplementedError


@overload(_numbers, strict=False)
def _choose_numbers(arguments: Any) -> Callable[..., Any]:
    if not len(arguments):
        return lambda arguments: ()
    if isinstance(arguments[0], types.Array):
        return lambda arguments: (arguments[0].ctypes.data, *_numbers(arguments[1:]))
    return lambda arguments: (arguments[0], *_numbers(arguments[1:]))


@intrinsic
def _call(_: Any, address: Any, numbers: Any) -> Any:
    def generate(_context: Any, code: Any, _signature: Any, given: Any) -> Any:
        return write_call(code, given[0], [code.extract_value(given[1], k) for k in range(len(numbers))])

    return types.int32(address, numbers), generate
