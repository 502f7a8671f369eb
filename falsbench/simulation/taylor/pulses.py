"""Limits on a step where a series hides what is ahead: far from a pulse, all its terms are negligible."""

import math

from falsbench.formulas.calculus import HIGH_POWER
from falsbench.formulas.numeric import BORDER, Array
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    COS,
    COSH,
    EXP,
    POWER,
    RECIPROCAL,
    SIN,
    SINH,
    TANH,
    OperationRow,
    RunState,
    TapeRow,
    Work,
)
from falsbench.simulation.taylor.polynomial import power, variation
from falsbench.simulation.taylor.tables import RowArray

_PULSE_MOVE = 8.0  # how far one step may move the argument of an exponential near zero
_WAVE_MOVE = 2.0  # and that of sin or cos
_ROOT_MOVE = 0.9  # the share of its value by which a root may change in one step
_TAIL = 1e-3  # the last terms of a series that converges, as a share of its first
_LEAST_STEP = 1e-9  # as a share of the time so far: one of this length may pass a zero or a pole
_SHRINK = 0.7  # no power of two, whose steps would land exactly on a pole at a round time


@compiled
def shorten_for_pulses(
    operations: RowArray[OperationRow], work: Work, run: RunState, tape: TapeRow, step: float
) -> float:
    for position in range(tape.first_operation, tape.end_operation):
        operation = operations[position]
        kind = operation.kind
        if (kind < RECIPROCAL and not operation.steep) or operation.flat:
            continue
        if tape.has_gates and not work.live[operation.row]:
            continue
        argument, result = work.series[operation.a], work.series[operation.row]
        if kind in (EXP, TANH, SINH, COSH):  # these or their reciprocals are flat far from zero
            step = _limit_move(argument, max(_PULSE_MOVE, abs(argument[0]) / 2), step)
        elif kind in (SIN, COS):  # powers of these are flat between their peaks
            step = _limit_move(argument, _WAVE_MOVE, step)
        elif kind == POWER and result[0] != 0:  # the series of a root goes on through zero, unlike the root
            step = _limit_move(result, _ROOT_MOVE * abs(result[0]), step)
        elif (kind == POWER and abs(argument[0]) <= BORDER) or (kind == RECIPROCAL and argument[0] == 0):
            step = _limit_move(argument, BORDER, step)
        if operation.steep and abs(operation.number) > HIGH_POWER:  # an exponential of the base's logarithm
            base = work.series[operation.first]
            way_to_one = abs(abs(base[0]) - 1)
            step = _limit_move(base, max(_PULSE_MOVE / abs(operation.number), way_to_one / 2), step)
        elif operation.steep and 0 < abs(result[0]) < operation.size:
            step = _limit_to_convergence(result, _LEAST_STEP * run.time, step, run.order)
    return step


@compiled
def _limit_move(p: Array, move: float, step: float) -> float:
    """A series that has overflowed sets no limit. The function that made it overflow sets its own."""
    while variation(p, step) > move and math.isfinite(variation(p, 1.0)):
        step /= 2
    return step


@inlined
def _limit_to_convergence(p: Array, least: float, step: float, order: int) -> float:
    """Keep short of the nearest pole, real or complex. The rows of operations end one order early."""
    while step > least:
        tail = (abs(p[order - 2]) + abs(p[order - 1]) * step) * power(step, order - 2)
        if not _TAIL * abs(p[0]) < tail < math.inf:
            break
        step *= _SHRINK
    return step
