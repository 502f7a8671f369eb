"""What a second integrator has said of the witnesses of a results folder, as `verdicts/HASH.json`."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from falsbench.errors import InputError
from falsbench.sweep.storage.record import FORMAT, Record, Witness, witnesses_of
from falsbench.sweep.storage.store import Store


class Ruling(NamedTuple):
    holds: bool | None  # None if the replay was lost, which calls for another
    reason: str
    caveat: str = ""


class RunWitness(NamedTuple):
    """One witness of a run."""

    record: Record
    way: int  # from 1
    witness: Witness

    @property
    def key(self) -> str:
        """The identity covers the model and the code, so no verdict outlives a change of either."""
        text = json.dumps([self.record["identity"], self.witness], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def claims_of(record: Record) -> list[RunWitness]:
    return [RunWitness(record, way, witness) for way, witness in enumerate(witnesses_of(record), 1)]


@dataclass(frozen=True)
class Replay:
    """The job of a worker: to verify a witness on the stored model."""

    model: Mapping[str, object]
    witness: Witness

    def __call__(self, _: Callable[[object], None]) -> Ruling:
        from falsbench.evaluation.verification import verify_briefly  # only a worker loads the engine
        from falsbench.readers.source import ModelSource

        found = verify_briefly(ModelSource.from_dict(self.model, run_code=True).load(), self.witness)
        return Ruling(found.holds, found.reason, found.caveat)


@dataclass(frozen=True)
class Rulings:
    store: Store

    def add(self, claim: RunWitness, ruling: Ruling) -> None:
        self.store.write(f"verdicts/{claim.key}", {"format": FORMAT, **ruling._asdict()})

    def on(self, claim: RunWitness) -> Ruling | None:
        """The stored one, unless it is missing or damaged."""
        with suppress(InputError):
            holds, reason, caveat = map(self.store.read(f"verdicts/{claim.key}").get, Ruling._fields)
            if isinstance(holds, bool | None) and isinstance(reason, str) and isinstance(caveat, str):
                return Ruling(holds, reason, caveat)
        return None

    def refute(self, claim: RunWitness) -> bool:
        """Whether it was replayed and did not hold."""
        ruling = self.on(claim)
        return ruling is not None and not ruling.holds
