"""Rates and assigned values that a model gives only by limits, so that the search picks them.

A *pick* is a symbol for the value that is wanted. The true value is the pick, clipped to its limits. So any
pick gives a true run, and one within the limits is itself the value.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

from falsbench.errors import InputError
from falsbench.formulas.calculus import linear, simplified
from falsbench.formulas.condition import FALSE, TRUE, And, Atom, Condition, all_of, atoms, compare, rewrite
from falsbench.formulas.expression import Expr, add, apply, substitute, symbol, symbols

_INSIDE = 1e-6  # by which a strict limit is kept, relative to its constant
_MOST_LIMITS = 2000  # that eliminating one pick after another may lead to


def rate_pick(variable: str) -> str:
    return f"{variable}'"


def value_pick(variable: str) -> str:
    return f"{variable}:="


def variable_of(pick: str) -> str:
    return pick.removesuffix("'").removesuffix(":=")


@dataclass(frozen=True, eq=False)
class Choice:
    values: Mapping[str, Expr] = field(default_factory=dict)  # by variable, in terms of picks
    limits: Condition = TRUE  # on the picks, as the author wrote them
    picks: tuple[str, ...] = ()

    @cached_property
    def is_constant(self) -> bool:
        """Whether its limits are the same in every state."""
        return set(symbols(atom.expr for atom in atoms(self.limits))) <= set(self.picks)

    def substituted(self, values: Mapping[str, Expr]) -> "Choice":
        if not (values and self.values):
            return self
        limits = rewrite(self.limits, lambda expr: substitute(expr, values))
        return Choice(
            {name: substitute(each, values) for name, each in self.values.items()}, limits, self.picks
        )


NO_CHOICE = Choice()


def joined(choices: Iterable[Choice]) -> Choice:
    """They agree wherever they are about the same variable."""
    if len(given := [choice for choice in choices if choice.values]) < 2:
        return given[0] if given else NO_CHOICE
    values = {name: value for choice in given for name, value in choice.values.items()}
    picks = tuple(dict.fromkeys(pick for choice in given for pick in choice.picks))
    return Choice(values, all_of(choice.limits for choice in given), picks)


def resolve(limits: Condition, picks: Sequence[str]) -> tuple[dict[str, Expr], Choice, Condition]:
    """The usual value of each variable, which is in the middle; the choice; and where the limits can be met.

    Fourier and Motzkin's elimination bounds each pick by those before it, so that they can be made in turn.
    """
    parts = limits.parts if isinstance(limits, And) else (limits,)
    if not all(isinstance(part, Atom) for part in parts) and limits != FALSE:
        raise InputError("the limits of a choice must all hold together, with no 'or' between them")
    sides = [side for part in parts if isinstance(part, Atom) for side in closed_sides(part)]
    bounds = {}
    for position in reversed(range(len(picks))):
        lows, highs, sides = _bounds_on(picks[position], sides)
        sides = list(dict.fromkeys([*sides, *(simplified(high - low) for low in lows for high in highs)]))
        if len(sides) > _MOST_LIMITS:
            raise InputError(f"the limits of this choice combine into more than {_MOST_LIMITS:,}")
        bounds[picks[position]] = lows, highs
    usual: dict[str, Expr] = {}
    clipped: dict[str, Expr] = {}
    for pick in picks:
        ends = _ends(*bounds[pick], usual)
        usual[pick] = simplified(add(ends.values()) / max(len(ends), 1))
        ends = _ends(*bounds[pick], clipped)
        is_fixed = len(ends) == 2 and ends["max"] is ends["min"]
        clipped[pick] = ends["max"] if is_fixed else symbol(pick)
        for function, end in {} if is_fixed else ends.items():
            clipped[pick] = apply(function, clipped[pick], end)
    room = FALSE if limits == FALSE else all_of(compare(side, ">=", 0) for side in sides)
    is_open = any(name in picks for name in symbols(clipped.values()))
    choice = Choice(_by_variable(clipped), limits, tuple(picks)) if is_open else NO_CHOICE
    return _by_variable(usual), choice, room


def _by_variable(values: Mapping[str, Expr]) -> dict[str, Expr]:
    return {variable_of(pick): value for pick, value in values.items()}


def closed_sides(atom: Atom) -> list[Expr]:
    """Expressions that are at least zero only where it holds."""
    if atom.relation == ">":
        return [atom.expr - _INSIDE * (abs(linear(atom.expr).offset) or 1.0)]
    return [atom.expr, -atom.expr] if atom.relation == "==" else [atom.expr]


def _bounds_on(pick: str, sides: Sequence[Expr]) -> tuple[list[Expr], ...]:
    """Its lower bounds, its upper bounds, and the sides that do not read it."""
    lows, highs, rest = list[Expr](), list[Expr](), list[Expr]()
    for side in sides:
        weights, offset = linear(side)
        others = {term: weight for term, weight in weights.items() if term is not symbol(pick)}
        if pick in symbols(others):
            raise InputError(
                f"the limits of a choice must be linear in it, and one on {variable_of(pick)} is not"
            )
        if weight := weights.get(symbol(pick)):
            bound = add([*(-factor / weight * term for term, factor in others.items()), -offset / weight])
            (lows if weight > 0 else highs).append(simplified(bound))
        else:
            rest.append(side)
    return lows, highs, rest


def _ends(lows: Sequence[Expr], highs: Sequence[Expr], known: Mapping[str, Expr]) -> dict[str, Expr]:
    """The tightest bounds that there are, each by the function that clips to it."""
    return {
        function: reduce(
            lambda a, b: apply(function, a, b), dict.fromkeys(substitute(e, known) for e in bounds)
        )
        for function, bounds in (("max", lows), ("min", highs))
        if bounds
    }
