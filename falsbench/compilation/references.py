"""A named tuple of arrays, passed to compiled code and within it as one pointer.

numba passes a tuple by value, seven numbers or more for each array. With dozens of arrays, that takes most
of the time both to compile a call and to make a short one.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from falsbench.compilation.arrays import WORD, array_at

_ROW = 4  # words for each array: its address, and up to three sizes


def by_reference(arrays: tuple[Any, ...]) -> Any:
    """For the argument of an entry point. Compiled code reads it as it would read the tuple."""
    return arrays if numba.config.DISABLE_JIT else _Reference(arrays)


class _Reference(int):
    """The address of a table that describes the arrays. It keeps both alive."""

    arrays: Any
    table: Any

    def __new__(cls, arrays: Any) -> "_Reference":
        table = np.zeros((len(arrays), _ROW), np.int64)
        for row, array in zip(table, arrays, strict=True):
            assert array.flags.c_contiguous
            row[: 1 + array.ndim] = array.ctypes.data, *array.shape
        reference = super().__new__(cls, table.ctypes.data)
        reference.arrays, reference.table = arrays, table
        return reference


class _ReferenceType(types.Type):
    def __init__(self, arrays: Any) -> None:
        self.fields = {name: numba.typeof(array) for name, array in arrays._asdict().items()}
        super().__init__(type(arrays).__name__)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.fields.items())


def type_of(value: Any) -> Any:
    return _ReferenceType(value.arrays) if isinstance(value, _Reference) else numba.typeof(value)


@register_model(_ReferenceType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ReferenceType) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@unbox(_ReferenceType)
def _unbox(_: _ReferenceType, address: Any, call: Any) -> Any:
    return NativeValue(call.builder.bitcast(call.pyapi.long_as_voidptr(address), WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_ReferenceType)
def _field(context: Any, code: Any, owner: _ReferenceType, table: Any, name: str) -> Any:
    kind, first = owner.fields[name], _ROW * list(owner.fields).index(name)
    address, *shape = words = [code.load(code.gep(table, [WORD(first + k)])) for k in range(1 + kind.ndim)]
    for word in words:  # so that writing to an array is no reason to read the table again
        word.set_metadata("invariant.load", code.module.add_metadata([]))
    data = code.inttoptr(address, context.get_data_type(kind.dtype).as_pointer())
    return array_at(context, code, kind, data, shape)
