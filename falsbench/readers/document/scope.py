"""The names that a model declares, and the reading of formulas in terms of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

from falsbench.errors import unknown
from falsbench.formulas.condition import FALSE, TRUE, And, Atom, Condition, Or, atoms
from falsbench.formulas.expression import Expr, const, symbol, symbols, walk
from falsbench.formulas.intervals import Interval
from falsbench.formulas.parser import parse_condition, parse_equation, parse_expression
from falsbench.formulas.tokens import KEYWORDS, is_name, tokenize
from falsbench.limits import MAX_PARAMETER_SIZE, MAX_PIECES, MAX_VARIABLES, check_count
from falsbench.model.inputs import TIME, Input
from falsbench.readers.entry import Entry

Kind = Literal["expression", "condition", "equation"]
# Turns a callable in a document into an Expr or a Condition, given the value of each name.
Convert = Callable[[Callable[..., Any], Mapping[str, Expr], Kind], Expr | Condition]


class Scope:
    def __init__(self, convert: Convert | None = None) -> None:
        self.names: dict[str, Expr] = {}
        self.variables: dict[str, None] = {}  # an ordered set, without the uncertain constants
        self.parameters: dict[str, float] = {}
        self.uncertain: dict[str, Interval] = {}
        self.inputs: dict[str, Input] = {}
        self._convert = convert
        self._parsed: dict[tuple[Kind, str], Any] = {}  # modes repeat their formulas

    @property
    def state(self) -> tuple[str, ...]:
        return *self.variables, *self.uncertain

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The state, and the hidden time unless its name is taken."""
        taken = TIME in self.state or self.names[TIME] is not symbol(TIME)
        return self.state if taken else (*self.state, TIME)

    def declare_variables(self, entry: Entry) -> None:
        if entry.is_list:
            with entry.blamed():
                check_count(len(entry.value), MAX_VARIABLES, "variables")
        for item in entry.items():
            self._declare(name := item.name(), item, symbol(name))
            self.variables[name] = None
        if not self.variables:
            raise entry.error("a model needs at least one variable")

    def declare_parameters(self, entries: Mapping[str, Entry], overrides: Entry) -> None:
        """In order, so that a parameter may be a formula of earlier ones and follow their overrides."""
        changed = overrides.mapping(entries, "parameter")
        for name, entry in {**entries, **changed}.items():
            if entry.is_list:
                low, high = entry.interval(self.names)
                value = const(low) if low == high else symbol(name)
                if low < high:
                    self.uncertain[name] = low, high
            elif isinstance(entry.value, str):
                value = self._derived(entry, entries)
            else:
                value = const(entry.number(self.names))
            self._declare(name, entries[name], value)
            if value.op == "const":
                self.parameters[name] = value.data
            with entry.blamed():
                check_count(len(self.variables) + len(self.uncertain), MAX_VARIABLES, "variables")

    def _derived(self, entry: Entry, parameters: Collection[str]) -> Expr:
        with entry.blamed():
            words = [token.text for token in tokenize(entry.value)]
        if later := [word for word in words if word in parameters and word not in self.names]:
            raise entry.error(f"{later[0]} has no value yet; a parameter may use only those above it")
        value = self.expression(entry)
        if used := [name for name in symbols([value]) if name in self.variables]:
            raise entry.error(f"a parameter is constant, and cannot depend on {used[0]}")
        # Parameters that each use the last one twice would otherwise double in size, like an alias bomb.
        with entry.blamed():
            check_count(sum(len(node.args) for node in walk([value])), MAX_PARAMETER_SIZE, "operands")
        return value

    def declare_inputs(self, entries: Mapping[str, Entry], overrides: Entry) -> None:
        coordinates, changed = len(self.state), overrides.mapping(entries, "input")
        for name, entry in entries.items():
            fields = entry.fields(["range"], ["pieces", "every"])
            if name in changed:
                fields |= changed[name].fields([], ["range", "pieces", "every"])
            pieces = fields["pieces"].count(self.names) if "pieces" in fields else 1
            coordinates += pieces
            with entry.blamed():
                check_count(pieces, MAX_PIECES, "pieces")
                check_count(coordinates, MAX_VARIABLES, "variables and pieces of inputs")
            if pieces > 1 and "every" not in fields:
                raise entry.error("the key 'every', the length of a piece, is missing")
            if name == TIME:
                raise entry.error(f"an input cannot be called {TIME}, which is the time")
            every = fields["every"].positive(self.names) if "every" in fields else Input.every
            self.inputs[name] = Input(fields["range"].interval(self.names), pieces, every)
            self._declare(name, entry, symbol(name))

    def declare_time(self) -> None:
        self.names.setdefault(TIME, symbol(TIME))

    def _declare(self, name: str, entry: Entry, value: Expr) -> None:
        if not is_name(name):
            cause = "it is a keyword" if name in KEYWORDS else "use letters, digits and _, and no digit first"
            cause += "" if name.isascii() else "; if it looks garbled, save the file as UTF-8"
            raise entry.error(f"{name[:80]!r} cannot be a name: {cause}")
        if name in self.names:
            raise entry.error(f"the name {name!r} is declared twice")
        self.names[name] = value
        self._parsed.clear()  # the name may hide `pi`

    def expression(self, entry: Entry) -> Expr:
        if isinstance(entry.value, (str, Expr)) or callable(entry.value):
            return self._expr(entry, "expression", self.names)
        if entry.value is None or entry.is_list or entry.is_mapping:
            raise entry.expected("a number or a formula")
        return const(entry.number(self.names))

    def equation(self, entry: Entry) -> Expr:
        return self._expr(entry, "equation", self._names_and_rates)

    @cached_property
    def _names_and_rates(self) -> dict[str, Expr]:
        return self.names | {f"{name}'": symbol(f"{name}'") for name in self.variables}

    def condition(self, entry: Entry) -> Condition:
        if isinstance(entry.value, (bool, str)) and (word := str(entry.value).lower()) in ("true", "false"):
            return TRUE if word == "true" else FALSE
        condition = self._formula(entry, "condition", self.names)
        if not isinstance(condition, (Atom, And, Or)):
            raise entry.expected("a condition, such as x >= 1 and y < 2")
        if condition is entry.value:
            _check_symbols(entry, (atom.expr for atom in atoms(condition)), self.names)
        return condition

    def _expr(self, entry: Entry, kind: Kind, names: Mapping[str, Expr]) -> Expr:
        expr = self._formula(entry, kind, names)
        if not isinstance(expr, Expr):
            raise entry.expected(f"an {kind}")
        if expr is entry.value:
            _check_symbols(entry, [expr], names)
        return expr

    def _formula(self, entry: Entry, kind: Kind, names: Mapping[str, Expr]) -> Any:
        value = entry.value
        if isinstance(value, str):
            if (kind, value) not in self._parsed:
                with entry.blamed():
                    self._parsed[kind, value] = _PARSERS[kind](value, names)
            return self._parsed[kind, value]
        if callable(value) and self._convert:
            with entry.blamed():
                return self._convert(value, names, kind)
        return value


_PARSERS: dict[Kind, Callable[..., Any]] = {
    "expression": parse_expression,
    "condition": parse_condition,
    "equation": parse_equation,
}


def _check_symbols(entry: Entry, exprs: Iterable[Expr], names: Mapping[str, Expr]) -> None:
    known = [name for name, value in names.items() if value is symbol(name)]
    if strange := [name for name in symbols(exprs) if name not in known]:
        raise entry.error(unknown("symbol", strange[0], known))
