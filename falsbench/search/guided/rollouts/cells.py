"""The table of an archive's cells, and the compiled loops over it."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array

_COMPILER = Compiler("the search", Path(__file__))
loop, inlined = _COMPILER.loop, _COMPILER.inlined
_SPAN = 1.4  # the ratio of the times at the two ends of a cell
SPAN_ENDS = _SPAN ** np.arange(1, math.log(np.finfo(float).max, _SPAN) - 1)  # in units of the first span
_BREAKTHROUGH = 0.25  # of the distance: such a gain makes a cell as good as untried

_FIELDS = {
    "span": np.int64,
    "mode": np.int64,
    "hops": np.int64,  # from its mode to the one that the target names
    "samples": np.int64,  # of a rollout that gets this far
    "distance": float,  # of its best rollout
    "time": float,  # at which that is so near
    "tries": np.int64,
    "visits": np.int64,  # by rollouts, whatever they were aimed at
    "nearest": np.int64,  # of the samples of the rollout that is being filed
}
CELL = np.dtype((np.record, list(_FIELDS.items())))
_NONE = -1
Cells = NDArray[np.void]
Indices = NDArray[np.int64]
Samples = tuple[Array, Indices, Indices, Array]  # their times, modes, hops and distances


@loop
def file(
    cells: Cells, by_place: Indices, count: int, samples: Samples, first_span: float, won: Indices
) -> tuple[int, int]:
    """Enter a rollout's samples. Returns the new `count` of cells, and how many it has `won`.

    `by_place` lists the cells in the order of span and mode. All need room for one more cell per sample.
    """
    times, modes, hops, distances = samples
    span = touched = wins = 0
    for sample in range(len(times)):
        while span < len(SPAN_ENDS) and times[sample] / first_span >= SPAN_ENDS[span]:
            span += 1
        if not distances[sample] < math.inf:
            continue
        place = _place(cells, by_place, count, span, modes[sample])
        if place == count or not _is_at(cells, by_place[place], span, modes[sample]):
            for later in range(count, place, -1):
                by_place[later] = by_place[later - 1]
            cell, by_place[place] = cells[count], count
            cell.span, cell.mode, cell.hops = span, modes[sample], hops[sample]
            cell.samples, cell.distance, cell.nearest = sample, math.inf, _NONE
            count += 1
        cell = cells[by_place[place]]
        if cell.nearest == _NONE:
            won[touched], cell.nearest = by_place[place], sample
            touched += 1
        elif distances[sample] < distances[cell.nearest]:
            cell.nearest = sample
    for position in range(touched):
        cell = cells[won[position]]
        sample, cell.nearest = cell.nearest, _NONE
        if _is_won(cells, won[position], distances[sample], times[sample]):
            won[wins] = won[position]
            wins += 1
    return count, wins


@loop
def choose(cells: Cells, by_rank: Indices, overhead: float, work_of_a_sample: float, rarity: bool) -> int:
    """As `Archive.choose`. `by_rank` is as at the last choice, so an insertion sort is fastest."""
    for position in range(1, len(by_rank)):
        moved, place = by_rank[position], position
        while place and _is_nearer(cells, moved, by_rank[place - 1]):
            by_rank[place] = by_rank[place - 1]
            place -= 1
        by_rank[place] = moved
    chosen, least = by_rank[0], math.inf
    for rank in range(len(by_rank)):
        cell = cells[by_rank[rank]]
        work = (1 + cell.tries) * (1 + cell.samples * work_of_a_sample)
        burden = (1 + rank) * work * work * (cell.time + overhead) * (cell.visits if rarity else 1)
        if burden < least:
            chosen, least = by_rank[rank], burden
    cells[chosen].tries += 1
    return chosen


@inlined
def _is_won(cells: Cells, index: int, distance: float, time: float) -> bool:
    """Note a visit to the cell, and tell whether it is the nearest so far."""
    cell = cells[index]
    cell.visits += 1
    if not distance < cell.distance:
        return False
    if distance < (1 - _BREAKTHROUGH) * cell.distance:
        cell.tries = 0
    cell.distance, cell.time = distance, time
    return True


@inlined
def _place(cells: Cells, by_place: Indices, count: int, span: int, mode: int) -> int:
    """Where that cell is or belongs in `by_place`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        cell = cells[by_place[middle]]
        if cell.span < span or (cell.span == span and cell.mode < mode):
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _is_at(cells: Cells, index: int, span: int, mode: int) -> bool:
    return cells[index].span == span and cells[index].mode == mode


@inlined
def _is_nearer(cells: Cells, index: int, other: int) -> bool:
    one, two = cells[index], cells[other]
    return one.hops < two.hops or (one.hops == two.hops and one.distance < two.distance)


def load() -> None:
    """Ahead of any run, so that none is charged for it."""
    cells, index, row = np.zeros(1, CELL), np.zeros(1, np.int64), np.zeros(1)
    file(cells, index, 0, (row, index, index, row), 1.0, index)
    choose(cells, index, 0.0, 0.0, True)
