"""What can be done with values. numba's own code does it, except for the commonest uses of arrays.

numba's indexing serves every kind of index and array, and is many times as long. Here an index counts from
the end only if it is a negative constant, as in `times[-1]`.
"""

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target

from falsbench.compilation.direct.values import (
    WORD,
    Kind,
    Value,
    packed,
    parts_of,
    tuple_of,
    unpacked,
    whole,
)
from falsbench.compilation.references import WORDS_PER_ARRAY, TablesType

_TYPING = cpu_target.typing_context
_IS_BETTER: dict[object, Callable[..., object]] = {min: operator.lt, max: operator.gt}


@cache
def common_kind(*kinds: Kind) -> Kind | None:
    return None if None in kinds else _TYPING.unify_types(*kinds)


@cache  # numba would try dozens of templates anew for each `+`
def signature_of(function: object, *kinds: Kind) -> tuple[Any, Any]:
    """numba's name for a function, and the signature with which it takes such arguments."""
    is_named = isinstance(function, str | types.Type)
    name = function if is_named else _TYPING.resolve_value_type(function)
    signature = _TYPING.resolve_function_type(name, kinds, {})
    if signature is None:
        raise TypeError(f"{function} does not take {kinds}")
    return name, signature


class ValueOperations:
    """They are written at the place where `code` stands."""

    def __init__(self, context: Any, code: ir.IRBuilder) -> None:
        self.context, self.code = context, code

    def constant(self, given: object) -> Value:
        if type(given) is tuple:
            return tuple_of([self.constant(item) for item in given])
        kind = _TYPING.resolve_value_type(given)
        return self._unpacked(kind, self.context.get_constant_generic(self.code, kind, given))

    def cast(self, value: Value, kind: Kind) -> Value:
        if value.kind == kind:
            return value
        if isinstance(kind, types.BaseTuple):
            return Value(kind, parts_of(self.cast(*pair) for pair in zip(value.items, kind, strict=True)))
        return self._unpacked(kind, self.context.cast(self.code, self._packed(value), value.kind, kind))

    def truth(self, value: Value) -> ir.Value:
        return self.cast(value, types.boolean).only

    def apply(self, function: object, *arguments: Value) -> Value:
        """An operator, or a function that numba knows."""
        if function is len and isinstance(arguments[0].kind, types.Array):
            return whole(arguments[0].shape[0])
        if function is int:
            return self.cast(arguments[0], types.int64)
        if function in _IS_BETTER and len(arguments) > 1:
            return reduce(lambda best, other: self._better(_IS_BETTER[function], best, other), arguments)
        return self._by_numba(function, *arguments)

    def apply_method(self, owner: Value, name: str, *arguments: Value) -> Value:
        return self._by_numba(_TYPING.resolve_getattr(owner.kind, name), *arguments, owner=owner)

    def contains(self, group: Value, value: Value) -> Value:
        if not isinstance(group.kind, types.BaseTuple):
            return self.apply(operator.contains, group, value)
        matches = [self.apply(operator.eq, value, item).only for item in group.items]
        return Value(types.boolean, (reduce(self.code.or_, matches),))

    def attribute(self, owner: Value, name: str) -> Value:
        kind = owner.kind
        if isinstance(kind, TablesType):
            return self._table(owner, name)
        if isinstance(kind, types.BaseNamedTuple):
            return owner.items[kind.fields.index(name)]
        if isinstance(kind, types.Array) and name == "shape":
            return tuple_of([whole(length) for length in owner.shape])
        get, found = self.context.get_getattr(kind, name), _TYPING.resolve_getattr(kind, name)
        return self._unpacked(found, get(self.context, self.code, kind, self._packed(owner), name))

    def set_attribute(self, owner: Value, name: str, value: Value) -> None:
        signature = _TYPING.resolve_setattr(owner.kind, name, value.kind)
        arguments = self._packed(owner), self._packed(self.cast(value, signature.args[1]))
        self.context.get_setattr(name, signature)(self.code, arguments)

    def item(self, owner: Value, index: Value) -> Value:
        kind = owner.kind
        if isinstance(kind, types.BaseTuple) and index.literal is not None:
            return owner.items[index.literal]
        if not (indices := _plain_indices(owner, index)):
            return self.apply(operator.getitem, owner, index)
        address = self._address(owner, indices)
        if shape := owner.shape[len(indices) :]:
            return Value(kind.copy(ndim=len(shape)), (address, *shape))
        return self._unpacked(kind.dtype, self.context.unpack_value(self.code, kind.dtype, address))

    def set_item(self, owner: Value, index: Value, value: Value) -> None:
        indices = _plain_indices(owner, index)
        if indices and len(indices) == owner.kind.ndim:
            item = self.cast(value, owner.kind.dtype)
            self.context.pack_value(self.code, item.kind, item.only, self._address(owner, indices))
        else:
            self.apply(operator.setitem, owner, index, value)

    def _by_numba(self, function: object, *arguments: Value, owner: Value | None = None) -> Value:
        name, signature = signature_of(function, *(each.kind for each in arguments))
        given = [self.cast(*pair) for pair in zip(arguments, signature.args, strict=True)]
        natives = [self._packed(each) for each in (given if owner is None else [owner, *given])]
        result = self.context.get_function(name, signature)(self.code, natives)
        return self._unpacked(signature.return_type, result)

    def _better(self, is_better: object, best: Value, other: Value) -> Value:
        """As in Python, NaN wins only if it comes first."""
        kind = common_kind(best.kind, other.kind)
        best, other = self.cast(best, kind), self.cast(other, kind)
        return Value(
            kind, (self.code.select(self.apply(is_better, other, best).only, other.only, best.only),)
        )

    def _table(self, tables: Value, name: str) -> Value:
        code, kind = self.code, tables.kind.fields[name]
        first = WORDS_PER_ARRAY * list(tables.kind.fields).index(name)
        words = [code.load(code.gep(tables.only, [WORD(first + k)])) for k in range(1 + kind.ndim)]
        for word in words:  # so that writing to an array is no reason to read the table again
            word.set_metadata("invariant.load", code.module.add_metadata([]))
        data = code.inttoptr(words[0], self.context.get_data_type(kind.dtype).as_pointer())
        return Value(kind, (data, *words[1:]))

    def _address(self, array: Value, indices: list[Value]) -> ir.Value:
        """Of an item or a row."""
        offset, *others = (self.cast(index, types.int64).only for index in indices)
        for axis, length in enumerate(array.shape[1:]):
            offset = self.code.mul(offset, length, flags=["nsw"])
            if axis < len(others):
                offset = self.code.add(offset, others[axis], flags=["nsw"])
        return self.code.gep(array.parts[0], [offset], inbounds=True)

    def _packed(self, value: Value) -> ir.Value:
        return packed(self.context, self.code, value)

    def _unpacked(self, kind: Kind, native: ir.Value) -> Value:
        return unpacked(self.context, self.code, kind, native)


def _plain_indices(array: Value, index: Value) -> list[Value]:
    """Empty unless whole numbers count from the start of a C-contiguous array."""
    kind, indices = array.kind, index.items if isinstance(index.kind, types.BaseTuple) else [index]
    if not (
        isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned and len(indices) <= kind.ndim
    ):
        return []
    are_plain = all(isinstance(each.kind, types.Integer) and (each.literal or 0) >= 0 for each in indices)
    return indices if are_plain else []
