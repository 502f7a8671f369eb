"""LLVM code for the operations of a tape: what `series.evaluate` and `series.operate` do in loops."""

import math
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from llvmlite import ir

from falsbench.formulas.numeric import BORDER
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.compiler.writer import (
    DOUBLE,
    INDEX,
    LANE,
    Coefficients,
    Order,
    Value,
    Writer,
    constant,
)
from falsbench.simulation.taylor.layout import (
    CELL,
    FLAT_GATE,
    FLOOR,
    GATE,
    GUESS,
    HUGE_DIVISOR,
    LEAST_ORDER,
    LINEAR,
    ORDER,
    PICK,
    POWER,
    PRODUCT,
    RECIPROCAL,
    SCALED,
    SLIDING,
    STEP,
    TermRow,
)
from falsbench.simulation.taylor.tables import dtype_of

Sum = tuple[tuple[int, int], ...]  # for each term, its position among the tape's terms and its row

_TERM = dtype_of(TermRow).itemsize // 8
_PACK = 4  # products that share a vector instruction
_FUNCTIONS = {
    getattr(layout, name.upper()): name
    for name in ("sin", "cos", "tan", "exp", "log", "tanh", "asin", "atan", "sinh", "cosh")
}


class Operation(NamedTuple):
    """An OperationRow with only what its code depends on."""

    kind: int
    row: int
    a: int
    b: int
    flat: bool
    held: bool
    terms: Sum = ()
    table: range = range(0)  # among all terms
    number: float = 0.0
    size: float = 0.0

    @property
    def is_convolution(self) -> bool:
        return not self.flat and (self.kind in (PRODUCT, GATE) or self.kind >= RECIPROCAL)


class OperationWriter(Writer):
    """Its first arrays are the series, the tape's terms, and all terms."""

    def __init__(self, arrays: int, flat: Container[int] = (), lanes: int = 0) -> None:
        super().__init__(arrays)
        series, self._terms, self._tables, *_ = self.arrays
        self._lanes, width = lanes, lanes or 1
        self.kind = ir.VectorType(DOUBLE, lanes) if lanes else DOUBLE
        self.series = Coefficients(self, series, self.kind, (ORDER + 1) * width, width, flat)

    def know_one(self, row: int) -> None:
        self.known[self.series, row, 0] = constant(self.kind, 1.0)

    def sum(self, terms: Sum, order: Order) -> Value:
        values = [(at, value) for at, row in terms if (value := self.series.get(row, order)) is not None]
        return self.dot([(self.read(self._terms, at * _TERM), value) for at, value in values])

    def evaluate(self, operations: Sequence[Operation], may_guess: bool = False) -> None:
        """Order 0."""
        for operation in operations:
            if not operation.held:
                self.series.put(operation.row, 0, self._value(operation))
            elif may_guess and operation.kind != SLIDING:
                with self.code.if_then(self.code.icmp_signed("==", self.order, INDEX(GUESS))), self.apart():
                    self.series.put(operation.row, 0, self._value(operation))

    def refuse_huge_divisors(self, operations: Sequence[Operation]) -> None:
        for operation in operations:
            if operation.kind == RECIPROCAL and not operation.flat:
                size = self._call("llvm.fabs.f64", self.series.get(operation.a, 0))
                self.leave_if(self._is(size, ">", HUGE_DIVISOR), has_succeeded=False)

    def expand(self, operations: Sequence[Operation], then: Callable[[Order], None], unrolled: bool) -> None:
        """The orders from 1 on of these moving operations. `then` writes what follows each order."""
        products = [operation for operation in operations if operation.is_convolution]
        if unrolled:
            for order in range(1, ORDER):
                if order >= LEAST_ORDER and order % 2:
                    self.leave_if(self.code.icmp_signed("==", self.order, INDEX(order)))
                self._operate(operations, order, {each.row: self._middle(each, order) for each in products})
                then(order)
            return
        size = 1 if self._lanes else _PACK
        packs = [products[first : first + size] for first in range(0, len(products), size)]
        kind = ir.VectorType(DOUBLE, self._lanes or _PACK)
        step = kind.count * len(packs)
        left, right = (
            Coefficients(self, self.scratch(ORDER * step), kind, kind.count, step) for _ in range(2)
        )

        def body(order: Value) -> None:
            self._operate(operations, order, self._middles(packs, left, right, order))
            for row, pack in enumerate(packs):
                left.put(row, order, self._packed([self._left(each, order) for each in pack]))
                right.put(row, order, self._packed([self.series.get(each.b, order) for each in pack]))
            then(order)

        self.loop(self.order, body)

    def _left(self, product: Operation, order: Order) -> Value:
        """A function's series is that of the product of its argument's rate and its own derivative."""
        value = self.series.get(product.a, order)
        if product.kind < RECIPROCAL:
            return value
        return self.once(("rate", product.a, order), lambda: self.dot([(self.number(order), value)]))

    def _middle(self, product: Operation, order: int) -> Value:
        """The part of a coefficient that needs neither order 0 nor its own."""
        # The newest coefficients come last, so that the processor can start on a sum before it has them.
        splits = sorted(range(1, order), key=lambda j: max(j, order - j))
        return self.dot([(self._left(product, j), self.series.get(product.b, order - j)) for j in splits])

    def _middles(
        self, packs: list[list[Operation]], left: Coefficients, right: Coefficients, order: Value
    ) -> dict[int, Value]:
        """As `_middle`, for all products in one loop."""

        def body(j: Value) -> list[Value]:
            other = self.code.sub(order, j)
            return [self.dot([(left.get(row, j), right.get(row, other))]) for row in range(len(packs))]

        totals = self.loop(order, body, [left.kind] * len(packs)) if packs else []
        return {
            product.row: total if self._lanes else self.code.extract_element(total, LANE(lane))
            for pack, total in zip(packs, totals, strict=True)
            for lane, product in enumerate(pack)
        }

    def _packed(self, values: list[Value]) -> Value:
        if self._lanes:
            return values[0]
        vector = ir.VectorType(DOUBLE, _PACK)(None)
        for lane, value in enumerate(values):
            vector = vector if value is None else self.code.insert_element(vector, value, LANE(lane))
        return vector

    def _operate(self, operations: Sequence[Operation], order: Order, middles: dict[int, Value]) -> None:
        """Outside a FLAT_GATE, zero times infinity is NaN here, which hands the step to the interpreter."""
        get = self.series.get
        for kind, row, a, b, _, _, terms, *_ in operations:
            if kind == LINEAR:
                value = self.sum(terms, order)
            elif kind in (SCALED, FLAT_GATE):
                value = self.dot([(get(a, 0), get(b, order))])
                value = self._gated(get(a, 0), value) if kind == FLAT_GATE else value
            elif kind in (PRODUCT, GATE):
                value = self.dot([(get(a, 0), get(b, order)), (get(a, order), get(b, 0))], middles[row])
            else:
                value = self.dot([(get(a, order), get(b, 0))], self.divided(middles[row], order))
            self.series.put(row, order, value)

    def _gated(self, gate: Value, value: Value) -> Value:
        return value and self.code.select(self._is(gate, "==", 0.0), self.kind(None), value)

    def _value(self, operation: Operation) -> Value:
        kind, code = operation.kind, self.code
        if kind == LINEAR:
            return self.sum(operation.terms, 0)
        a = self.series.get(operation.a, 0)
        if kind <= FLAT_GATE:
            product = self.dot([(a, self.series.get(operation.b, 0))])
            return product if kind == PRODUCT else self._gated(a, product)
        if kind == PICK:
            return self._entry(code.fptosi(a, INDEX), operation.table.start)
        if kind == RECIPROCAL:
            return code.fdiv(DOUBLE(1.0), a)
        if kind == POWER:
            is_on_border = code.and_(self._is(a, ">=", -BORDER), self._is(a, "<", 0.0))
            return self._call("pow", code.select(is_on_border, DOUBLE(0.0), a), DOUBLE(operation.number))
        return self._call(_FUNCTIONS[kind], a) if kind > POWER else self._kink(operation, a)

    def _kink(self, kink: Operation, argument: Value) -> Value:
        """As `series.kink_at`."""
        code, zero, one = self.code, DOUBLE(0.0), DOUBLE(1.0)
        if kink.kind == STEP:
            return code.select(self._is(argument, ">=", 0.0), one, zero)
        if kink.kind == CELL:
            return self._cell(kink.table, argument)
        size = DOUBLE(kink.size)
        for term in kink.terms:
            size = self.add(size, self._call("llvm.fabs.f64", self.sum((term,), 0)))
        tolerance = code.fmul(DOUBLE(BORDER), size)
        if kink.kind == FLOOR:
            return self._call("llvm.floor.f64", code.fadd(argument, tolerance))
        is_near = code.fcmp_ordered("<=", self._call("llvm.fabs.f64", argument), tolerance)
        is_on_border = code.and_(is_near, self._is(tolerance, "<", math.inf))
        if kink.kind == SLIDING:
            return code.select(is_on_border, one, zero)
        above = code.select(self._is(argument, ">", 0.0), one, DOUBLE(math.nan))
        side = code.select(self._is(argument, "<", 0.0), zero, above)
        return code.select(is_on_border, DOUBLE(kink.number), side)

    def _cell(self, dividers: range, argument: Value) -> Value:
        """A bisection without branches. The cell is always one from `low` to `low + left`."""
        code, low, left = self.code, INDEX(0), len(dividers)
        while left:
            half = (left + 1) // 2
            is_beyond = code.fcmp_ordered("<=", self._entry(low, dividers.start + half - 1), argument)
            low, left = code.select(is_beyond, code.add(low, INDEX(half)), low), left // 2
        return code.sitofp(low, DOUBLE)

    def _entry(self, index: Value, first: int) -> Value:
        return self.read(self._tables, self.code.mul(self.code.add(index, INDEX(first)), INDEX(_TERM)))

    def _is(self, value: Value, relation: str, number: float) -> Value:
        return self.code.fcmp_ordered(relation, value, constant(value.type, number))

    def _call(self, name: str, *arguments: Value) -> Value:
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments))
        return self.code.call(
            self.module.globals.get(name) or ir.Function(self.module, kind, name), arguments
        )
