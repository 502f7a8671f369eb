"""The values of constants, which come from binds, from `initially` and from the user."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from falsbench.errors import InputError
from falsbench.model.calculus import linear
from falsbench.model.condition import TRUE, And, Atom, Condition, all_of, any_of, rewrite
from falsbench.model.expression import ZERO, Expr, const, substitute
from falsbench.model.intervals import enclose
from falsbench.model.spaceex import formulas
from falsbench.model.spaceex.algebra import limited_name
from falsbench.model.spaceex.naming import Names
from falsbench.model.spaceex.source import at


def chosen_values(
    parameters: Mapping[str, Any], names: Names, constants: Collection[str]
) -> dict[str, float]:
    """The user's values, by short name. `constants` holds full names."""
    values: dict[str, float] = {}
    for written, value in parameters.items():
        with at(f"parameters.{written}"):
            if isinstance(value, Mapping):  # a dotted name on the command line arrives nested
                nested = {f"{written}.{key}": inner for key, inner in value.items()}
                values |= chosen_values(nested, names, constants)
                continue
            name = names.resolve("parameter", str(written))
            if name not in constants:
                raise InputError(f"{written} is a variable, not a constant; give its start with model.init=")
            number = formulas.expression(str(value), {})
            if not math.isfinite(number.data):
                raise InputError(f"expected a finite number, not {value!r}")
            values[names.short(name)] = number.data
    return values


def settle(
    init: Condition, constants: Collection[str], mapped: Mapping[str, float], chosen: Mapping[str, float]
) -> tuple[Condition, dict[str, float]]:
    """Init without the constants that have one value, and those values."""
    init = _without_limits(init, chosen)
    values = {**mapped, **chosen}
    while True:
        init = _with_values(init, values)
        box = enclose(init) or {}
        fixed = {name: low for name, (low, high) in box.items() if low == high and name in constants}
        if not fixed:
            return init, values
        values |= fixed


def _without_limits(condition: Condition, names: Collection[str]) -> Condition:
    if isinstance(condition, Atom):
        return TRUE if limited_name(condition) in names else condition
    join = all_of if isinstance(condition, And) else any_of
    return join(_without_limits(part, names) for part in condition.parts)


def _with_values(condition: Condition, values: Mapping[str, float]) -> Condition:
    numbers = {name: const(value) for name, value in values.items()}

    def filled(expr: Expr) -> Expr:
        result = substitute(expr, numbers)
        if result.op != "const":
            return result
        # An equation that gave a constant its value must hold with that value, whatever the rounding.
        terms = [substitute(weight * term, numbers) for term, weight in linear(expr).weights.items()]
        size = sum(abs(term.data) for term in terms if term.op == "const")
        return ZERO if abs(result.data) <= 1e-14 * size < math.inf else result

    return rewrite(condition, filled)
