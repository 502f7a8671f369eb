"""Derivatives and linear parts of expressions."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.formulas.expression import (
    KINKS,
    ONE,
    ZERO,
    Expr,
    add,
    apply,
    call,
    const,
    dense,
    gate,
    pick,
    walk,
)

DIFFERENCE_STEP = 1e-6
NO_END = 1e150  # of the outermost cells of a table: far off, and yet safe to square
HIGH_POWER = 16  # beyond it, a power is as steep as an exponential
_SHORT_SUM = 8  # terms


class Linear(NamedTuple):
    """`offset + sum(weight * term)`, where no term is a sum or a constant multiple."""

    weights: dict[Expr, float]
    offset: float

    @property
    def is_affine(self) -> bool:
        return all(term.op == "symbol" for term in self.weights)


@lru_cache(maxsize=1 << 16)
def linear(expr: Expr) -> Linear:
    if expr.op == "const":
        return Linear({}, expr.data)
    if expr.op == "mul" and expr.args[0].op == "const":
        factor, inner = expr.args[0].data, linear(expr.args[1])
        return Linear({term: factor * w for term, w in inner.weights.items()}, factor * inner.offset)
    if expr.op != "add":
        return Linear({expr: 1.0}, 0.0)
    parts = [linear(arg) for arg in expr.args]
    weights: dict[Expr, float] = defaultdict(float)
    for part in parts:
        for term, weight in part.weights.items():
            weights[term] += weight
    return Linear({term: w for term, w in weights.items() if w != 0}, sum(part.offset for part in parts))


def simplified(expr: Expr) -> Expr:
    """With like terms collected."""
    weights, offset = linear(expr)
    return add([*(weight * term for term, weight in weights.items()), offset])


def shared(expr: Expr) -> Expr:
    """For a value that other formulas use. Sums flatten into their users, so a long one becomes a node."""
    weights, offset = linear(expr)
    if len(weights) <= _SHORT_SUM:
        return simplified(expr)
    return dense([*weights, ONE], [*weights.values(), offset])


def rate_of(expr: Expr, flow: Mapping[str, Expr]) -> Expr:
    """The derivative along a flow. What the flow does not name is constant."""
    return simplified(add(slope * flow[name] for name, slope in gradient(expr).items() if name in flow))


def borders_of(kink: Expr) -> list[Expr]:
    """Its argument; or for a `floor` or a `cell`, how far that is above the lower end and below the upper."""
    (argument,) = kink.args
    if kink.op == "floor":
        return [argument - kink, kink + 1 - argument]
    if kink.op == "cell":
        ends = np.concatenate([[-NO_END], np.frombuffer(kink.data), [NO_END]])
        return [argument - pick(kink, ends[:-1].tobytes()), pick(kink, ends[1:].tobytes()) - argument]
    return [argument]


def partial(node: Expr, position: int = 0) -> Expr:
    """The derivative of a node by one of its own arguments."""
    argument = node.args[position]
    match node.op:
        case "add":
            return ONE
        case "mul" | "gate":
            return node.args[1 - position]
        case "dense":
            return const(node.data[position])
        case "pow":
            return node.data * argument ** (node.data - 1)
        case "sin":
            return apply("cos", argument)
        case "cos":
            return -apply("sin", argument)
        case "tan":
            return 1 + node**2
        case "tanh":
            return 1 - node**2
        case "exp":
            return node
        case "log":
            return argument**-1
        case "asin":
            return (1 - argument**2) ** -0.5
        case "atan":
            return (1 + argument**2) ** -1
        case "sinh":
            return apply("cosh", argument)
        case "cosh":
            return apply("sinh", argument)
        case "call":
            return _central_difference(node, position)
    return ZERO  # a kink is flat on both sides


def _central_difference(node: Expr, position: int) -> Expr:
    before, argument, after = node.args[:position], node.args[position], node.args[position + 1 :]
    step = DIFFERENCE_STEP * (const(1e-4) + argument**2) ** 0.5
    above, below = (call(node.data, (*before, argument + side * step, *after)) for side in (1, -1))
    return (above - below) / (2 * step)


@lru_cache(maxsize=1 << 16)
def gradient(expr: Expr) -> dict[str, Expr]:
    """The derivatives that are not zero, by the name of the symbol."""
    shares: dict[Expr, list[Expr]] = defaultdict(list, {expr: [ONE]})
    gated: set[Expr] = set()  # nodes that may be undefined where their share is zero
    nodes, derivatives = list(walk([expr])), {}
    may_overflow = _with_exponentials(nodes)
    for node in reversed(nodes):
        share = add(shares[node])
        if share is ZERO or node.op in KINKS:
            continue
        if node.op == "symbol":
            derivatives[node.data] = share
        for position, argument in enumerate(node.args):
            if argument.op == "const":
                continue
            slope, is_behind_gate = partial(node, position), node.op == "gate" and position == 1
            if is_behind_gate or node in gated:
                gated.add(argument)
                shares[argument].append(gate(slope, share) if is_behind_gate else gate(share, slope))
            else:
                shares[argument].append(share * slope)
            if argument in may_overflow and _levels_off(node):
                gated.add(argument)
    return derivatives


def _with_exponentials(nodes: list[Expr]) -> set[Expr]:
    """Those of the nodes, given arguments first, that are or contain an exponential or a high power."""
    found: set[Expr] = set()
    for node in nodes:
        is_high_power = node.op == "pow" and node.data > HIGH_POWER
        if is_high_power or node.op in ("exp", "sinh", "cosh") or not found.isdisjoint(node.args):
            found.add(node)
    return found


def _levels_off(node: Expr) -> bool:
    """Whether it can be finite, with no slope, where its argument is infinite."""
    return node.op in ("exp", "tanh", "atan") or (node.op == "pow" and node.data < 0)
