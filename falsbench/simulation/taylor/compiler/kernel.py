"""Machine code for a program's tapes and blocks: which of them get it, and how compiled code calls it."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import binding

from falsbench.compilation.compiler import note_detour
from falsbench.compilation.functions import call_address
from falsbench.simulation.taylor.compiler.codegen import BlockShape, FlowShape, Operations, VariationShape
from falsbench.simulation.taylor.compiler.operations import Operation, Sum
from falsbench.simulation.taylor.compiler.writer import NAME
from falsbench.simulation.taylor.jit import inlined, stored
from falsbench.simulation.taylor.layout import CELL, FLOOR, LINEAR, PICK, POWER, SLIDING, SWITCH, Program

Shape = FlowShape | VariationShape | BlockShape

# The instructions to compile for one purpose, in about a third of a second. Other modes are interpreted.
_MAX_INSTRUCTIONS = 6000
_OVERHEAD = 100  # of each shape, in instructions
_LEAST_STORED = 100  # fewer compile so fast that they are not worth a file
_LEAST_BLOCK = 8  # operations
_FIELDS = ["kind", "row", "a", "b", "flat", "held", "first", "end", "number", "size"]


def flow_kernels(program: Program, lanes: int = 0) -> list[int]:
    """For each mode the address of its code, or 0. Lanes serve only polynomial flows."""
    shapes, forms, count = _Shapes(program), program.forms.tolist(), len(program.units)
    fields = ["first_operation", "end_operation", "end_gradient", "first_term", "first_form", "flags"]
    given, is_alone = _given(program), len(program.tapes) == 1

    def shape(first: int, end: int, end_gradient: int, origin: int, first_form: int, flags: int) -> Shape:
        flow = tuple(
            shapes.sum(start, stop, origin) for _, start, stop in forms[first_form : first_form + count]
        )
        gradients = () if lanes else shapes.operations(end, end_gradient, origin)
        return FlowShape(
            shapes.operations(first, end, origin), gradients, flow, flags, given, is_alone, lanes
        )

    tapes = zip(program.tapes[fields].tolist(), program.tapes["has_functions"].tolist(), strict=True)
    return _addresses([None if lanes and has_functions else shape(*tape) for tape, has_functions in tapes])


def block_kernels(program: Program) -> list[int]:
    shapes, blocks = _Shapes(program), program.blocks[["first_operation", "end_operation", "first_term"]]
    return _addresses(
        [
            BlockShape(shapes.operations(first, end, origin)) if end - first >= _LEAST_BLOCK else None
            for first, end, origin in blocks.tolist()
        ]
    )


def variation_kernels(program: Program, width: int) -> list[int]:
    shapes, slopes = _Shapes(program), program.slopes[["output", "coordinate", "row", "flat"]].tolist()
    fields = ["end_operation", "end_gradient", "end_jacobian", "first_term", "first_slope", "end_slope"]
    given, count = _given(program), len(program.units)

    def shape(
        first: int, end_gradient: int, end: int, origin: int, first_slope: int, end_slope: int
    ) -> Shape:
        operations, own = shapes.operations(first, end, origin), tuple(slopes[first_slope:end_slope])
        moving = _moving_behind([row for _, _, row, _ in own], operations)
        return VariationShape(operations, end_gradient - first, moving, own, count, width, given)

    return _addresses([shape(*tape) for tape in program.tapes[fields].tolist()])


def _moving_behind(rows: list[int], operations: Operations) -> Operations:
    """Those operations whose series are needed for those of these rows."""
    unneeded = {operation.row: operation for operation in operations if not operation.flat}
    while rows:
        if operation := unneeded.pop(rows.pop(), None):
            rows += [operation.a, operation.b, *(row for _, row in operation.terms)]
    return tuple(each for each in operations if not each.flat and each.row not in unneeded)


def _given(program: Program) -> range:
    return range(*program.tapes[["first_given", "end_given"]][0].tolist())


class _Shapes:
    """Parts of the tables without their weights, with terms counted from a tape's first, `origin`."""

    def __init__(self, program: Program) -> None:
        self._operations, self._rows = program.operations[_FIELDS].tolist(), program.terms["row"].tolist()

    def sum(self, first: int, end: int, origin: int) -> Sum:
        return tuple(enumerate(self._rows[first:end], first - origin))

    def operations(self, first: int, end: int, origin: int) -> Operations:
        return tuple(self._operation(row, origin) for row in self._operations[first:end])

    def _operation(self, row: tuple[Any, ...], origin: int) -> Operation:
        *plain, first, end, number, size = row
        if plain[0] in (PICK, CELL):
            return Operation(*plain)._replace(table=range(first, end))
        if plain[0] in (LINEAR, SWITCH, SLIDING, FLOOR):
            return Operation(*plain)._replace(terms=self.sum(first, end, origin), number=number, size=size)
        return Operation(*plain)._replace(number=number if plain[0] == POWER else 0.0)


def _addresses(shapes: Sequence[Shape | None]) -> list[int]:
    """The choice depends on the system alone, since compiled and interpreted code round differently."""
    addresses: dict[Shape | None, int] = {}
    left = _MAX_INSTRUCTIONS
    for shape, _ in Counter(filter(None, shapes)).most_common():
        if shape.instructions <= left:
            left -= shape.instructions + _OVERHEAD
            addresses[shape] = _address_of(shape)
    return [addresses.get(shape, 0) for shape in shapes]


def _address_of(shape: Shape) -> int:
    try:
        return int(_compile(shape).get_function_address(NAME))
    except Exception as error:  # a part of llvmlite that has moved or changed may raise anything
        note_detour("interprets the formulas of models, which is slower", error)
        return 0


@cache  # for ever: programs hold the bare addresses
def _compile(shape: Shape) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor, features = binding.get_host_cpu_name(), _host_features()
    machine = binding.Target.from_default_triple().create_target_machine(
        cpu=processor, features=features, opt=1, jit=True
    )

    def make() -> bytes:
        module = binding.parse_assembly(str(shape.module()))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        return bytes(machine.emit_object(module))

    key = f"{machine.triple} {processor} {features} {shape!r}"
    code = make() if shape.instructions < _LEAST_STORED else stored(key, make)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _host_features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        return ""


@inlined
def call_kernel(address: int, arrays: tuple[Any, ...], order: int) -> int:
    """Call the code at an address with contiguous arrays. False if it has refused."""
    return call_address(address, (*arrays, order))
