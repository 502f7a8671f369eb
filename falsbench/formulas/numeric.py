"""Expressions as functions of numpy arrays."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.calculus import gradient, linear, partial
from falsbench.formulas.expression import FUNCTIONS, Expr, walk

Array = NDArray[np.float64]
# A state is on a border if moving each coordinate by BORDER * max(|x|, unit) could put it there.
BORDER = 3e-11


class Function:
    """A vector of expressions. It takes one state or a stack of them, and gives NaN outside its domain.

    `units` are those of the names, and tell when the argument of a `switch` or `floor` is on a border.
    """

    def __init__(self, exprs: Iterable[Expr], names: Sequence[str], units: Array | None = None) -> None:
        self.exprs, self.names = tuple(exprs), names
        self.units = np.ones(len(names)) if units is None else units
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
        self._steps = [(self._operation(node), [slots[arg] for arg in _operands(node)]) for node in slots]
        self._curved = [(row, weight, slots[term]) for row, weight, term in curved]
        self.is_affine, self._is_wide = not curved, any(node.op == "dense" for node in slots)

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.exprs, self.names, self.units)

    def __call__(self, x: Array) -> Array:
        result = x @ self.matrix.T + self.offset
        if self._curved:
            self._add_curved(x.T, result.T)
        return result

    def by_row(self, coordinates: Array) -> Array:
        """From a row for each name to a row for each expression. On many states that is far faster."""
        result = self.matrix.dot(coordinates)
        result += self.offset[:, None]
        if self._curved:
            self._add_curved(coordinates, result)
        return result

    def _add_curved(self, coordinates: Array, rows: Array) -> None:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for operation, slots in self._steps:
                values.append(operation(*[values[s] for s in slots]) if slots else operation(coordinates))
            for row, weight, slot in self._curved:
                rows[row] += weight * values[slot]

    def jacobian(self, x: Array) -> Array:
        """Of shape (..., expressions, names)."""
        result = np.zeros(x.shape[:-1] + self.matrix.shape)
        if self.is_affine:
            return result + self.matrix
        if self._is_wide:
            return self._by_chain_rule(x)
        rows, columns, entries = self._derivatives
        result[..., rows, columns] = entries(x)
        return result

    def band(self, x: Array, error: Array | float = 0.0) -> Array:
        """How near to zero each value counts as on its border, if `x` is known to within `error`."""
        play = BORDER * np.maximum(np.abs(x), self.units) + error
        if self.is_affine:
            return play @ np.abs(self.matrix).T
        slopes = np.abs(self.jacobian(x))
        return (np.where(np.isfinite(slopes), slopes, 0.0) @ play[..., None])[..., 0]

    @cached_property
    def _derivatives(self) -> tuple[list[int], list[int], "Function"]:
        entries = [(row, *entry) for row, expr in enumerate(self.exprs) for entry in gradient(expr).items()]
        return (
            [row for row, _, _ in entries],
            [self._column[name] for _, name, _ in entries],
            Function([derivative for _, _, derivative in entries], self.names, self.units),
        )

    def _by_chain_rule(self, x: Array) -> Array:
        """In numbers, since the derivatives of a network in symbols are many times its own size."""
        nodes, partials = self._partials
        slopes, none = iter(np.moveaxis(partials(x), -1, 0)), np.zeros(x.shape)
        rows: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.op == "symbol":
                    rows[node] = none + (np.arange(len(self.names)) == self._column[node.data])
                elif node.op == "dense":
                    rows[node] = np.tensordot(node.data, [rows[arg] for arg in node.args], 1)
                else:
                    pairs = [(next(slopes)[..., None], rows[arg]) for arg in node.args]
                    rows[node] = sum((np.where((a == 0) | (b == 0), 0.0, a * b) for a, b in pairs), none)
        return np.stack([rows[expr] for expr in self.exprs], axis=-2)

    @cached_property
    def _partials(self) -> tuple[list[Expr], "Function"]:
        nodes = list(walk(self.exprs))
        partials = [partial(node, k) for node in nodes if node.op != "dense" for k in range(len(node.args))]
        return nodes, Function(partials, self.names, self.units)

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
            case "gate":
                return lambda factor, value: np.where(factor == 0, 0.0, factor * value)
            case "dense":
                weights = np.array(node.data)
                return lambda *terms: weights @ (np.broadcast_arrays(*terms) if _is_stack(terms) else terms)
            case "cell":
                return lambda value: np.frombuffer(node.data).searchsorted(value, "right").astype(float)
            case "pick":
                numbers = np.frombuffer(node.data)
                return lambda index: numbers[np.asarray(index, np.int64)]
            case "switch" | "floor" | "sliding":
                return self._near_borders(node)
            case "call":
                many = (
                    node.data
                    if hasattr(node.data, "takes_stacks")
                    else np.vectorize(node.data, otypes=[float])
                )
                return lambda *args: many(*args) if _is_stack(args) else np.float64(node.data(*args))
        return FUNCTIONS[node.op]

    def _near_borders(self, node: Expr) -> Callable[..., Any]:
        """A discontinuity, where rounding must not choose the side. It gets its argument and its terms."""
        weights, offset = linear(node.args[0])
        units = [self._unit(term) for term in weights]

        def evaluate(value: Any, *terms: Any) -> Any:
            sizes = zip(weights.values(), terms, units, strict=True)
            tolerance = BORDER * (
                abs(offset) + sum(abs(w) * np.maximum(abs(x), unit) for w, x, unit in sizes)
            )
            if node.op == "floor":
                return np.floor(value + tolerance)
            is_on_border = abs(value) <= tolerance
            return (
                1.0 * is_on_border if node.op == "sliding" else np.heaviside(value * ~is_on_border, node.data)
            )

        return evaluate

    def _unit(self, term: Expr) -> float:
        return float(self.units[self._column[term.data]]) if term.op == "symbol" else 0.0


def _operands(node: Expr) -> Sequence[Expr]:
    is_discontinuous = node.op in ("switch", "floor", "sliding")
    return (node.args[0], *linear(node.args[0]).weights) if is_discontinuous else node.args


def _is_stack(values: Sequence[Any]) -> bool:
    return any(value.ndim for value in values)
