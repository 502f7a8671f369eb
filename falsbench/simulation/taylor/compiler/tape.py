"""Expressions as a list of operations on Taylor series."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from falsbench.formulas.calculus import gradient, linear, partial
from falsbench.formulas.expression import KINKS, ONE, Expr, symbol, walk
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.layout import (
    FLAT_GATE,
    GATE,
    LINEAR,
    PICK,
    POWER,
    PRODUCT,
    RECIPROCAL,
    SCALED,
    LocationRow,
    OperationRow,
    TransitionRow,
    WatchRow,
)

Span = tuple[int, int]


@dataclass
class Tables:
    """The rows of a Program, as they are gathered."""

    rows: dict[Expr, int]  # of the state, the constant 1 and the flags
    units: dict[Expr, float]  # of the state
    operations: list[OperationRow] = field(default_factory=list)
    terms: list[tuple[float, int]] = field(default_factory=list)
    forms: list[tuple[int, int, int]] = field(default_factory=list)
    slopes: list[tuple[float, int, int, int, bool]] = field(default_factory=list)
    watches: list[WatchRow] = field(default_factory=list)
    tests: list[tuple[int, int, int, int]] = field(default_factory=list)
    blocks: list[tuple[int, ...]] = field(default_factory=list)
    transitions: list[TransitionRow] = field(default_factory=list)
    locations: list[LocationRow] = field(default_factory=list)
    identities: dict[Hashable, int] = field(default_factory=dict)
    _numbers: dict[bytes, Span] = field(default_factory=dict)

    def add_terms(self, terms: list[tuple[float, int]]) -> Span:
        self.terms += terms
        return len(self.terms) - len(terms), len(self.terms)

    def numbers(self, numbers: bytes) -> Span:
        """Those of a lookup table, as the weights of terms."""
        if numbers not in self._numbers:
            self._numbers[numbers] = self.add_terms(
                [(number, 0) for number in np.frombuffer(numbers).tolist()]
            )
        return self._numbers[numbers]

    def least_size(self, expr: Expr) -> float:
        """Of a sum, for its tolerance: that of its variables at their units."""
        return sum(abs(weight) * self.units.get(term, 0.0) for term, weight in linear(expr).weights.items())


class Tape:
    """Gives rows to the expressions of one flow or one block, and appends their operations to the tables."""

    def __init__(self, tables: Tables, moving: Iterable[Expr] = ()) -> None:
        """`moving` are the variables that have rates. A block has none, and so no kink of it is held."""
        self.tables, self.first_operation, self.first_term = tables, len(tables.operations), len(tables.terms)
        self.kinks: dict[Expr, int] = {}  # the position of each held one's operation
        self._rows: dict[Expr, int] = {}
        self._degrees: dict[Expr, float] = {}  # of each node met so far
        self._moving = set(moving)

    def is_flat(self, expr: Expr) -> bool:
        """Whether an expression that has a row, or is part of one, is constant within a step."""
        return expr not in self._moving

    def form(self, expr: Expr) -> Span:
        """The range of terms whose sum is `expr`. The first is its constant."""
        weights, offset = linear(expr)
        terms = [(offset, self._row(ONE)), *((weight, self._row(term)) for term, weight in weights.items())]
        return self.tables.add_terms(terms)

    def slopes(self, exprs: Mapping[int, Expr]) -> Span:
        """The range of the derivatives of these outputs by the state."""
        tables, first = self.tables, len(self.tables.slopes)
        for output, expr in exprs.items():
            for name, slope in gradient(expr).items():
                if (variable := symbol(name)) in tables.units:
                    factor, weight = (ONE, slope.data) if slope.op == "const" else (slope, 1.0)
                    row = self._row(factor)
                    tables.slopes.append((weight, output, tables.rows[variable], row, self.is_flat(factor)))
        return first, len(tables.slopes)

    def _row(self, expr: Expr) -> int:
        if expr in self.tables.rows:
            return self.tables.rows[expr]
        for node in walk([expr], known=self._degrees):  # arguments first, so that deep ones do not recurse
            if node.op not in KINKS and not self._moving.isdisjoint(node.args):
                self._moving.add(node)
            self._degrees[node] = self._degree(node)
            if node.args and node not in self._rows and node in linear(node).weights:
                self._append_term(node)
        if expr not in self._rows:
            first, end = self.form(expr)
            self._append(expr, LINEAR, first=first, end=end)
        return self._rows[expr]

    def _degree(self, node: Expr) -> float:
        """As a polynomial in what moves. A function counts as a variable, and a divisor as a factor."""
        if self.is_flat(node):
            return 0
        degrees = [self._degrees[arg] for arg in node.args]
        if node.op == "pow":
            return float(abs(node.data) * degrees[0])
        if node.op in ("mul", "gate"):
            return sum(degrees)
        return max(degrees) if node.op in ("add", "dense") else 1

    def _is_steep(self, power: Expr) -> bool:
        """Not so 1 / x and 1 / x^2, which show from afar."""
        (base,) = power.args
        if power.data < 0 and base.op != "pow" and self._degrees[base] > 1:
            return True
        return self._degrees[power] > 2

    def _ceiling(self, power: Expr) -> float:
        """The size up to which a steep power limits steps.

        A real pole may cancel, as in `(1 - cos(x)) / x^2`. Steps must pass it from afar, since near it the
        quotient is all rounding. A square plus a positive constant has no real zero.
        """
        weights, offset = linear(power.args[0])
        moving = [term for term in weights if not self.is_flat(term)]
        has_constant = offset > 0 or (offset == 0 and len(moving) < len(weights))
        are_squares = all(term.op == "pow" and term.data % 2 == 0 for term in moving)
        return math.inf if has_constant and are_squares and min(weights.values(), default=0) > 0 else 1.0

    def _append(self, node: Expr, kind: int, a: int = 0, b: int = 0, **fields: Any) -> None:
        operations = self.tables.operations
        row = self._rows[node] = len(self.tables.rows) + len(operations) - self.first_operation
        operations.append(OperationRow(kind, row, a, b, flat=self.is_flat(node), **fields))

    def _append_term(self, node: Expr) -> None:
        argument = node.args[0]
        if node.op == "mul":
            left, right = sorted(node.args, key=lambda factor: not self.is_flat(factor))
            self._append(node, SCALED if self.is_flat(left) else PRODUCT, self._row(left), self._row(right))
        elif node.op == "gate":
            self._append(node, FLAT_GATE if self.is_flat(argument) else GATE, *map(self._row, node.args))
        elif node.op == "dense":
            first, end = self.tables.add_terms(list(zip(node.data, map(self._row, node.args), strict=True)))
            self._append(node, LINEAR, first=first, end=end)
        elif node.op == "pick":
            self._append(node, PICK, self._row(argument), first=self.tables.numbers(node.data)[0])
        elif node.op in KINKS:
            self._append_kink(node)
        elif node.op == "pow":
            self._append_power(node)
        else:
            self._append_function(node, getattr(layout, node.op.upper()), partial(node))

    def _append_kink(self, node: Expr) -> None:
        (argument,), tables = node.args, self.tables
        row, is_held = self._row(argument), not self.is_flat(argument)
        first, end = tables.numbers(node.data) if node.op == "cell" else self.form(argument)
        if is_held:
            self.kinks[node] = len(tables.operations)
        at_zero, size = node.data if node.op == "switch" else 0.0, tables.least_size(argument)
        kind = getattr(layout, node.op.upper())
        self._append(node, kind, row, first=first, end=end, number=at_zero, size=size, held=is_held)

    def _append_power(self, node: Expr) -> None:
        (base,), exponent = node.args, node.data
        fields = {"number": exponent, "first": self._row(base), "steep": self._is_steep(node)}
        fields["size"] = self._ceiling(node)
        if exponent == -1:
            self._append_function(node, RECIPROCAL, -(node**2), **fields)
        elif not exponent.is_integer():
            self._append_function(node, POWER, exponent * (node * base**-1), **fields)
        elif exponent < 0:
            self._rows[node] = self._row((base**-1) ** -exponent)
        else:
            half = 1 if exponent % 2 else exponent // 2
            self._append(node, PRODUCT, self._row(base**half), self._row(base ** (exponent - half)), **fields)

    def _append_function(self, node: Expr, kind: int, derivative: Expr, **fields: Any) -> None:
        """The derivative may use the function itself: only its lower orders are ever read."""
        operations = self.tables.operations
        self._append(node, kind, self._row(node.args[0]), **fields)
        if not self.is_flat(node):
            position = len(operations) - 1
            operations[position] = operations[position]._replace(b=self._row(derivative))
