"""Everything about a run but its seed, fixed before the sweep starts."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from falsbench.sweep.storage.record import FORMAT, Endings, Record, Settings, Witness, as_instance


class Kind(Enum):
    READING = auto()  # how the model was read
    LIMIT = auto()  # what is never searched, which matters only where nothing is found
    WARNING = auto()  # what may make a search pointless


class Note(NamedTuple):
    kind: Kind
    text: str

    def __str__(self) -> str:
        return f"{'warning' if self.kind is Kind.WARNING else 'note'}: {self.text}"


@dataclass(frozen=True)
class Outcome:
    """How a run went, in the fields of its record. The defaults are those of a run that was lost whole."""

    status: str
    sim_time: float = 0.0
    sensitivity_time: float = 0.0
    simulations: int = 0
    gradients: int = 0
    wall_time: float = 0.0
    witness: Witness | None = None
    error: str | None = None
    stopped_by: str = "error"
    endings: Endings | None = None
    closest: Witness | None = None
    idle_premises: list[str] | None = None
    repeatable: bool | None = None
    witnesses: list[Witness] | None = None
    milestones: list[list[float]] | None = None
    answer: Mapping[str, object] | None = None
    pieces: Mapping[str, int] | None = None


@dataclass(frozen=True)
class Case:
    """Plain data, so that it travels to workers that share no disk."""

    model: str
    model_digest: str
    model_content: Mapping[str, object]
    settings: Settings
    code: dict[str, str]  # a hash for each module
    pickled_method: bytes | None = None  # None: built from the settings
    notes: tuple[Note, ...] = ()  # on the model, for the user
    requirement: str | None = None
    searched: list[str] | None = None
    runs_code: bool = False  # whether loading the model does

    @cached_property
    def identity(self) -> str:
        described = [self.model, self.model_digest, self.settings, self.code]
        return hashlib.sha256(json.dumps(_canonical(described)).encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        method = self.settings["method"]
        return str(method.get("label") or method["name"])

    def record(self, seed: int, outcome: Outcome) -> Record:
        optimizer = self.settings["optimizer"]
        return {
            "model": self.model,
            "requirement": self.requirement,
            "instance": as_instance(self.settings.get("model", {}).get("instance")),
            "method": str(self.settings["method"]["name"]),
            "label": self.label,
            "optimizer": str(optimizer["name"]) if optimizer else None,
            "seed": seed,
            "status": outcome.status,
            "sim_time": outcome.sim_time,
            "sensitivity_time": outcome.sensitivity_time,
            "simulations": outcome.simulations,
            "gradients": outcome.gradients,
            "wall_time": outcome.wall_time,
            "witness": outcome.witness,
            "error": outcome.error,
            "stopped_by": outcome.stopped_by,
            "endings": outcome.endings,
            "closest": outcome.closest,
            "idle_premises": outcome.idle_premises,
            "repeatable": outcome.repeatable,
            "searched": self.searched,
            "pieces": outcome.pieces,
            "witnesses": outcome.witnesses,
            "milestones": outcome.milestones,
            "answer": outcome.answer,
            "settings": json.loads(json.dumps(self.settings), parse_constant=_spelled_out),
            "model_digest": self.model_digest,
            "identity": self.identity,
            "format": FORMAT,
        }


def _canonical(value: object) -> object:
    """The same for T=10 and T=10.0, and for any order of keys."""
    if isinstance(value, Mapping):
        return {str(key): _canonical(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _spelled_out(constant: str) -> str:
    """JSON has no infinity, so a record has the text `inf`."""
    return str(float(constant))
