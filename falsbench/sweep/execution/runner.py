"""A sweep: check every case, run what the folder lacks, and store each run as it ends."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

from falsbench.sweep.case import Case, Outcome
from falsbench.sweep.config.options import Options
from falsbench.sweep.config.plan import SweepPlan
from falsbench.sweep.execution.pool import Pool
from falsbench.sweep.execution.progress import Progress
from falsbench.sweep.storage.provenance import provenance
from falsbench.sweep.storage.record import Record
from falsbench.sweep.storage.store import Store


class SweepObserver(Protocol):
    def begin(self, missing: int, stored: int) -> None: ...

    def got_on(self, case: Case, seed: int, progress: Progress) -> None: ...

    def finished(self, record: Record) -> None: ...


class _FailedFast(Exception):
    pass


class Sweep:
    """Checked cases with their seeds. It is plain data, so a launcher can carry a part of it elsewhere."""

    def __init__(self, options: Options, code_folders: Sequence[str]) -> None:
        self.options, self.code_folders, self.store = options, code_folders, Store(options.out)
        self.cases: dict[str, Case] = {}
        self.seeds: dict[str, dict[int, None]] = {}  # by identity, as ordered sets
        self._unfinished: dict[tuple[str, int], tuple[Case, Progress]] = {}
        self._added: list[tuple[Case, list[int]]] = []  # each addition, without the runs of earlier ones

    def add(self, case: Case, seeds: Sequence[int]) -> None:
        self.cases.setdefault(case.identity, case)
        self._added.append((case, [seed for seed in seeds if seed not in self.seeds.get(case.identity, ())]))
        self.seeds.setdefault(case.identity, {}).update(dict.fromkeys(seeds))

    def runs(self) -> Iterator[tuple[Case, int]]:
        return ((case, seed) for identity, case in self.cases.items() for seed in self.seeds[identity])

    @property
    def size(self) -> int:
        return sum(map(len, self.seeds.values()))

    def parts(self) -> list["Sweep"]:
        """One sweep for each config of the plan, for jobs that may start in another folder."""
        options = replace(self.options, out=self.options.out.resolve())
        parts = [Sweep(options, self.code_folders) for _ in self._added]
        for part, (case, seeds) in zip(parts, self._added, strict=True):
            part.add(case, seeds)
        return parts

    def records(self) -> list[Record]:
        """What the folder holds of this sweep."""
        return [record for case, seed in self.runs() if (record := self.store.record(case.identity, seed))]

    def outdated(self) -> list[Case]:
        """The cases that the folder also holds with the same settings but other code or model content."""
        stored = [case for identity, case in self.store.cases().items() if identity not in self.cases]
        return [
            case
            for case in self.cases.values()
            if any((old.get("model"), old.get("settings")) == (case.model, case.settings) for old in stored)
        ]

    def prepare(self, plan: SweepPlan, pool: Pool) -> None:
        """Raise InputError for any case that cannot run; only then write to the folder."""
        pool.grow(1)
        origin = provenance()
        for config in plan.configs:
            self.add(pool.prepare(config), config["seed"])
        self.store.add_cases(self.cases.values())
        if plan.report is not None:
            self.store.write("experiment", plan.report)
        how = {"backend": self.options.backend, "workers": self.options.workers}
        seeds = {identity: list(seeds) for identity, seeds in self.seeds.items()}
        self.store.add_provenance({**origin, **how, "seeds": seeds})

    def run(self, pool: Pool, observer: SweepObserver) -> None:
        missing = [(case, seed) for case, seed in self.runs() if not self._is_done(case, seed)]
        lock = threading.Lock()

        def listener(case: Case, seed: int, progress: Progress) -> None:
            with lock:
                self._unfinished[case.identity, seed] = case, progress
                observer.got_on(case, seed, progress)

        def finish(case: Case, seed: int, outcome: Outcome) -> None:
            record = case.record(seed, outcome)
            # Another sweep into the same folder may have finished this run in the meantime.
            if outcome.status != "crashed" or not self._is_done(case, seed):
                self.store.add(record)
            with lock:
                self._unfinished.pop((case.identity, seed), None)
                observer.finished(record)
            if outcome.status == "crashed" and self.options.fail_fast:
                raise _FailedFast

        with ExitStack() as stack, suppress(_FailedFast):
            pool.grow(self.options.local_workers(len(missing)))
            spread = pool.spread
            if self.options.backend == "dask" and missing:
                from falsbench.sweep.execution import cluster

                pool.close()
                client = stack.enter_context(cluster.connect(self.options))
                spread = partial(cluster.spread, client, folders=self.code_folders)
            observer.begin(len(missing), self.size - len(missing))
            spread(missing, finish, listener)

    def keep_unfinished(self) -> Iterator[tuple[Case, int, Progress, Path]]:
        """After an interrupt: store the best input of each run that was under way. It is no record."""
        for (identity, seed), (case, progress) in list(self._unfinished.items()):
            names = {"model": case.model, "requirement": case.requirement, "label": case.label, "seed": seed}
            self.store.write(name := f"interrupted/{identity}-{seed}", names | progress._asdict())
            yield case, seed, progress, self.options.out / f"{name}.json"

    def _is_done(self, case: Case, seed: int) -> bool:
        record = self.store.record(case.identity, seed)
        return record is not None and record["status"] != "crashed"
