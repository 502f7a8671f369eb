"""LLVM code for what `series.interpret` and `sensitivity.interpret` do.

It is made from row numbers, and reads weights from the tables, so modes that differ only in those share it.
The smallest shapes have code for each order. Others have one loop over the orders, which is far shorter.
"""

from collections import defaultdict
from typing import NamedTuple

from llvmlite import ir

from falsbench.simulation.taylor.compiler.operations import Operation, OperationWriter, Sum
from falsbench.simulation.taylor.compiler.writer import DOUBLE, INDEX, Coefficients, Order, Value
from falsbench.simulation.taylor.layout import ORDER, VALUES, SlopeRow
from falsbench.simulation.taylor.tables import dtype_of

Operations = tuple[Operation, ...]

_MAX_UNROLLED = 1000  # instructions
_IN_LOOP = 8  # the instructions of a product in a loop
_LOOP_COST = 2  # code that is not unrolled takes so many times as long to compile, as it reads more


class _Size(NamedTuple):
    """In instructions: those for order 0, for each further one, and the number of products of series."""

    values: int
    each_order: int
    products: int

    @property
    def is_unrolled(self) -> bool:
        return ORDER * self.each_order + ORDER**2 // 2 * self.products <= _MAX_UNROLLED

    @property
    def instructions(self) -> int:
        if self.is_unrolled:
            return self.values + ORDER * self.each_order + ORDER**2 // 2 * self.products
        return _LOOP_COST * (self.values + self.each_order + _IN_LOOP * self.products)


def _cost(operations: Operations) -> int:
    return sum(len(operation.terms) or 2 for operation in operations)


def _moving(operations: Operations) -> Operations:
    return tuple(operation for operation in operations if not operation.flat)


def _products(operations: Operations) -> int:
    return sum(operation.is_convolution for operation in operations)


class BlockShape(NamedTuple):
    """Its code takes the series and the terms, and works out order 0."""

    operations: Operations

    @property
    def instructions(self) -> int:
        return _LOOP_COST * _cost(self.operations)

    def module(self) -> ir.Module:
        writer = OperationWriter(3)
        writer.evaluate(self.operations)
        return writer.finish()


class FlowShape(NamedTuple):
    """Its code takes the series and the terms. With `lanes`, each coefficient is a vector of so many."""

    operations: Operations
    gradients: Operations  # of the watches, of which only order 0 is needed
    flow: tuple[Sum, ...]
    flags: int
    given: range  # the rows whose series the caller has put in
    is_alone: bool  # no other tape writes to its rows, so what is flat stays zero
    lanes: int = 0

    @property
    def _size(self) -> _Size:
        moving, rates = _moving(self.operations), sum(map(len, self.flow))
        return _Size(_cost(self.operations + self.gradients), _cost(moving) + rates, _products(moving))

    @property
    def instructions(self) -> int:
        return self._size.instructions

    def module(self) -> ir.Module:
        count, flat = len(self.flow), [operation.row for operation in self.operations if operation.flat]
        rates = {row: terms for row, terms in enumerate(self.flow) if row not in self.given}
        flat += [row for row, terms in rates.items() if not terms]
        writer = OperationWriter(3, {*flat, *range(count, count + 1 + self.flags)}, self.lanes)

        def integrate(order: Order) -> None:
            following = writer.after(order)
            for row, terms in rates.items():
                if terms:
                    writer.series.put(row, following, writer.divided(writer.sum(terms, order), following))
            for row in () if self.is_alone else flat:
                writer.series.put(row, following, None)

        writer.know_one(count)
        writer.evaluate(self.operations, may_guess=True)
        writer.leave_if(writer.code.icmp_signed("<=", writer.order, INDEX(VALUES)))
        writer.refuse_huge_divisors(self.operations)
        writer.evaluate(self.gradients)
        integrate(0)
        writer.expand(_moving(self.operations), integrate, self._size.is_unrolled)
        return writer.finish()


class VariationShape(NamedTuple):
    """Its code also takes the slopes and the series of S, whose rows are vectors."""

    operations: Operations  # those beyond the flow's
    gradients: int  # so many of them come first, and have their order 0
    moving: Operations  # those whose series are needed
    slopes: tuple[tuple[int, int, int, bool], ...]  # output, coordinate, row, and whether that is flat
    size: int
    width: int
    given: range

    @property
    def _size(self) -> _Size:
        vectors, moving = -(-self.width // 4), sum(not flat for *_, flat in self.slopes)
        each_order = _cost(self.moving) + (len(self.slopes) + self.size) * vectors
        return _Size(
            _cost(self.operations[self.gradients :]), each_order, _products(self.moving) + moving * vectors
        )

    @property
    def instructions(self) -> int:
        return self._size.instructions

    def module(self) -> ir.Module:
        writer = OperationWriter(5, {operation.row for operation in self.operations if operation.flat})
        *_, weights, target = writer.arrays
        rates: dict[int, list[tuple[int, int, int]]] = {
            row: [] for row in range(self.size) if row not in self.given
        }
        moving = defaultdict(list)  # the weight of such a slope is 1
        for position, (output, coordinate, row, flat) in enumerate(self.slopes):
            rates[output].append((coordinate, row, position * dtype_of(SlopeRow).itemsize // 8))
            if not flat:
                moving[output].append((coordinate, row))
        kind = ir.VectorType(DOUBLE, self.width) if self.width > 1 else DOUBLE
        fixed = {row for row, slopes in rates.items() if not slopes}
        s, series = (
            Coefficients(writer, target, kind, self.width, self.size * self.width, fixed),
            writer.series,
        )

        def shares(j: Order, other: Order) -> list[Value]:
            return [
                writer.dot([(series.get(row, j), s.get(coordinate, other)) for coordinate, row in slopes])
                for slopes in moving.values()
            ]

        def integrate(order: Order) -> None:
            following, totals = writer.after(order), shares(order, 0) if order != 0 else [None] * len(moving)
            if isinstance(order, int):
                for j in range(order - 1, 0, -1):
                    totals = list(map(writer.add, totals, shares(j, order - j)))
            elif moving:
                middles = writer.loop(
                    order, lambda j: shares(j, writer.code.sub(order, j)), [kind] * len(moving)
                )
                totals = list(map(writer.add, totals, middles))
            earlier = dict(zip(moving, totals, strict=True))
            for output, slopes in rates.items():
                pairs = [
                    (factor(row, at), value)
                    for coordinate, row, at in slopes
                    if (value := s.get(coordinate, order)) is not None
                ]
                s.put(output, following, writer.divided(writer.dot(pairs, earlier.get(output)), following))

        def factor(row: int, at: int) -> Value:
            """A constant slope is all weight, and any other has none."""
            return writer.read(weights, at) if row == self.size else series.get(row, 0)

        writer.evaluate(self.operations[self.gradients :])
        integrate(0)
        writer.expand(self.moving, integrate, self._size.is_unrolled)
        return writer.finish()
