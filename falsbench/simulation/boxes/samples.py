"""What a black box returns, checked, and cut to the length that is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import Array
from falsbench.model.system import State, System
from falsbench.simulation.boxes.missing import as_floats
from falsbench.simulation.boxes.rounding import spacings

_INSTANT = 1e-9  # samples closer than this share of the duration are a jump
_ROUNDING = 1e-6  # a box may work in single precision
_COARSEST_START = 0.1  # of a variable's size: a first row that is further off is no rounded start


@dataclass(frozen=True)
class BoxTrace:
    """Straight lines join them. Two with one time are a jump, and so are neighbours in different modes."""

    times: Array
    modes: NDArray[np.int64]
    states: Array

    def __getitem__(self, rows: slice) -> "BoxTrace":
        return BoxTrace(self.times[rows], self.modes[rows], self.states[rows])

    @property
    def end(self) -> State:
        return State(int(self.modes[-1]), self.states[-1].copy())

    def at(self, times: Array) -> "BoxTrace":
        """At the time of a jump, the state after it."""
        left = np.searchsorted(self.times, times, side="right") - 1
        right = np.minimum(left + 1, len(self.times) - 1)
        gap = self.times[right] - self.times[left]
        is_smooth = (gap > 0) & (self.modes[left] == self.modes[right])
        share = np.divide(times - self.times[left], gap, out=np.zeros(len(times)), where=is_smooth)
        states = self.states[left] + share[:, None] * (self.states[right] - self.states[left])
        return BoxTrace(times, self.modes[left], states)

    def until(self, time: float) -> "BoxTrace":
        """The last sample is on the line between two, unless one is at that time."""
        if self.times[-1] <= time or time in self.times:
            return self[: np.searchsorted(self.times, time, side="right")]
        kept, last = self[: np.searchsorted(self.times, time)], self.at(np.array([time]))
        return BoxTrace(
            np.append(kept.times, time),
            np.append(kept.modes, last.modes),
            np.vstack([kept.states, last.states]),
        )

    def rates(self, window: float = 0.0) -> Array:
        """Where samples are closer than `window`, from the secant over that much time to either side."""
        rates = np.zeros_like(self.states)
        jumps = np.flatnonzero(np.diff(self.times) <= _INSTANT * self.times[-1]) + 1
        for rows in np.split(np.arange(len(self.times)), jumps):
            if len(rows) < 2:
                continue
            times, states = self.times[rows], self.states[rows]
            order: Any = min(len(rows) - 1, 2)
            rates[rows] = np.gradient(states, times, axis=0, edge_order=order)
            if window:
                first = np.searchsorted(times, times - window)
                last = np.searchsorted(times, times + window, side="right") - 1
                wide = last > first
                rates[rows[wide]] = (states[last] - states[first])[wide] / (times[last] - times[first])[
                    wide, None
                ]
        return rates


class Answer(NamedTuple):
    samples: BoxTrace  # up to the first that is not finite
    effort: float  # the time that the box simulated
    has_ended: bool  # the box says that the trajectory goes no further


def read_answer(answer: Any, system: System, start: State, duration: float) -> Answer:
    """A sample that is at `duration` but for rounding is put there."""
    size = len(system.variables)
    times, states, names = _unpack(answer, size)
    if not len(times):  # a fixed step that is longer than the duration
        times, states, names = np.zeros(1), np.array([start.x[:size]], dtype=float), None
    if times[0] != 0 or not np.all(np.diff(times) >= 0) or not np.isfinite(times[-1]):
        raise InputError("times must start at 0, be finite and never fall")
    _check_first_row(states[0], start.x[:size], system.units[:size])
    states[0] = start.x[:size]
    nearest = times[np.abs(times - duration).argmin()]
    if abs(nearest - duration) <= _ROUNDING * duration:
        times[times == nearest] = duration
    if system.clock is not None:
        states = np.column_stack([states, start.x[system.clock] + times])
    samples = BoxTrace(times, _modes(names, system, start.mode, len(times)), states)
    if len(broken := np.flatnonzero(~np.isfinite(states).all(axis=1))):
        return Answer(samples[: broken[0]], float(times[-1]), has_ended=True)
    return Answer(samples, float(times[-1]), has_ended=getattr(answer, "status", 0) != 0)


def _check_first_row(row: Array, start: Array, units: Array) -> None:
    sizes = np.maximum(np.abs(start), units)
    if np.all((beyond := np.abs(row - start) - _ROUNDING * sizes) <= 0):
        return
    if not np.all(beyond <= np.minimum(spacings(np.nan_to_num(row)[None], sizes), _COARSEST_START * sizes)):
        raise InputError(f"the first row of states is {row}, but must be the start, {start}")


def _unpack(answer: Any, size: int) -> tuple[Array, Array, Any]:
    if hasattr(answer, "t") and hasattr(answer, "y"):
        answer = answer.t, as_floats(answer.y).T
    if not isinstance(answer, (tuple, list)) or len(answer) not in (2, 3):
        raise InputError(f"expected (times, states) or (times, states, modes), found {answer!r:.80}")
    try:
        times, states = as_floats(answer[0]), as_floats(answer[1])
    except (TypeError, ValueError) as error:
        raise InputError(f"times and states must be arrays of numbers ({error})") from None
    if times.ndim != 1:
        raise InputError(f"times must be a list of numbers, found {answer[0]!r:.80}")
    if size == 1 and states.ndim == 1:
        states = states[:, None]
    if len(times) and states.shape != (len(times), size):
        raise InputError(
            f"states has shape {states.shape}, but must have {(len(times), size)}:"
            " a row for each time, a column for each variable"
        )
    return times, states, answer[2] if len(answer) == 3 else None


def _modes(names: Any, system: System, first: int, count: int) -> NDArray[np.int64]:
    if names is None:
        return np.full(count, first)
    if isinstance(names, str) or not isinstance(names, (Sequence, np.ndarray)) or len(names) != count:
        raise InputError(f"modes must list a mode's name for each of the {count} times")
    try:
        return np.array([system.mode_index[str(name)] for name in names])
    except KeyError as error:
        raise InputError(unknown("mode", error.args[0], system.mode_index)) from None
