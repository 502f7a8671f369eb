"""Records written to files, in one of the formats of `falsbench export`."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from falsbench.errors import InputError
from falsbench.sweep.storage.record import Record, as_json, flatten, split, task_of
from falsbench.sweep.storage.verdicts import Rulings, claims_of

if TYPE_CHECKING:
    from falsbench.readers.source import ModelSource

_LONGEST_NAME = 100  # characters, of a method's file


@dataclass(frozen=True)
class Exporter:
    source_of: Callable[[Record], "ModelSource"]
    rulings: Rulings

    def write(self, kind: str, records: Sequence[Record], file: TextIO) -> None:
        """As `jsonl`, `csv` or `arch`."""
        if kind == "csv":
            from falsbench.sweep.storage.table import write_csv

            write_csv(records, file)
        elif kind == "arch":
            from falsbench.sweep.storage.arch import write_arch

            write_arch(records, self.source_of, file, self.is_refuted)
        else:
            file.writelines(f"{as_json(record)}\n" for record in records)

    def write_file(self, kind: str, records: Sequence[Record], path: Path) -> str:
        """Returns a line that says what was written."""
        with _whole_or_absent(path) as file:
            self.write(kind, records, file)
        return f"Wrote {len(records)} {'run' if len(records) == 1 else 'runs'} to {path}."

    def write_witnesses(self, kind: str, records: Sequence[Record], folder: Path) -> str:
        """As `scenarios` or `signals`. Returns a line that says what was written."""
        from falsbench.sweep.storage.witness_files import remove_files, write_scenarios, write_signals

        write = write_scenarios if kind == "scenarios" else write_signals
        sound = [record for record in records if not self.is_refuted(record)]
        refuted = len(records) - len(sound)
        if refuted:  # an earlier export may have written them
            remove_files(records, folder, [".json"] if kind == "scenarios" else [".csv", ".mat"])
        left_out = f" Runs whose witness failed on replay are left out: {refuted}." * bool(refuted)
        if count := write(sound, lambda record: self.source_of(record).load(), folder):
            witnesses = "1 witness" if count == 1 else f"{count} witnesses"
            return f"Wrote the {kind} of {witnesses} to {folder}.{left_out}"
        return f"Nothing to write: no counterexample was found in any of the {len(sound)} runs.{left_out}"

    def is_refuted(self, record: Record) -> bool:
        return any(map(self.rulings.refute, claims_of(record)))


def files_of(kind: str, records: Sequence[Record], folder: Path) -> dict[Path, Sequence[Record]]:
    """The validator's CSV has a file for each method. The other tables have one for all."""
    if kind != "arch":
        return {folder / f"runs.{kind}": records}
    files, taken = dict[Path, Sequence[Record]](), Counter[str]()
    for method, own in by_method(records).items():
        name = re.sub(r"[^\w=.]+", "-", method).strip("-.")[:_LONGEST_NAME]
        taken[name.lower()] += 1  # a file system may ignore case
        files[folder / (name + f".{taken[name.lower()]}" * (taken[name.lower()] > 1) + ".csv")] = own
    return files


def by_method(records: Sequence[Record]) -> dict[str, list[Record]]:
    """By label, and by any setting in which runs with that label on one task differ."""
    settings = {record["identity"]: flatten(record["settings"]) for record in records}
    telling = defaultdict[str, set[str]](set)
    for (label, _), rivals in split(records, lambda record: (record["label"], task_of(record))).items():
        first, *others = (settings[record["identity"]] for record in rivals)
        telling[label] |= {key for own in others for key in first | own if own.get(key) != first.get(key)}

    def name(record: Record) -> str:
        label, own = record["label"], settings[record["identity"]]
        keys = sorted(telling[label] & own.keys())
        return " ".join([label, *(f"{key.rpartition('.')[2]}={own[key]}" for key in keys)])

    return split(records, name)


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[TextIO]:
    """An older file goes first, so that it cannot pass for this one."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        try:
            with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
