"""All that fixes one simulation, as plain data, by name. A witness is a scenario that violates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Self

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
_KINDS = {"mode": str, "state": Mapping, "duration": Real, "inputs": Mapping, "input_times": Mapping}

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
        own = [each.name for each in fields(cls)]
        if extra := [key for key in data if key not in (*own, *_FINDINGS)]:
            raise InputError(unknown("key", str(extra[0]), own))
        given: dict[str, Any] = {"mode": None, "state": {}}
        given |= {key: data[key] for key in own if data.get(key) is not None}
        for key, kind in _KINDS.items():
            if (given.get(key) is not None or key == "duration") and not isinstance(given.get(key), kind):
                raise InputError(f"{key}: missing, or of the wrong type")
        if not 0 <= data["duration"] < math.inf:
            raise InputError(f"duration: expected a finite time, not negative, but got {data['duration']}")
        return cls(**given)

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
