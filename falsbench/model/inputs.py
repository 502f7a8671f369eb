"""Input signals: functions of the time, whose values the search picks."""

import math
from dataclasses import dataclass

from falsbench.formulas.expression import ONE, ZERO, Expr, add, apply, symbol
from falsbench.formulas.intervals import Interval

TIME = "t"


@dataclass(frozen=True)
class Input:
    """A signal that is constant on `pieces` spans of length `every`, and then keeps its last value."""

    range: Interval
    pieces: int = 1
    every: float = math.inf

    def coordinates(self, name: str) -> list[str]:
        """The names of the values that the search picks."""
        return [f"{name}[{piece}]" for piece in range(self.pieces)]

    def expression(self, name: str) -> Expr:
        """The signal in terms of the time and its coordinates."""
        begun = [ONE, *(apply("step", symbol(TIME) - k * self.every) for k in range(1, self.pieces)), ZERO]
        return add(
            (begun[k] - begun[k + 1]) * symbol(piece) for k, piece in enumerate(self.coordinates(name))
        )
