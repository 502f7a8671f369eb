"""Rates and assigned values that a model file gives by an interval, or by the limits under `such_that`."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from falsbench.formulas.condition import FALSE, TRUE, Condition, all_of, atoms, compare
from falsbench.formulas.expression import Expr, symbol, symbols
from falsbench.formulas.parser import parse_condition
from falsbench.model.choice import NO_CHOICE, Choice, rate_pick, resolve, value_pick, variable_of
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry


class Chosen(NamedTuple):
    word: str  # by which `such_that` names a chosen value, as in der(x)
    pick_of: Callable[[str], str]


RATES, NEW_VALUES = Chosen("der", rate_pick), Chosen("new", value_pick)


class Values(NamedTuple):
    """What a flow or a reset gives, by variable."""

    usual: dict[str, Expr]
    choice: Choice = NO_CHOICE
    room: Condition = TRUE  # where the limits can be met


def read_values(entries: Mapping[str, Entry], such_that: Entry | None, kind: Chosen, scope: Scope) -> Values:
    """Each entry is a formula, or `[low, high]`."""
    values = {name: scope.expression(entry) for name, entry in entries.items() if not entry.is_list}
    limits = [_interval(kind.pick_of(name), entry, scope) for name, entry in entries.items() if entry.is_list]
    limits += [_limits(such_that, kind, values, scope)] if such_that else []
    if not limits:
        return Values(values)
    place = such_that or next(entry for entry in entries.values() if entry.is_list)
    with place.blamed():
        limited = within_limits(values, all_of(limits))
    if limited.room == FALSE:
        raise place.error("no values meet these limits")
    return limited


def within_limits(given: dict[str, Expr], limits: Condition) -> Values:
    """The values that are given, and those that are chosen within the limits."""
    read = symbols(atom.expr for atom in atoms(limits))
    usual, choice, room = resolve(limits, [name for name in read if name != variable_of(name)])
    return Values(given | usual, choice, room)


def _interval(pick: str, entry: Entry, scope: Scope) -> Condition:
    if len(ends := entry.items()) != 2:
        raise entry.expected("a formula, or [low, high] for a choice")
    return all_of(
        compare(symbol(pick), relation, scope.expression(end))
        for end, relation, open_end in zip(ends, (">=", "<="), (-math.inf, math.inf), strict=True)
        if end.value != open_end
    )


def _limits(entry: Entry, kind: Chosen, given: Mapping[str, Expr], scope: Scope) -> Condition:
    names = dict(scope.names)

    def as_name(call: re.Match[str]) -> str:
        variable = replace(entry, value=call[1]).choice("variable", scope.variables)
        names[stand_in := f"_{kind.word}_{variable}"] = given.get(variable, symbol(kind.pick_of(variable)))
        return stand_in

    text, count = re.subn(rf"\b{kind.word}\(\s*(\w+)\s*\)", as_name, entry.text())
    if not count:
        raise entry.error(f"it limits nothing; write {kind.word}(x) for what is picked")
    with entry.blamed():
        return parse_condition(text, names, functions=scope.names.functions)
