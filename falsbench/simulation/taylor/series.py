"""Taylor coefficients by automatic differentiation: the interpreter of a tape."""

import math

import numpy as np

from falsbench.formulas.numeric import BORDER, Array
from falsbench.simulation.taylor.compiler.kernel import call_kernel
from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import (
    ASIN,
    ATAN,
    CELL,
    COS,
    EXP,
    FLAT_GATE,
    FLOOR,
    GATE,
    GUESS,
    HUGE_DIVISOR,
    LINEAR,
    LOG,
    PICK,
    POWER,
    PRODUCT,
    RECIPROCAL,
    SCALED,
    SIN,
    SINH,
    SLIDING,
    STEP,
    TAN,
    TANH,
    VALUES,
    BlockRow,
    FormRow,
    OperationRow,
    Program,
    TapeRow,
    TermRow,
)
from falsbench.simulation.taylor.tables import RowArray


@inlined
def total(terms: RowArray[TermRow], first: int, end: int, series: Array, order: int) -> float:
    result = 0.0
    for position in range(first, end):
        result += terms[position].weight * series[terms[position].row, order]
    return result


@inlined
def tolerance_of(terms: RowArray[TermRow], first: int, end: int, series: Array, size: float) -> float:
    """How near to zero a sum counts as on its border, at a single point."""
    for position in range(first, end):
        size += abs(terms[position].weight * series[terms[position].row, 0])
    return BORDER * size


@inlined
def kink_at(operation: OperationRow, terms: RowArray[TermRow], series: Array) -> float:
    """By its argument alone, whichever way the flow leads."""
    kind, argument = operation.kind, series[operation.a, 0]
    if kind == STEP:
        return 1.0 if argument >= 0 else 0.0
    if kind == CELL:
        low, high = np.int64(operation.first), np.int64(operation.end)
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if terms[middle].weight <= argument else (low, middle)
        return float(low - operation.first)
    tolerance = tolerance_of(terms, operation.first, operation.end, series, operation.size)
    if kind == FLOOR:
        return np.floor(argument + tolerance)
    if abs(argument) <= tolerance < math.inf:
        return 1.0 if kind == SLIDING else operation.number
    return 0.0 if kind == SLIDING or argument < 0 else 1.0 if argument > 0 else math.nan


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
    if kind == TANH:
        return math.tanh(argument)
    if kind == ASIN:
        return math.asin(argument)
    if kind == ATAN:
        return math.atan(argument)
    if kind == SINH:
        return math.sinh(argument)
    return math.cosh(argument)


@compiled
def evaluate(
    operations: RowArray[OperationRow],
    first: int,
    end: int,
    terms: RowArray[TermRow],
    series: Array,
    guess: bool,
) -> None:
    """Order 0 of each operation's row. Held kinks stay as they are, unless a first `guess` is wanted."""
    for position in range(first, end):
        operation = operations[position]
        kind, a = operation.kind, series[operation.a, 0]
        if kind == LINEAR:
            result = total(terms, operation.first, operation.end, series, 0)
        elif kind <= FLAT_GATE:
            result = 0.0 if a == 0 and kind != PRODUCT else a * series[operation.b, 0]
        elif kind == PICK:
            result = terms[operation.first + np.uint32(a)].weight
        elif kind >= RECIPROCAL:
            result = _function(kind, a, operation.number)
        elif operation.held and (kind == SLIDING or not guess):
            continue
        else:
            result = kink_at(operation, terms, series)
        series[operation.row, 0] = result


@compiled
def evaluate_tape(program: Program, tape: TapeRow, series: Array, guess: bool) -> None:
    if tape.flow_kernel:
        terms = program.terms
        call_kernel(tape.flow_kernel, (series, terms[tape.first_term :], terms), GUESS if guess else VALUES)
    else:
        evaluate(program.operations, tape.first_operation, tape.end_operation, program.terms, series, guess)


@compiled
def evaluate_block(program: Program, block: BlockRow, probe: Array) -> None:
    if block.kernel:
        call_kernel(block.kernel, (probe, program.terms[block.first_term :], program.terms), VALUES)
    else:
        evaluate(program.operations, block.first_operation, block.end_operation, program.terms, probe, False)


@inlined
def _has_huge_divisor(operation: OperationRow, series: Array) -> bool:
    return operation.kind == RECIPROCAL and abs(series[operation.a, 0]) > HUGE_DIVISOR


@compiled
def operate(
    operations: RowArray[OperationRow],
    first: int,
    end: int,
    terms: RowArray[TermRow],
    series: Array,
    order: int,
) -> None:
    """One coefficient of each operation's row, given the lower ones."""
    if order == 0:
        evaluate(operations, first, end, terms, series, False)
        return
    for position in range(first, end):
        operation = operations[position]
        kind, a, b = operation.kind, operation.a, operation.b
        result = 0.0
        if operation.flat:
            pass
        elif kind == LINEAR:
            result = total(terms, operation.first, operation.end, series, order)
        elif kind == PRODUCT:
            for j in range(order + 1):
                result += series[a, j] * series[b, order - j]
        elif kind == GATE:
            for j in range(order + 1):
                result += 0.0 if series[a, j] == 0 else series[a, j] * series[b, order - j]
        elif kind in (SCALED, FLAT_GATE):
            result = 0.0 if series[a, 0] == 0 else series[a, 0] * series[b, order]
        elif _has_huge_divisor(operation, series):  # solve a * row = 1, which needs no derivative
            for j in range(1, order + 1):
                share = series[a, j] / series[a, 0]
                result -= share * series[operation.row, order - j] if math.isfinite(share) else 0.0
        else:
            # Zero times infinity is zero: a root of a constant is constant, and so is tanh of an overflow.
            for j in range(1, order + 1):
                if series[a, j] != 0 and series[b, order - j] != 0:
                    result += j * series[a, j] * series[b, order - j]
            result /= order
        series[operation.row, order] = result


@compiled
def interpret(
    tape: TapeRow,
    operations: RowArray[OperationRow],
    terms: RowArray[TermRow],
    flow: RowArray[FormRow],
    series: Array,
    highest: int,
) -> None:
    """Expand the solution around the state in order 0. The rows of operations stop one order short."""
    for order in range(highest):
        operate(operations, tape.first_operation, tape.end_operation, terms, series, order)
        for row in range(len(flow)):
            if not tape.first_given <= row < tape.end_given:
                rate = total(terms, flow[row].first, flow[row].end, series, order)
                series[row, order + 1] = rate / (order + 1)
    evaluate(operations, tape.end_operation, tape.end_gradient, terms, series, False)
