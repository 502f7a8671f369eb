"""All that fixes one simulation, as plain data, by name. A witness is a scenario that violates."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Self, TypeVar

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.model.system import State, System

FORMAT = 1  # of a scenario file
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
        return cls(**system.describe(start, duration), duration=float(duration), choices=choices)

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

    def start(self, system: System) -> State:
        """A variable left out has the value that Init fixes, and an input the middle of its range."""
        values, usual_mode = system.completed(self.state)
        x = system.vectors.read(values, self.inputs, self.input_times)
        return State(system.mode_of(self.mode or usual_mode, x), x)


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
