"""The compiled loops over a trace. Their arrays must be contiguous, and they write their result to `out`.

`states` and `rates` have a row for each sample, as in a trace. Other tables have a row for each coordinate or
expression. A span goes from the sample of its number to the next.
"""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.problem.deferred import DeferredCompiler

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
_NEWTON_STEPS = 6
_LEAST_PULL = 1e-100  # so that the centre of an ellipsoid is no 0 / 0

loop = DeferredCompiler("the geometry", Path(__file__)).loop


@loop
def points(
    times: Array,
    states: Array,
    rates: Array,
    quartics: Array,
    is_rate: bool,
    spans: Indices,
    shares: Array,
    out: Array,
) -> None:
    """As `Cubics.across`. `rates` and `quartics` may be empty."""
    for position in range(len(spans)):
        end = spans[position] + 1
        start = end - 1 if end > 0 and times[end] > times[end - 1] else end
        length, own = times[end] - times[start], position if len(shares) > 1 else 0
        for row in range(len(out)):
            first, last = states[start, row], states[end, row]
            linear, square, cubic, quartic = last - first, 0.0, 0.0, 0.0
            if len(rates):
                chord, linear = linear, length * rates[start, row]
                cubic = linear + length * rates[end, row] - 2 * chord
                square = chord - linear - cubic
            if len(quartics) and start < end:
                quartic = quartics[row, start]
                square, cubic = square + quartic, cubic - 2 * quartic
            if is_rate:
                first, linear, square = linear / length, 2 * square / length, 3 * cubic / length
                cubic, quartic, last = 4 * quartic / length, 0.0, rates[end, row]
            for look in range(shares.shape[1]):
                share = shares[own, look]
                value = (((quartic * share + cubic) * share + square) * share + linear) * share + first
                out[row, position, look] = last if share == 1 else value


@loop
def bends(times: Array, values: Array, shares: Array, probed: Array, out: Array) -> None:
    """How far the values `probed` at these shares of each span are from a straight line. NaN is not far."""
    for row in range(len(out)):
        for span in range(len(times) - 1):
            start, most = values[row, span], 0.0
            for look in range(len(shares) if times[span + 1] > times[span] else 0):
                gap = abs(probed[row, span, look] - (start + shares[look] * (values[row, span + 1] - start)))
                most = gap if gap > most else most
            out[row, span] = most


@loop
def parts(bends: Array, values: Array, tolerance: float, least_range: float, most: int, out: Indices) -> None:
    """Raises `out` to the parts into which each span must be divided, for lines to keep the tolerance.

    That is a share of an expression's range, which counts as at least the share `least_range` of its size.
    """
    for row in range(len(values)):
        least, greatest, extent = math.inf, -math.inf, 0.0
        for sample in range(values.shape[1]):
            value = values[row, sample]
            least = value if value < least else least
            greatest = value if value > greatest else greatest
        for span in range(len(out)):
            extent = max(extent, bends[row, span])
        allowed = tolerance * max(extent, greatest - least, least_range * max(-least, greatest))
        for span in range(len(out)):
            if bends[row, span] > allowed:  # the error of a chord falls with the square of its length
                needed = math.ceil(min(math.sqrt(bends[row, span] / allowed), float(most)))
                out[span] = max(out[span], needed)


@loop
def snap(values: Array, states: Array, slopes: Array, units: Array, border: float, out: Array) -> int:
    """Makes zero each value that is within its noise, which is `out`, and NaN each that is infinite.

    `slopes` has the Jacobian of each sample, or one for all. It counts the leading finite states.
    """
    for sample in range(len(states)):
        own = sample if len(slopes) > 1 else 0
        for column in range(len(units)):
            if not abs(states[sample, column]) < math.inf:
                return sample
        for row in range(len(values)):
            size = 0.0
            for column in range(len(units)):
                slope = abs(slopes[own, row, column])
                size += slope * max(abs(states[sample, column]), units[column]) if slope < math.inf else 0.0
            out[row, sample] = border * size
            if math.isinf(values[row, sample]):
                values[row, sample] = math.nan
            elif abs(values[row, sample]) <= out[row, sample]:
                values[row, sample] = 0.0
    return len(states)


@loop
def limits(times: Array, states: Array, columns: Indices, precision: float, out: Flags) -> None:
    """Marks each sample at which one of these columns differs from what it is at the end of that instant."""
    last = len(times) - 1
    for sample in range(len(times) - 2, -1, -1):
        if times[sample] != times[last]:
            last = sample
        for position in range(len(columns) if sample < last else 0):
            final = states[last, columns[position]]
            if abs(states[sample, columns[position]] - final) > precision * abs(final):
                out[sample] = True


@loop
def straighten(values: Array, keeps_sign: Flags, spans: Indices, shares: Array, between: Array) -> None:
    """Puts on the line of its span each value `between` that is NaN, or has a sign that it cannot have."""
    for row in range(len(values)):
        for point in range(len(spans)):
            value, before, after = (
                between[row, point],
                values[row, spans[point]],
                values[row, spans[point] + 1],
            )
            turns = (value > 0) != (before + after > 0) or (value < 0) != (before + after < 0)
            straight = before + shares[point] * (after - before)
            if (math.isnan(value) or (turns and keeps_sign[row])) and not math.isnan(straight):
                between[row, point] = straight


@loop
def interleave(
    times: Array,
    values: Array,
    is_limit: Flags,
    spans: Indices,
    shares: Array,
    between: Array,
    out: Array,
    out_limit: Flags,
) -> None:
    """The samples and the points between them, in the order of time. That is the first row of `out`."""
    point = 0
    for sample in range(len(times)):
        out[0, sample + point], out_limit[sample + point] = times[sample], is_limit[sample]
        for row in range(len(values)):
            out[row + 1, sample + point] = values[row, sample]
        while point < len(spans) and spans[point] == sample:
            place = sample + point + 1
            out[0, place] = times[sample] + shares[point] * (times[sample + 1] - times[sample])
            out_limit[place] = False
            for row in range(len(values)):
                out[row + 1, place] = between[row, point]
            point += 1


@loop
def beyond_box(x: Array, columns: Indices, low: Array, high: Array, weights: Array, out: Array) -> None:
    """How far each point is outside the limits of these coordinates. NaN stays NaN."""
    for row in range(len(columns)):
        for point in range(x.shape[1]):
            below, above = low[row] - x[columns[row], point], x[columns[row], point] - high[row]
            out[row, point] = weights[row] * ((0.0 if above <= 0 else above) if below <= 0 else below)


@loop
def beyond_ellipsoid(squares: Array, offsets: Array) -> None:
    """In place, from each point's offset along the axes to its way from the nearest point of the ellipsoid.

    `squares` are those of the radii. Newton's method finds the Lagrange multiplier.
    """
    for point in range(offsets.shape[1]):
        multiplier = 0.0
        for _ in range(_NEWTON_STEPS):
            total = slope = 0.0
            for axis in range(len(squares)):
                shifted, offset = squares[axis] + multiplier, offsets[axis, point]
                share = max(squares[axis] * (offset * offset), _LEAST_PULL) / (shifted * shifted)
                total, slope = total + share, slope + share / shifted
            multiplier += (math.sqrt(total) - 1) * total / slope
            multiplier = 0.0 if multiplier < 0 else multiplier
        for axis in range(len(squares)):
            offsets[axis, point] = abs(offsets[axis, point]) * multiplier / (squares[axis] + multiplier)


def load() -> None:
    """Those that measure distances, ahead of any run, so that none is charged for it."""
    row, table, indices = np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.intp)
    points(row, table, table, table, False, indices, table, np.zeros((0, 0, 0)))
    beyond_box(table, indices, row, row, row, table)
    beyond_ellipsoid(row, table)
