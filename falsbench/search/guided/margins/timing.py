"""Plans for inputs whose times are searched.

A slope by the time of a step holds for a small move only. So a plan takes such an input as free in each bin,
and the steps are then placed where they follow it best.
"""

import math

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.model.inputs import Course, Input
from falsbench.search.guided.margins.grid import Grid, Trial

_LEAST_WEIGHT = 1e-4  # of the greatest: a bin that does not matter is followed with the steps that are left
_ROUNDING = 1e-9


class Untimed:
    """Near one trial. Its unknowns are the trial's point, and then each timed input's share in each bin."""

    def __init__(self, grid: Grid, trial: Trial) -> None:
        self._grid, self._trial, self._timed = grid, trial, list[tuple[slice, Input, Course]]()
        system, bins = grid.problem.system, grid.violations.bins
        self.point, self.input_slopes = trial.point, grid.input_slopes(trial)
        courses = system.vectors.courses(trial.start.x)
        for position, signal in enumerate(system.inputs.values()):
            if signal.min_gap:
                (low, high), size = signal.range, len(self.point)
                self._timed.append((slice(size, size + bins), signal, courses[position]))
                shares = np.nan_to_num((trial.inputs[:, position] - low) / (high - low or 1.0))
                self.point = np.append(self.point, shares)
                self.input_slopes = np.pad(self.input_slopes, ((0, 0), (0, 0), (0, bins)))
                self.input_slopes[:, position] = (high - low) * np.eye(bins, size + bins, size)

    def fitted(self, step: Array, slopes: Array) -> Array:
        """The nearest step that the inputs can follow, in the bins where these slopes are steep."""
        point, weights = self.point + step, np.abs(slopes).sum(axis=0)
        for own, signal, _ in self._timed:
            gap = math.ceil(signal.min_gap / self._grid.edges[1] - _ROUNDING)
            starts, levels = staircase(point[own], weights[own], signal.count, gap)
            point[own] = np.repeat(levels, np.diff(starts, append=len(point[own])))
        return point - self.point

    def timed(self, step: Array) -> Array:
        """For a fitted step, the one from the trial's own point. Steps that are not used come last."""
        trial, point, x = self._trial, self.point + step, self._trial.start.x.copy()
        for own, signal, course in self._timed:
            starts = np.flatnonzero(np.abs(np.diff(point[own], prepend=np.inf)) > _ROUNDING)[: signal.count]
            (low, high), unused = signal.range, (0, signal.count - len(starts))
            x[course.places] = low + (high - low) * np.pad(point[own][starts], unused, "edge")
            waits = self._grid.edges[starts[1:]] - signal.min_gap * np.arange(1, len(starts))
            x[course.time_places] = np.pad(waits, unused, constant_values=signal.slack)
        of_steps = self._grid.space.shares_of(trial.piece, trial.start._replace(x=x)) - trial.point
        return step[: len(of_steps)] + of_steps


def staircase(values: Array, weights: Array, most: int, gap: int) -> tuple[NDArray[np.intp], Array]:
    """The starts and levels of at most so many stairs that are nearest to the values, by least squares.

    All but the last are at least `gap` long. Dynamic programming adds one stair at a time.
    """
    weights = weights + _LEAST_WEIGHT * (weights.max() or 1.0)
    count = len(values)
    totals, sums = (np.append(0.0, each.cumsum()) for each in (weights, weights * values))
    lengths = np.arange(count + 1) - np.arange(count + 1)[:, None]  # from each start, to each end
    is_stair = lengths >= np.append(np.full(count, gap), 1)
    levels = (sums - sums[:, None]) / np.where(is_stair, totals - totals[:, None], 1.0)
    gains = np.where(is_stair, levels * (sums - sums[:, None]), -np.inf)
    np.fill_diagonal(gains, 0.0)  # a stair may go unused
    best, origins = gains[0], []
    for _ in range(most - 1):
        longer = best[:, None] + gains
        best = longer.max(axis=0)
        origins.append(longer.argmax(axis=0))
    edges = [count]
    for origin in reversed(origins):
        edges.append(int(origin[edges[-1]]))
    ends = np.unique([0, *edges])
    return ends[:-1], levels[ends[:-1], ends[1:]]
