"""The little algebra that reading needs: conjuncts, linear equations, and limits on single names."""

import math
from collections.abc import Collection, Iterable, Mapping

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import (
    FALSE,
    Atom,
    Condition,
    Or,
    all_of,
    any_of,
    atoms,
    compare,
    rewrite,
)
from falsbench.formulas.expression import Expr, add, substitute, symbol, symbols
from falsbench.formulas.intervals import Box, is_empty
from falsbench.readers.document.regions import conjuncts


def compared(condition: Condition) -> list[Expr]:
    return [atom.expr for atom in atoms(condition)]


def names_in(condition: Condition) -> list[str]:
    return symbols(compared(condition))


def replaced(condition: Condition, values: Mapping[str, Expr]) -> Condition:
    return rewrite(condition, lambda expr: substitute(expr, values)) if values else condition


def isolate(expr: Expr, name: str) -> Expr | None:
    """The value of `name` at which `expr` is zero, if `expr` is linear in it with a constant weight."""
    weights, offset = linear(expr)
    weight = weights.get(symbol(name))
    others = {term: factor for term, factor in weights.items() if term is not symbol(name)}
    if weight is None or name in symbols(others):
        return None
    return add([*(-factor / weight * term for term, factor in others.items()), -offset / weight])


def limited_name(condition: Condition) -> str | None:
    """The name in a comparison of one name with a number."""
    if isinstance(condition, Atom) and (form := linear(condition.expr)).is_affine and len(form.weights) == 1:
        return str(next(iter(form.weights)).data)
    return None


def limits_on(names: Collection[str], condition: Condition) -> list[Atom]:
    return [part for part in conjuncts(condition) if isinstance(part, Atom) and limited_name(part) in names]


def without(condition: Condition, dropped: Iterable[Condition]) -> Condition:
    gone = set(dropped)
    return all_of(part for part in conjuncts(condition) if part not in gone)


def is_bounded(box: Box, name: str) -> bool:
    return name in box and all(map(math.isfinite, box[name]))


def never_holds(condition: Condition) -> bool:
    """True only if there is surely no solution. Unlike `is_empty`, it never multiplies disjunctions."""
    if isinstance(condition, Or):
        return all(map(never_holds, condition.parts))
    plain = [part for part in conjuncts(condition) if isinstance(part, Atom)]
    choices = [part for part in conjuncts(condition) if isinstance(part, Or)]
    return is_empty(all_of(plain)) or any(
        all(never_holds(all_of([*plain, option])) for option in choice.parts) for choice in choices
    )


def possible_part(condition: Condition, given: Condition) -> Condition:
    """The condition without the alternatives that surely never hold together with `given`."""
    if isinstance(condition, Or):
        return any_of(possible_part(part, given) for part in condition.parts)
    known = all_of([given, *(part for part in conjuncts(condition) if isinstance(part, Atom))])
    if never_holds(known):
        return FALSE
    return all_of(
        part if isinstance(part, Atom) else possible_part(part, known) for part in conjuncts(condition)
    )


def is_strict(condition: Condition) -> bool:
    return any(atom.relation == ">" for atom in atoms(condition))


def within(box: Box) -> Condition:
    return all_of(
        compare(symbol(name), side, end)
        for name, interval in box.items()
        for side, end in zip((">=", "<="), interval, strict=True)
        if math.isfinite(end)
    )
