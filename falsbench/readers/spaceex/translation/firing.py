"""When a simulation fires a transition, and whether SpaceEx allows other times or other transitions."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import FALSE, And, Atom, Condition, all_of
from falsbench.formulas.expression import Expr
from falsbench.model.automaton import Mode, Transition
from falsbench.model.strictness import moves
from falsbench.readers.document.regions import conjuncts
from falsbench.readers.spaceex.algebra import (
    is_strict,
    names_in,
    never_holds,
    possible_part,
    replaced,
    without,
)
from falsbench.readers.spaceex.network.moves import Effect
from falsbench.readers.spaceex.translation.roles import Roles

_ROUNDING = 1e-12  # relative; numbers that differ by less are the same number, written in two ways
_MAX_PAIRS = 5_000  # of transitions that are compared; the modes beyond count as having a choice


def transition_of(
    effect: Effect, target: str, before: Condition, after: Condition, roles: Roles, extra: Condition
) -> Transition | None:
    """It fires once its guard holds, and the invariant `after` it would. None if it never may.

    `before` is the invariant of its source, and `extra` a further guard.
    """
    # A trajectory is within the source's invariant when it jumps, and needs no second test of that,
    # unless it has just met a strict border, or an input has just taken its next value.
    to_retest = [
        part for part in conjuncts(before) if is_strict(part) or roles.stepped.intersection(names_in(part))
    ]
    arrival = without(replaced(after, effect.reset), conjuncts(before))
    guard = all_of([effect.option.guard, arrival, *to_retest, extra])
    if is_strict(guard):
        guard = possible_part(guard, before)
    if guard == FALSE and not (effect.choice.values or roles.free_inputs):
        return None
    kept = replaced(
        all_of(roles.on_kept_inputs(after, effect.kept)), {**effect.reset, **effect.choice.values}
    )
    option = effect.option._replace(guard=all_of([effect.option.guard, extra, kept]))
    return Transition(guard, target, effect.reset, effect.urgent, effect.origin, (), option, effect.choice)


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
