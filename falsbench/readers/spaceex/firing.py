"""Whether SpaceEx could take a transition at another time than the first."""

import math
from collections.abc import Iterator, Mapping

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import And, Atom, Condition
from falsbench.formulas.expression import ZERO, Expr, symbols
from falsbench.readers.spaceex.algebra import conjuncts

_ROUNDING = 1e-12  # relative; numbers that differ by less are the same number, written in two ways


def is_forced(guard: Condition, invariant: Condition, flow: Mapping[str, Expr]) -> bool:
    """Whether the guard can only hold on a border of the invariant that the flow moves against."""
    borders = [side for part in conjuncts(invariant) if isinstance(part, Atom) for side in _sides(part)]
    moving = [side for side in borders if any(flow.get(name, ZERO) is not ZERO for name in symbols([side]))]

    def only_on_border(condition: Condition) -> bool:
        if isinstance(condition, Atom):
            return any(_opposes(side, border) for side in _sides(condition) for border in moving)
        return (any if isinstance(condition, And) else all)(map(only_on_border, condition.parts))

    return only_on_border(guard)


def _sides(atom: Atom) -> Iterator[Expr]:
    yield atom.expr
    if atom.relation == "==":
        yield -atom.expr


def _opposes(first: Expr, second: Expr) -> bool:
    """Whether both can be at least zero only where both are zero."""
    one, other = linear(first), linear(second)
    if not one.weights or one.weights.keys() != other.weights.keys():
        return False
    ratio, *ratios = (-weight / other.weights[term] for term, weight in one.weights.items())
    if ratio <= 0 or not all(math.isclose(ratio, each, rel_tol=_ROUNDING) for each in ratios):
        return False
    return one.offset <= -ratio * other.offset + _ROUNDING * abs(one.offset)
