"""Conditions on a state: comparisons joined by `and` and `or`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

from falsbench.errors import InputError
from falsbench.formulas.expression import Expr, Operand, const, symbol

MAX_ALTERNATIVES = 4096


@dataclass(frozen=True)
class Atom:
    """`expr` compared with zero."""

    expr: Expr
    relation: Literal[">=", ">", "=="]

    def accepts(self, sign: float) -> bool:
        """Whether it holds where `expr` has this sign; zero is on the border."""
        return sign >= 0 if self.relation == ">=" else sign > 0 if self.relation == ">" else sign == 0


@dataclass(frozen=True)
class And:
    parts: tuple[Condition, ...]


@dataclass(frozen=True)
class Or:
    parts: tuple[Condition, ...]


Condition = Atom | And | Or
TRUE, FALSE = And(()), Or(())


def compare(left: Operand, relation: str, right: Operand) -> Condition:
    """`relation` is one of `< <= > >= == !=`."""
    if relation == "!=":
        return negate(compare(left, "==", right))
    if relation in ("<", "<="):
        left, right = right, left
    difference = const(left) - right
    return _folded(Atom(difference, "==" if relation == "==" else ">=" if "=" in relation else ">"))


def mode_flag(component: str, mode: str) -> Expr:
    """1 in that mode and 0 in any other. The model's own `modes` are the component with no name."""
    return symbol(f"in({component}.{mode})" if component else f"in({mode})")


def is_flag(name: str) -> bool:
    return name.startswith("in(")


def is_set(flag: Expr) -> Condition:
    return compare(flag, ">", 0.5)


def _folded(atom: Atom) -> Condition:
    if atom.expr.op != "const" or math.isnan(atom.expr.data):
        return atom
    return TRUE if atom.accepts(atom.expr.data) else FALSE


def _join(kind: type[And] | type[Or], parts: Iterable[Condition], decisive: Condition) -> Condition:
    flat = dict.fromkeys(p for part in parts for p in (part.parts if isinstance(part, kind) else (part,)))
    if decisive in flat:
        return decisive
    return next(iter(flat)) if len(flat) == 1 else kind(tuple(flat))


def all_of(parts: Iterable[Condition]) -> Condition:
    return _join(And, parts, FALSE)


def any_of(parts: Iterable[Condition]) -> Condition:
    return _join(Or, parts, TRUE)


def atoms(condition: Condition) -> Iterator[Atom]:
    if isinstance(condition, Atom):
        yield condition
    else:
        for part in condition.parts:
            yield from atoms(part)


def holds(condition: Condition, sign_of: Callable[[Expr], float]) -> bool:
    if isinstance(condition, Atom):
        return condition.accepts(sign_of(condition.expr))
    return (all if isinstance(condition, And) else any)(holds(part, sign_of) for part in condition.parts)


def rewrite(condition: Condition, change: Callable[[Expr], Expr]) -> Condition:
    """The same condition with each compared expression changed."""
    return replace_atoms(condition, lambda atom: _folded(Atom(change(atom.expr), atom.relation)))


def replace_atoms(condition: Condition, change: Callable[[Atom], Condition]) -> Condition:
    if isinstance(condition, Atom):
        return change(condition)
    join = all_of if isinstance(condition, And) else any_of
    return join(replace_atoms(part, change) for part in condition.parts)


def negate(condition: Condition) -> Condition:
    if isinstance(condition, Atom):
        if condition.relation == "==":
            return Or((Atom(condition.expr, ">"), Atom(-condition.expr, ">")))
        return Atom(-condition.expr, ">" if condition.relation == ">=" else ">=")
    return (any_of if isinstance(condition, And) else all_of)(map(negate, condition.parts))


def alternatives(condition: Condition) -> list[tuple[Atom, ...]]:
    """The disjunctive normal form: the condition holds where all atoms of some alternative do."""
    if isinstance(condition, Atom):
        return [(condition,)]
    parts = [alternatives(part) for part in condition.parts]
    if (math.prod if isinstance(condition, And) else sum)(map(len, parts)) > MAX_ALTERNATIVES:
        raise InputError(f"a condition expands to more than {MAX_ALTERNATIVES} alternatives")
    if isinstance(condition, Or):
        return [alternative for part in parts for alternative in part]
    return [tuple(atom for chosen in choice for atom in chosen) for choice in product(*parts)]
