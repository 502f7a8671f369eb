"""Input signals: functions of the time, whose values the search picks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from falsbench.errors import InputError, unknown
from falsbench.formulas.expression import Expr, symbol
from falsbench.formulas.intervals import Interval
from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SHAPES

TIME = "t"


@dataclass(frozen=True)
class Input:
    """A signal of one shape on `pieces` spans of length `every`, which then keeps its last value."""

    range: Interval
    pieces: int = 1
    every: float = math.inf
    shape: str = "step"

    @property
    def count(self) -> int:
        """Of the values that the search picks."""
        return self.pieces + (SHAPES[self.shape].degree > 0)

    @cached_property
    def times(self) -> Array:
        """At which it has those values."""
        times = np.append(0.0, np.arange(1, self.count) * self.every)
        times.flags.writeable = False
        return times

    def coordinates(self, name: str) -> list[str]:
        return [f"{name}[{position}]" for position in range(self.count)]

    def expression(self, name: str) -> Expr:
        """The signal in terms of the time and its coordinates."""
        return SHAPES[self.shape].expression(
            symbol(TIME), self.times, list(map(symbol, self.coordinates(name)))
        )


class Signal:
    """The course of one input: a value at each of some rising times.

    Between them it holds (`step`), goes straight (`linear`) or bends without overshoot (`pchip`). Before the
    first time and after the last it is constant.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, shape: str = "step") -> None:
        if not isinstance(shape, str) or shape not in SHAPES:
            raise InputError(f"Signal: {unknown('shape', str(shape), SHAPES)}")
        self.times, self.values, self.shape = _numbers("times", times), _numbers("values", values), shape
        if len(self.times) != len(self.values):
            raise InputError(f"Signal: there are {len(self.times)} times, but {len(self.values)} values")
        if len(falls := np.flatnonzero(self.times[1:] <= self.times[:-1])):
            before, after = self.times[falls[0] : falls[0] + 2]
            raise InputError(f"Signal: times must rise, but {after:g} follows {before:g}")

    def __repr__(self) -> str:
        return f"Signal({self.times.tolist()}, {self.values.tolist()}, shape={self.shape!r})"

    def __call__(self, times: ArrayLike) -> Array:
        return SHAPES[self.shape].at(np.asarray(times, float), self.times, self.values)


def _numbers(what: str, given: ArrayLike) -> Array:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Signal: {what}: not a list of numbers ({error})") from None
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"Signal: {what}: expected a list of one or more finite numbers")
    return numbers
