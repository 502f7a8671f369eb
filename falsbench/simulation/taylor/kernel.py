"""Straight-line machine code for the expansion of small modes. It does what `series.interpret` does.

The code is made from row numbers alone, and reads constants from the table of terms, so modes that differ
only in constants share it.
"""

from collections import Counter
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from falsbench.simulation.taylor.layout import GATED, HELD, LINEAR, ORDER, PRODUCT, TERM, Program

# The instructions to compile for one system; about a third of a second. Other modes are interpreted.
_MAX_INSTRUCTIONS = 6000
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer(), _DOUBLE.as_pointer()])

Sum = tuple[tuple[int, int], ...]  # for each term, its position among the mode's terms and its row


class Shape(NamedTuple):
    operations: tuple[tuple[int, int, int, int, Sum], ...]  # kind, row, a, b, and the sum of a LINEAR one
    flow: tuple[Sum, ...]

    @property
    def instructions(self) -> int:
        sums = (*self.flow, *(terms for *_, terms in self.operations))
        convolutions = sum(kind not in (LINEAR, GATED, HELD) for kind, *_ in self.operations)
        return ORDER * sum(map(len, sums)) + ORDER**2 // 2 * convolutions


def with_kernels(program: Program) -> Program:
    """The choice depends on the system alone, since compiled and interpreted code round differently."""
    shapes, left = _shapes(program), _MAX_INSTRUCTIONS
    addresses = {}
    for shape, _ in Counter(shapes).most_common():
        if shape.instructions <= left:
            left -= shape.instructions
            addresses[shape] = _compile(shape).get_function_address("expand")
    program.modes["kernel"] = [addresses.get(shape, 0) for shape in shapes]
    return program


def _shapes(program: Program) -> list[Shape]:
    operations, forms, rows = (
        program.operations.tolist(),
        program.forms.tolist(),
        program.terms["row"].tolist(),
    )

    def shape(first_operation: int, end_operation: int, first_term: int, first_form: int) -> Shape:
        def terms(first: int, end: int) -> Sum:
            return tuple(enumerate(rows[first:end], first - first_term))

        return Shape(
            tuple(
                (kind, row, 0, 0, terms(a, b)) if kind == LINEAR else (kind, row, a, b, ())
                for kind, row, a, b, _ in operations[first_operation:end_operation]
            ),
            tuple(terms(first, end) for _, first, end in forms[first_form : first_form + len(program.units)]),
        )

    columns = program.modes[["first_operation", "end_operation", "first_term", "first_form"]]
    return [shape(*mode) for mode in columns.tolist()]


@cache  # for ever: programs hold the bare addresses
def _compile(shape: Shape) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(
        cpu=binding.get_host_cpu_name(), features=binding.get_host_cpu_features().flatten(), opt=1, jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(_Writer(shape).module)), machine)
    engine.finalize_object()
    return engine


class _Writer:
    """A coefficient is None where it is known to be zero."""

    def __init__(self, shape: Shape) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, _SIGNATURE, "expand")
        self.series, self.terms = function.args
        self.series.add_attribute("noalias")
        self.code = ir.IRBuilder(function.append_basic_block())
        self.known: dict[tuple[int, int], Any] = {(row, 0): self.load(row) for row in range(len(shape.flow))}
        self.known[len(shape.flow), 0] = _DOUBLE(1.0)
        for order in range(ORDER):
            for kind, row, a, b, terms in shape.operations:
                value = self.sum(terms, order) if kind == LINEAR else self.operate(kind, row, a, b, order)
                self.store(row, order, value)
            for row, terms in enumerate(shape.flow):
                self.store(row, order + 1, self.dot([(_DOUBLE(1 / (order + 1)), self.sum(terms, order))]))
        self.code.ret_void()

    def address(self, row: int, order: int) -> Any:
        return self.code.gep(self.series, [_INDEX(row * (ORDER + 1) + order)])

    def load(self, row: int) -> Any:
        return self.code.load(self.address(row, 0))

    def store(self, row: int, order: int, value: Any) -> None:
        self.known[row, order] = value
        self.code.store(_DOUBLE(0.0) if value is None else value, self.address(row, order))

    def dot(self, pairs: list[tuple[Any, Any]]) -> Any:
        total = None
        for left, right in pairs:
            if left is not None and right is not None:
                product = self.code.fmul(left, right, flags=["contract"])
                total = product if total is None else self.code.fadd(total, product, flags=["contract"])
        return total

    def sum(self, terms: Sum, order: int) -> Any:
        def weight(position: int) -> Any:
            return self.code.load(self.code.gep(self.terms, [_INDEX(position * TERM.itemsize // 8)]))

        return self.dot([(weight(position), self.known.get((row, order))) for position, row in terms])

    def operate(self, kind: int, row: int, a: int, b: int, order: int) -> Any:
        known = self.known
        if kind == GATED:  # zero times infinity is NaN here, which hands the step to the interpreter
            return self.dot([(known[a, 0], known.get((b, order)))])
        # The newest coefficients come last, so that the processor can start on a sum before it has them.
        splits = sorted(range(order + 1), key=lambda j: max(j, order - j))
        if kind == PRODUCT:
            return self.dot([(known.get((a, j)), known.get((b, order - j))) for j in splits])
        if order == 0:  # values of functions and kinks are already there
            return self.load(row)
        if kind == HELD:
            return None
        rates = {j: self.dot([(_DOUBLE(j / order), known.get((a, j)))]) for j in splits if j}
        return self.dot([(rate, known[b, order - j]) for j, rate in rates.items()])


@intrinsic
def call_kernel(_: Any, address: Any, series: Any, terms: Any) -> Any:
    def generate(context: Any, code: Any, signature: Any, args: Any) -> None:
        arrays = [context.make_array(signature.args[k])(context, code, args[k]) for k in (1, 2)]
        pointers = [code.bitcast(array.data, _DOUBLE.as_pointer()) for array in arrays]
        code.call(code.inttoptr(args[0], _SIGNATURE.as_pointer()), pointers)

    return types.void(address, series, terms), generate
