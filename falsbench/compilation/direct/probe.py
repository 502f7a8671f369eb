"""A trial of the direct route against Python, for a numba whose parts are there but have changed."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.direct.loading import load
from falsbench.compilation.direct.making import make
from falsbench.compilation.functions import INNER, Inner
from falsbench.compilation.references import by_reference

_ROW = np.dtype((np.record, [("flag", "?"), ("small", "i1"), ("first", "u4"), ("weight", "f8")]), align=True)


class _Trial(NamedTuple):
    rows: NDArray[Any]
    grid: NDArray[np.float64]


def _weigh(line: NDArray[np.float64], first: int, end: int) -> tuple[float, int]:
    total = 0.0
    for number in line[first:end]:
        total += max(abs(number), 1) if math.isfinite(number) else -1.0
    return total, first - end


def _exercise(sample: _Trial, marks: NDArray[np.bool_], scale: float) -> tuple[float, int, bool]:
    total, count = 0.0, 0
    for position in range(len(sample.rows) - 1, -1, -1):
        row = sample.rows[position]
        part, lack = _weigh(sample.grid[position], int(row.first), sample.grid.shape[1])
        row.weight, row.small = math.sqrt(part + 2) / scale, -row.small
        marks[position] = row.flag or not 0 < row.first <= 1
        sample.grid[position, row.first] = sample.grid[:, 2][position] * row.small
        total, count = total + row.weight, count + lack // 2 + (lack & 6)
    return total, count, math.isnan(sample.grid[-1, -1])


INNER[_weigh] = Inner({})


def _arguments() -> tuple[_Trial, NDArray[np.bool_], float]:
    rows = np.array([(True, -3, 1, 0.0), (False, 5, 0, 0.0), (False, 2, 1, 0.0)], _ROW)
    grid = np.array([[1.5, -2.5, 0.25], [-4.0, math.inf, 8.0], [3.0, 0.5, math.nan]])
    return _Trial(rows, grid), np.zeros(3, bool), 0.5


@cache
def agrees_with_python() -> bool:
    ours, pythons = _arguments(), _arguments()
    arguments = by_reference(ours[0]), *ours[1:]
    compiled = load(make(_exercise, arguments, {}, "probe"))

    def outcome(result: tuple[float, int, bool], sample: _Trial, marks: NDArray[np.bool_], _: float) -> str:
        return str([list(map(float, result)), sample.rows.tolist(), sample.grid.tolist(), marks.tolist()])

    return outcome(compiled(*arguments), *ours) == outcome(_exercise(*pythons), *pythons)
