"""Expressions as functions of numpy arrays."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.calculus import gradient, linear
from falsbench.formulas.expression import FUNCTIONS, Expr, walk

Array = NDArray[np.float64]


class Function:
    """A vector of expressions. It takes one state or a stack of them, and gives NaN outside its domain."""

    def __init__(self, exprs: Iterable[Expr], names: Sequence[str]) -> None:
        self.exprs, self.names = tuple(exprs), names
        self._column = {name: column for column, name in enumerate(names)}
        self.matrix = np.zeros((len(self.exprs), len(names)))
        self.offset = np.array([linear(expr).offset for expr in self.exprs])
        curved = []
        for row, expr in enumerate(self.exprs):
            for term, weight in linear(expr).weights.items():
                if term.op == "symbol":
                    self.matrix[row, self._column[term.data]] = weight
                else:
                    curved.append((row, weight, term))
        slots = {node: slot for slot, node in enumerate(walk(term for _, _, term in curved))}
        self._steps = [(self._operation(node), [slots[arg] for arg in node.args]) for node in slots]
        self._curved = [(row, weight, slots[term]) for row, weight, term in curved]
        self.is_affine = not curved

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.exprs, self.names)

    def __call__(self, x: Array) -> Array:
        result = x @ self.matrix.T + self.offset
        if self._curved:
            columns, by_row = x.T, result.T
            values: list[Any] = []
            with np.errstate(all="ignore"):
                for operation, slots in self._steps:
                    values.append(operation(*[values[s] for s in slots]) if slots else operation(columns))
                for row, weight, slot in self._curved:
                    by_row[row] += weight * values[slot]
        return result

    def jacobian(self, x: Array) -> Array:
        """Of shape (..., expressions, names)."""
        result = np.zeros(x.shape[:-1] + self.matrix.shape)
        if self.is_affine:
            return result + self.matrix
        rows, columns, entries = self._derivatives
        result[..., rows, columns] = entries(x)
        return result

    @cached_property
    def _derivatives(self) -> tuple[list[int], list[int], "Function"]:
        entries = [(row, *entry) for row, expr in enumerate(self.exprs) for entry in gradient(expr).items()]
        return (
            [row for row, _, _ in entries],
            [self._column[name] for _, name, _ in entries],
            Function([derivative for _, _, derivative in entries], self.names),
        )

    def _operation(self, node: Expr) -> Callable[..., Any]:
        match node.op:
            case "const":
                value = np.float64(node.data)
                return lambda _: value
            case "symbol":
                column = self._column[node.data]
                return lambda columns: columns[column]
            case "add":
                return lambda first, *rest: sum(rest, first)
            case "mul":
                return lambda left, right: left * right
            case "pow":
                return lambda base: base**node.data
            case "call":
                many = np.vectorize(node.data, otypes=[float])
                return lambda *args: (
                    many(*args) if any(a.ndim for a in args) else np.float64(node.data(*args))
                )
        return FUNCTIONS[node.op]
