"""Flows and assignments: conjunctions of equations and limits, which give variables rates or values."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping

from falsbench import limits
from falsbench.errors import InputError, at, unknown
from falsbench.formulas.condition import TRUE, Atom, Condition, all_of
from falsbench.formulas.expression import ZERO, Expr, symbol
from falsbench.formulas.parser import parse_condition, parse_expression
from falsbench.model.choice import rate_pick, value_pick
from falsbench.readers.document.choices import Values, within_limits
from falsbench.readers.spaceex.algebra import isolate, replaced
from falsbench.readers.spaceex.files.places import Text, excerpt

NAME = r"(?<![\w.])[^\W\d][\w.]*+"  # whole names only, which also keeps a search linear
_PRIMED = re.compile(rf"({NAME})\s*'")
_RATE = re.compile(rf"({NAME})\s*'\s*==?([^'<>=|]*)")
_ASSIGNMENT = re.compile(rf"({NAME})\s*(?:'\s*==|(?:'\s*)?:?=)([^'<>=|]*)")
_INTERVAL = re.compile(rf"({NAME})\s*+'?\s*+(?::?=|==|\bin\b)\s*\[([^\[\],]*),([^\[\],]*)\]")
_PRIMES = str.maketrans("’′", "''")
_UNKNOWN = "_primed"


def expression(text: str, names: Mapping[str, Expr]) -> Expr:
    return parse_expression(text, names, spaceex=True)


def condition(source: Text, names: Mapping[str, Expr]) -> Condition:
    with at(source.place):
        _refuse_sets(source.text)
        return parse_condition(source.text, names, spaceex=True) if source.text else TRUE


def flow(source: Text, names: Mapping[str, Expr], constants: Collection[str]) -> Values | None:
    """None for `false`: no time passes."""
    with at(source.place):
        parts = _equations(source.text)
        return None if "false" in parts else _values(parts, names, constants, is_flow=True)


def assignment(source: Text, names: Mapping[str, Expr], constants: Collection[str]) -> Values:
    with at(source.place):
        return _values(_equations(source.text), names, constants, is_flow=False)


def _values(parts: list[str], names: Mapping[str, Expr], constants: Collection[str], is_flow: bool) -> Values:
    pick_of, values, stated = rate_pick if is_flow else value_pick, dict[str, Expr](), list[Condition]()
    for part in parts:
        with at(f"in {excerpt(part)}"):
            if (solved := _solved(part, _RATE if is_flow else _ASSIGNMENT, names)) is None:
                stated.append(_limits(part, names, constants, pick_of))
                continue
        name, value = solved
        if not (value is (ZERO if is_flow else names[name]) and _is_constant(names[name], constants)):
            _give(values, name, value, names, constants)
    if not stated:
        return Values(values)
    whole = replaced(all_of(stated), {pick_of(name): value for name, value in values.items()})
    return within_limits(values, whole)


def _limits(
    text: str, names: Mapping[str, Expr], constants: Collection[str], pick_of: Callable[[str], str]
) -> Condition:
    """A condition on primed names, or an interval such as `x := [0, 1]`, in terms of the chosen values."""
    if interval := _INTERVAL.fullmatch(text):
        text = f"({interval[2]}) <= {interval[1]}' <= ({interval[3]})"
    scope = dict(names)
    if not (primed := _PRIMED.findall(text)):
        raise InputError("expected an equation or limits for a variable, such as x' == 2*y or 1 <= x' <= 2")
    for name in primed:
        if name not in names:
            raise InputError(unknown("variable", name, names))
        _refuse_constant(name, names, constants)
        scope[_UNKNOWN + name] = symbol(pick_of(names[name].data))
    try:
        return parse_condition(_PRIMED.sub(rf"{_UNKNOWN}\1", text), scope, spaceex=True)
    except InputError as error:
        raise InputError(re.sub(rf"{_UNKNOWN}([\w.]+)", r"\1'", str(error))) from None


def _is_constant(meaning: Expr, constants: Collection[str]) -> bool:
    return meaning.op != "symbol" or meaning.data in constants


def _refuse_constant(name: str, names: Mapping[str, Expr], constants: Collection[str]) -> None:
    if _is_constant(names[name], constants):
        raise InputError(f"{name} cannot change: it is a constant, or is mapped to a number or an expression")


def _give(
    values: dict[str, Expr], name: str, value: Expr, names: Mapping[str, Expr], constants: Collection[str]
) -> None:
    _refuse_constant(name, names, constants)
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


def _solved(equation: str, usual: re.Pattern[str], names: Mapping[str, Expr]) -> tuple[str, Expr] | None:
    """The name that an equation is about, and the value that it gives. None if it leaves a choice."""
    plain = usual.fullmatch(equation)
    about = {plain[1]} if plain else set(_PRIMED.findall(equation))
    if len(about) != 1 or re.search(r"[\[<>≤≥|]", equation):
        return None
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
