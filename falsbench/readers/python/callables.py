"""A user's Python function as an expression or a condition. Its arguments are matched by name."""

import inspect
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import Condition, compare, is_flag
from falsbench.formulas.expression import Expr, call, const
from falsbench.model.boxes import TimeLimited
from falsbench.model.inputs import TIME
from falsbench.readers.document.scope import Kind

_Parameter = inspect.Parameter


@dataclass(frozen=True, eq=False)
class _Formula:
    """The function, taking its values by position and giving NaN outside its domain."""

    function: Callable[..., object]
    names: tuple[str, ...]
    is_condition: bool

    def __call__(self, *values: float) -> float:
        try:
            result = self.function(**dict(zip(self.names, map(float, values), strict=True)))
        except ArithmeticError:
            return math.nan
        except ValueError as error:
            if "math domain error" not in str(error):
                raise
            return math.nan
        if self.is_condition and isinstance(result, (tuple, list)) and result:
            return float(np.min([self._number(margin) for margin in result]))
        return self._number(result)

    def _number(self, result: object) -> float:
        if isinstance(result, float):
            return result
        if _is_missing(result):
            return math.nan
        if isinstance(result, np.ndarray) and result.ndim == 0:
            result = result.item()
        if self.is_condition and isinstance(result, (bool, np.bool_)):
            raise InputError(
                f"{describe(self.function)} returned {result}, which does not tell where the border is;"
                " return a margin that is at least 0 where the condition holds, such as x - 1 for x >= 1"
            )
        if isinstance(result, (Real, np.bool_)):
            return float(result)
        if isinstance(result, complex):
            return math.nan  # Python's root of a negative number
        raise InputError(f"{describe(self.function)} returned {repr(result)[:80]}, but must return a number")


def _is_missing(result: object) -> bool:
    """None is not: it is what a forgotten `return` gives."""
    if isinstance(result, np.ndarray):
        return result.ndim == 0 and bool(np.ma.is_masked(result))
    return "pandas" in sys.modules and result is sys.modules["pandas"].NA


class _Arguments(Mapping[str, Expr]):
    """What a function may ask for, by the name of its argument."""

    def __init__(self, names: Mapping[str, Expr]) -> None:
        self._names = names

    def __getitem__(self, name: str) -> Expr:
        rate = self._names.get(f"{name.removeprefix('der_')}'") if name.startswith("der_") else None
        return self._names[name] if rate is None else rate

    def __iter__(self) -> Iterator[str]:
        return (f"der_{name[:-1]}" if name[-1] == "'" else name for name in self._names if not is_flag(name))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def convert(function: Callable[..., object], names: Mapping[str, Expr], kind: Kind) -> Expr | Condition:
    """A condition holds where the function is at least zero. An equation names `der(x)` as `der_x`."""
    known = _Arguments(names)
    formula = _Formula(function, _arguments(function, known), kind == "condition")
    arguments = [known[name] for name in formula.names]
    trial = [argument.data if argument.op == "const" else 0.5 for argument in arguments]
    if all(argument.op == "const" for argument in arguments):
        expr = const(formula(*trial))
    else:
        expr = call(formula, arguments)
        _try_once(formula, trial)
    return compare(expr, ">=", 0.0) if kind == "condition" else expr


def describe(function: Callable[..., object]) -> str:
    if isinstance(function, TimeLimited):
        return describe(function.function)
    name, code = getattr(function, "__name__", type(function).__name__), getattr(function, "__code__", None)
    return f"the function {name}" + (f" ({code.co_filename}, line {code.co_firstlineno})" if code else "")


def _arguments(function: Callable[..., object], known: Mapping[str, Expr]) -> tuple[str, ...]:
    parameters = None
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
    by_position = (_Parameter.POSITIONAL_ONLY, _Parameter.VAR_POSITIONAL)
    if parameters is None or any(parameter.kind in by_position for parameter in parameters):
        raise InputError(f"{describe(function)} must take its arguments by name, as in lambda x, v: x * v")
    names = []
    for parameter in parameters:
        if parameter.kind is _Parameter.VAR_KEYWORD:
            # Mentioning the time adds a coordinate to the model, so it must be asked for by name.
            names += [name for name in known if name != TIME]
        elif parameter.name in known:
            names.append(parameter.name)
        elif parameter.default is _Parameter.empty:
            raise InputError(f"{describe(function)}: {unknown('argument', parameter.name, known)}")
    return tuple(dict.fromkeys(names))


def _try_once(formula: _Formula, values: list[float]) -> None:
    """Refuse a wrong kind of result now. Other errors prove nothing: the model may never be in this state."""
    try:
        with np.errstate(all="ignore"):
            formula(*values)
    except InputError:
        raise
    except Exception:
        return
