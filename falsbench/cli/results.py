"""The commands that read a results folder record by record: `export`, `verify` and `rerun`."""

import io
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from falsbench.cli.commands import Commands
from falsbench.cli.terminal import complain, say
from falsbench.errors import InputError, unknown
from falsbench.sweep.storage.record import Record, as_json, task_of, witnesses_of
from falsbench.sweep.storage.store import Results, open_results

if TYPE_CHECKING:
    from falsbench.readers.source import ModelSource

_REPEATABLE = ("status", "sim_time", "simulations", "witness", "witnesses")
_PICKING = ("model", "requirement", "instance", "method", "label", "identity")  # a run, with its seed
_AS_FILES = ("scenarios", "signals")


def add_commands(commands: Commands) -> None:
    export = commands.add("export", "Print one record for each run, or write each witness to files", _export)
    verify = commands.add("verify", "Replay every witness on scipy's integrator", _verify)
    rerun = commands.add("rerun", "Make one stored run again, and compare", _rerun)
    for parser in (export, verify, rerun):
        parser.add_argument("folder", metavar="DIR", help="a results folder")

    export.add_argument(
        "--format",
        choices=("jsonl", "csv", "arch", *_AS_FILES),
        default="jsonl",
        help="default: jsonl; arch is ARCH-COMP's CSV; scenarios are JSON, and signals are for Simulink",
    )
    export.add_argument("--out", metavar="FOLDER", help="where to write scenarios or signals")
    export.add_argument("--label", help="only the runs of this method")
    export.add_argument(
        "--run-code", action="store_true", help="allow a stored Python model or FMU to be loaded"
    )

    verify.add_argument("--run-code", action="store_true", help="allow a stored Python model or FMU to run")

    rerun.add_argument("--seed", type=int, help="pick the run by this and the next options")
    for field in _PICKING:
        rerun.add_argument(f"--{field}")
    rerun.add_argument(
        "--run-code", action="store_true", help="allow a Python model or a user's method to run"
    )
    rerun.add_argument("--config-dir", "-cd", metavar="DIR", help="where your method is, as for run")


def _open(folder: str, may_be_starting: bool = False) -> Results:
    results = open_results(folder, may_be_starting=may_be_starting)
    if results.damaged:
        complain(f"warning: {results.damage_note()}")
    return results


def trusted_source(results: Results, record: Record, args: Namespace) -> "ModelSource":
    source = results.source(record, args.run_code)
    if source.runs_code and not args.run_code:
        raise InputError(f"{source.name} is stored as code; add --run-code if you trust it")
    return source


def _export(args: Namespace) -> int:
    results = _open(args.folder, may_be_starting=True)
    records = [record for record in results.records if args.label in (None, record["label"])]
    if args.label is not None and not records:
        raise InputError(f"--label: {unknown('label', args.label, {r['label'] for r in results.records})}")
    if args.format in _AS_FILES:
        return _export_witnesses(results, records, args)
    if args.out is not None:
        raise InputError(f"--out is for --format scenarios or signals; {args.format} is printed")
    if args.format != "jsonl" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    if args.format == "csv":
        from falsbench.sweep.storage.table import write_csv

        write_csv(records, sys.stdout)
    elif args.format == "arch":
        from falsbench.sweep.storage.arch import write_arch

        write_arch(records, lambda record: results.source(record, args.run_code), sys.stdout)
    else:
        sys.stdout.writelines(f"{as_json(record)}\n" for record in records)
    return 0


def _export_witnesses(results: Results, records: list[Record], args: Namespace) -> int:
    from falsbench.sweep.storage.witness_files import write_scenarios, write_signals

    if not args.out:
        raise InputError(f"--format {args.format} writes files; name a folder for them with --out")
    write = write_scenarios if args.format == "scenarios" else write_signals
    if count := write(records, lambda record: trusted_source(results, record, args).load(), Path(args.out)):
        say(f"Wrote the {args.format} of {count} {'witness' if count == 1 else 'witnesses'} to {args.out}.")
    else:
        say(f"Nothing to write: no counterexample was found in any of the {len(records)} runs.")
    return 0


def _verify(args: Namespace) -> int:
    from falsbench.cli.progress import Bar
    from falsbench.evaluation.verification import verify_witness
    from falsbench.sweep.execution.progress import Ticker

    results = _open(args.folder)
    claims = [(record, *each) for record in results.records for each in enumerate(witnesses_of(record), 1)]
    examples = {record["model_digest"]: record for record, _, _ in claims}
    sources = {digest: trusted_source(results, record, args) for digest, record in examples.items()}
    for source in sources.values():
        if source.runs_code and (source.load().black_box or source.load().signal_box):
            say(f"{source.name} is a black box, so it is replayed on itself and not on scipy's integrator.")
    failures, remarks, bar, ticker = 0, [], Bar("witnesses"), Ticker()
    if claims:
        complain(f"Replaying {len(claims)} {'witness' if len(claims) == 1 else 'witnesses'}.")
    bar.start(len(claims))
    try:
        for record, way, witness in claims:
            verdict = verify_witness(sources[record["model_digest"]].load(), witness)
            name = _name(record) + f", way {way}" * bool(record.get("witnesses"))
            if not verdict.holds:
                failures += 1
                remarks.append(f"FAILED {name}: {verdict.reason}")
            elif verdict.caveat:
                remarks.append(f"warning: {name}: {verdict.caveat}")
            bar.advance(f"{failures} failed", needs_line=ticker.is_due())
    finally:
        bar.stop()
        for remark in remarks:
            say(remark)
    if claims:
        say(f"{len(claims) - failures} of {len(claims)} witnesses hold on replay.")
    else:
        say(f"Nothing to verify: no counterexample was found in any of the {len(results.records)} runs.")
    return 1 if failures or results.damaged else 0


def _rerun(args: Namespace) -> int:
    from falsbench.sweep import rerun
    from falsbench.sweep.config.catalog import Catalog

    results = _open(args.folder)
    stored = _select(results.records, args)
    sys.path += Catalog(args.config_dir).code_folders()
    repeated = rerun(results, stored, run_code=args.run_code)
    print(as_json(repeated))
    if repeated["identity"] != stored["identity"]:
        complain("warning: the code has changed since this run was stored")
    differences = [field for field in _REPEATABLE if not _repeats(repeated.get(field), stored.get(field))]
    verdict = f"differs in {', '.join(differences)}" if differences else "gave the same result"
    complain(f"{_name(stored)} {verdict}.")
    return 1 if differences or repeated["status"] == "crashed" else 0


def _repeats(repeated: object, stored: object) -> bool:
    """A witness of an earlier release has fewer keys."""
    if isinstance(repeated, Mapping) and isinstance(stored, Mapping):
        return stored.items() <= repeated.items()
    return repeated == stored


def _select(records: list[Record], args: Namespace) -> Record:
    fields = (*_PICKING, "seed")
    for field in fields:
        if (wanted := getattr(args, field)) is not None:
            known = dict.fromkeys(str(record.get(field)) for record in records)
            if str(wanted) not in known:
                raise InputError(f"--{field}: {unknown(field, str(wanted), known)}")
            records = [record for record in records if str(record.get(field)) == str(wanted)]
    for field in fields:
        if len(values := list(dict.fromkeys(str(record.get(field)) for record in records))) > 1:
            shown = ", ".join(values[:8]) + ", ..." * (len(values) > 8)
            raise InputError(f"{len(records)} runs match; pick one with --{field}: {shown}")
    return records[0]


def _name(record: Record) -> str:
    return f"{record['label']} on {task_of(record)}, seed {record['seed']}"
