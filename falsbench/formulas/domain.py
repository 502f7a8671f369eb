"""Stand-ins for expressions that have no value in some states, so that an integrator can pass through those.

A stand-in has a value everywhere, and is equal to its expression except very near the edge of its domain.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import Atom, Condition, all_of, any_of, compare, replace_atoms
from falsbench.formulas.expression import Expr, Replacer, apply, const, symbols, walk
from falsbench.formulas.intervals import is_empty
from falsbench.formulas.numeric import Function

_EDGE = 1e-8  # of an argument's size: far wider than a border, so that integrators tell the two apart


def defined_everywhere(expr: Expr, units: Mapping[str, float]) -> Expr:
    stand_ins: dict[Expr, Expr] = {}
    for node in _partial_nodes(expr):
        argument, edge = Replacer(stand_ins)(node.args[0]), const(_EDGE * _size(node.args[0], units))
        if node.op == "asin":
            stand_ins[node] = apply("asin", apply("min", apply("max", argument, edge - 1), 1 - edge))
        elif node.op == "log":
            stand_ins[node] = apply("log", apply("max", argument, edge))
        elif node.data % 1:
            stand_ins[node] = apply("max", argument, edge) ** node.data
        else:
            reciprocal = argument / apply("max", apply("abs", argument), edge) ** 2
            stand_ins[node] = reciprocal**-node.data
    return Replacer(stand_ins)(expr)


def false_where_undefined(condition: Condition, units: Mapping[str, float]) -> Condition:
    """The same condition, in which a comparison that has no value does not hold."""

    def where_defined(atom: Atom) -> Condition:
        domains = []
        for node in _partial_nodes(atom.expr):
            argument, edge = defined_everywhere(node.args[0], units), _EDGE * _size(node.args[0], units)
            domains.append(_domain(node, argument, edge))
        return all_of([*domains, Atom(defined_everywhere(atom.expr, units), atom.relation)])

    return replace_atoms(condition, where_defined)


def divisors(expr: Expr, units: Mapping[str, float]) -> list[Expr]:
    """Those that may be zero, each over its size."""
    poles = (node for node in _partial_nodes(expr) if node.op == "pow" and node.data < 0)
    bases = (node.args[0] for node in poles)
    # A power's own size says nothing of how near its base is to zero.
    bases = (base.args[0] if base.op == "pow" and base.data > 0 else base for base in bases)
    return [base / _size(base, units) for base in bases]


def _domain(node: Expr, argument: Expr, edge: float) -> Condition:
    if node.op == "asin":
        return all_of([compare(argument, ">=", -1.0), compare(argument, "<=", 1.0)])
    if node.op == "pow" and node.data % 1 == 0:
        return any_of([compare(argument, ">", edge), compare(argument, "<", -edge)])
    is_root = node.op == "pow" and node.data > 0
    return compare(argument, ">=", 0.0) if is_root else compare(argument, ">", edge)


def _partial_nodes(expr: Expr) -> Iterator[Expr]:
    """The innermost first. What stands behind a gate is left to it."""
    gated = {node.args[1] for node in walk([expr]) if node.op == "gate"}
    for node in walk([expr], known=gated):
        is_partial_power = node.op == "pow" and (node.data < 0 or node.data % 1 != 0)
        if (is_partial_power or node.op in ("log", "asin")) and _may_be_undefined(node):
            yield node


def _may_be_undefined(node: Expr) -> bool:
    is_root = node.op == "pow" and node.data > 0
    if node.op == "asin":
        return True
    return not (_is_positive(node.args[0]) or is_empty(compare(node.args[0], "<" if is_root else "<=", 0.0)))


def _is_positive(expr: Expr) -> bool:
    """Whether it is made of exponentials alone. Intervals include their ends, and so cannot tell."""
    if expr.op in ("add", "mul", "pow"):
        return all(map(_is_positive, expr.args))
    return expr.op in ("exp", "cosh") or (expr.op == "const" and expr.data > 0)


def _size(expr: Expr, units: Mapping[str, float]) -> float:
    """The sum of the sizes of its terms near a zero of it, judged by their values at the names' units."""
    weights, offset = linear(expr)
    names = symbols([expr])
    point = np.array([units.get(name, 1.0) for name in names])
    sizes = np.abs(Function(weights, names)(point) * list(weights.values()))
    size = abs(offset)
    for position, term in enumerate(weights):
        # A function may be vast at that point. At a zero, it is no larger than the terms that cancel it.
        others = abs(offset) + np.delete(sizes, position).sum()
        limit = np.inf if term.op == "symbol" else others or point.prod()
        size += float(min(sizes[position], limit))
    return size if 0 < size < np.inf else 1.0
