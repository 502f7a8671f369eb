"""The value of an expression, or the paths on which it is true and false."""

import ast
import builtins
import inspect
import operator
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from numba import types

from falsbench.compilation.direct.operations import ValueOperations
from falsbench.compilation.direct.paths import PathEnd, Paths
from falsbench.compilation.direct.values import NOTHING, Value, tuple_of, whole
from falsbench.compilation.functions import INNER

Call = Callable[[ValueOperations, Callable[..., Any], list[Value]], Value]
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
}
_RESULT, _LOCAL = "the result", object()


class Expressions:
    """Those of one function. `call` writes a call of another of ours."""

    def __init__(
        self, function: Callable[..., Any], operations: ValueOperations, paths: Paths, call: Call
    ) -> None:
        self._function, self._operations, self._paths, self._call = function, operations, paths, call

    def value(self, node: ast.expr | None) -> Value:
        operations = self._operations
        if (known := self.named(node)) is not _LOCAL:
            return operations.constant(known)
        match node:
            case None:
                return NOTHING
            case ast.Constant(given):
                return operations.constant(given)
            case ast.Name(name):
                return self._paths.read(name)
            case ast.Attribute(owner, name):
                return operations.attribute(self.value(owner), name)
            case ast.Subscript(owner, index):
                return operations.item(self.value(owner), self.value(index))
            case ast.Slice(lower, upper, step):
                return operations.apply(
                    slice, *map(self.value, [lower, upper, step] if step else [lower, upper])
                )
            case ast.Tuple(items):
                return tuple_of(self.values(items))
            case ast.BinOp(left, op, right):
                return operations.apply(OPERATORS[type(op)], self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return self._unary(op, self.value(operand))
            case ast.BoolOp(op, operands):
                return self._first_with(isinstance(op, ast.Or), map(self.value, operands), len(operands))
            case ast.Compare(ops=ops):
                return self._first_with(False, self._comparisons(node), len(ops))
            case ast.IfExp(test, body, orelse):
                return self._choice(self.split(test), (body, orelse))
            case ast.Call():
                return self._result_of(node)
        raise TypeError(f"compiled code may have no {type(node).__name__}")

    def values(self, nodes: list[ast.expr]) -> list[Value]:
        values: list[Value] = []
        for node in nodes:
            values += self.value(node.value).items if isinstance(node, ast.Starred) else [self.value(node)]
        return values

    def split(self, test: ast.expr) -> tuple[list[PathEnd], list[PathEnd]]:
        """Where the test is true, and where it is false."""
        match test:
            case ast.Constant(True):
                return self._paths.leave(), []
            case ast.UnaryOp(ast.Not(), operand):
                return self.split(operand)[::-1]
            case ast.BoolOp(op, [first, *others]):
                yes, no = self.split(first)
                for operand in others:
                    self._paths.join(yes if isinstance(op, ast.And) else no)
                    more_yes, more_no = self.split(operand)
                    yes, no = (
                        (more_yes, no + more_no) if isinstance(op, ast.And) else (yes + more_yes, more_no)
                    )
                return yes, no
        return self._paths.fork(self._operations.truth(self.value(test)))

    def named(self, node: ast.expr | None) -> Any:
        """The object that a global name, or one in a module, stands for."""
        if isinstance(node, ast.Attribute) and isinstance(module := self.named(node.value), ModuleType):
            return getattr(module, node.attr)
        if not isinstance(node, ast.Name) or node.id in self._function.__code__.co_varnames:
            return _LOCAL
        names = self._function.__globals__
        return names[node.id] if node.id in names else getattr(builtins, node.id)

    def _unary(self, op: ast.unaryop, operand: Value) -> Value:
        if isinstance(op, ast.Not):
            return Value(types.boolean, (self._operations.code.not_(self._operations.truth(operand)),))
        if operand.kind == types.int64 and operand.literal is not None:
            return whole(OPERATORS[type(op)](operand.literal))
        return self._operations.apply(OPERATORS[type(op)], operand)

    def _comparisons(self, node: ast.Compare) -> Iterator[Value]:
        left = self.value(node.left)
        for op, comparator in zip(node.ops, node.comparators, strict=True):
            right = self.value(comparator)
            if isinstance(op, ast.In | ast.NotIn):
                is_in = self._operations.contains(right, left)
                yield is_in if isinstance(op, ast.In) else self._unary(ast.Not(), is_in)
            else:
                yield self._operations.apply(OPERATORS[type(op)], left, right)
            left = right

    def _first_with(self, truth: bool, values: Iterator[Value], count: int) -> Value:
        """Or else the last. Each is worked out only on the path where it is needed."""
        paths, ends = self._paths, []
        for _ in range(count - 1):
            value = next(values)
            yes, no = paths.fork(self._operations.truth(value))
            paths.join(yes if truth else no)
            ends += self._end_with(value)
            paths.join(no if truth else yes)
        return self._joined(ends + self._end_with(next(values)))

    def _choice(self, branches: tuple[list[PathEnd], ...], nodes: tuple[ast.expr, ...]) -> Value:
        ends = []
        for branch, node in zip(branches, nodes, strict=True):
            self._paths.join(branch)
            ends += self._end_with(self.value(node))
        return self._joined(ends)

    def _end_with(self, value: Value) -> list[PathEnd]:
        return self._paths.leave(self._paths.variables | {_RESULT: value})

    def _joined(self, ends: list[PathEnd]) -> Value:
        self._paths.join(ends)
        result = self._paths.read(_RESULT)
        del self._paths.variables[_RESULT]
        return result

    def _result_of(self, call: ast.Call) -> Value:
        function = self.named(call.func)
        if function in INNER:
            given = self.values(call.args)
            named = {str(each.arg): self.value(each.value) for each in call.keywords}
            return self._call(self._operations, function, self._bound(function, given, named))
        if call.keywords:
            raise TypeError("only our own functions take arguments by name")
        if function is _LOCAL and isinstance(call.func, ast.Attribute):
            owner = self.value(call.func.value)
            return self._operations.apply_method(owner, call.func.attr, *self.values(call.args))
        return self._operations.apply(function, *self.values(call.args))

    def _bound(
        self, function: Callable[..., Any], given: list[Value], named: dict[str, Value]
    ) -> list[Value]:
        bound = inspect.signature(function).bind(*given, **named)
        bound.apply_defaults()
        return [
            each if isinstance(each, Value) else self._operations.constant(each)
            for each in bound.arguments.values()
        ]
