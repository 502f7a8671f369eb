"""Expressions as a list of operations on Taylor series."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from falsbench.formulas.calculus import gradient, linear, partial
from falsbench.formulas.expression import Expr, walk
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.layout import GATED, HELD, LINEAR, POWER, PRODUCT, RECIPROCAL, STEP

_FUNCTIONS = {name: getattr(layout, name.upper()) for name in ("sin", "cos", "tan", "exp", "log", "tanh")}


class Operation(NamedTuple):
    kind: int
    row: int
    a: int
    b: int
    exponent: float


@dataclass
class Tables:
    """The rows of a Program, as they are gathered."""

    operations: list[Operation] = field(default_factory=list)
    terms: list[tuple[float, int]] = field(default_factory=list)
    forms: list[tuple[int, int, int]] = field(default_factory=list)
    slopes: list[tuple[float, int, int, int]] = field(default_factory=list)
    watches: list[tuple[Any, ...]] = field(default_factory=list)
    tests: list[tuple[int, int, int, int]] = field(default_factory=list)
    transitions: list[tuple[Any, ...]] = field(default_factory=list)
    identities: dict[Hashable, int] = field(default_factory=dict)


class Tape:
    """Gives rows to the expressions of one mode or one reset, and appends their operations to the tables.

    A mode's `step` functions are HELD: the driver sets them, and ends a step where one changes.
    """

    def __init__(self, tables: Tables, coordinates: Mapping[Expr, int], hold_steps: bool) -> None:
        self.tables, self.kinks = tables, dict[Expr, int]()
        self._rows, self._one, self._hold_steps = dict(coordinates), len(coordinates), hold_steps
        self._coordinate = {symbol.data: row for symbol, row in coordinates.items()}
        self._first_operation, self._flat = len(tables.operations), set[Expr]()

    def form(self, expr: Expr) -> tuple[int, int]:
        """The range of terms whose sum is `expr`."""
        weights, offset = linear(expr)
        terms = [(offset, self._one), *((weight, self._row(term)) for term, weight in weights.items())]
        self.tables.terms += terms
        return len(self.tables.terms) - len(terms), len(self.tables.terms)

    def slopes(self, exprs: Mapping[int, Expr]) -> tuple[int, int]:
        """The range of the derivatives of these outputs."""
        first = len(self.tables.slopes)
        for output, expr in exprs.items():
            for name, slope in gradient(expr).items():
                row, weight = (self._one, slope.data) if slope.op == "const" else (self._row(slope), 1.0)
                self.tables.slopes.append((weight, output, self._coordinate[name], row))
        return first, len(self.tables.slopes)

    def _row(self, expr: Expr) -> int:
        if expr not in self._rows:
            for node in walk([expr]):  # arguments first, so that deep expressions do not recurse
                if node.op in ("const", "step") or (node.args and self._flat.issuperset(node.args)):
                    self._flat.add(node)
                if node not in self._rows and node in linear(node).weights:
                    self._append_curved(node)
        if expr not in self._rows:
            self._append(expr, LINEAR, *self.form(expr))
        return self._rows[expr]

    def _append(self, node: Expr, kind: int, a: int, b: int = 0, exponent: float = 0.0) -> None:
        self._rows[node] = self._one + 1 + len(self.tables.operations) - self._first_operation
        self.tables.operations.append(Operation(kind, self._rows[node], a, b, exponent))

    def _append_curved(self, node: Expr) -> None:
        argument = node.args[0]
        if node.op == "mul":
            left, right = sorted(node.args, key=lambda factor: factor not in self._flat)
            self._append(node, GATED if left in self._flat else PRODUCT, self._row(left), self._row(right))
        elif node.op == "step":
            self._append(node, HELD if self._hold_steps else STEP, self._row(argument))
            self.kinks[argument] = self._rows[node]
        elif node.op != "pow":
            self._append_function(node, _FUNCTIONS[node.op], partial(node))
        elif node.data == -1:
            self._append_function(node, RECIPROCAL, -(node**2))
        elif not node.data.is_integer():
            self._append_function(node, POWER, node.data * (node * argument**-1))
        elif node.data < 0:
            self._rows[node] = self._row((argument**-1) ** -node.data)
        else:
            half = 1 if node.data % 2 else node.data // 2
            self._append(node, PRODUCT, self._row(argument**half), self._row(argument ** (node.data - half)))

    def _append_function(self, node: Expr, kind: int, derivative: Expr) -> None:
        """The derivative may use the function itself: only its lower orders are ever read."""
        self._append(node, kind, self._row(node.args[0]), exponent=node.data or 0.0)
        position = len(self.tables.operations) - 1
        self.tables.operations[position] = self.tables.operations[position]._replace(b=self._row(derivative))
