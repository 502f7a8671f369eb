"""The derivatives of what a requirement compares, and of its robustness, by the start of a simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.formulas.expression import Expr
from falsbench.formulas.numeric import Array
from falsbench.problem.property import Judged
from falsbench.problem.readings import reader_for
from falsbench.problem.trajectory import Derivatives
from falsbench.temporal.formula import measures_in

_TIE = 1e-9  # of an expression's range: values that differ by less are one
_BESIDE = 1e-9  # of the trace's length: so near, two times are one
_CLEAR = 3e-9  # of its time: so far from an event, a derivative is that at a fixed time


class _Tie(NamedTuple):
    """A side of a moment at which an expression has the robustness as its value, but for the sign."""

    which: int
    time: float
    side: float
    sign: float
    rate: float  # of the signed value, over time


class _OfTrace:
    """The derivatives of what a requirement reads off one simulation."""

    def __init__(self, judged: Judged, derivatives: Derivatives, compared: tuple[Expr, ...]) -> None:
        self._trace, self._derivatives, self._units = judged.trace, derivatives, judged.core.units
        self._reader = reader_for(judged.property.system, judged.core, compared)
        self.columns = len(judged.start.x)

    def __call__(self, which: NDArray[np.intp], times: Array, sides: Array) -> Array:
        normals = self._reader.normals(self._trace, times, sides, which)
        return self._derivatives(times, sides, normals)

    def position(self, expr: Expr) -> int:
        return self._reader.exprs.index(expr)

    def fixed(self, expr: Expr, times: Array, sides: Array) -> Array:
        beside = self._beside(times, np.where(sides < 0, -1.0, 1.0))
        return self(np.full(len(times), self.position(expr)), beside, np.zeros(len(times)))

    def moves(self, times: Array) -> Array:
        """Just before an event, the fastest row gains its rate times that by moving with it."""
        trace, rows = self._trace, np.zeros((len(times), self.columns))
        near = _BESIDE * trace.times[-1]
        samples = np.minimum(trace.times.searchsorted(times - near), len(trace.times) - 1)
        rates = trace.rates[samples]
        is_event = (np.abs(trace.times[samples] - times) <= near) & (times > near) & rates.any(axis=1)
        if is_event.any():
            rates, events = rates[is_event], trace.times[samples[is_event]]
            is_fastest = np.arange(len(self._units)) == np.abs(rates / self._units).argmax(axis=1)[:, None]
            normals, before = is_fastest / rates[is_fastest][:, None], -np.ones(len(events))
            both = np.append(events, self._beside(events, before)), np.append(before, 0 * before)
            moving, still = np.split(self._derivatives(*both, np.vstack([normals, normals])), 2)
            rows[is_event] = moving - still
        return rows

    def _beside(self, times: Array, sides: Array) -> Array:
        end = self._trace.times[-1]
        return np.clip(times + sides * (_CLEAR * times + _BESIDE * end), 0.0, end)


class Slopes:
    """Of one judged simulation. Columns are the numbers in its start."""

    def __init__(self, judged: Judged, derivatives: Derivatives, compared: tuple[Expr, ...] = ()) -> None:
        """`compared` may replace the formula's expressions. One with a measure must be among those."""
        self._judged, self._compared = judged, compared or judged.property.formula.compared
        self._of_trace = _OfTrace(judged, derivatives, self._compared)

    def __call__(self, which: ArrayLike, times: ArrayLike, sides: ArrayLike = 0.0) -> Array:
        """A row for each position among the margins, at a time and a side as in `Derivatives`."""
        which, times, sides = np.broadcast_arrays(*map(np.atleast_1d, (which, times, sides)))
        which, times, sides = which.astype(np.intp), times.astype(float), sides.astype(float)
        find = self._with_measures if measures_in(self._compared) else self._of_trace
        return np.nan_to_num(find(which, times, sides), posinf=0.0, neginf=0.0)

    @np.errstate(all="ignore")
    def _with_measures(self, which: NDArray[np.intp], times: Array, sides: Array) -> Array:
        # Loaded here, as the monitor is: a search for a set can do without.
        from falsbench.evaluation.measure_slopes import MeasureSlopes

        verdict, rows = self._judged.verdict, np.zeros((len(times), self._of_trace.columns))
        if verdict is None:
            return rows
        of_measures = MeasureSlopes(verdict.monitor.measurer, self._of_trace)
        for position in np.unique(which):
            expr, own = self._compared[position], which == position
            if expr in verdict.monitor.readings.values:
                positions = np.full(own.sum(), self._of_trace.position(expr))
                rows[own] = self._of_trace(positions, times[own], sides[own])
            else:
                rows[own] = of_measures(expr, times[own], sides[own])
        return rows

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
                    if not np.isfinite(values[after - 1 : after + 1]).all():
                        continue
                    rate = (values[after] - values[after - 1]) / span if span else 0.0
                    value = values[after - 1] + rate * (time - times[after - 1])
                    tolerance = _TIE * np.ptp(values[np.isfinite(values)]) + 2 * near * abs(rate)
                    if abs(abs(value) - abs(robustness)) <= tolerance:
                        sign = 1.0 if value * robustness >= 0 else -1.0
                        yield _Tie(positions[expr], time, side, sign, sign * rate)
