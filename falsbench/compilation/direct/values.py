"""A value of compiled code: numba's type for it, and the registers that hold it.

numba keeps an array or a tuple in one structure. Keeping their parts apart spares LLVM most of its work.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba import types

Kind: TypeAlias = Any  # a type of numba
WORD = ir.IntType(64)


class Value(NamedTuple):
    """The parts of an array are its address, its shape and, unless it is C-contiguous, its strides."""

    kind: Kind
    parts: tuple[ir.Value, ...]

    @property
    def only(self) -> ir.Value:
        (part,) = self.parts
        return part

    @property
    def literal(self) -> int | None:
        """The whole number that it always is."""
        is_literal = isinstance(self.kind, types.Integer) and isinstance(self.only, ir.Constant)
        return self.only.constant if is_literal else None

    @property
    def shape(self) -> tuple[ir.Value, ...]:
        return self.parts[1 : 1 + self.kind.ndim]

    @property
    def strides(self) -> tuple[ir.Value, ...]:
        return self.parts[1 + self.kind.ndim :]

    @property
    def items(self) -> list["Value"]:
        if not isinstance(self.kind, types.BaseTuple):
            raise TypeError(f"{self.kind} is no tuple")
        return values_from(self.kind, iter(self.parts))


NOTHING = Value(types.none, ())


def whole(number: int | ir.Value) -> Value:
    return Value(types.int64, (WORD(number) if isinstance(number, int) else number,))


def tuple_of(items: Sequence[Value]) -> Value:
    return Value(types.Tuple([item.kind for item in items]), parts_of(items))


def parts_of(values: Iterable[Value]) -> tuple[ir.Value, ...]:
    return tuple(part for value in values for part in value.parts)


def values_from(kinds: Iterable[Kind], parts: Iterator[ir.Value]) -> list[Value]:
    return [Value(kind, tuple(islice(parts, _count_parts(kind)))) for kind in kinds]


def _count_parts(kind: Kind) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_count_parts, kind))
    if isinstance(kind, types.Array):
        return 1 + kind.ndim * (1 if kind.layout == "C" else 2)
    return 0 if kind == types.none else 1


def packed(context: Any, code: ir.IRBuilder, value: Value) -> ir.Value:
    """As numba's own code takes it."""
    if isinstance(value.kind, types.BaseTuple):
        return context.make_tuple(code, value.kind, [packed(context, code, item) for item in value.items])
    if isinstance(value.kind, types.Array):
        return _packed_array(context, code, value)
    return value.only if value.parts else context.get_dummy_value()


def _packed_array(context: Any, code: ir.IRBuilder, value: Value) -> ir.Value:
    """It owns nothing."""
    model, count = context.data_model_manager[value.kind], WORD(1)
    size, strides = WORD(context.get_abi_sizeof(value.parts[0].type.pointee)), []
    for length in reversed(value.shape):
        strides.append(code.mul(count, size))
        count = code.mul(count, length)
    array = model.get_value_type()(None)
    for name, part in (("data", value.parts[0]), ("itemsize", size), ("nitems", count)):
        array = code.insert_value(array, part, model.get_field_position(name))
    for name, parts in (("shape", value.shape), ("strides", value.strides or strides[::-1])):
        for axis, part in enumerate(parts):
            array = code.insert_value(array, part, [model.get_field_position(name), axis])
    return array


def unpacked(context: Any, code: ir.IRBuilder, kind: Kind, native: ir.Value) -> Value:
    """From what numba's own code gives."""
    if isinstance(kind, types.BaseTuple):
        items = [unpacked(context, code, each, code.extract_value(native, k)) for k, each in enumerate(kind)]
        return Value(kind, parts_of(items))
    if isinstance(kind, types.Array):
        position = context.data_model_manager[kind].get_field_position
        names = ["shape"] if kind.layout == "C" else ["shape", "strides"]
        paths = [[position("data")], *([position(name), axis] for name in names for axis in range(kind.ndim))]
        return Value(kind, tuple(code.extract_value(native, path) for path in paths))
    return NOTHING if kind == types.none else Value(kind, (native,))
