"""How long a step may be, so that no smooth pulse fits between the solver's evaluations.

A function such as `exp` is flat to the last digit far from its pulse, so no error estimate warns of that.
Its argument does: it changes smoothly, and must not come much nearer to zero within one step.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from falsbench.formulas.calculus import HIGH_POWER
from falsbench.formulas.expression import Expr, apply, walk
from falsbench.formulas.numeric import Array, Function

_FLAT_BEYOND = 8.0  # the size of an argument at which `exp` and `tanh` begin to look constant
_WAVE_MOVE = 2.0  # radians
_APPROACH = 0.9  # the share of its way to zero that an argument may go in one step


class _Limit(NamedTuple):
    """In one step the argument may move by `move`, or by `share` of its size if that is more."""

    argument: Expr
    move: float
    share: float


class Pulses:
    def __init__(self, exprs: Sequence[Expr], names: Sequence[str], units: Array) -> None:
        limits = list(dict.fromkeys(limit for node in walk(exprs) for limit in _limits(node)))
        self.are_possible = bool(limits)
        self._arguments = Function([limit.argument for limit in limits], names, units)
        self._moves = np.array([limit.move for limit in limits])
        self._shares = np.array([limit.share for limit in limits])

    def reach(self, states: Array) -> int:
        """How many of these states along a step, from the first on, one step may span."""
        values = self._arguments(states)
        values[~np.isfinite(values)] = math.nan
        moved = np.fmax.accumulate(values) - np.fmin.accumulate(values)
        excess = moved - np.maximum(self._moves, self._shares * np.fmax.accumulate(np.abs(values)))
        if not (excess > 0).any():
            return len(states)
        # What the tolerance of the state explains is no movement. So an argument does get through zero.
        is_too_far = (excess > np.maximum.accumulate(self._arguments.band(states))).any(axis=1)
        return int(np.append(is_too_far, True).argmax())


def _limits(node: Expr) -> Iterator[_Limit]:
    if node.op in ("exp", "tanh", "sinh", "cosh", "atan"):
        yield _Limit(node.args[0], _FLAT_BEYOND, _APPROACH)
    if node.op in ("sin", "cos", "tan"):
        yield _Limit(node.args[0], _WAVE_MOVE, 0.0)
    if node.op == "log" or (node.op == "pow" and (node.data < 0 or node.data % 1)):
        yield _Limit(node.args[0], 0.0, _APPROACH)
    if node.op == "pow" and abs(node.data) > HIGH_POWER:
        exponent = node.data * apply("log", apply("abs", node.args[0]))
        yield _Limit(exponent, _FLAT_BEYOND, _APPROACH)
