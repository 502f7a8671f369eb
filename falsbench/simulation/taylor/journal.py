"""Derivatives from the journal of a simulation: by one pass backward, or forward where that is narrower.

The backward pass is the transpose of the forward one, operation by operation, so the two agree to rounding.
Its cost grows with the number of readings, and not with that of the inputs' pieces.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.layout import NONE, ORDER, EntryRow, StageRow
from falsbench.simulation.taylor.tables import RowArray, blank

_COMPILER = Compiler("the gradients", Path(__file__), f"{NONE} {ORDER}", {"fastmath": {"contract"}})
_SAME_EVENT = 1e-9  # as a share of its time: two simulations with other steps meet an event that near

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Journal:
    entries: RowArray[EntryRow]
    stages: RowArray[StageRow]
    slots: int
    columns: int
    # A step takes the series of these rows from the slots, and leaves those of all later rows there.
    given: range = range(0)

    def __call__(self, times: Array, sides: Array, normals: Array) -> Array:
        """As `Derivatives`."""
        stages, offsets = self._places(times, sides)
        order, count = np.argsort(stages, kind="stable"), len(times)
        is_forward = self.columns < count
        width = self.columns if is_forward else count
        slots, found = np.zeros((self.slots + self.columns, width)), np.zeros((count, self.columns))
        series = np.zeros((ORDER + 1, normals.shape[1], width))
        readings = stages[order], offsets[order], np.ascontiguousarray(normals[order], float)
        given = self.given or range(normals.shape[1], normals.shape[1])
        follow = forward if is_forward else backward
        follow(self.entries, self.stages, given.start, given.stop, *readings, slots, series, found)
        return found[np.argsort(order)]

    def _places(self, times: Array, sides: Array) -> tuple[Indices, Array]:
        """The stage of each reading, and the time into its step."""
        starts, lengths = self.stages["time"], self.stages["length"]
        nudged = times * (1 + _SAME_EVENT * sides)
        steps, events = np.flatnonzero(lengths > 0), np.flatnonzero(lengths == 0)
        steps = steps if len(steps) else events[-1:]
        stages = steps[np.maximum(starts[steps].searchsorted(nudged, "right") - 1, 0)]
        first = starts[events].searchsorted(times * (1 - _SAME_EVENT))
        end = starts[events].searchsorted(times * (1 + _SAME_EVENT), "right")
        at_event = (first < end) & ((sides != 0) | (nudged >= starts[-1] + max(lengths[-1], 0.0)))
        stages[at_event] = events[np.where(sides < 0, first, end - 1)[at_event]]
        return stages, np.clip(times - starts[stages], 0.0, lengths[stages])


def load() -> None:
    """Both passes, ahead of any run, so that none is charged for compiling."""
    empty = Journal(blank(EntryRow, 0), blank(StageRow, 1), slots=1, columns=1)
    for readings in (1, 2):
        empty(np.zeros(readings), np.zeros(readings), np.zeros((readings, 1)))


@_COMPILER.loop
def forward(
    entries: RowArray[EntryRow],
    stages: RowArray[StageRow],
    first_given: int,
    end_given: int,
    at: Indices,
    offsets: Array,
    normals: Array,
    slots: Array,
    series: Array,
    found: Array,
) -> None:
    rows, columns, done, reading = series.shape[1], found.shape[1], 0, 0
    for column in range(columns):
        slots[len(slots) - columns + column, column] = 1.0
    for position in range(at[-1] + 1):
        stage = stages[position]
        first, end = (0, rows) if stage.is_implicit else (first_given, end_given)
        for entry in entries[done : stage.first_slope]:
            if entry.source == NONE:
                _clear(slots[entry.target])
            else:
                _add(slots[entry.target], entry.factor, slots[entry.source])
        done = stage.end
        for order in range(1, ORDER + 1 if stage.length else 0):
            for row in range(end, rows):
                _clear(slots[order * rows + row])
        if stage.order == 0 and at[reading] != position:
            continue
        for row in range(rows):
            _clear(series[0, row])
            _add(series[0, row], 1.0, slots[row])
        for order in range(stage.order):
            for row in range(rows):
                _clear(series[order + 1, row])
            share = 1 / (order + 1)
            for entry in entries[stage.first_slope : stage.end]:
                if entry.order > order:
                    break
                source = series[order - entry.order, entry.source]
                _add(series[order + 1, entry.target], entry.factor * share, source)
            for row in range(first, end):
                _add(series[order + 1, row], 1.0, slots[(order + 1) * rows + row])
            for row in range(end, rows):
                _add(slots[(order + 1) * rows + row], 1.0, series[order + 1, row])
        while reading < len(at) and at[reading] == position:
            for row in range(rows):
                weight = normals[reading, row]
                for order in range(stage.order + 1 if weight else 0):
                    _add(found[reading], weight, series[order, row])
                    weight *= offsets[reading]
            reading += 1
        power = 1.0
        for order in range(1, stage.order + 1):
            power *= max(stage.length, 0.0)
            for row in range(rows):
                _add(slots[row], power, series[order, row])


@_COMPILER.loop
def backward(
    entries: RowArray[EntryRow],
    stages: RowArray[StageRow],
    first_given: int,
    end_given: int,
    at: Indices,
    offsets: Array,
    normals: Array,
    slots: Array,
    series: Array,
    found: Array,
) -> None:
    """Each slot holds the derivative of the readings by that slot of the forward pass."""
    rows, columns, reading = series.shape[1], found.shape[1], len(at) - 1
    for position in range(at[-1], -1, -1):
        stage, power = stages[position], 1.0
        first, end = (0, rows) if stage.is_implicit else (first_given, end_given)
        for order in range(stage.order + 1):
            for row in range(rows):
                _clear(series[order, row])
                _add(series[order, row], power, slots[row])
            power *= max(stage.length, 0.0)
        for order in range(1, ORDER + 1 if stage.length else 0):
            for row in range(end, rows):
                _add(series[order, row], 1.0, slots[order * rows + row])
                _clear(slots[order * rows + row])
        while reading >= 0 and at[reading] == position:
            power = 1.0
            for order in range(stage.order + 1):
                for row in range(rows):
                    series[order, row, reading] += power * normals[reading, row]
                power *= offsets[reading]
            reading -= 1
        for order in range(stage.order - 1, -1, -1):
            for row in range(first, end):
                _add(slots[(order + 1) * rows + row], 1.0, series[order + 1, row])
            share = 1 / (order + 1)
            for entry in entries[stage.first_slope : stage.end]:
                if entry.order > order:
                    break
                target = series[order - entry.order, entry.source]
                _add(target, entry.factor * share, series[order + 1, entry.target])
        for row in range(rows):
            _clear(slots[row])
            _add(slots[row], 1.0, series[0, row])
        for index in range(stage.first_slope - 1, (stages[position - 1].end if position else 0) - 1, -1):
            entry = entries[index]
            if entry.source == NONE:
                _clear(slots[entry.target])
            else:
                _add(slots[entry.source], entry.factor, slots[entry.target])
    for column in range(columns):
        for reading in range(len(at)):
            found[reading, column] = slots[len(slots) - columns + column, reading]


@_COMPILER.inlined
def _add(target: Array, factor: float, source: Array) -> None:
    if len(target) == 1:  # where setting up a vector loop would be most of the work
        target[0] += factor * source[0]
        return
    for column in range(len(target)):
        target[column] += factor * source[column]


@_COMPILER.inlined
def _clear(target: Array) -> None:
    for column in range(len(target)):
        target[column] = 0.0
