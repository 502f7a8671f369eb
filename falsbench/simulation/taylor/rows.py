"""Sums over whole series in vector instructions, which numba does not use for loops so short.

The orders from 2 on are the *tail* of a series. They fill four vectors.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import ORDER, TermRow
from falsbench.simulation.taylor.tables import RowArray

_DOUBLE, _LANE, _INDEX = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_WIDTH, _FUSE = 4, ["contract"]


def _vector(code: Any, numbers: list[Any]) -> Any:
    vector = ir.VectorType(_DOUBLE, len(numbers))(None)
    for lane, number in enumerate(numbers):
        vector = code.insert_element(vector, number, _LANE(lane))
    return vector


def _address(code: Any, array: Any, order: int, width: int) -> Any:
    offset = code.mul(code.extract_value(array.strides, 0), _INDEX(order))
    start = code.gep(code.bitcast(array.data, ir.IntType(8).as_pointer()), [offset])
    return code.bitcast(start, (ir.VectorType(_DOUBLE, width) if width > 1 else _DOUBLE).as_pointer())


def _opened(context: Any, code: Any, kind: Any, value: Any) -> Any:
    array = context.make_array(kind)(context, code, value)
    if kind.layout == "C":  # so that offsets are constants
        array.strides = array.strides.type([8])
    return array


def tail_sum(weight: Callable[[int], int], of_sizes: bool = False) -> Callable[[Array, float], float]:
    """The sum of `weight(k) * p[k] * time^(k - 2)` over the tail, or that with `abs(p[k])`."""

    def generate(context: Any, code: Any, signature: Any, args: Any) -> Any:
        array, time = _opened(context, code, signature.args[0], args[0]), args[1]
        width = _WIDTH if signature.args[0].layout == "C" else 1

        def pack(numbers: list[Any]) -> Any:
            return _vector(code, numbers) if width > 1 else numbers[0]

        square = code.fmul(time, time)
        stride, total = pack([code.fmul(square, square) if width > 1 else time] * width), None
        for first in range(ORDER + 1 - width, 1, -width):  # Horner's rule in each lane
            terms = code.load(_address(code, array, first, width), align=8)
            if of_sizes:
                name = f"llvm.fabs.v{width}f64" if width > 1 else "llvm.fabs.f64"
                kind = ir.FunctionType(terms.type, [terms.type])
                terms = code.call(
                    code.module.globals.get(name) or ir.Function(code.module, kind, name), [terms]
                )
            terms = code.fmul(terms, pack([_DOUBLE(float(weight(first + lane))) for lane in range(width)]))
            total = terms if total is None else _multiply_add(code, total, stride, terms)
        if width == 1:
            return total
        halves = [
            code.shuffle_vector(total, total, ir.VectorType(_LANE, 2)(pair)) for pair in ([0, 1], [2, 3])
        ]
        total = _multiply_add(code, halves[1], _vector(code, [square] * 2), halves[0])
        return _multiply_add(
            code, code.extract_element(total, _LANE(1)), time, code.extract_element(total, _LANE(0))
        )

    return intrinsic(lambda _, p, time: (types.float64(p, types.float64), generate))  # type: ignore[no-any-return]


def _multiply_add(code: Any, left: Any, right: Any, addend: Any) -> Any:
    return code.fadd(code.fmul(left, right, flags=_FUSE), addend, flags=_FUSE)


@inlined
def total_of_series(terms: RowArray[TermRow], first: int, end: int, series: Array, target: Array) -> None:
    """Of a form, whose first term is its constant."""
    _add(target, False, terms[end - 1].weight, series[terms[end - 1].row])
    if end > first + 1:
        for position in range(first + 1, end - 1):
            _add(target, True, terms[position].weight, series[terms[position].row])
        target[0] += terms[first].weight


@intrinsic
def _add(_: Any, target: Any, keeps: Any, weight: Any, source: Any) -> Any:
    """`target = weight * source`, plus what it was if it `keeps` that."""

    def generate(context: Any, code: Any, _: Any, args: Any) -> None:
        arrays = _opened(context, code, target, args[0]), _opened(context, code, source, args[3])
        for first, width in ((0, 2), (2, ORDER - 1)):
            to, of = (_address(code, array, first, width) for array in arrays)
            product = code.fmul(_vector(code, [args[2]] * width), code.load(of, align=8), flags=_FUSE)
            total = code.fadd(code.load(to, align=8), product, flags=_FUSE)
            code.store(code.select(args[1], total, product), to, align=8)

    return types.void(target, types.boolean, weight, source), generate
