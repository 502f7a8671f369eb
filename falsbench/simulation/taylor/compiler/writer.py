"""Writing one function for LLVM: tables of Taylor coefficients, sums of products, and loops."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from llvmlite import ir

DOUBLE, INDEX, LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
NAME = "expand"

Value: TypeAlias = ir.Value  # or None where it is known to be zero
Order: TypeAlias = int | ir.Value  # the latter within a loop
Pairs = Iterable[tuple[Value, Value]]


def signature(arrays: int) -> ir.FunctionType:
    """After the arrays comes an order. It returns whether it could do its work."""
    return ir.FunctionType(INDEX, [*[DOUBLE.as_pointer()] * arrays, INDEX])


def constant(kind: ir.Type, number: float) -> Value:
    return kind([number] * kind.count if isinstance(kind, ir.VectorType) else number)


class Writer:
    def __init__(self, arrays: int) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, signature(arrays), NAME)
        *self.arrays, self.order = function.args
        for array in self.arrays:
            array.add_attribute("noalias")
        self.code = ir.IRBuilder(function.append_basic_block())
        self.known: dict[object, Value] = {}

    def finish(self) -> ir.Module:
        self.code.ret(INDEX(1))
        return self.module

    def leave_if(self, condition: Value, has_succeeded: bool = True) -> None:
        with self.code.if_then(condition):
            self.code.ret(INDEX(int(has_succeeded)))

    def once(self, key: object, make: Callable[[], Value]) -> Value:
        if key not in self.known:
            self.known[key] = make()
        return self.known[key]

    @contextmanager
    def apart(self) -> Iterator[None]:
        """For code that may not run. It reads all anew, since registers are too few to hold much for long."""
        outer, self.known = self.known, {}
        yield
        self.known = outer

    def loop(
        self, end: Value, body: Callable[[Value], Sequence[Value] | None], kinds: Sequence[ir.Type] = ()
    ) -> list[Value]:
        """For each order from 1 and below `end`. Returns the sums of what the body gives, of these kinds."""
        code, before = self.code, self.code.block
        head, inside, after = (code.append_basic_block() for _ in range(3))
        code.branch(head)
        code.position_at_end(head)
        order, *totals = carried = [code.phi(kind) for kind in (INDEX, *kinds)]
        code.cbranch(code.icmp_signed("<", order, end), inside, after)
        code.position_at_end(inside)
        with self.apart():
            following = [*map(self.add, totals, body(order) or ()), self.after(order)]
        for phi, value in zip([*totals, order], following, strict=True):
            phi.add_incoming(value, code.block)
        for phi in carried:
            phi.add_incoming(INDEX(1) if phi is order else phi.type(None), before)
        code.branch(head)
        code.position_at_end(after)
        return totals

    def after(self, order: Order) -> Order:
        if isinstance(order, int):
            return order + 1
        return self.once(("after", order), lambda: self.code.add(order, INDEX(1)))

    def number(self, order: Order) -> Value:
        if isinstance(order, int):
            return DOUBLE(float(order))
        return self.once(("number", order), lambda: self.code.sitofp(order, DOUBLE))

    def divided(self, value: Value, order: Order) -> Value:
        if isinstance(order, int):
            return value if order == 1 else self.dot([(DOUBLE(1 / order), value)])
        share = self.once(("share", order), lambda: self.code.fdiv(DOUBLE(1.0), self.number(order)))
        return self.dot([(share, value)])

    def pointer(self, array: Value, offset: int | Value, kind: ir.Type = DOUBLE) -> Value:
        address = self.code.gep(array, [INDEX(offset) if isinstance(offset, int) else offset], inbounds=True)
        return self.code.bitcast(address, kind.as_pointer())

    def read(self, array: Value, offset: int | Value, kind: ir.Type = DOUBLE) -> Value:
        return self.code.load(self.pointer(array, offset, kind), align=8)

    def scratch(self, size: int) -> Value:
        with self.code.goto_entry_block():
            array = self.code.alloca(DOUBLE, size)
        array.align = 32
        return array

    def add(self, left: Value, right: Value) -> Value:
        if left is None or right is None:
            return right if left is None else left
        return self.code.fadd(left, right, flags=["contract"])

    def dot(self, pairs: Pairs, total: Value = None) -> Value:
        """The left of a pair may be a number where the right is a vector."""
        for left, right in pairs:
            if left is not None and right is not None:
                total = self.add(
                    total, self.code.fmul(self._spread(left, right.type), right, flags=["contract"])
                )
        return total

    def _spread(self, number: Value, kind: ir.Type) -> Value:
        def make() -> Value:
            first = self.code.insert_element(kind(ir.Undefined), number, LANE(0))
            return self.code.shuffle_vector(first, first, ir.VectorType(LANE, kind.count)(None))

        return number if number.type == kind else self.once(("spread", number, kind.count), make)


@dataclass(eq=False)
class Coefficients:
    """In memory, by row and order. Those of the `flat` rows are zero beyond order 0."""

    writer: Writer
    array: Value
    kind: ir.Type
    row_step: int
    order_step: int
    flat: Container[int] = ()

    def get(self, row: int, order: Order) -> Value:
        if order != 0 and row in self.flat:
            return None
        return self.writer.once(
            (self, row, order), lambda: self.writer.code.load(self._at(row, order), align=8)
        )

    def put(self, row: int, order: Order, value: Value) -> None:
        self.writer.known[self, row, order] = value
        self.writer.code.store(self.kind(None) if value is None else value, self._at(row, order), align=8)

    def _at(self, row: int, order: Order) -> Value:
        writer = self.writer
        if isinstance(order, int):
            return writer.pointer(self.array, row * self.row_step + order * self.order_step, self.kind)
        column = writer.once(
            (self, order), lambda: writer.pointer(self.array, writer.code.mul(order, INDEX(self.order_step)))
        )
        return writer.pointer(column, row * self.row_step, self.kind)
