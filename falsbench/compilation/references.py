"""A named tuple of arrays, passed to compiled code and within it as one pointer.

numba passes a tuple by value, seven numbers or more for each array. With dozens of arrays, that takes most
of the time both to compile a call and to make a short one.
"""

import zlib
from typing import Any

import numba
import numpy as np

WORDS_PER_ARRAY = 4  # its address, and up to three sizes


def by_reference(arrays: tuple[Any, ...]) -> Any:
    """For the argument of an entry point. Compiled code reads it as it would read the tuple."""
    return arrays if numba.config.DISABLE_JIT else Reference(arrays)


class Reference(int):
    """The address of a table that describes the arrays. It keeps both alive."""

    arrays: Any
    table: Any
    kind: "TablesType"  # kept by plain numba, which asks for it at every call

    def __new__(cls, arrays: Any) -> "Reference":
        table = np.zeros((len(arrays), WORDS_PER_ARRAY), np.int64)
        for row, array in zip(table, arrays, strict=True):
            assert array.flags.c_contiguous
            row[: 1 + array.ndim] = array.ctypes.data, *array.shape
        reference = super().__new__(cls, table.ctypes.data)
        reference.arrays, reference.table = arrays, table
        return reference


class TablesType(numba.types.Type):
    """numba's type for a `Reference`."""

    def __init__(self, arrays: Any) -> None:
        self.tables = type(arrays)
        self.fields = {name: numba.typeof(array) for name, array in arrays._asdict().items()}
        self.dtypes = [array.dtype for array in arrays]
        super().__init__(f"{self.tables.__name__}{zlib.crc32(str(self.fields).encode())}")


def type_of(value: object) -> Any:
    return TablesType(value.arrays) if isinstance(value, Reference) else numba.typeof(value)
