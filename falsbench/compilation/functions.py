"""The functions that compiled code may call. They stay plain Python until an entry point is compiled."""

import ctypes
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from falsbench.compilation.references import TablesType

Write = Callable[..., ir.Value | None]


class Strided(NamedTuple):
    """An array as a `Write` gets it. A number comes as a value of LLVM, and a tuple as a list."""

    data: ir.Value
    stride: ir.Value | None  # in bytes, along the last axis; None if the array is C-contiguous


class Inner(NamedTuple):
    options: Mapping[str, Any]  # for numba
    is_inlined: bool = False
    needs: type | None = None  # tables, without which it is not compiled, and returns False
    write: Write | None = None  # the instructions that stand for its body, given a builder and its arguments

    def is_needed(self, kinds: Iterable[object]) -> bool:
        """For arguments of these types of numba."""
        given = (kind.tables for kind in kinds if isinstance(kind, TablesType))
        return self.needs is None or any(issubclass(tables, self.needs) for tables in given)


def call_address(address: int, arguments: tuple[Any, ...]) -> int:
    """Call a C function that returns an int. It takes an int64, a double, or an array as a pointer."""
    numbers = [each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments]
    kinds = [ctypes.c_double if isinstance(each, float) else ctypes.c_int64 for each in numbers]
    return int(ctypes.CFUNCTYPE(ctypes.c_int32, *kinds)(int(address))(*numbers))


def write_call(code: ir.IRBuilder, address: ir.Value, arguments: list[ir.Value | Strided]) -> ir.Value:
    values = [each.data if isinstance(each, Strided) else each for each in arguments]
    kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
    return code.call(code.inttoptr(address, kind.as_pointer()), values)


INNER: dict[Callable[..., Any], Inner] = {call_address: Inner({}, write=write_call)}
