"""A sweep as the user sees it: progress, crashes as they happen, and the outcome."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from falsbench.cli import answer
from falsbench.cli.hydra_app import Launcher
from falsbench.cli.terminal import complain, plain, say
from falsbench.sweep.case import Case
from falsbench.sweep.config.plan import Plan
from falsbench.sweep.execution.pool import Pool
from falsbench.sweep.execution.progress import Progress as RunProgress
from falsbench.sweep.execution.progress import Ticker
from falsbench.sweep.execution.runner import Sweep
from falsbench.sweep.storage.record import Record


class Display:
    """A bar on a terminal, and a line for each tenth of the runs anywhere else."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = (
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("runs, {task.description}"),
            TimeRemainingColumn(),
        )
        self._bar = Progress(
            *columns,
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._console.is_terminal,
        )
        self._total = self._done = self._falsified = 0
        self._tickers: dict[tuple[str, int], Ticker] = defaultdict(Ticker)
        self._causes: set[str] = set()

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def begin(self, missing: int, stored: int) -> None:
        if stored:
            complain(f"Resuming: {stored} of {stored + missing} runs are already stored.")
        self._total, self._task = missing, self._bar.add_task("0 falsified", total=missing)
        self._bar.start()

    def got_on(self, case: Case, seed: int, progress: RunProgress) -> None:
        if self._tickers[case.identity, seed].is_due():
            self._console.print(plain(f"{case.label} on {case.model}, seed {seed}: {progress}"))

    def finished(self, record: Record) -> None:
        self._done += 1
        self._falsified += record["status"] == "falsified"
        self._bar.update(self._task, advance=1, description=f"{self._falsified} falsified")
        if record["status"] == "crashed":
            # The calls that led to a cause are shown once.
            error, run = record["error"], f"{record['label']} on {record['model']}, seed {record['seed']}"
            shown = error.partition("\n")[0] if error in self._causes else error
            self._causes.add(error)
            self._console.print(plain(f"crashed: {run}: {shown}"))
        is_tenth = self._total >= 20 and self._done * 10 // self._total > (self._done - 1) * 10 // self._total
        if is_tenth and self._bar.disable:
            complain(f"{self._done}/{self._total} runs, {self._falsified} falsified")


def run_plan(plan: Plan, pool: Pool, launcher: Launcher | None = None) -> int:
    sweep, folder = make_runs(plan, pool, launcher), plan.options.out
    records = sweep.records()
    is_single = len(records) == sweep.size == 1
    if plan.report is not None:
        from falsbench.report import write_report

        say(f"Report: {write_report([folder], run_code=True)}")
    elif not is_single:
        from falsbench.report import print_table

        print_table(records)
    for line in (
        *(answer.of_one_run(records[0], folder) if is_single else answer.of_many_runs(records)),
        *qualifications(sweep, records),
    ):
        say(line)
    return int(len(records) < sweep.size or any(record["status"] == "crashed" for record in records))


def make_runs(plan: Plan, pool: Pool, launcher: Launcher | None = None) -> Sweep:
    sweep, folder = Sweep(plan.options, pool.code_folders), plan.options.out
    pool.grow(plan.options.local_workers(1 if launcher else sum(len(c["seed"]) for c in plan.configs)))
    # Imported here, while the workers are busy with their own imports.
    from falsbench.report import check_outline

    check_outline(plan.report, "report")
    sweep.prepare(plan, pool)
    for case in sweep.outdated():
        complain(
            f"warning: {folder} holds runs of {case.label} on {case.model} from other code or model content; "
            "they are kept apart from this sweep's"
        )
    # A warning may be a reason not to wait for the search. The other notes qualify its answer.
    for warning in (note for note in _notes(sweep.cases.values()) if note.startswith("warning")):
        complain(warning)
    try:
        _run(sweep, pool, launcher)
    except (KeyboardInterrupt, OSError):
        with suppress(OSError):
            for case, seed, progress, file in sweep.keep_unfinished():
                complain(f"{case.label} on {case.model}, seed {seed}: {progress}. Its input is in {file}.")
        complain(f"The sweep stopped early. Every finished run is stored. {_how_to_resume(folder)}")
        raise
    return sweep


def qualifications(sweep: Sweep, records: Sequence[Record]) -> Iterator[str]:
    """What was never searched, which runs are missing, and where the others are."""
    yield from (note for note in _notes(sweep.cases.values()) if not note.startswith("warning"))
    yield from _what_is_missing(records, sweep.size, sweep.options.out)
    yield f"Results: {sweep.options.out}"


def _run(sweep: Sweep, pool: Pool, launcher: Launcher | None = None) -> None:
    if launcher:
        pool.close()
        parts = sweep.parts()
        launcher(partial(_run_part, parts), len(parts), sweep.options.out / "hydra")
    else:
        with Display() as display, pool:
            sweep.run(pool, display)


def _run_part(parts: Sequence[Sweep], index: int) -> None:
    _run(parts[index], Pool(parts[index].code_folders))


def _notes(cases: Iterable[Case]) -> list[str]:
    """Each once, and with its model's name if there are several."""
    cases = list(cases)
    is_one = len({case.model for case in cases}) == 1
    lines = (
        note if is_one else note.replace(": ", f": {case.model}: ", 1)
        for case in cases
        for note in case.notes
    )
    return list(dict.fromkeys(lines))


def _what_is_missing(records: Sequence[Record], planned: int, folder: Path) -> Iterator[str]:
    if crashed := sum(record["status"] == "crashed" for record in records):
        yield f"{crashed} of {len(records)} runs crashed. {_how_to_resume(folder)}"
    if len(records) < planned:
        yield f"{planned - len(records)} of the {planned} planned runs were not made."


def _how_to_resume(folder: Path) -> str:
    return f"The same command with out={folder} runs what is missing or crashed."
