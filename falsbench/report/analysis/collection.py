"""The contents of one or more results folders, as one body of runs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike

from falsbench.errors import InputError
from falsbench.report.analysis.groups import RunGroup, by_model, group_runs
from falsbench.report.analysis.outline import Outline, check_outline, merge
from falsbench.report.analysis.paper import default_outline
from falsbench.report.analysis.units import Unit, unit_named
from falsbench.report.text import counted
from falsbench.sweep.storage.record import Record
from falsbench.sweep.storage.store import Results, open_results

Folder = str | PathLike[str]


@dataclass(frozen=True)
class Collection:
    sources: Sequence[Results]
    cost: Unit | None = None  # as asked for; it goes before that of an experiment

    @cached_property
    def studies(self) -> list[Record]:
        """The runs of `mine`, `shrink` and `estimate`, which are steps to one answer and not rivals."""
        return [record for results in self.sources for record in results.records if _is_study(record)]

    @cached_property
    def groups(self) -> list[RunGroup]:
        records = (record for results in self.sources for record in results.records if not _is_study(record))
        stated = self._stated_outline and self._stated_outline.cost
        groups = group_runs(records, self._problem, self.cost or (unit_named(stated) if stated else None))
        for rivals in by_model(groups).values():
            horizon = self._horizon(rivals[0].first) if len(rivals) > 1 else None
            for group in rivals:
                group.horizon = horizon
        return groups

    def _problem(self, record: Record) -> str:
        """Runs with and without the equations are rivals on one task."""
        if record["settings"].get("model", {}).get("opaque"):
            with suppress(InputError):
                source = self.home(record).source(record)
                options = {key: value for key, value in source.options.items() if key != "opaque"}
                return replace(source, options=options).digest
        return record["model_digest"]

    def _horizon(self, record: Record) -> float | None:
        """None also where the folder lacks the model, or reading it would run code."""
        with suppress(InputError):
            return self.home(record).model(record).horizon
        return None

    @cached_property
    def outline(self) -> Outline:
        return self._stated_outline or default_outline(self.groups)

    @cached_property
    def _stated_outline(self) -> Outline | None:
        outlines = [check_outline(r.experiment, f"{r.folder}: report") for r in self.sources if r.experiment]
        return merge(outlines) if outlines else None

    @cached_property
    def _homes(self) -> dict[int, int]:
        return {id(record): k for k, results in enumerate(self.sources) for record in results.records}

    def folder_number(self, record: Record) -> int:
        return self._homes[id(record)] + 1

    def home(self, record: Record) -> Results:
        return self.sources[self._homes[id(record)]]

    @property
    def warnings(self) -> list[str]:
        """Folders go by number, so that a published report holds no path."""
        warnings = [
            f"Warning: left out {counted(len(results.damaged), 'damaged file')}"
            f"{f' of folder {k}' if len(self.sources) > 1 else ''}: {', '.join(results.damaged)}."
            for k, results in enumerate(self.sources, 1)
            if results.damaged
        ]
        if twice := len(self._homes) - len(self.studies) - sum(len(group.records) for group in self.groups):
            warnings.append(f"Warning: left out {counted(twice, 'run')} that another folder holds too.")
        return warnings


def _is_study(record: Record) -> bool:
    return str(record["settings"].get("method", {}).get("_target_")).startswith("falsbench.studies.")


def collect(folders: Folder | Sequence[Folder], cost: str | None = None) -> Collection:
    unit = None if cost is None else unit_named(cost)
    if isinstance(folders, str | PathLike):
        folders = [folders]
    if not folders:
        raise InputError("no results folder was given")
    return Collection([open_results(folder) for folder in folders], unit)
