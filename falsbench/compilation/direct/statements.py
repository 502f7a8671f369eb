"""The body of a function."""

import ast
from collections.abc import Callable
from typing import NamedTuple

from falsbench.compilation.direct.expressions import OPERATORS, Expressions
from falsbench.compilation.direct.operations import ValueOperations, signature_of
from falsbench.compilation.direct.paths import PathEnd, Paths, TooNarrow
from falsbench.compilation.direct.values import NOTHING, Value, unpacked, whole

_RETURNED = "what is returned"
Fork = tuple[list[PathEnd], list[PathEnd]]


class _Exits(NamedTuple):
    """Of the body of a loop."""

    breaks: list[PathEnd]
    continues: list[PathEnd]


class Statements:
    def __init__(self, operations: ValueOperations, paths: Paths, expressions: Expressions) -> None:
        self._operations, self._paths, self._expressions = operations, paths, expressions
        self._value = expressions.value
        self._returns: list[PathEnd] = []
        self._loops: list[_Exits] = []
        self._line = 0

    def result_of(self, definition: ast.FunctionDef, file: str) -> Value:
        """Write the body, and lead all its paths to one end."""
        try:
            self._write(definition.body)
        except TooNarrow:
            raise
        except Exception as error:
            error.add_note(f"in {file}, line {self._line}")
            raise
        self._paths.join(self._returns + self._paths.leave({_RETURNED: NOTHING}))
        return self._paths.read(_RETURNED)

    def _write(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if self._paths.is_reachable:
                self._line = statement.lineno
                self._write_one(statement)

    def _write_one(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Pass() | ast.Expr(ast.Constant()) | ast.AnnAssign(value=None):
                pass
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                result = self._value(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AnnAssign(target, _, value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, op, value):
                read, write = self._place(target)
                write(self._operations.apply(OPERATORS[type(op)], read(), self._value(value)))
            case ast.If(test, body, orelse):
                yes, no = self._expressions.split(test)
                self._paths.join(self._branch(yes, body) + self._branch(no, orelse))
            case ast.While(test):
                self._loop(statement, lambda: self._expressions.split(test))
            case ast.For(iter=ast.Call(function, arguments)) if self._expressions.named(function) is range:
                self._count(statement, self._expressions.values(arguments))
            case ast.For(iter=iterable):
                self._iterate(statement, self._value(iterable))
            case ast.Break():
                self._loops[-1].breaks.extend(self._paths.leave())
            case ast.Continue():
                self._loops[-1].continues.extend(self._paths.leave())
            case ast.Return(value):
                self._returns += self._paths.leave({_RETURNED: self._value(value)})
            case _:
                raise TypeError(f"compiled code may have no {type(statement).__name__}")

    def _branch(self, ends: list[PathEnd], statements: list[ast.stmt]) -> list[PathEnd]:
        self._paths.join(ends)
        self._write(statements)
        return self._paths.leave()

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Tuple):
            for each, item in zip(target.elts, value.items, strict=True):
                self._assign(each, item)
        else:
            _, write = self._place(target)
            write(value)

    def _place(self, target: ast.expr) -> tuple[Callable[[], Value], Callable[[Value], None]]:
        """How to read it and how to write it."""
        operations, paths = self._operations, self._paths
        match target:
            case ast.Name(name):
                return lambda: paths.read(name), lambda value: paths.variables.update({name: value})
            case ast.Attribute(owner, name):
                field = self._value(owner), name
                return lambda: operations.attribute(*field), lambda value: operations.set_attribute(
                    *field, value
                )
            case ast.Subscript(owner, index):
                item = self._value(owner), self._value(index)
                return lambda: operations.item(*item), lambda value: operations.set_item(*item, value)
        raise TypeError(f"compiled code may not assign to a {type(target).__name__}")

    def _loop(
        self, loop: ast.While | ast.For, test: Callable[[], Fork], advance: Callable[[], None] = lambda: None
    ) -> None:
        names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
        assigned = [name.id for name in names if isinstance(name.ctx, ast.Store)]
        head = self._paths.begin_loop(loop, [_counter_of(loop), *assigned])
        (yes, no), exits = test(), _Exits([], [])
        self._loops.append(exits)
        self._paths.join(self._branch(yes, loop.body) + exits.continues)
        self._loops.pop()
        if self._paths.is_reachable:
            advance()
            self._paths.repeat(head)
        self._paths.join(self._branch(no, loop.orelse) + exits.breaks)

    def _count(self, loop: ast.For, bounds: list[Value]) -> None:
        """Over a `range`, for which numba's own code is long."""
        operations, paths, code, counter = (
            self._operations,
            self._paths,
            self._operations.code,
            _counter_of(loop),
        )
        step = bounds[2].literal if len(bounds) > 2 else 1
        if not step:
            return self._iterate(loop, operations.apply(range, *bounds))
        kind = signature_of(range, *(bound.kind for bound in bounds))[1].args[0]
        start, stop = (operations.cast(bound, kind) for bound in [whole(0), *bounds[:2]][-2:])
        paths.variables[counter] = start

        def test() -> Fork:
            current = paths.read(counter)
            return self._take(
                loop, current, code.icmp_signed("<" if step > 0 else ">", current.only, stop.only)
            )

        def advance() -> None:
            current = paths.read(counter).only
            paths.variables[counter] = Value(kind, (code.add(current, current.type(step), flags=["nsw"]),))

        self._loop(loop, test, advance)
        paths.variables.pop(counter, None)

    def _iterate(self, loop: ast.For, iterable: Value) -> None:
        context, code = self._operations.context, self._operations.code
        iterator = self._operations.apply("getiter", iterable)

        def test() -> Fork:
            pair = self._operations.apply("iternext", iterator)
            item = unpacked(
                context, code, pair.kind.first_type, context.pair_first(code, pair.only, pair.kind)
            )
            return self._take(loop, item, context.pair_second(code, pair.only, pair.kind))

        self._loop(loop, test)

    def _take(self, loop: ast.For, item: Value, is_valid: object) -> Fork:
        yes, no = self._paths.fork(is_valid)
        self._paths.join(yes)
        self._assign(loop.target, item)
        return self._paths.leave(), no


def _counter_of(loop: ast.stmt) -> str:
    return f"the counter of line {loop.lineno}"
