"""Flows and assignments: conjunctions of equations, each of which gives one variable a rate or a value."""

import re
from collections.abc import Collection, Iterator, Mapping

from falsbench import limits
from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import TRUE, Atom, Condition
from falsbench.formulas.expression import ZERO, Expr, symbol
from falsbench.formulas.parser import parse_condition, parse_expression
from falsbench.readers.spaceex.algebra import isolate
from falsbench.readers.spaceex.files.places import Text, at, excerpt

NAME = r"(?<![\w.])[^\W\d][\w.]*+"  # whole names only, which also keeps a search linear
_PRIMED = re.compile(rf"({NAME})\s*'")
_RATE = re.compile(rf"({NAME})\s*'\s*==?([^'<>=|]*)")
_ASSIGNMENT = re.compile(rf"({NAME})\s*(?:'\s*==|(?:'\s*)?:?=)([^'<>=|]*)")
_PRIMES = str.maketrans("’′", "''")
_UNKNOWN = "_primed"


def expression(text: str, names: Mapping[str, Expr]) -> Expr:
    return parse_expression(text, names, spaceex=True)


def condition(source: Text, names: Mapping[str, Expr]) -> Condition:
    with at(source.place):
        _refuse_sets(source.text)
        return parse_condition(source.text, names, spaceex=True) if source.text else TRUE


def flow(source: Text, names: Mapping[str, Expr], constants: Collection[str]) -> dict[str, Expr] | None:
    """The rates by variable, or None for `false`: no time passes."""
    with at(source.place):
        parts = _equations(source.text)
        if "false" in parts:
            return None
        rates: dict[str, Expr] = {}
        for part in parts:
            name, rate = _solved(part, _RATE, names)
            if not (rate is ZERO and _is_constant(names[name], constants)):
                _give(rates, name, rate, names, constants)
        return rates


def assignment(source: Text, names: Mapping[str, Expr], constants: Collection[str]) -> dict[str, Expr]:
    """The new values by variable."""
    with at(source.place):
        values: dict[str, Expr] = {}
        for part in _equations(source.text):
            name, value = _solved(part, _ASSIGNMENT, names)
            if not (value is names[name] and _is_constant(value, constants)):
                _give(values, name, value, names, constants)
        return values


def _is_constant(meaning: Expr, constants: Collection[str]) -> bool:
    return meaning.op != "symbol" or meaning.data in constants


def _give(
    values: dict[str, Expr], name: str, value: Expr, names: Mapping[str, Expr], constants: Collection[str]
) -> None:
    if _is_constant(names[name], constants):
        raise InputError(f"{name} cannot change: it is a constant, or is mapped to a number or an expression")
    if values.setdefault(names[name].data, value) is not value:
        raise InputError(f"two different equations for {name}")


def _refuse_sets(text: str) -> None:
    if "support_function" in text:
        raise InputError("support_function is not supported; write the disturbance as a bounded input")


def _equations(text: str) -> list[str]:
    _refuse_sets(text)
    limits.check_count(sum(map(text.count, "=()")), limits.MAX_TOKENS, "equations and parentheses")
    return [part for part in _conjuncts(text.translate(_PRIMES)) if part != "true"] if text else []


def _conjuncts(text: str) -> Iterator[str]:
    """Split at each `&` outside parentheses, and look inside parentheses that hold a whole part."""
    depth = start = 0
    first_closed = None
    for mark in re.finditer(r"[()]|&&?|\band\b|\Z", text):
        if mark[0] in ("(", ")"):
            depth += 1 if mark[0] == "(" else -1
            if depth > limits.MAX_DEPTH:
                raise InputError(f"parentheses are nested more than {limits.MAX_DEPTH} deep")
            if depth == 0 and first_closed is None:
                first_closed = mark.end()
        elif depth == 0 or not mark[0]:
            part = text[start : mark.start()].strip()
            if part.startswith("(") and first_closed and not text[first_closed : mark.start()].strip():
                yield from _conjuncts(part[1:-1])
            elif part:
                yield part
            else:
                raise InputError("an equation is missing beside an &")
            start, first_closed = mark.end(), None


def _solved(equation: str, usual: re.Pattern[str], names: Mapping[str, Expr]) -> tuple[str, Expr]:
    """The name that an equation is about, and the value that it gives."""
    plain = usual.fullmatch(equation)
    about = {plain[1]} if plain else set(_PRIMED.findall(equation))
    with at(f"in {excerpt(equation)}"):
        if "[" in equation or re.search(r"[<>≤≥|]", equation):
            raise InputError(
                "a choice of values is not supported; use an equation and an input that the invariant bounds"
            )
        if len(about) != 1:
            raise InputError("expected an equation for one variable, such as x' == 2*y")
        (name,) = about
        if name not in names:
            raise InputError(unknown("variable", name, names))
        if plain:
            return name, expression(plain[2], names)
        scope = {**names, _UNKNOWN: symbol("'")}
        atom = parse_condition(_PRIMED.sub(_UNKNOWN, equation), scope, spaceex=True)
        value = isolate(atom.expr, "'") if isinstance(atom, Atom) and atom.relation == "==" else None
        if value is None:
            raise InputError(f"cannot solve for {name}'; write {name}' == EXPRESSION")
        return name, value
