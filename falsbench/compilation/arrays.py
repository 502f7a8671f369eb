"""Short code for indexing C-contiguous arrays by whole numbers.

numba's own code serves every kind of index and array, and is many times as long. Here an index counts from
the end only if it is written as a negative number, as in `times[-1]`.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item
from numba.np.numpy_support import as_dtype

WORD = ir.IntType(64)


def array_at(context: Any, code: Any, kind: Any, data: Any, shape: Sequence[Any]) -> Any:
    """The value of an array that owns nothing."""
    model, strides = context.data_model_manager[kind], [WORD(as_dtype(kind.dtype).itemsize)]
    for size in reversed(shape):
        strides.insert(0, code.mul(size, strides[0]))
    array = model.get_value_type()(None)
    fields = {"data": data, "itemsize": strides[-1], "nitems": code.udiv(strides[0], strides[-1])}
    for name, value in fields.items():
        array = code.insert_value(array, value, model.get_field_position(name))
    for name, values in (("shape", shape), ("strides", strides[1:])):
        for axis, value in enumerate(values):
            array = code.insert_value(array, value, [model.get_field_position(name), axis])
    return array


class DirectIndexing(Lower):
    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        kind, position = self.typeof(array.name), self.typeof(index.name)
        if isinstance(kind, types.BaseTuple) and isinstance(position, types.IntegerLiteral):
            value = self.builder.extract_value(self.loadvar(array.name), position.literal_value % len(kind))
            return self.context.cast(self.builder, value, kind[position.literal_value], wanted)
        if not self._is_direct(array, index):
            return super().lower_getitem(wanted, expr, array, index, signature)
        (address, shape), found = self._locate(array, index), signature.return_type
        if shape:
            value = array_at(self.context, self.builder, found, address, shape)
        else:
            value = load_item(self.context, self.builder, kind, address)
        return self.context.cast(self.builder, value, found, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        kind = self.typeof(array.name)
        if not self._is_direct(array, index) or len(self._index_types(index)) < kind.ndim:
            super().lower_setitem(array, index, value, signature)
            return
        item = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype)
        store_item(self.context, self.builder, kind, item, self._locate(array, index)[0])

    def _index_types(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _is_direct(self, array: Any, index: Any) -> bool:
        kind = self.typeof(array.name)
        return (
            isinstance(kind, types.Array)
            and kind.layout == "C"
            and all(
                isinstance(each, types.Integer) and getattr(each, "literal_value", 0) >= 0
                for each in self._index_types(index)
            )
        )

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]]:
        """The address of an item or a row, and the sizes of the axes that are left."""
        code, kind, kinds = self.builder, self.typeof(array.name), self._index_types(index)
        field, value = self.context.data_model_manager[kind].get_field_position, self.loadvar(array.name)
        indices = [self.loadvar(index.name)]
        if isinstance(self.typeof(index.name), types.BaseTuple):
            indices = [code.extract_value(indices[0], axis) for axis in range(len(kinds))]
        offset, *others = (
            self.context.cast(code, *pair, types.intp) for pair in zip(indices, kinds, strict=True)
        )
        sizes = [code.extract_value(value, [field("shape"), axis]) for axis in range(1, kind.ndim)]
        for axis, size in enumerate(sizes):
            offset = code.mul(offset, size, flags=["nsw"])
            if axis < len(others):
                offset = code.add(offset, others[axis], flags=["nsw"])
        address = code.gep(code.extract_value(value, field("data")), [offset], inbounds=True)
        return address, sizes[len(others) :]
