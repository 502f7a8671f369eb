"""The bins of time in which the search notes each margin."""

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.problem.readings import merged
from falsbench.search.guided.margins import kernels

MOST_BINS = 200
_COUNTS = np.arange(MOST_BINS // 2, MOST_BINS + 1)
_ROUNDING = 1e-9
_INSIDE = 1e-5  # of a bin: so far from its edges, it sees nothing of a jump there


def fitting_count(spans: list[float], length: float) -> int:
    """The number for which these spans come closest to whole bins."""
    counts = np.outer(_COUNTS, [span / length for span in spans if span < length])
    return int(_COUNTS[np.round(np.abs(counts - np.rint(counts)).sum(axis=1) / _COUNTS, 9).argmin()])


class Bins:
    """The samples of a trace within each bin that it fills, with one more just inside either edge."""

    def __init__(self, times: Array, edges: Array) -> None:
        self.count = int(edges[1:].searchsorted(times[-1] * (1 + _ROUNDING), "right"))
        inside, filled = _INSIDE * edges[1], edges[: self.count + 1]
        self._times, self._ends = times, np.column_stack([filled[:-1] + inside, filled[1:] - inside]).ravel()
        self._places = times.searchsorted(self._ends) + np.arange(len(self._ends))
        self._is_end = np.zeros(len(times) + len(self._ends), bool)
        self._is_end[self._places] = True
        self._all = merged(times, self._ends, self._is_end)

    def ends(self, values: Array) -> tuple[Array, Array, Array]:
        """As `peaks`, for the value at the end of each bin."""
        return np.interp(self._ends[1::2], self._times, values), self._ends[1::2], np.zeros(self.count)

    def peaks(self, values: Array) -> tuple[Array, Array, Array]:
        """The greatest value in each bin, its time, and its side of any event then."""
        values = merged(values, np.interp(self._ends, self._times, values), self._is_end)
        samples = np.zeros(self.count, np.int64)
        kernels.greatest(values, self._places, samples)
        is_after = self._all[samples] == self._all[np.maximum(samples - 1, 0)]
        sides = np.where(self._is_end[samples], 0.0, np.where(is_after, 1.0, -1.0))
        return values[samples], self._all[samples], sides


def between(times: Array, values: Array, wanted: Array) -> Array:
    """On lines through samples. Of a time that is wanted twice, the first is before the jump there."""
    is_before = np.append(wanted[:-1] == wanted[1:], False)
    return np.interp(wanted - is_before * _ROUNDING * times[-1], times, values)
