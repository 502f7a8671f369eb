"""What a formula, or a table of signals, reads of a trace in the rows of a core."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.formulas.domain import defined_everywhere, divisors
from falsbench.formulas.expression import Expr, Replacer, symbols, walk
from falsbench.formulas.numeric import BORDER, Array, Function
from falsbench.model.core import Core
from falsbench.model.inputs import TIME
from falsbench.model.product import flag_values
from falsbench.model.system import System
from falsbench.problem import kernels
from falsbench.problem.cubics import Cubics, bends_of, divisions, doubt_of, packed, spread
from falsbench.problem.trajectory import Trace
from falsbench.temporal.formula import measures_in, observed_for, rates_in
from falsbench.temporal.readings import Readings

if TYPE_CHECKING:
    import pandas

# Between samples a compared expression is followed to this share of its range.
CURVE_TOLERANCE = 2e-5
_FOR_MEASURES = 2e-6  # and what measures are made from, since no event marks where they meet a border
BOX_BORDER = 1e-9  # so near a border, relative to its size, the output of a box of signals is on it
_MOST_PARTS, _MOST_POINTS = 256, 2_000_000  # into which one span, and a whole trace, are divided
_EVENT_PRECISION = 1e-10  # of the times of events, as a share of the trace's length
_BESIDE = 1e-7  # of a span: so near its ends, a value that jumps there has jumped
# Of a span: an expression loses or gains its value near one of its ends, since the integrator stops there.
_NEAR_THE_ENDS = np.array([_BESIDE, 1e-5, 1e-3, 1 - 1e-3, 1 - 1e-5, 1 - _BESIDE])
_Value = TypeVar("_Value", np.float64, np.bool_)
# Of a divisor's size. So near zero: no quotient has a value; the pole counts as met; 0 / 0 has no value.
_ON_A_POLE, _AT_A_POLE, _NEAR_A_POLE = 5e-9, 1e-7, 1e-3
_TINY = 1e-300
_LEAST_RANGE = BORDER**0.5  # of an expression, as a share of its size
_JUMPING = ("switch", "floor", "sliding")
_STEEPEST = 0.21  # of a span: where the error of a cubic changes fastest


class Reader:
    """For traces in the rows of one core, in which every change of sign of the expressions is a sample."""

    def __init__(self, system: System, core: Core, compared: Sequence[Expr]) -> None:
        """It reads what is `compared`; or where that has measures, what they are made from."""
        self._system, self._core, self._has_measures = system, core, bool(measures_in(compared))
        self.exprs = exprs = observed_for(compared) if self._has_measures else compared
        observed = list(map(Replacer(core.readings or {}), exprs))
        read = set(symbols(observed))
        self._rows = np.array([row for row, name in enumerate(core.names) if name in read], np.intp)
        self._flags = sorted(read - set(core.names))
        names = [*(core.names[row] for row in self._rows), *self._flags]
        self._rates = {rate: names.index(rate.args[0].data) for rate in rates_in(compared)}
        self._tolerance = _FOR_MEASURES if self._has_measures else CURVE_TOLERANCE
        self._border = BOX_BORDER if core.outputs else BORDER
        self._units = np.append(core.units[self._rows], np.ones(len(self._flags)))
        self._function = Function(observed, names, self._units)
        units = dict(zip(names, self._units.tolist(), strict=True))
        stand_ins = [defined_everywhere(expr, units) for expr in observed]
        self._slopes = Function(stand_ins, names, self._units).jacobian  # these have no poles
        own = [(column, each) for column, expr in enumerate(observed) for each in divisors(expr, units)]
        self._divided = [column for column, _ in own]
        self._divisors = Function([each for _, each in own], names, self._units)
        self._may_jump = np.array(
            [any(node.op in _JUMPING for node in walk([each])) for each in observed], bool
        )

    @np.errstate(all="ignore")
    def __call__(self, trace: Trace, is_smooth: bool = True) -> Readings | None:
        """Up to the last sample whose state is finite; None if that is not even the first.

        Between samples the state goes straight, or if it `is_smooth`, along the cubic that fits its rates.
        """
        states = self._states(trace)
        values, poles = self._function.by_row(states.T).T, self._poles_met(states)
        noise, count = self._snap(values, states)
        if not count:
            return None
        times, states, values = trace.times[:count], states[:count], values[:count]
        self._drop_cancelled(values, states, poles)
        samples = Readings(times, self._named(values), limits_of(self._core, trace)[:count], _EVENT_PRECISION)
        if self._function.is_affine and not (is_smooth or self._has_measures):
            return samples
        rates = self._rates_of(trace)[:count]
        rough = Cubics.through(times, states, rates if is_smooth else None)
        if not self._has_measures:
            return self._with_points_between(samples, values, rough, poles, is_smooth)
        curve = rough.corrected() if is_smooth else rough
        readings = self._with_points_between(samples, values, curve, poles, is_smooth)
        noise = spread(times, noise[:count], readings.times)
        readings = replace(readings, noise=self._named(noise))
        if not is_smooth:
            return replace(readings, of_rates=self._of_names(samples, states))
        bends = bends_of(curve, values, self._values)
        doubt = doubt_of(
            bends,
            self._parts(bends, values),
            self._values(curve.in_each(0.5)),
            self._values(rough.in_each(0.5)),
        )
        of_rates = self._of_rates(samples, states, rates, curve, rough) if self._rates else None
        return replace(readings, doubt=self._named(spread(times, doubt, readings.times)), of_rates=of_rates)

    @np.errstate(all="ignore")
    def at_samples(self, trace: Trace) -> Readings:
        """A first look, without the points between them, and with no value put on its border."""
        values = self._named(self._values(self._states(trace)))
        return Readings(trace.times, values, limits_of(self._core, trace), _EVENT_PRECISION)

    def _with_points_between(
        self, samples: Readings, values: Array, curve: Cubics, poles: list[int], is_smooth: bool
    ) -> Readings:
        spans, shares = self._points_between(curve, values)
        points = curve.at(spans, shares)
        between = self._values(points)
        # No sign changes within a span, whatever the errors of the cubic suggest.
        kernels.straighten(packed(values.T), ~self._may_jump & is_smooth, spans, shares, between.T)
        self._drop_cancelled(between, points, poles)
        return _with_points(samples, values, spans, shares, between)

    def _of_names(self, samples: Readings, states: Array) -> Readings:
        """Those whose slopes are asked for, where these are the slopes of lines."""
        values = {rate.args[0]: states[:, column] for rate, column in self._rates.items()}
        noise = {name: self._border * np.abs(own) for name, own in values.items()}
        return replace(samples, values=values, noise=noise)

    def _of_rates(
        self, samples: Readings, states: Array, rates: Array, curve: Cubics, rough: Cubics
    ) -> Readings:
        """At the samples they are exact."""
        columns, curve = list(self._rates.values()), curve.rates()
        own, sizes = rates[:, columns], np.maximum(np.abs(states), self._units)[:, columns]
        bends = bends_of(curve, own, lambda points: points[:, columns])
        # In a short span, the noise of the states passes for a bend of their rates.
        is_noise = bends * curve.lengths[:, None] <= BORDER * sizes[:-1]
        bends[is_noise] = 0.0
        parts, compared = (
            self._parts(bends, own),
            (each.in_each(_STEEPEST) for each in (curve, rough.rates())),
        )
        doubt = doubt_of(bends, parts, *(np.where(is_noise, 0.0, each[:, columns]) for each in compared))
        spans, shares = divisions(parts)
        samples = replace(samples, values=dict(zip(self._rates, own.T, strict=True)))
        readings = _with_points(samples, own, spans, shares, curve.at(spans, shares)[:, columns])
        noise = BORDER * (np.abs(own) + sizes / (samples.end - samples.start or 1.0))
        errors = (spread(samples.times, each, readings.times).T for each in (noise, doubt))
        noises, doubts = (dict(zip(self._rates, each, strict=True)) for each in errors)
        return replace(readings, noise=noises, doubt=doubts)

    def _named(self, table: Array) -> dict[Expr, Array]:
        return {expr: table[:, column] for column, expr in enumerate(self.exprs)}

    def normals(self, trace: Trace, times: Array, sides: Array, which: NDArray[np.intp]) -> Array:
        """The derivatives of some of the expressions by the rows of the core, at a side of each time."""
        normals, count = np.zeros((len(times), len(self._core.names))), len(self._rows)
        if self._function.is_affine:
            normals[:, self._rows] = self._function.matrix[which, :count]
            return normals
        curve = Cubics.through(trace.times, self._states(trace), self._rates_of(trace))
        after = np.where(sides < 0, trace.times.searchsorted(times), trace.times.searchsorted(times, "right"))
        ends = np.minimum(after, len(trace.times) - 1)
        began = trace.times[np.maximum(ends - 1, 0)]
        shares = np.clip((times - began) / np.maximum(trace.times[ends] - began, _TINY), 0, 1)
        slopes = self._slopes(curve.at(ends - 1, np.clip(shares + _BESIDE * sides, 0, 1)))
        normals[:, self._rows] = slopes[np.arange(len(times)), which, :count]
        return np.nan_to_num(normals, posinf=0.0, neginf=0.0)

    def _states(self, trace: Trace) -> Array:
        """In the names that are read."""
        states = trace.states.take(self._rows, axis=1)
        if not self._flags:
            return states
        modes, positions = np.unique(trace.modes, return_inverse=True)
        table = []
        for mode in modes.tolist():
            own = flag_values(self._core.parts, self._system.numbering.digits(mode))
            by_name = {flag.data: value.data for flag, value in own.items()}
            table.append([by_name[name] for name in self._flags])
        return np.hstack([states, np.array(table)[positions]])

    def _rates_of(self, trace: Trace) -> Array:
        rates = trace.rates.take(self._rows, axis=1)
        return np.pad(rates, ((0, 0), (0, len(self._flags)))) if self._flags else rates

    def _values(self, states: Array) -> Array:
        values = self._function.by_row(states.T).T
        values[np.isinf(values)] = np.nan
        return values

    def _poles_met(self, states: Array) -> list[int]:
        """The divisors that become zero."""
        if not self._divided:
            return []
        own = self._divisors(states)
        return np.flatnonzero((own < _AT_A_POLE).any(axis=0) & (own > -_AT_A_POLE).any(axis=0)).tolist()

    def _drop_cancelled(self, values: Array, states: Array, poles: list[int]) -> None:
        """Beside a pole, a quotient that has not grown is 0 / 0. Its digits are lost, so it has no value."""
        for pole in poles:
            column, distances = self._divided[pole], np.abs(self._divisors(states)[:, pole])
            is_cancelled = (distances < _NEAR_A_POLE) & (np.abs(values[:, column]) < _NEAR_A_POLE**-0.5)
            values[is_cancelled | (distances < _ON_A_POLE), column] = np.nan

    def _snap(self, values: Array, states: Array) -> tuple[Array, int]:
        """Puts on its border each value that is so near it by the models' tolerance.

        It returns that noise, and how many states are finite before the first that is not.
        """
        slopes = self._function.matrix[None] if self._function.is_affine else self._slopes(states)
        noise = np.empty(values.T.shape)
        count = kernels.snap(values.T, packed(states), packed(slopes), self._units, self._border, noise)
        return noise.T, count

    def _parts(self, bends: Array, values: Array) -> NDArray[np.intp]:
        """Into which each span must be divided, so that straight lines keep the tolerance."""
        parts, most = np.ones(len(bends), np.intp), min(_MOST_PARTS, 1 + _MOST_POINTS // len(values))
        kernels.parts(packed(bends.T), packed(values.T), self._tolerance, _LEAST_RANGE, most, parts)
        return parts

    def _points_between(self, curve: Cubics, values: Array) -> tuple[NDArray[np.intp], Array]:
        """The span of each, and its share of that."""
        parts = self._parts(bends_of(curve, values, self._values), values)
        owners, shares = divisions(parts)
        if not ((is_undefined := np.isnan(values)).any() or self._may_jump.any()):
            return owners, shares
        is_sudden = (is_undefined[1:] != is_undefined[:-1]).any(axis=1) & (curve.lengths > 0)
        if not len(sudden := np.flatnonzero(is_sudden | ((parts > 1) & self._may_jump.any()))):
            return owners, shares
        beside = _NEAR_THE_ENDS if is_sudden.any() else _NEAR_THE_ENDS[[0, -1]]
        owners = np.concatenate([owners, np.tile(sudden, len(beside))])
        shares = np.concatenate([shares, np.repeat(beside, len(sudden))])
        order = np.lexsort((shares, owners))
        return owners[order], shares[order]


def _with_points(
    samples: Readings, values: Array, spans: NDArray[np.intp], shares: Array, between: Array
) -> Readings:
    """`values` are those of the samples, as a table."""
    count = len(values) + len(spans)
    table, is_limit = np.empty((1 + values.shape[1], count)), np.empty(count, bool)
    known = packed(samples.times), packed(values.T), samples.is_limit
    kernels.interleave(*known, spans, shares, packed(between.T), table, is_limit)
    return Readings(
        table[0], {expr: table[row] for row, expr in enumerate(samples.values, 1)}, is_limit, _EVENT_PRECISION
    )


def limits_of(core: Core, trace: Trace) -> NDArray[np.bool_]:
    """The samples at the time of an input's step that still have its old value; of a box, of any jump."""
    is_limit = np.zeros(len(trace.times), bool)
    if core.outputs:
        is_limit[:-1] = trace.times[:-1] == trace.times[1:]
    elif core.inputs:
        columns = np.array([rows.first for rows in core.inputs], np.intp)
        kernels.limits(packed(trace.times), packed(trace.states), columns, _EVENT_PRECISION, is_limit)
    return is_limit


reader_for = lru_cache(maxsize=256)(Reader)  # all requirements of a model may read each trace in turn


def merged(old: NDArray[_Value], new: ArrayLike, is_new: NDArray[np.bool_]) -> NDArray[_Value]:
    whole = np.empty(len(is_new), old.dtype)
    whole[~is_new], whole[is_new] = old, new
    return whole


def table_of(system: System, core: Core, trace: Trace, direction: float = 1.0) -> "pandas.DataFrame":
    """`t`, the variables, the outputs, the definitions and the inputs of a trace in the rows of the core."""
    import pandas

    rows = dict(zip(core.names, trace.states.T, strict=True))
    return pandas.DataFrame(
        {TIME: direction * trace.times}
        | {name: rows[name] for name in (*system.automaton.variables, *core.outputs)}
        | _definitions(system, core, trace)
        | {name: rows[name] for name in system.inputs}
    )


def _definitions(system: System, core: Core, trace: Trace) -> dict[str, Array]:
    if not core.definitions:
        return {}
    modes = trace.modes.tolist()
    flags = {mode: flag_values(core.parts, system.numbering.digits(mode)) for mode in {0, *modes}}
    names = [flag.data for flag in flags[0]]
    values = [[each.data for each in flags[mode].values()] for mode in modes]
    units = np.append(core.units, np.ones(len(names)))
    function = Function(core.definitions.values(), [*core.names, *names], units)
    columns = function(np.hstack([trace.states, np.reshape(values, (len(modes), len(names)))])).T
    return dict(zip(core.definitions, columns, strict=True))
