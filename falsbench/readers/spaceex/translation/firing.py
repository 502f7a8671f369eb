"""The choices that SpaceEx leaves open, and a simulation does not try: when to jump, and where to."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import And, Atom, Condition, all_of
from falsbench.formulas.expression import Expr
from falsbench.model.automaton import Mode
from falsbench.model.strictness import moves
from falsbench.readers.spaceex.algebra import conjuncts, never_holds

_ROUNDING = 1e-12  # relative; numbers that differ by less are the same number, written in two ways
_MAX_PAIRS = 5_000  # of transitions that are compared; the modes beyond count as having a choice


def branching(modes: Iterable[Mode]) -> Iterator[str]:
    """The modes in which two transitions with different effects may be able to fire at the same time."""
    compared = 0
    for mode in modes:
        for first, second in combinations(mode.transitions, 2):
            if (first.target, first.reset) == (second.target, second.reset):
                continue
            compared += 1
            if compared > _MAX_PAIRS or not never_holds(all_of([first.guard, second.guard, mode.invariant])):
                yield mode.name
                break


def is_forced(guard: Condition, invariant: Condition, flow: Mapping[str, Expr]) -> bool:
    """Whether the guard can only hold on a border of the invariant that the flow moves against."""
    borders = [side for part in conjuncts(invariant) if isinstance(part, Atom) for side in _sides(part)]
    moving = [side for side in borders if moves(side, flow)]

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
