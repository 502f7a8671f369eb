"""The same functions through numba's documented interface alone. They are slower to compile and to call."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, overload

from falsbench.compilation.functions import INNER, call_address, write_call
from falsbench.compilation.references import by_value


def compile_plainly(
    function: Callable[..., Any],
    example: tuple[Any, ...],
    options: Mapping[str, Any],
    folder: Path,
) -> Callable[..., Any]:
    """numba would not notice a change in a function that is called, so it caches in a `folder` that does."""
    for inner in INNER:
        _offer(inner)
    signature = tuple(map(numba.typeof, by_value(example)))
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit([signature], cache=True, **_options(function, options))(function)
    except Exception:  # there is nowhere to write, or a file is damaged; any other error comes again
        compiled = numba.njit([signature], **_options(function, options))(function)
    finally:
        numba.config.CACHE_DIR = usual
    return lambda *arguments: compiled(*by_value(arguments))


def _options(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """As on the direct route, a whole number arrives as an int64."""
    whole = [name for name, kind in function.__annotations__.items() if kind is int and name != "return"]
    return {**options, "error_model": "numpy", "locals": dict.fromkeys(whole, types.int64)}


@cache
def _offer(function: Callable[..., Any]) -> None:
    """Let compiled code call it."""
    inner = INNER[function]

    def choose(*kinds: Any) -> Callable[..., Any]:
        if function is call_address:
            return lambda address, arguments: _call(address, _numbers(arguments))
        classes = [getattr(kind, "instance_class", object) for kind in kinds]
        if inner.needs and not any(issubclass(each, inner.needs) for each in classes):
            return lambda *_: False
        return function

    options = _options(function, inner.options) | {"forceinline": inner.is_inlined}
    overload(function, jit_options=options, strict=False)(choose)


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
