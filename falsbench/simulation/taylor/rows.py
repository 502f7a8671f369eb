"""A sum of whole series in vector instructions, which numba does not use for so short a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import ORDER, TermRow
from falsbench.simulation.taylor.tables import RowArray

_SERIES = ir.VectorType(ir.DoubleType(), ORDER + 1)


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
        to, of = (
            code.bitcast(context.make_array(kind)(context, code, array).data, _SERIES.as_pointer())
            for kind, array in ((target, args[0]), (source, args[3]))
        )
        first = code.insert_element(_SERIES(None), args[2], ir.IntType(32)(0))
        weights = code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), ORDER + 1)(None))
        product = code.fmul(weights, code.load(of, align=8), flags=["contract"])
        total = code.fadd(code.load(to, align=8), product, flags=["contract"])
        code.store(code.select(args[1], total, product), to, align=8)

    return types.void(target, types.boolean, weight, source), generate
