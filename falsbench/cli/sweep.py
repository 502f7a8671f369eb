"""A sweep as the user sees it: progress, crashes as they happen, and the outcome."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from falsbench.cli import answer
from falsbench.cli.hydra_app import Launcher
from falsbench.cli.progress import Bar
from falsbench.cli.terminal import complain, say
from falsbench.cli.verifying import conclusion, remarks, verify_sweep
from falsbench.cli.wording import some
from falsbench.errors import InputError
from falsbench.sweep.case import Case, Kind
from falsbench.sweep.config.plan import SweepPlan
from falsbench.sweep.execution.pool import Pool
from falsbench.sweep.execution.progress import Progress, Ticker
from falsbench.sweep.execution.runner import Sweep
from falsbench.sweep.storage.exports import Exporter, files_of
from falsbench.sweep.storage.record import AS_FILES, Record, run_name
from falsbench.sweep.storage.store import Results, in_order, open_results
from falsbench.sweep.storage.verdicts import Rulings, claims_of


class Display:
    def __init__(self) -> None:
        self._bar, self._falsified = Bar("runs"), 0
        self._tickers: dict[tuple[str, int], Ticker] = defaultdict(Ticker)
        self._causes: set[str] = set()

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def begin(self, missing: int, stored: int) -> None:
        if stored:
            complain(f"Resuming: {stored} of {stored + missing} runs are already stored.")
        self._bar.start(missing)

    def got_on(self, case: Case, seed: int, progress: Progress) -> None:
        if self._tickers[case.identity, seed].is_due():
            self._bar.tell(f"{case.label} on {case.model}, seed {seed}: {progress}")

    def finished(self, record: Record) -> None:
        self._falsified += record["status"] == "falsified"
        if record["status"] == "crashed":
            # The calls that led to a cause are shown once.
            error, run = str(record["error"]), run_name(record)
            shown = error.partition("\n")[0] if error in self._causes else error
            self._causes.add(error)
            self._bar.tell(f"crashed: {run}: {shown}")
        self._bar.advance(f"{self._falsified} falsified")


def run_plan(plan: SweepPlan, pool: Pool, launcher: Launcher | None = None) -> int:
    sweep, folder = make_runs(plan, pool, launcher), plan.options.out
    records = sweep.records()
    is_single = len(records) == sweep.size == 1
    ruled = verify_sweep(sweep, records) if plan.options.verify else []
    if plan.report is not None:
        from falsbench.report import write_report

        _note_refuted(sweep, plan.report)
        say(f"Report: {write_report([folder], run_code=True)}")
    elif not is_single:
        from falsbench.report import print_table

        print_table(records)
    if is_single:
        (case,) = sweep.cases.values()
        lines = answer.of_one_run(records[0], folder, case.runs_code)
    else:
        lines = answer.of_many_runs(records)
    for line in lines:
        say(line)
    is_exported = _export(sweep, records)
    if plan.options.verify:
        for line in (*remarks(ruled), conclusion(ruled, len(records))):
            say(line)
    for line in qualifications(sweep, records):
        say(line)
    is_whole = len(records) == sweep.size and all(record["status"] != "crashed" for record in records)
    return int(not (is_whole and is_exported and all(ruling.holds for _, ruling in ruled)))


def _note_refuted(sweep: Sweep, outline: Mapping[str, object]) -> None:
    """The report is of the whole folder, and must not pass over a witness in it that has failed."""
    rulings, notes = Rulings(sweep.store), outline.get("notes") or []
    if not (sweep.options.out / "verdicts").is_dir() or not isinstance(notes, list):
        return
    claims = (claim for record in open_results(sweep.options.out).records for claim in claims_of(record))
    if failed := [run_name(claim.record) for claim in claims if rulings.refute(claim)]:
        note = (
            f"These runs count as falsified here, but their witness FAILED on replay: {some(failed, '; ')}."
        )
        sweep.store.write("experiment", {**outline, "notes": [note, *notes]})


def _export(sweep: Sweep, records: Sequence[Record]) -> bool:
    """Whether all was written. A file that is refused keeps no other from being written."""
    results = Results(sweep.options.out, in_order(records), [], None)
    exporter = Exporter(partial(results.source, run_code=True), Rulings(sweep.store))
    is_done = True
    for kind in sweep.options.exports:
        folder = results.folder / "export" / kind
        write = exporter.write_witnesses if kind in AS_FILES else exporter.write_file
        places = {folder: results.records} if kind in AS_FILES else files_of(kind, results.records, folder)
        for path, own in places.items():
            try:
                say(write(kind, own, path))
            except InputError as refusal:
                complain(f"error: {path} is not written: {refusal}")
                is_done = False
    return is_done


def make_runs(plan: SweepPlan, pool: Pool, launcher: Launcher | None = None) -> Sweep:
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
    for warning in _notes(sweep, sweep.cases.values(), Kind.WARNING):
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
    """How the models were read, what a search in vain left out, which runs are missing, and the folder."""
    solved = {record["model_digest"] for record in records if record["witness"]}
    unsolved = [case for case in sweep.cases.values() if case.model_digest not in solved]
    yield from _notes(sweep, sweep.cases.values(), Kind.READING)
    yield from _notes(sweep, unsolved, Kind.LIMIT)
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


def _notes(sweep: Sweep, cases: Iterable[Case], kind: Kind) -> list[str]:
    """Each once, and with its model's name if the sweep has several."""
    is_one = len({case.model for case in sweep.cases.values()}) == 1
    lines = (
        str(note if is_one else note._replace(text=f"{case.model}: {note.text}"))
        for case in cases
        for note in case.notes
        if note.kind is kind
    )
    return list(dict.fromkeys(lines))


def _what_is_missing(records: Sequence[Record], planned: int, folder: Path) -> Iterator[str]:
    if crashed := sum(record["status"] == "crashed" for record in records):
        yield f"{crashed} of {len(records)} runs crashed. {_how_to_resume(folder)}"
    if len(records) < planned:
        yield f"{planned - len(records)} of the {planned} planned runs were not made."


def _how_to_resume(folder: Path) -> str:
    return f"The same command with out={folder} runs what is missing or crashed."
