"""All that fixes one simulation, as plain data, by name. A witness is a scenario that violates."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from numbers import Real
from typing import Self, TypeVar

import numpy as np

from falsbench.errors import InputError, at, unknown
from falsbench.limits import MAX_PIECES
from falsbench.model.inputs import Added, Input, Signal
from falsbench.model.system import State, System

FORMAT = 1  # of a scenario file
_SAME = 1e-9  # times, and values as a share of their range, that differ by less are one
# What a record says of a scenario, beside the scenario itself.
_FINDINGS = (
    "format",
    "requirement",
    "robustness",
    "explanation",
    "undecided",
    "undefined",
    "distance",
    "transitions_short",
    "matters",
    "simulations",
)

Value = TypeVar("Value")
Choices = Sequence[Mapping[str, object]]  # one entry for each stay; docs/choices.md lists their keys


@dataclass(frozen=True)
class Scenario:
    mode: str | None
    state: Mapping[str, float]  # the variables and the uncertain constants
    duration: float
    inputs: Mapping[str, Sequence[float]] = field(default_factory=dict)
    input_times: Mapping[str, Sequence[float]] = field(default_factory=dict)
    choices: Choices | None = None

    @classmethod
    def of(cls, system: System, start: State, duration: float, choices: Choices | None = None) -> Self:
        bare = cls(**system.describe(start, duration), duration=float(duration), choices=choices)
        return bare.timed(system.inputs)

    @classmethod
    def read(cls, data: object) -> Self:
        """From a witness, a record's `closest`, or the content of a scenario file."""
        if not isinstance(data, Mapping):
            raise InputError(f"expected a mapping, as a witness is, not {data!r:.60}")
        if data.get("format", FORMAT) != FORMAT:
            raise InputError(f"format: this falsbench reads format {FORMAT}, not {data['format']!r:.20}")
        for key in ("mode", "requirement"):
            if not isinstance(data.get(key), str | None):
                raise InputError(f"{key}: expected text, not {data[key]!r:.60}")
        own = [each.name for each in fields(cls)]
        if extra := [key for key in data if key not in (*own, *_FINDINGS)]:
            raise InputError(unknown("key", str(extra[0]), own))
        if data.get("duration") is None:
            raise InputError("duration: missing")
        if (duration := _number("duration", data["duration"])) < 0:
            raise InputError(f"duration: expected a time that is not negative, but got {duration:g}")
        return cls(
            mode=data.get("mode"),
            state=_by_name(data, "state", _number),
            duration=duration,
            inputs=_by_name(data, "inputs", _numbers),
            input_times=_by_name(data, "input_times", _numbers),
            choices=data.get("choices"),
        )

    def as_dict(self) -> dict[str, object]:
        """As a record has it, without what is empty."""
        optional = {"inputs": self.inputs, "input_times": self.input_times, "choices": self.choices}
        required = {"mode": self.mode, "state": self.state, "duration": self.duration}
        return required | {key: value for key, value in optional.items() if value}

    @property
    def changes(self) -> int:
        """How often an input takes another value."""
        return sum(before != after for values in self.inputs.values() for before, after in pairwise(values))

    def timed(self, inputs: Mapping[str, Input]) -> Self:
        """An input without times gets those of its pieces, so that another horizon cannot move them."""
        if extra := [name for name in self.inputs if name not in inputs]:
            raise InputError(unknown("input", extra[0], inputs))
        own = {name: _beginnings(inputs[name], len(values)) for name, values in self.inputs.items()}
        return replace(self, input_times={name: self.input_times.get(name, own[name]) for name in own})

    def signals(self, inputs: Mapping[str, Input]) -> dict[str, Signal]:
        """Of the inputs that have times. One value stands for all."""
        signals: dict[str, Signal] = {}
        for name, times in self.input_times.items():
            if name not in inputs or name not in self.inputs:
                raise InputError(f"input_times: {unknown('input', name, inputs.keys() & self.inputs)}")
            values = self.inputs[name]
            with at(f"input {name}"):
                signals[name] = Added([0.0] if len(values) == 1 else times, values, inputs[name].shape)
        return signals

    def on_pieces(self, inputs: Mapping[str, Input]) -> tuple[Self, dict[str, Signal]]:
        """With a value for each of the model's pieces; and apart, the signals that those cannot follow."""
        values, times, apart = dict(self.inputs), dict[str, list[float]](), {}
        for name, signal in self.signals(inputs).items():
            own = inputs[name]
            fitted = (
                signal if own.min_gap or own.can_follow(signal) else _resampled(own, signal, self.duration)
            )
            if fitted is None or not own.can_follow(fitted):
                del values[name]
                apart[name] = signal
            else:
                values[name] = fitted.values.tolist()
                times |= {name: fitted.times.tolist()} if own.min_gap else {}
        return replace(self, inputs=values, input_times=times), apart

    def start(self, system: System) -> State:
        """A variable left out has the value that Init fixes, and an input the middle of its range."""
        fitted, apart = self.on_pieces(system.inputs)
        for name, signal in apart.items():
            raise InputError(f"input {name}: {why_not(system.inputs[name], signal)}")
        values, usual_mode = system.completed(self.state)
        x = system.vectors.read(values, fitted.inputs, fitted.input_times)
        return State(system.mode_of(self.mode or usual_mode, x), x)


def within_range(own: Input, signal: Signal) -> bool:
    return own.range[0] <= signal.values.min() and signal.values.max() <= own.range[1]


def why_not(own: Input, signal: Signal) -> str:
    """Why a start cannot hold this signal."""
    low, high = own.range
    if len(outside := signal.values[(signal.values < low) | (signal.values > high)]):
        return f"{outside[0]:g} is outside its range, [{low:g}, {high:g}]"
    if own.min_gap:
        return f"it may have up to {own.count} values from time 0, at least {own.min_gap:g} apart"
    if not own.varies:
        return "it changes, and the model keeps it constant"
    return f"its times are not those of the model's pieces, which begin every {own.every:g}"


def _beginnings(own: Input, count: int) -> list[float]:
    every = own.every
    if own.has_open_count and count != own.count:
        every = own.span / max(count - (own.count - own.pieces), 1)
    return [0.0, *(position * every for position in range(1, count))]


def _resampled(own: Input, signal: Signal, duration: float) -> Signal | None:
    """At the times of the pieces, if that gives the same course up to `duration`."""
    count = own.count
    if own.is_endless:
        count = min(max(own.count_until(min(duration, signal.times[-1])) + 1, count), MAX_PIECES)
    times = np.array(_beginnings(own, count))
    fitted = Signal(times, signal(times * (1 + _SAME)) if own.shape == "step" else signal(times), own.shape)
    corners = np.unique(np.concatenate([times, signal.times, [duration]]).clip(0.0, duration))
    widths = np.diff(corners)
    is_long = widths > _SAME * duration
    # Four points fix a cubic.
    probes = np.ravel(corners[:-1][is_long] + np.outer([0.2, 0.4, 0.6, 0.8], widths[is_long]))
    is_same = np.allclose(fitted(probes), signal(probes), rtol=0.0, atol=_SAME * np.ptp(own.range))
    return fitted if is_same else None


def _by_name(data: Mapping[str, object], key: str, read: Callable[[str, object], Value]) -> dict[str, Value]:
    given = {} if data.get(key) is None else data[key]
    if not isinstance(given, Mapping):
        raise InputError(f"{key}: expected a mapping of names to values, not {given!r:.60}")
    return {name: read(f"{key}.{name}", value) for name, value in given.items()}


def _numbers(place: str, given: object) -> list[float]:
    """One number stands for a list of one."""
    items = given if isinstance(given, list | tuple | np.ndarray) else [given]
    return [_number(place, item) for item in items]


def _number(place: str, given: object) -> float:
    with suppress(OverflowError):
        if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
            return float(given)
    raise InputError(f"{place}: expected a finite number, not {given!r:.60}")
