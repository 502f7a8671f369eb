"""The derivatives of what a requirement compares, and of its robustness, by the start of a simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from falsbench.formulas.numeric import Array
from falsbench.problem.property import Judged
from falsbench.problem.readings import reader_for
from falsbench.problem.trajectory import Derivatives

_TIE = 1e-9  # of an expression's range: values that differ by less are one
_BESIDE = 1e-9  # of the trace's length: so near, two times are one


class _Tie(NamedTuple):
    """A side of a moment at which an expression has the robustness as its value, but for the sign."""

    which: int
    time: float
    side: float
    sign: float
    rate: float  # of the signed value, over time


class Slopes:
    """Of one judged simulation. Columns are the numbers in its start."""

    def __init__(self, judged: Judged, derivatives: Derivatives) -> None:
        self._judged, self._trace, self._derivatives = judged, judged.trace, derivatives
        self._reader = reader_for(judged.property.system, judged.core, judged.property.formula.compared)

    def __call__(self, which: ArrayLike, times: ArrayLike, sides: ArrayLike = 0.0) -> Array:
        """A row for each position among the margins, at a time and a side as in `Derivatives`."""
        which, times, sides = np.broadcast_arrays(*map(np.atleast_1d, (which, times, sides)))
        which, times, sides = which.astype(np.intp), times.astype(float), sides.astype(float)
        normals = self._reader.normals(self._trace, times, sides, which)
        return np.nan_to_num(self._derivatives(times, sides, normals), posinf=0.0, neginf=0.0)

    def of_robustness(self) -> Array:
        """That of the comparison which sets it. If a rising and a falling one meet, their meeting moves."""
        ties = list(self._ties())
        if not ties:
            return np.zeros(len(self._judged.start.x))
        first = ties[0]
        other = next((tie for tie in ties if tie.rate * first.rate < 0), first)
        which, times, sides, signs, rates = map(np.array, zip(first, other, strict=True))
        shares = np.abs(rates[::-1]) / np.abs(rates).sum() if other is not first else np.array([1.0, 0.0])
        return (shares * signs) @ self(which, times, sides)

    def _ties(self) -> Iterator[_Tie]:
        """Those at the time that sets the robustness, and then those a window's width from it."""
        verdict = self._judged.verdict
        if verdict is None or (found := verdict.explainer.decisive(verdict.formula)) is None:
            return
        robustness, readings, cause = verdict.robustness, verdict.readings, found.moment.time
        times, near = readings.times, _BESIDE * readings.end
        # A window carries a peak's value on to other times, and the cause may be one of those.
        is_source = np.any([np.abs(values) == abs(robustness) for values in readings.values.values()], axis=0)
        cause = min(times[is_source].tolist(), key=lambda time: abs(time - found.moment.time), default=cause)
        widths = {part.high - part.low for part in verdict.formula.subformulas[:-1] if part.high < np.inf}
        positions = {expr: position for position, expr in enumerate(readings.values)}
        for wanted in (cause, *(cause + way * width for width in sorted(widths) if width for way in (1, -1))):
            # The monitor stands for a limit at a sample by a time just beside it.
            sample = float(times[np.abs(times - wanted).argmin()])
            time = sample if abs(sample - wanted) <= near else wanted
            for side in (-1.0, 1.0) if 0 <= time <= readings.end else ():
                after = int(np.clip(times.searchsorted(time + side * near), 1, len(times) - 1))
                for expr in dict.fromkeys([*found.comparison.compared, *positions]):
                    values, span = readings.values[expr], times[after] - times[after - 1]
                    rate = (values[after] - values[after - 1]) / span if span else 0.0
                    value = values[after - 1] + rate * (time - times[after - 1])
                    tolerance = _TIE * np.ptp(np.nan_to_num(values)) + 2 * near * abs(rate)
                    if abs(abs(value) - abs(robustness)) <= tolerance:
                        sign = 1.0 if value * robustness >= 0 else -1.0
                        yield _Tie(positions[expr], time, side, sign, sign * rate)
