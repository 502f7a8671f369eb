"""A results folder.

    records/IDENTITY-SEED.json   one run
    cases/IDENTITY.json          the resolved settings and source hashes behind an identity
    models/DIGEST.json           a model's content
    provenance/*.json            versions, commit and hardware, once for each start of a sweep
    verdicts/HASH.json           whether a witness holds on replay, with verify=true
    experiment.json              what an experiment tells its report

Every file appears whole or not at all, and its name follows from its content. So a folder can be read at
any moment, and several sweeps can write to it without a lock.
"""

from __future__ import annotations

import json
import math
import os
import re
import sys
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from falsbench.errors import InputError
from falsbench.sweep.storage.record import FORMAT, Record, as_json, is_sound

if TYPE_CHECKING:
    from falsbench.model.model import Model
    from falsbench.readers.source import ModelSource
    from falsbench.sweep.case import Case

RECORD_FILES = "records/*.json"
# Seconds to wait before each new try to rename a file, about five in all.
_RENAME_PAUSES = tuple(0.01 * 2**count for count in range(9))


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def add(self, record: Record) -> None:
        self.write(f"records/{_name(record['identity'], record['seed'])}", record)

    def add_cases(self, cases: Collection[Case]) -> None:
        """With their models. A folder of a newer format is refused."""
        self.cases()
        try:
            (self.folder / "records").mkdir(parents=True, exist_ok=True)
        except (NotADirectoryError, FileExistsError, FileNotFoundError, PermissionError) as error:
            raise InputError(f"out: cannot make the folder {self.folder}: {error.strerror}") from None
        for digest, content in {case.model_digest: case.model_content for case in cases}.items():
            self.write(f"models/{digest}", content)
        for case in cases:
            described = {"model": case.model, "model_digest": case.model_digest, "settings": case.settings}
            self.write(f"cases/{case.identity}", {"format": FORMAT, **described, "code": case.code})

    def add_provenance(self, origin: Mapping[str, object]) -> None:
        self.write(
            f"provenance/{str(origin['started'])[:19].replace(':', '-')}-{os.urandom(3).hex()}", origin
        )

    def file_of(self, record: Record) -> Path:
        return self.folder / "records" / f"{_name(record['identity'], record['seed'])}.json"

    def record(self, identity: str, seed: int) -> Record | None:
        """The stored run, unless it is missing or damaged."""
        return _read_record(self.folder / "records" / f"{_name(identity, seed)}.json")

    def cases(self) -> dict[str, dict[str, object]]:
        """By identity, without damaged ones."""
        found = {path: _read_json(path) for path in (self.folder / "cases").glob("*.json")}
        return {path.stem: case for path, case in found.items() if isinstance(case, dict)}

    def write(self, name: str, content: object) -> None:
        path = self.folder / f"{name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{os.urandom(8).hex()}.tmp")
        try:
            with draft.open("wb") as file:
                file.write(as_json(content).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave the name without the content
            _rename(draft, path)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise

    def read(self, name: str) -> dict[str, object]:
        path = self.folder / f"{name}.json"
        # Part of the name comes from a record, and must not lead out of the folder.
        content = _read_json(path) if re.fullmatch(r"[\w/-]+", name) else None
        if not isinstance(content, dict):
            raise InputError(f"{path}: missing or damaged")
        return content


@dataclass(frozen=True)
class Results:
    folder: Path
    records: list[Record]  # ordered by model, label, identity and seed
    damaged: list[str]  # the files that hold no whole record, relative to the folder
    experiment: dict[str, object] | None  # the experiment's `report` block

    def damage_note(self) -> str:
        return f"{self.folder}: {len(self.damaged)} damaged and left out: {', '.join(self.damaged)}"

    def source(self, record: Record, run_code: bool = False) -> ModelSource:
        from falsbench.readers.source import ModelSource

        return ModelSource.from_dict(Store(self.folder).read(f"models/{record['model_digest']}"), run_code)

    def model(self, record: Record, run_code: bool = False) -> Model:
        """The model as it was when the run was made. One written in Python loads only with `run_code`."""
        return self.source(record, run_code).load()


def open_results(folder: str | os.PathLike[str], *, may_be_starting: bool = False) -> Results:
    """A folder without records is refused, unless `may_be_starting` and a sweep has begun in it."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such results folder")
    found = {path.name: _read_record(path) for path in sorted((folder / "records").glob("[!.]*.json"))}
    records = [record for record in found.values() if record]
    damaged = [f"records/{name}" for name, record in found.items() if not record]
    if not records and (damaged or not (may_be_starting and (folder / "records").is_dir())):
        cause = f"all of its {len(damaged)} records are damaged, such as {damaged[0]}" if damaged else None
        raise InputError(f"{folder}: {cause or 'the folder holds no records of runs'}")
    experiment = _read_json(folder / "experiment.json")
    if not isinstance(experiment, dict) and (folder / "experiment.json").exists():
        damaged.append("experiment.json")
    return Results(folder, in_order(records), damaged, experiment if isinstance(experiment, dict) else None)


def open_record(file: Path) -> Results:
    """As if its results folder held no other."""
    if (record := _read_record(file)) is None:
        raise InputError(f"{file}: missing or damaged")
    return Results(file.absolute().parents[1], [record], [], None)


def in_order(records: Iterable[Record]) -> list[Record]:
    return sorted(records, key=itemgetter("model", "label", "identity", "seed"))


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses while a reader or a virus scanner has either file open."""
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


def _name(identity: str, seed: int) -> str:
    return f"{identity}-{seed}"


def _read_json(path: Path) -> object:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if isinstance(content, dict) and isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(
            f"{path}: format {content['format']} is newer than format {FORMAT}, which this falsbench reads; "
            "upgrade falsbench"
        )
    return content


def _read_record(path: Path) -> Record | None:
    record = _read_json(path)
    # A copy under another name would count its run twice.
    if not is_sound(record) or path.stem != _name(record["identity"], record["seed"]):
        return None
    # Earlier releases stored an infinite robustness as the largest number.
    for found in filter(None, (record["witness"], record.get("closest"))):
        if found.get("robustness") in (sys.float_info.max, -sys.float_info.max):
            found["robustness"] *= math.inf
    return record
