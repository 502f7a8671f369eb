"""What a black box returns, checked and cut to the length that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import Array
from falsbench.model.system import State, System

_INSTANT = 1e-9  # samples closer than this share of the duration are a jump
_ROUNDING = 1e-6  # a box may work in single precision


@dataclass(frozen=True)
class Samples:
    """Straight lines join them. Two with one time are a jump, and so are neighbours in different modes."""

    times: Array
    modes: NDArray[np.int64]
    states: Array

    def __getitem__(self, rows: slice) -> "Samples":
        return Samples(self.times[rows], self.modes[rows], self.states[rows])

    @property
    def end(self) -> State:
        return State(int(self.modes[-1]), self.states[-1].copy())

    def at(self, times: Array) -> "Samples":
        """At the time of a jump, the state after it."""
        left = np.searchsorted(self.times, times, side="right") - 1
        right = np.minimum(left + 1, len(self.times) - 1)
        gap = self.times[right] - self.times[left]
        is_smooth = (gap > 0) & (self.modes[left] == self.modes[right])
        share = np.divide(times - self.times[left], gap, out=np.zeros(len(times)), where=is_smooth)
        states = self.states[left] + share[:, None] * (self.states[right] - self.states[left])
        return Samples(times, self.modes[left], states)

    def rates(self) -> Array:
        rates = np.zeros_like(self.states)
        jumps = np.flatnonzero(np.diff(self.times) <= _INSTANT * self.times[-1]) + 1
        for rows in np.split(np.arange(len(self.times)), jumps):
            if len(rows) > 1:
                order: Any = min(len(rows) - 1, 2)
                rates[rows] = np.gradient(self.states[rows], self.times[rows], axis=0, edge_order=order)
        return rates


def read_samples(answer: Any, system: System, start: State, duration: float) -> tuple[Samples, float]:
    """The samples up to `duration` or to the first that is not finite, and the time that the box spent."""
    size = len(system.variables)
    times, states, names = _unpack(answer, size)
    if times[0] != 0 or not np.all(np.diff(times) >= 0) or not np.isfinite(times[-1]):
        raise InputError("times must start at 0, be finite and never fall")
    if not np.all(
        np.abs(states[0] - start.x[:size]) <= _ROUNDING * np.maximum(np.abs(start.x), system.units)[:size]
    ):
        raise InputError(f"the first row of states is {states[0]}, but must be the start, {start.x[:size]}")
    if system.clock is not None:
        states = np.column_stack([states, start.x[system.clock] + times])
    if abs(times[-1] - duration) <= _ROUNDING * duration:
        times[times >= min(times[-1], duration)] = duration
    samples = Samples(times, _modes(names, system, start.mode, len(times)), states)
    if len(broken := np.flatnonzero(~np.isfinite(states).all(axis=1))):
        samples = samples[: broken[0]]
    elif times[-1] < duration and getattr(answer, "status", 0) == 0:
        raise InputError(
            f"times end at {times[-1]:g}, before the duration {duration:g};"
            " to end a trajectory early, add a row of NaN"
        )
    if samples.times[-1] > duration:
        kept, last = (
            samples[: np.searchsorted(times, duration, side="left")],
            samples.at(np.array([duration])),
        )
        samples = Samples(
            np.append(kept.times, duration),
            np.append(kept.modes, last.modes),
            np.vstack([kept.states, last.states]),
        )
    return samples, float(times[-1])


def _unpack(answer: Any, size: int) -> tuple[Array, Array, Any]:
    if hasattr(answer, "t") and hasattr(answer, "y"):
        answer = answer.t, np.transpose(answer.y)
    if not isinstance(answer, (tuple, list)) or len(answer) not in (2, 3):
        raise InputError(f"expected (times, states) or (times, states, modes), found {answer!r:.80}")
    try:
        times, states = np.array(answer[0], dtype=float), np.array(answer[1], dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"times and states must be arrays of numbers ({error})") from None
    if times.ndim != 1 or not len(times):
        raise InputError(f"times must be a list of numbers, found {answer[0]!r:.80}")
    if size == 1 and states.ndim == 1:
        states = states[:, None]
    if states.shape != (len(times), size):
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
