"""The memory in which compiled code runs a program."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.compiler.kernel import flow_kernels, variation_kernels
from falsbench.simulation.taylor.driver import drive
from falsbench.simulation.taylor.jit import entry_point
from falsbench.simulation.taylor.lanes import LANES, Batch, Lanes, drive_many
from falsbench.simulation.taylor.layout import ORDER, POINTS_PER_CALL, Program, Samples, Variation, Work
from falsbench.simulation.trajectory import Jump, Trace

JUMP_SIZE = layout.JUMP.itemsize
_FIRST_CAPACITY = 64
_PRODUCTS_PER_CALL = 100_000_000  # about a tenth of a second
_STARTS_PER_CALL = 32 * LANES  # few enough for Ctrl-C to be noticed soon
Item = TypeVar("Item")


class _Unpacked(Sequence[Item]):
    """Part of a table of jumps. Most callers never look, and unpacking costs a quarter of a short run."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    @abstractmethod
    def _unpack(self, table: layout.Table) -> list[Item]: ...

    @cached_property
    def _items(self) -> list[Item]:
        return self._unpack(np.frombuffer(self._packed, layout.JUMP))

    def __len__(self) -> int:
        return len(self._packed) // JUMP_SIZE

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._items == list(other)

    def __repr__(self) -> str:
        return repr(self._items)


class Jumps(_Unpacked[Jump]):
    def _unpack(self, table: layout.Table) -> list[Jump]:
        return [Jump(time, source, target) for time, source, target, _ in table.tolist()]


class Transitions(_Unpacked[int]):
    def _unpack(self, table: layout.Table) -> list[int]:
        return table["transition"].tolist()


class Machine:
    """A program with the memory to run it, for one simulation at a time."""

    def __init__(self, program: Program, sensitive: bool) -> None:
        count, watches = len(program.units), int(program.modes["watches"].max())
        rows = int(program.operations["row"].max(initial=count)) + 1
        series = np.zeros((rows, ORDER + 1))
        series[count, 0] = 1.0
        self.program = program
        if sensitive:
            program.modes["variation_kernel"] = variation_kernels(program)
        self.work = Work(
            run=np.zeros(1, layout.RUN),
            x=np.zeros(count),
            carry=np.zeros(count),
            sizes=np.zeros(count),
            series=series,
            probe=series.copy(),
            polynomials=np.zeros((watches, ORDER + 1)),
            borders=np.zeros(watches, layout.BORDER_STATE),
            signs=np.zeros((4, watches), np.int8),
            landmark=np.zeros(count),
            due=np.zeros(len(program.transitions), np.int64),
            jumps=np.zeros(_FIRST_CAPACITY, layout.JUMP),
        )
        varied = count if sensitive else 0
        self.variation = Variation(
            series=np.zeros((ORDER + 1, varied, varied)),
            delay=np.zeros(varied),
            assigned=np.zeros(varied, bool),
            assigned_delays=np.zeros((varied, varied)),
        )
        entries = (len(program.terms) + len(program.slopes) * varied) / len(program.modes) + varied**2 + 1
        self.points_per_call = int(np.clip(_PRODUCTS_PER_CALL / (ORDER * entries), 1, POINTS_PER_CALL))
        self.samples = Samples(
            times=np.zeros(1),
            modes=np.zeros(1, np.int64),
            states=np.zeros((1, count)),
            rates=np.zeros((1, count)),
            sensitivities=np.zeros((1, varied, varied)),
        )
        self.x, self.rate, self.sensitivity = self.work.x, series[:count, 1], self.variation.series[0]
        self._arrange()

    def _arrange(self) -> None:
        self.memory = self.program, self.work, self.variation, self.samples  # the driver's first arguments
        self.jump_bytes = self.work.jumps.view(np.uint8).data

    def grow(self, jumps: int) -> None:
        if jumps == len(self.work.jumps):
            self.work = self.work._replace(jumps=_doubled(self.work.jumps))
        else:
            self.samples = Samples(*map(_doubled, self.samples))
        self._arrange()

    def run_many(self, modes: NDArray[np.int64], states: Array, duration: float) -> Batch:
        self.work = self.work._replace(jumps=np.zeros(POINTS_PER_CALL, layout.JUMP))
        batch = Batch(states.copy(), modes.copy(), np.zeros(len(modes)), np.zeros(len(modes), np.int64))
        memory = self.program, self.work, self.variation, self.samples, self._lanes()
        for first in range(0, len(modes), _STARTS_PER_CALL):
            arguments = (
                *memory,
                Batch._make(part[first : first + _STARTS_PER_CALL] for part in batch),
                duration,
            )
            entry_point(drive_many, *arguments)(*arguments)
        return batch

    def _lanes(self) -> Lanes:
        modes, kernels = self.program.modes, np.array(flow_kernels(self.program, LANES), np.uint64)
        curved = np.concatenate([[0], np.cumsum(self.program.watches["curved"])])
        first = modes["first_watch"]
        kernels[
            modes["has_functions"] | (modes["kinks"] > 0) | (curved[first + modes["watches"]] > curved[first])
        ] = 0
        series = np.zeros((*self.work.series.shape, LANES))
        return Lanes(kernels, series, *(np.zeros(LANES) for _ in Lanes._fields[2:]))

    def trace(self, count: int, sensitive: bool) -> Trace:
        times, modes, states, rates, sensitivities = self.samples
        return Trace(
            times[:count].copy(),
            modes[:count].copy(),
            states[:count].copy(),
            rates[:count].copy(),
            sensitivities[:count].copy() if sensitive else None,
        )


def _doubled(array: Any) -> Any:
    larger = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def compiled_driver() -> Any:
    """The driver serves every system, so it is compiled for an empty one."""
    dtypes = (layout.OPERATION, layout.TERM, layout.FORM, layout.SLOPE, layout.WATCH, layout.TEST)
    tables = (np.zeros(1, dtype) for dtype in (layout.MODE, *dtypes, layout.TRANSITION))
    machine = Machine(Program._make([*tables, np.ones(1)]), sensitive=False)
    return entry_point(drive, *machine.memory, 0, 0.0, False, False, 0)
