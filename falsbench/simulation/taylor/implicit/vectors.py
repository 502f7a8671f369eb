"""Arithmetic on rows of STAGES numbers, in vector instructions.

A complex row has a number for each shift: first the real parts, and then the imaginary ones.
"""

from llvmlite import ir

from falsbench.compilation.functions import Strided
from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import inlined, written_by
from falsbench.simulation.taylor.layout import PAIRS, STAGES

_DOUBLE, _INDEX, _FUSE = ir.DoubleType(), ir.IntType(32), ["contract"]


@inlined
def fill(target: Array, number: float) -> None:
    for lane in range(STAGES):
        target[lane] = number


@inlined
def copy(target: Array, source: Array) -> None:
    for lane in range(STAGES):
        target[lane] = source[lane]


def _write_transform(
    code: ir.IRBuilder, target: Strided, keeps: ir.Value, weight: ir.Value, row: Strided, matrix: Strided
) -> None:
    total = None
    for k in range(STAGES):
        number = _spread(code, code.load(code.gep(row.data, [_INDEX(k)])))
        product = code.fmul(number, _load(code, matrix, k * STAGES, STAGES), flags=_FUSE)
        total = product if total is None else code.fadd(total, product, flags=_FUSE)
    total = code.fmul(_spread(code, weight), total)
    _store(code, target, 0, code.select(keeps, code.fadd(_load(code, target, 0, STAGES), total), total))


@written_by(_write_transform)
def transform(target: Array, keeps: bool, weight: float, row: Array, matrix: Array) -> None:
    """`target = weight * row @ matrix`, plus what it was if it `keeps` that."""
    for lane in range(STAGES):
        total = 0.0
        for k in range(STAGES):
            total += row[k] * matrix[k, lane]
        target[lane] = target[lane] + weight * total if keeps else weight * total


def _write_product(code: ir.IRBuilder, left: Strided, right: Strided) -> tuple[ir.Value, ir.Value]:
    a, b, c, d = (_load(code, each, first, PAIRS) for each in (left, right) for first in (0, PAIRS))
    ac, bd, ad, bc = (code.fmul(*pair, flags=_FUSE) for pair in ((a, c), (b, d), (a, d), (b, c)))
    return code.fsub(ac, bd, flags=_FUSE), code.fadd(ad, bc, flags=_FUSE)


def _write_multiply(code: ir.IRBuilder, target: Strided, factor: Strided) -> None:
    for first, part in zip((0, PAIRS), _write_product(code, target, factor), strict=True):
        _store(code, target, first, part)


@written_by(_write_multiply)
def multiply(target: Array, factor: Array) -> None:
    """Of complex rows."""
    for real in range(PAIRS):
        a, b, c, d = target[real], target[real + PAIRS], factor[real], factor[real + PAIRS]
        target[real], target[real + PAIRS] = a * c - b * d, a * d + b * c


def _write_subtract(code: ir.IRBuilder, target: Strided, left: Strided, right: Strided) -> None:
    for first, part in zip((0, PAIRS), _write_product(code, left, right), strict=True):
        _store(code, target, first, code.fsub(_load(code, target, first, PAIRS), part))


@written_by(_write_subtract)
def subtract_product(target: Array, left: Array, right: Array) -> None:
    """Of complex rows."""
    for real in range(PAIRS):
        a, b, c, d = left[real], left[real + PAIRS], right[real], right[real + PAIRS]
        target[real] -= a * c - b * d
        target[real + PAIRS] -= a * d + b * c


def _write_add(code: ir.IRBuilder, target: Strided, left: Strided, right: Strided) -> None:
    total, a, b = (_load(code, each, 0, STAGES) for each in (target, left, right))
    _store(code, target, 0, code.fadd(total, code.fmul(a, b, flags=_FUSE), flags=_FUSE))


@written_by(_write_add)
def add_product(target: Array, left: Array, right: Array) -> None:
    """Of real rows."""
    for lane in range(STAGES):
        target[lane] += left[lane] * right[lane]


def _spread(code: ir.IRBuilder, number: ir.Value) -> ir.Value:
    first = code.insert_element(ir.VectorType(_DOUBLE, STAGES)(None), number, _INDEX(0))
    return code.shuffle_vector(first, first, ir.VectorType(_INDEX, STAGES)(None))


def _address(code: ir.IRBuilder, array: Strided, first: int, width: int) -> ir.Value:
    return code.bitcast(code.gep(array.data, [_INDEX(first)]), ir.VectorType(_DOUBLE, width).as_pointer())


def _load(code: ir.IRBuilder, array: Strided, first: int, width: int) -> ir.Value:
    return code.load(_address(code, array, first, width), align=8)


def _store(code: ir.IRBuilder, array: Strided, first: int, vector: ir.Value) -> None:
    code.store(vector, _address(code, array, first, vector.type.count), align=8)
