"""Taylor coefficients by automatic differentiation: the interpreter of a tape."""

import math

from falsbench.formulas.numeric import BORDER, Array
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    COS,
    EXP,
    GATED,
    HELD,
    LINEAR,
    LOG,
    ORDER,
    POWER,
    PRODUCT,
    RECIPROCAL,
    SIN,
    STEP,
    TAN,
    Record,
    Table,
)


@inlined
def total(terms: Table, first: int, end: int, series: Array, order: int) -> float:
    result = 0.0
    for position in range(first, end):
        result += terms[position].weight * series[terms[position].row, order]
    return result


@compiled
def _function(kind: int, argument: float, exponent: float) -> float:
    if kind == RECIPROCAL:
        return 1.0 / argument
    if kind == POWER:  # an argument on the border of the domain is in it
        return (0.0 if -BORDER <= argument < 0 else argument) ** exponent
    if kind == SIN:
        return math.sin(argument)
    if kind == COS:
        return math.cos(argument)
    if kind == TAN:
        return math.tan(argument)
    if kind == EXP:
        return math.exp(argument)
    if kind == LOG:
        return math.log(argument)
    if kind == STEP:
        return 1.0 if argument >= 0 else 0.0
    return math.tanh(argument)


@compiled
def operate(operations: Table, first: int, end: int, terms: Table, series: Array, order: int) -> None:
    """One coefficient of each operation's row, given the lower ones."""
    for position in range(first, end):
        operation = operations[position]
        kind, a, b = operation.kind, operation.a, operation.b
        result = 0.0
        if kind == LINEAR:
            result = total(terms, a, b, series, order)
        elif kind == PRODUCT:
            for j in range(order + 1):
                result += series[a, j] * series[b, order - j]
        elif kind == GATED:
            result = 0.0 if series[a, 0] == 0 else series[a, 0] * series[b, order]
        elif kind == HELD:
            result = series[operation.row, 0] if order == 0 else 0.0
        elif order == 0:
            result = _function(kind, series[a, 0], operation.exponent)
        else:
            for j in range(1, order + 1):
                if (
                    series[a, j] != 0
                ):  # a function of a constant is constant, even where its slope is infinite
                    result += j * series[a, j] * series[b, order - j]
            result /= order
        series[operation.row, order] = result


@compiled
def interpret(mode: Record, operations: Table, terms: Table, flow: Table, series: Array) -> None:
    """Expand the solution around the state in order 0. The rows of operations stop one order short."""
    for order in range(ORDER):
        operate(operations, mode.first_operation, mode.end_operation, terms, series, order)
        for row in range(len(flow)):
            rate = total(terms, flow[row].first, flow[row].end, series, order)
            series[row, order + 1] = rate / (order + 1)
