"""Sums over whole series in vector instructions, which LLVM does not use for loops so short.

The orders from 2 on are the *tail* of a series. They fill four vectors.
"""

from collections.abc import Callable
from functools import partial

from llvmlite import ir

from falsbench.compilation.functions import Strided
from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import inlined, written_by
from falsbench.simulation.taylor.layout import ORDER, TermRow
from falsbench.simulation.taylor.tables import RowArray

_DOUBLE, _LANE, _INDEX = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_WIDTH, _FUSE = 4, ["contract"]


def tail_sum(weight: Callable[[int], int], of_sizes: bool = False) -> Callable[[Array, float], float]:
    """The sum of `weight(k) * p[k] * time^(k - 2)` over the tail, or that with `abs(p[k])`."""
    weights = tuple(float(weight(k)) for k in range(ORDER + 1))

    @inlined
    def lane(p: Array, first: int, stride: float) -> float:
        total = 0.0
        for k in range(first + ORDER - 1 - _WIDTH, 1, -_WIDTH):
            total = total * stride + (abs(p[k]) if of_sizes else p[k]) * weights[k]
        return total

    @written_by(partial(_write_tail, weights, of_sizes))
    def tail(p: Array, time: float) -> float:
        square = time * time
        stride = square * square
        even = lane(p, 4, stride) * square + lane(p, 2, stride)
        return (lane(p, 5, stride) * square + lane(p, 3, stride)) * time + even

    return tail


def _write_tail(
    weights: tuple[float, ...], of_sizes: bool, code: ir.IRBuilder, p: Strided, time: ir.Value
) -> ir.Value:
    width = _WIDTH if p.stride is None else 1

    def pack(numbers: list[ir.Value]) -> ir.Value:
        return _vector(code, numbers) if width > 1 else numbers[0]

    square = code.fmul(time, time)
    stride, total = pack([code.fmul(square, square) if width > 1 else time] * width), None
    for first in range(ORDER + 1 - width, 1, -width):  # Horner's rule in each lane
        terms = code.load(_address(code, p, first, width), align=8)
        if of_sizes:
            name = f"llvm.fabs.v{width}f64" if width > 1 else "llvm.fabs.f64"
            kind = ir.FunctionType(terms.type, [terms.type])
            terms = code.call(code.module.globals.get(name) or ir.Function(code.module, kind, name), [terms])
        terms = code.fmul(terms, pack([_DOUBLE(weight) for weight in weights[first : first + width]]))
        total = terms if total is None else _multiply_add(code, total, stride, terms)
    if width == 1:
        return total
    halves = [code.shuffle_vector(total, total, ir.VectorType(_LANE, 2)(pair)) for pair in ([0, 1], [2, 3])]
    total = _multiply_add(code, halves[1], _vector(code, [square] * 2), halves[0])
    return _multiply_add(
        code, code.extract_element(total, _LANE(1)), time, code.extract_element(total, _LANE(0))
    )


@inlined
def total_of_series(terms: RowArray[TermRow], first: int, end: int, series: Array, target: Array) -> None:
    """Of a form, whose first term is its constant."""
    _add(target, False, terms[end - 1].weight, series[terms[end - 1].row])
    if end > first + 1:
        for position in range(first + 1, end - 1):
            _add(target, True, terms[position].weight, series[terms[position].row])
        target[0] += terms[first].weight


def _write_add(
    code: ir.IRBuilder, target: Strided, keeps: ir.Value, weight: ir.Value, source: Strided
) -> None:
    for first, width in ((0, 2), (2, ORDER - 1)):
        to, of = (_address(code, array, first, width) for array in (target, source))
        product = code.fmul(_vector(code, [weight] * width), code.load(of, align=8), flags=_FUSE)
        total = code.fadd(code.load(to, align=8), product, flags=_FUSE)
        code.store(code.select(keeps, total, product), to, align=8)


@written_by(_write_add)
def _add(target: Array, keeps: bool, weight: float, source: Array) -> None:
    for k in range(ORDER + 1):
        target[k] = target[k] + weight * source[k] if keeps else weight * source[k]


def _vector(code: ir.IRBuilder, numbers: list[ir.Value]) -> ir.Value:
    vector = ir.VectorType(_DOUBLE, len(numbers))(None)
    for lane, number in enumerate(numbers):
        vector = code.insert_element(vector, number, _LANE(lane))
    return vector


def _address(code: ir.IRBuilder, array: Strided, order: int, width: int) -> ir.Value:
    offset = code.mul(_INDEX(8) if array.stride is None else array.stride, _INDEX(order))
    start = code.gep(code.bitcast(array.data, ir.IntType(8).as_pointer()), [offset])
    return code.bitcast(start, (ir.VectorType(_DOUBLE, width) if width > 1 else _DOUBLE).as_pointer())


def _multiply_add(code: ir.IRBuilder, left: ir.Value, right: ir.Value, addend: ir.Value) -> ir.Value:
    return code.fadd(code.fmul(left, right, flags=_FUSE), addend, flags=_FUSE)
