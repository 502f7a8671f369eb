"""The memory in which compiled code runs a program."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.references import by_reference
from falsbench.formulas.numeric import Array
from falsbench.model.core import Core, DelayRows
from falsbench.problem.trajectory import Trace
from falsbench.simulation.schedule import NO_INPUTS
from falsbench.simulation.taylor.compiler.kernel import flow_kernels, variation_kernels
from falsbench.simulation.taylor.compiler.program import build_program
from falsbench.simulation.taylor.driver import drive
from falsbench.simulation.taylor.implicit.memory import most_entries, stiffened
from falsbench.simulation.taylor.jit import entry_point
from falsbench.simulation.taylor.journal import Journal
from falsbench.simulation.taylor.lanes import LANES, Batch, Lanes, drive_many
from falsbench.simulation.taylor.layout import (
    MAX_CATCH_UPS,
    MAX_REVISIONS,
    NONE,
    ORDER,
    POINTS_PER_CALL,
    SPARE,
    BorderState,
    DelayedWork,
    EntryRow,
    InputState,
    JournalSize,
    JumpRow,
    LineState,
    PartState,
    Program,
    RunState,
    StageRow,
    StretchRow,
    TraceBuffer,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases.kinks import TURNS_PER_KINK
from falsbench.simulation.taylor.tables import RowArray, blank, table

_Rows = TypeVar("_Rows", bound=np.ndarray)
_Memory = tuple[Program, Work, Variation, TraceBuffer]
_FIRST_CAPACITY = 64
FIRST_STRETCHES = 32
_MOST_COPIED = 20_000  # entries of a journal
_PRODUCTS_PER_CALL = 100_000_000  # about a tenth of a second
_STARTS_PER_CALL = 32 * LANES  # few enough for Ctrl-C to be noticed soon


class Machine:
    """A program with the memory to run it, for one simulation at a time."""

    def __init__(
        self,
        core: Core,
        program: Program,
        backward: bool,
        width: int,
        records: bool = False,
        watches_unsafe: bool = False,
        stretches: int = FIRST_STRETCHES,
    ) -> None:
        """`width` is the columns of the sensitivity: 0 for none, and 1 if it `records` a journal.

        Each delay has room for so many `stretches` of its past.
        """
        self.stretches, self._given, lines = stretches, core.delayed_slopes, len(core.delays)
        count, watches = len(program.units), int(program.tapes["watches"].max())
        given = count + 1 + int(program.tapes["flags"].max())
        series = np.zeros((max(given, int(program.operations["row"].max(initial=0)) + 1), ORDER + 1))
        series[count, 0] = 1.0
        if width:
            program = program._replace(tapes=program.tapes.copy())
            program.tapes["variation_kernel"] = variation_kernels(program, width)
        run = blank(RunState, 1)
        run["sensitive"], run["direction"] = width > 0, -1.0 if backward else 1.0
        run["clock"] = NONE if core.clock is None else core.clock
        run["opens_with_step"] = core.opens_with_step
        self.core, self.program, self._watches_unsafe = core, program, watches_unsafe
        self.work = (DelayedWork if lines else Work)(
            run=run,
            x=np.zeros(count),
            carry=np.zeros(count),
            sizes=np.zeros(count),
            moving=_moving(program, self._given),
            series=series,
            probe=series.copy(),
            gross_slacks=np.zeros(len(series)),
            live=np.zeros(len(series), bool),
            active=np.zeros(watches, np.uint32),
            polynomials=np.zeros((watches, ORDER + 1)),
            borders=blank(BorderState, watches),
            signs=np.zeros((4, watches), np.int8),
            parts=blank(PartState, len(core.parts)),
            inputs=table(InputState, [(*rows, 0) for rows in core.inputs]),
            ticks=np.zeros(len(core.timers)),
            landmark=np.zeros(count + len(core.parts)),
            due=np.zeros(len(program.transitions), np.int64),
            jumps=blank(JumpRow, _FIRST_CAPACITY),
            lines=_lines(core, program, stretches),
            line_series=np.zeros((lines, SPARE + 1, ORDER + 1)),
            stretches=blank(StretchRow, lines * stretches),
            past=np.zeros((lines * stretches, ORDER + 1)),
        )
        varied, assignable = (count, given) if width else (0, 0)
        slots = np.zeros(((ORDER + 1) * (varied + lines * (2 + stretches)) + 1 + assignable, width))
        entries, stages = _most_written(program, given, lines) if records else (0, 0)
        self.variation = Variation(
            series=slots[: (ORDER + 1) * varied].reshape(ORDER + 1, varied, width),
            slots=slots,
            assigned=np.zeros(assignable, bool),
            journal=blank(EntryRow, 2 * entries),
            stages=blank(StageRow, 2 * stages),
            written=blank(JournalSize, 1),
            scales=_scales(program) if records and lines else np.zeros(0),
        )
        self.samples = TraceBuffer(
            times=np.zeros(1),
            modes=np.zeros(1, np.int64),
            states=np.zeros((1, count)),
            rates=np.zeros((1, count)),
            sensitivities=np.zeros((1, varied, width)),
        )
        per_tape = (len(program.terms) + len(program.slopes) * width) / len(program.tapes)
        products = per_tape + varied * width + 1
        self.points_per_call = int(np.clip(_PRODUCTS_PER_CALL / (ORDER * products), 1, POINTS_PER_CALL))
        self.x, self.rate, self.sensitivity = self.work.x, series[:count, 1], self.variation.series[0]
        self.start = self.x[: core.inputs[0].first if core.inputs else self._given.start]
        self._first_locations = np.cumsum([0, *(len(part.modes) for part in core.parts[:-1])])
        self._lent: Callable[[], Journal | None] = lambda: None
        self._stiff: tuple[Program, Work] | None = None
        self._arrange()
        self.drive = _driver(self.memory, self.work)

    def _arrange(self) -> None:
        """`memory` is the driver's first arguments, and `stiff_memory` is those of `stiff_drive`."""
        self.memory = _memory(self.program, self.work, self.variation, self.samples)
        self.jump_bytes = self.work.jumps.view(np.uint8).data
        if self._stiff:
            (program, work), v = self._stiff, self.variation
            v = v._replace(scales=_scales(program)) if len(v.journal) else v
            self.stiff_memory = _memory(program, work._replace(jumps=self.work.jumps), v, self.samples)

    def stiffen(self) -> None:
        """Prepare to go on with `stiff_drive`, which has implicit steps. It keeps nothing of earlier runs."""
        _, work = self._stiff or self._prepare_stiff()
        work.paces[:] = self._first_paces
        if len(self.variation.journal) and not len(work.lines):  # only the probe has been kept up to date
            self.variation.slots[len(self.x) :] = 0.0

    def _prepare_stiff(self) -> tuple[Program, Work]:
        v, program = self.variation, self.program
        columns, records = v.slots.shape[1], len(v.journal) > 0
        if not columns:
            program = build_program(self.core, self._watches_unsafe, sensitive=False, stiff=True)
        work = stiffened(self.work, program, columns, records)
        if records:
            more = most_entries(work, program) * (MAX_REVISIONS if len(work.lines) else 1)
            journal = _enlarged(v.journal, len(v.journal) + 2 * more, v.written.item()[0])
            self.variation = v._replace(journal=journal)
        self._stiff, self._first_paces = (program, work), work.paces.copy()
        self._arrange()
        self.stiff_drive = _driver(self.stiff_memory, work)
        return self._stiff

    @property
    def digits(self) -> list[int]:
        """The position of each part's mode."""
        return (self.work.parts["location"] - self._first_locations).tolist()

    def place(self, digits: Sequence[int]) -> None:
        self.work.parts["location"] = self._first_locations + digits

    @property
    def needs_past(self) -> bool:
        return bool(self.work.run["needs_past"][0])

    @property
    def bytes_of_past(self) -> int:
        return self.work.past.nbytes * (1 + self.variation.slots.shape[1])

    def want(self, times: Array) -> None:
        while len(self.samples.times) < len(times):
            self.grow(jumps=NONE)
        self.samples.times[: len(times)], self.work.run["wanted"] = times, len(times)

    def grow(self, jumps: int) -> None:
        variation = self.variation
        entries, stages = variation.written.item()
        if jumps == len(self.work.jumps):
            self.work = self.work._replace(jumps=_doubled(self.work.jumps))
        elif 2 * entries > len(variation.journal):
            self.variation = variation._replace(journal=_doubled(variation.journal, entries))
        elif 2 * stages > len(variation.stages):
            self.variation = variation._replace(stages=_doubled(variation.stages))
        else:
            self.samples = TraceBuffer._make(map(_doubled, self.samples))
        self._arrange()

    def run_many(self, modes: NDArray[np.int64], states: Array, duration: float) -> Batch:
        self.work = self.work._replace(jumps=blank(JumpRow, POINTS_PER_CALL))
        batch = Batch(states.copy(), modes.copy(), np.zeros(len(modes)), np.zeros(len(modes), np.int64))
        self._arrange()
        memory = *self.memory, NO_INPUTS.pieces, self._lanes()
        for first in range(0, len(modes), _STARTS_PER_CALL):
            arguments = (
                *memory,
                Batch._make(part[first : first + _STARTS_PER_CALL] for part in batch),
                duration,
            )
            entry_point(drive_many, *arguments)(*arguments)
        return batch

    def _lanes(self) -> Lanes:
        tapes, kernels = self.program.tapes, np.array(flow_kernels(self.program, LANES), np.uint64)
        curved = np.concatenate([[0], np.cumsum(self.program.watches["curved"])])
        first = tapes["first_watch"]
        kernels[curved[first + tapes["watches"]] > curved[first]] = 0
        series = np.zeros((*self.work.series.shape, LANES))
        return Lanes(kernels, series, *(np.zeros(LANES) for _ in Lanes._fields[2:]))

    def journal(self, columns: int) -> Journal:
        """A long one borrows the memory of its entries. See `reclaim`."""
        v = self.variation
        count, stages = v.written.item()
        assert count <= len(v.journal) and stages <= len(v.stages)
        entries = v.journal[:count] if count > _MOST_COPIED else v.journal[:count].copy()
        journal = Journal(entries, v.stages[:stages].copy(), len(v.slots), columns, self._given)
        if count > _MOST_COPIED:
            self._lent = weakref.ref(journal)
        return journal

    def reclaim(self) -> None:
        """Before it records again. A journal that is still in use keeps its memory."""
        if self._lent() is not None:
            self.variation = self.variation._replace(journal=blank(EntryRow, len(self.variation.journal)))
            self._lent = lambda: None
            self._arrange()

    def trace(self, count: int, sensitive: bool) -> Trace:
        times, modes, states, rates, sensitivities = self.samples
        return Trace(
            times[:count].copy(),
            modes[:count].copy(),
            states[:count].copy(),
            rates[:count].copy(),
            sensitivities[:count].copy() if sensitive else None,
        )


def _memory(program: Program, work: Work, variation: Variation, samples: TraceBuffer) -> _Memory:
    return by_reference(program), by_reference(work), by_reference(variation), by_reference(samples)


def _driver(memory: _Memory, work: Work) -> Callable[..., tuple[int, float, int, int, int]]:
    return entry_point(drive, *memory, NO_INPUTS.pieces, 0, 0.0, 0, 0, variant=type(work))


def _scales(program: Program) -> Array:
    scales = np.ones((ORDER + 1) * len(program.units) + 1)
    scales[: len(program.units)] = program.units
    return scales / program.units[0]


def _moving(program: Program, given: range) -> NDArray[np.uint32]:
    forms = program.forms[program.tapes["first_form"][:, None] + np.arange(len(program.units))]
    has_rate = (forms["end"] > forms["first"]).any(axis=0)
    has_rate[given.start : given.stop] = True
    return np.flatnonzero(has_rate).astype(np.uint32)


def _lines(core: Core, program: Program, stretches: int) -> RowArray[LineState]:
    lines, tape = blank(LineState, len(core.delays)), program.tapes[:1]
    first, end = int(tape["first_slope"][0]), int(tape["end_slope"][0])
    outputs = program.slopes["output"][first:end]
    for field in ("output", "slope_row", "signal_row", "lag_row"):
        lines[field][:] = [getattr(delay, field) for delay in core.delays]
    for rate in ("signal", "lag"):
        lines[f"first_{rate}"][:] = first + outputs.searchsorted(lines[f"{rate}_row"])
        lines[f"end_{rate}"][:] = first + outputs.searchsorted(lines[f"{rate}_row"], "right")
    lines["varies"][:] = [delay.longest is not None for delay in core.delays]
    lines["longest"][:] = [np.inf if delay.longest is None else delay.longest for delay in core.delays]
    lines["unit"][:], lines["capacity"][:] = program.units[lines["output"]], stretches
    lines["first_place"][:] = stretches * np.arange(len(lines))
    return lines


def _most_written(program: Program, rows: int, lines: int) -> tuple[int, int]:
    """Bounds on the entries and the stages that one point adds to a journal."""
    tapes = program.tapes
    events = TURNS_PER_KINK * int((tapes["watches"] - tapes["kinks_from"]).max()) + 2
    most_slopes = int((program.watches["end_slope"] - program.watches["first_slope"]).max(initial=0))
    flow = ORDER * int((tapes["end_slope"] - tapes["first_slope"]).max())
    resets = 2 * (len(program.slopes) + len(program.terms)) + 3 * len(program.forms) + 12 * rows
    if lines:
        events += (MAX_CATCH_UPS + 1) * (lines + 1) + len(program.timers)
        flow = (MAX_REVISIONS + 1) * (flow + 4 * lines * (ORDER + 2) ** 2)
        most_slopes += len(program.slopes) + ORDER
    return flow + resets + events * (2 * rows + most_slopes + 1), 2 * events + 4 + MAX_REVISIONS * bool(lines)


def _doubled(array: _Rows, used: int | None = None) -> _Rows:
    return _enlarged(array, 2 * len(array), used)


def _enlarged(array: _Rows, length: int, used: int | None) -> _Rows:
    """Memory costs nothing until it is written to."""
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    larger[: len(array)][:used] = array[:used]
    return cast(_Rows, larger)


@cache
def load_driver(has_delays: bool = False) -> None:
    """Ahead of any run, so that none is charged for compiling. Two drivers serve all systems."""
    *tables, _ = get_type_hints(Program).values()
    rows = [blank(get_args(each)[0], 1) for each in tables]
    empty = Core(("x",), np.ones(1), parts=(), unsafe=(), definitions={}, inputs=(), clock=None)
    empty = replace(empty, delays=(DelayRows(0, 0, 0, 0, None),) * has_delays)
    Machine(empty, Program._make([*rows, np.ones(1)]), backward=False, width=0)
