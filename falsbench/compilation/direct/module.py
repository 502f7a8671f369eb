"""An entry point and all that it calls, as one module of LLVM.

Each function is written once for the types of its arguments. As in numba, it returns a status, and its first
two arguments are the places for its result and for an exception.
"""

import ast
import inspect
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types

from falsbench.compilation.direct.expressions import Expressions
from falsbench.compilation.direct.operations import ValueOperations
from falsbench.compilation.direct.paths import Paths, TooNarrow
from falsbench.compilation.direct.statements import Statements
from falsbench.compilation.direct.values import (
    NOTHING,
    Kind,
    Value,
    parts_of,
    values_from,
)
from falsbench.compilation.functions import INNER, Strided, Write

_KINDS = {"double": types.float64, "i32": types.int32, "i64": types.int64}


class _Written(NamedTuple):
    function: ir.Function
    result: Kind
    slot: ir.LiteralStructType  # of the parts of the result
    may_raise: bool


class ModuleWriter:
    def __init__(self, context: Any, module: ir.Module) -> None:
        self._context, self._module = context, module
        self._convention = context.call_conv.get_function_type(types.none, ())
        self._written: dict[tuple[object, ...], _Written] = {}

    def call(
        self, operations: ValueOperations, function: Callable[..., Any], arguments: list[Value]
    ) -> Value:
        inner, code = INNER.get(function), operations.code
        if inner and not inner.is_needed([each.kind for each in arguments]):
            return operations.constant(False)
        arguments = [_widened(operations, each) for each in arguments]
        if inner and inner.write:
            return _in_instructions(code, inner.write, arguments)
        callee = self._write(function, arguments)
        with code.goto_entry_block():
            slot = code.alloca(callee.slot)
        places = code.bitcast(slot, self._convention.args[0]), code.function.args[1]
        status = code.call(callee.function, [*places, *parts_of(arguments)])
        if callee.may_raise:
            with code.if_then(code.icmp_signed("!=", status, status.type(0)), likely=False):
                code.ret(status)
        return Value(callee.result, tuple(code.load(place) for place in _fields(code, slot)))

    def _write(self, function: Callable[..., Any], arguments: list[Value]) -> _Written:
        key = function, *(each.kind for each in arguments)
        if key not in self._written:
            parts = [*self._convention.args, *(part.type for part in parts_of(arguments))]
            name = self._module.get_unique_name(f"{self._module.name}.{function.__name__}")
            target = ir.Function(self._module, ir.FunctionType(self._convention.return_type, parts), name)
            target.linkage = "linkonce_odr"  # LLVM would inline all that is internal, at a high cost
            target.args[0].add_attribute("noalias")
            if function not in INNER or INNER[function].is_inlined:
                target.attributes.add("alwaysinline")
            widths: dict[tuple[Hashable, str], Kind] = {}
            while key not in self._written:
                with suppress(TooNarrow):
                    self._written[key] = self._attempt(function, target, key[1:], widths)
        return self._written[key]

    def _attempt(
        self,
        function: Callable[..., Any],
        target: ir.Function,
        kinds: tuple[Kind, ...],
        widths: dict[tuple[Hashable, str], Kind],
    ) -> _Written:
        target.blocks.clear()
        code, body = ir.IRBuilder(target.append_basic_block()), target.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        operations, source = ValueOperations(self._context, code), function.__code__
        paths = Paths(operations, widths)
        names = source.co_varnames[: source.co_argcount]
        paths.variables = dict(zip(names, values_from(kinds, iter(target.args[2:])), strict=True))
        statements = Statements(operations, paths, Expressions(function, operations, paths, self.call))
        file = inspect.getfile(function)
        result = statements.result_of(_definitions(file)[function.__qualname__], file)
        may_raise = any(isinstance(block.terminator, ir.Ret) for block in target.blocks)
        slot = ir.LiteralStructType([part.type for part in result.parts])
        places = _fields(code, code.bitcast(target.args[0], slot.as_pointer()))
        for part, place in zip(result.parts, places, strict=True):
            code.store(part, place)
        code.ret(self._convention.return_type(0))
        return _Written(target, result.kind, slot, may_raise)


@cache
def _definitions(file: str) -> dict[str, ast.FunctionDef]:
    module = ast.parse(Path(file).read_bytes())
    return {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}


def _fields(code: ir.IRBuilder, slot: ir.Value) -> list[ir.Value]:
    index = ir.IntType(32)
    return [code.gep(slot, [index(0), index(k)], inbounds=True) for k in range(len(slot.type.pointee))]


def _widened(operations: ValueOperations, value: Value) -> Value:
    """So that a function is not written anew for each width, and a difference can be negative."""
    return operations.cast(value, types.int64) if isinstance(value.kind, types.Integer) else value


def _in_instructions(code: ir.IRBuilder, write: Write, arguments: list[Value]) -> Value:
    def operand(value: Value) -> object:
        if isinstance(value.kind, types.BaseTuple):
            return [operand(item) for item in value.items]
        if isinstance(value.kind, types.Array):
            return Strided(value.parts[0], value.strides[-1] if value.strides else None)
        return value.only

    result = write(code, *map(operand, arguments))
    return NOTHING if result is None else Value(_KINDS[str(result.type)], (result,))
