"""Input signals: functions of the time, whose values the search picks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.errors import InputError, unknown
from falsbench.formulas.expression import Expr, call, symbol
from falsbench.formulas.intervals import Interval
from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SAME_INSTANT, SHAPES, Shape

TIME = "t"
USUAL_PIECES = 10  # of an input with `pieces: any`, unless a method or a scenario says how many


class Normal(NamedTuple):
    """A normal distribution, which is cut off at the range of what it is for."""

    mean: float
    deviation: float

    def quantiles(self, shares: Array, low: Array, high: Array) -> Array:
        """In logarithms and in the lower tail, so that a range far from the mean keeps its digits."""
        from scipy.special import log_ndtr, ndtri_exp  # slow to load

        scale = np.where(low > self.mean, -self.deviation, self.deviation)
        first, last = log_ndtr((low - self.mean) / scale), log_ndtr((high - self.mean) / scale)
        with np.errstate(divide="ignore"):
            chances = np.logaddexp(np.log1p(-shares) + first, np.log(shares) + last)
        return np.clip(self.mean + scale * ndtri_exp(np.minimum(chances, 0.0)), low, high)


@dataclass(frozen=True)
class Input:
    """A signal of one shape on `pieces` spans of length `every`, which then keeps its last value.

    If it `is_endless`, a start may hold any number of values after those. With a `min_gap` the start holds a
    wait for each step, up to `slack`, and step k comes k gaps and the k-th shortest wait after time 0.

    With `any_pieces` the model allows others too: `problem/any_pieces.py` puts them in place of these.

    With a `base`, the input is the sum of that and this signal, of which alone all other fields speak.
    """

    range: Interval
    pieces: int = 1
    every: float = math.inf
    shape: str = "step"
    is_endless: bool = False
    min_gap: float = 0.0
    slack: float = 0.0
    values: tuple[float, ...] = ()  # in rising order, if it takes only these
    max_rate: float = math.inf
    base: "Signal | None" = None
    distribution: Normal | None = None  # of each value, if that is not uniform
    assumed_until: float = 0.0  # up to which an assumption may speak of it, however early a violation comes
    any_pieces: bool = False

    @property
    def has_open_count(self) -> bool:
        """Whether a method picks the number of its pieces. With a `min_gap` it has as many as fit."""
        return self.any_pieces and not self.min_gap

    @property
    def span(self) -> float:
        """Of all its pieces, where they are equal."""
        return self.pieces * self.every

    @property
    def least_change(self) -> float:
        """From one of its `values` to another."""
        return min((high - low for low, high in pairwise(self.values)), default=0.0)

    @property
    def count(self) -> int:
        """Of the values among the coordinates."""
        return self.pieces + (SHAPES[self.shape].degree > 0)

    @property
    def varies(self) -> bool:
        return self.count > 1 or self.is_endless or self.base is not None

    @property
    def degree(self) -> int:
        """Of the polynomials that it follows."""
        return max(SHAPES[each.shape].degree for each in (self, self.base or self))

    @property
    def extent(self) -> Interval:
        """Its range with the base added."""
        low, high = self.range
        if self.base is None:
            return low, high
        return low + float(self.base.values.min()), high + float(self.base.values.max())

    @cached_property
    def times(self) -> Array:
        """At which it has those values, unless the search picks them."""
        times = np.append(0.0, np.arange(1, self.count) * self.every)
        times.flags.writeable = False
        return times

    def times_after(self, waits: Array) -> Array:
        """Of the steps. Waits lie along the last axis. A step that is due after the horizon never comes."""
        times = np.sort(waits) + self.min_gap * np.arange(1, self.count)
        return np.where(times <= (self.slack + self.min_gap) * (1 + SAME_INSTANT), times, np.inf)

    def count_until(self, time: float) -> int:
        """The values of an endless input that matter to a simulation up to this time."""
        return (
            math.floor(max(time, self.assumed_until) / self.every * (1 + SAME_INSTANT))
            + 1
            + SHAPES[self.shape].reach
        )

    def can_follow(self, signal: "Signal") -> bool:
        """Whether these are values and times that a start can hold."""
        times, (low, high) = signal.times, self.range
        if times[0] != 0 or not ((low <= signal.values) & (signal.values <= high)).all():
            return False
        if self.min_gap:
            is_spaced = (np.diff(times) >= self.min_gap - SAME_INSTANT * (self.slack + self.min_gap)).all()
            return len(times) <= self.count and bool(is_spaced)
        is_even = np.allclose(np.diff(times), self.every, rtol=1e-9, atol=0.0)
        return is_even and (self.is_endless or len(times) == self.count)

    def coordinates(self, name: str) -> list[str]:
        return [f"{name}[{position}]" for position in range(self.count)]

    def waits(self, name: str) -> list[str]:
        return [f"{name}.wait[{position}]" for position in range(1, self.count if self.min_gap else 1)]

    def expression(self, name: str) -> Expr:
        """The signal in terms of the time and its coordinates."""
        values, waits = (list(map(symbol, names)) for names in (self.coordinates(name), self.waits(name)))
        if waits:
            own = call(_TimedSteps(self), [symbol(TIME), *values, *waits])
        else:
            own = SHAPES[self.shape].expression(symbol(TIME), self.times, values)
        if (base := self.base) is None:
            return own
        return own + SHAPES[base.shape].fixed(symbol(TIME), base.times, base.values)

    def signal(self, course: "Course") -> Callable[[ArrayLike], Array]:
        """The input as a function of the time. Without a base, that is a `Signal`."""
        own, base = Signal(*course.until_the_last_step(), self.shape), self.base
        return own if base is None else lambda times: own(times) + base(times)


@dataclass(frozen=True, eq=False)
class _TimedSteps:
    signal: Input
    takes_stacks = True

    def __call__(self, *arguments: Any) -> Any:
        table = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        time, values, waits = np.split(table, [1, 1 + self.signal.count], axis=-1)
        begun = (self.signal.times_after(waits) <= time * (1 + SAME_INSTANT)).sum(axis=-1, keepdims=True)
        return np.take_along_axis(values, begun, axis=-1)[..., 0]


class Course(NamedTuple):
    """Of one input in one simulation."""

    shape: Shape
    times: Array
    values: Array
    # Where the start holds the values, and the waits that set each time after the first.
    places: NDArray[np.intp] | None = None
    time_places: NDArray[np.intp] | None = None

    def until_the_last_step(self) -> tuple[Array, Array]:
        """The times and the values, without the steps that never come."""
        comes = np.isfinite(self.times)
        return self.times[comes], self.values[comes]


class Signal:
    """The course of one input: a value at each of some rising times.

    Between them it holds (`step`), goes straight (`linear`) or bends without overshoot (`pchip`). Before the
    first time and after the last it is constant.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, shape: str = "step") -> None:
        if not isinstance(shape, str) or shape not in SHAPES:
            raise InputError(f"Signal: {unknown('shape', str(shape), SHAPES)}")
        self.times, self.values, self.shape = _numbers("times", times), _numbers("values", values), shape
        if len(self.times) != len(self.values):
            raise InputError(f"Signal: there are {len(self.times)} times, but {len(self.values)} values")
        if len(falls := np.flatnonzero(self.times[1:] <= self.times[:-1])):
            before, after = self.times[falls[0] : falls[0] + 2]
            raise InputError(f"Signal: times must rise, but {after:g} follows {before:g}")

    @classmethod
    def of_rows(cls, times: Array, values: Array, shape: str) -> Self:
        """Rows with one time are a jump. The first of them moves back by less than counts as an instant."""
        is_first, is_last = np.append(True, np.diff(times) > 0), np.append(np.diff(times) > 0, True)
        final = values[times.searchsorted(times, "right") - 1]
        leads_up = is_first & (values != final) & (times > 0) & (shape != "step")
        kept = is_last | leads_up
        return cls(np.where(leads_up, np.nextafter(times, 0), times)[kept], values[kept], shape)

    def __repr__(self) -> str:
        return f"Signal({self.times.tolist()}, {self.values.tolist()}, shape={self.shape!r})"

    def __call__(self, times: ArrayLike) -> Array:
        return SHAPES[self.shape].at(np.asarray(times, float), self.times, self.values)


class Added(Signal):
    """What is added to an input's base, as a scenario has it. Any other Signal stands for the whole input."""


def _numbers(what: str, given: ArrayLike) -> Array:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Signal: {what}: not a list of numbers ({error})") from None
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"Signal: {what}: expected a list of one or more finite numbers")
    return numbers
