"""The values of constants, which come from binds, from `initially` and from the user."""

import math
from collections.abc import Collection, Mapping

from falsbench.errors import InputError, at
from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import TRUE, And, Atom, Condition, all_of, any_of, rewrite
from falsbench.formulas.expression import ZERO, Expr, const, substitute
from falsbench.formulas.intervals import Box, Interval, enclose
from falsbench.readers.spaceex.algebra import limited_name, within
from falsbench.readers.spaceex.files import formulas
from falsbench.readers.spaceex.network.naming import Names

_ROUNDING = 1e-14  # of a sum, relative to its terms


def chosen_ranges(parameters: Mapping[str, object], names: Names, constants: Collection[str]) -> Box:
    """The user's numbers and ranges, by short name. `constants` holds full names."""
    ranges: dict[str, Interval] = {}
    for written, value in parameters.items():
        if isinstance(value, Mapping):  # a dotted name on the command line arrives nested
            nested = {f"{written}.{key}": inner for key, inner in value.items()}
            ranges |= chosen_ranges(nested, names, constants)
            continue
        with at(f"parameters.{written}"):
            name = names.resolve("parameter", str(written))
            if name not in constants:
                raise InputError(f"{written} is a variable, not a constant; give its start with model.init=")
            ranges[names.short(name)] = _range(value)
    return ranges


def _range(value: object) -> Interval:
    given = value if isinstance(value, (list, tuple)) else (value, value)
    ends = [formulas.expression(str(end), {}).data for end in given]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"expected a number or [low, high], not {value!r}")
    return ends[0], ends[1]


def settle(
    init: Condition, constants: Collection[str], mapped: Mapping[str, float], chosen: Box
) -> tuple[Condition, dict[str, float]]:
    """Init without the constants that have one value, and those values."""
    wide = {name: (low, high) for name, (low, high) in chosen.items() if low < high}
    init = all_of([_without_limits(init, chosen), within(wide)])
    values = {**mapped, **{name: low for name, (low, _) in chosen.items()}}
    values = {name: value for name, value in values.items() if name not in wide}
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
        return ZERO if abs(result.data) <= _ROUNDING * size < math.inf else result

    return rewrite(condition, filled)
