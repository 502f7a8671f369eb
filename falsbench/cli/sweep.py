"""A sweep as the user sees it: progress, crashes as they happen, and the outcome."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from falsbench.cli.hydra_app import Launcher
from falsbench.cli.terminal import complain, plain, say
from falsbench.sweep.config.plan import Plan
from falsbench.sweep.execution.pool import Pool
from falsbench.sweep.execution.runner import Sweep
from falsbench.sweep.storage.record import Record

_WITNESS_VARIABLES_SHOWN = 12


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
    sweep, folder = Sweep(plan.options, pool.code_folders), plan.options.out
    pool.grow(plan.options.local_workers(1 if launcher else sum(len(c["seed"]) for c in plan.configs)))
    # Imported here, while the workers are busy with their own imports.
    from falsbench.report import check_outline, print_table

    check_outline(plan.report, "report")
    sweep.prepare(plan, pool)
    for case in sweep.outdated():
        complain(
            f"warning: {folder} holds runs of {case.label} on {case.model} from other code or model content; "
            "they are kept apart from this sweep's"
        )
    try:
        _run(sweep, pool, launcher)
    except (KeyboardInterrupt, OSError):
        complain(f"The sweep stopped early. Every finished run is stored. {_how_to_resume(folder)}")
        raise
    records = sweep.records()
    if plan.report is None:
        print_table(records)
    else:
        from falsbench.report import write_report

        say(f"Report: {write_report([folder], run_code=True)}")
    for line in _outcome(records, sweep.size, folder):
        say(line)
    return int(len(records) < sweep.size or any(record["status"] == "crashed" for record in records))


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


def _outcome(records: Sequence[Record], planned: int, folder: Path) -> list[str]:
    falsified, exhausted, crashed = (
        [record for record in records if record["status"] == status]
        for status in ("falsified", "exhausted", "crashed")
    )
    lines = []
    if falsified:
        mean = sum(record["sim_time"] for record in falsified) / len(falsified)
        is_one_case = len({record["identity"] for record in records}) == 1
        cost = f" the model, with a mean simulation time of {mean:.5g}" if is_one_case else " their model"
        lines.append(f"{len(falsified)} of {len(records)} runs falsified{cost}.")
        if is_one_case:
            lines.append(
                f"Counterexample of seed {falsified[0]['seed']}: {_witness(falsified[0]['witness'])}"
            )
    if exhausted:
        lines.append(
            f"In {len(exhausted)} of {len(records)} runs no counterexample was found within the limits. "
            "That does not rule one out."
        )
    if timed_out := [record for record in exhausted if record.get("stopped_by") == "budget.wall_time"]:
        seconds = timed_out[0]["settings"]["budget"]["wall_time"]
        lines.append(
            f"budget.wall_time={seconds:g} stopped {len(timed_out)} of them; raise it to search longer."
        )
    if crashed:
        lines.append(f"{len(crashed)} of {len(records)} runs crashed. {_how_to_resume(folder)}")
    if len(records) < planned:
        lines.append(f"{planned - len(records)} of the {planned} planned runs were not made.")
    return [*lines, f"Results: {folder}"]


def _witness(witness: dict[str, Any]) -> str:
    values = [f"{name}={value:.10g}" for name, value in witness["state"].items()]
    start = ",".join(values[:_WITNESS_VARIABLES_SHOWN] + ["..."] * (len(values) > _WITNESS_VARIABLES_SHOWN))
    inputs = "".join(
        f", with {name}={','.join(f'{value:.10g}' for value in pieces)}"
        for name, pieces in witness.get("inputs", {}).items()
    )
    return f"from {start} in mode {witness['mode']}{inputs}, in Unsafe at time {witness['duration']:.10g}."


def _how_to_resume(folder: Path) -> str:
    return f"The same command with out={folder} runs what is missing or crashed."
