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
from falsbench.sweep.storage.record import AS_FILES, EXPORTS, Record, as_json, run_name
from falsbench.sweep.storage.store import Results, Store, open_results

if TYPE_CHECKING:
    from falsbench.readers.source import ModelSource

_REPEATABLE = ("status", "sim_time", "simulations", "witness", "witnesses")
_PICKING = ("model", "requirement", "instance", "method", "label", "identity")  # a run, with its seed


def add_commands(commands: Commands) -> None:
    export = commands.add("export", "Print one record for each run, or write each witness to files", _export)
    verify = commands.add("verify", "Replay every witness on scipy's integrator", _verify)
    rerun = commands.add("rerun", "Make one stored run again, and compare", _rerun)
    for parser in (export, verify, rerun):
        parser.add_argument("folder", metavar="DIR", help="a results folder")

    export.add_argument(
        "--format",
        choices=EXPORTS,
        default="jsonl",
        help="default: jsonl; arch is ARCH-COMP's CSV; scenarios are JSON, and signals are for Simulink",
    )
    export.add_argument("--out", metavar="FOLDER", help="write files there; arch has one for each method")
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
    from falsbench.sweep.storage.exports import Exporter, by_method, files_of
    from falsbench.sweep.storage.verdicts import Rulings

    results = _open(args.folder, may_be_starting=True)
    records = [record for record in results.records if args.label in (None, record["label"])]
    if args.label is not None and not records:
        raise InputError(f"--label: {unknown('label', args.label, {r['label'] for r in results.records})}")
    exporter = Exporter(lambda record: trusted_source(results, record, args), Rulings(Store(results.folder)))
    if args.format == "arch" and (refuted := sum(map(exporter.is_refuted, records))):
        complain(f"warning: runs whose witness failed on replay are not written as falsified: {refuted}")
    if args.format in AS_FILES:
        if not args.out:
            raise InputError(f"--format {args.format} writes files; name a folder for them with --out")
        say(exporter.write_witnesses(args.format, records, Path(args.out)))
    elif args.out:
        for path, own in files_of(args.format, records, Path(args.out)).items():
            say(exporter.write_file(args.format, own, path))
    else:
        if args.format != "jsonl" and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        exporter.write(args.format, records, sys.stdout)
        if args.format == "arch" and len(methods := by_method(records)) > 1:
            complain(f"warning: this mixes {', '.join(methods):.300}; --out writes a file for each")
    return 0


def _verify(args: Namespace) -> int:
    """It trusts no stored verdict, and stores none."""
    from falsbench.cli.verifying import ReplayProgress, conclusion, remarks
    from falsbench.evaluation.verification import verify_witness
    from falsbench.sweep.storage.verdicts import Ruling, RunWitness, claims_of

    results = _open(args.folder)
    claims = [claim for record in results.records for claim in claims_of(record)]
    examples = {claim.record["model_digest"]: claim.record for claim in claims}
    sources = {digest: trusted_source(results, record, args) for digest, record in examples.items()}
    for source in sources.values():
        if source.runs_code and (source.load().black_box or source.load().signal_box):
            say(f"{source.name} is a black box, so it is replayed on itself and not on scipy's integrator.")
    ruled: list[tuple[RunWitness, Ruling]] = []
    try:
        if claims:
            with ReplayProgress(len(claims)) as watch:
                for claim in claims:
                    found = verify_witness(sources[claim.record["model_digest"]].load(), claim.witness)
                    ruled.append((claim, Ruling(found.holds, found.reason, found.caveat)))
                    watch.advance(ruled[-1][1])
    finally:
        for remark in remarks(ruled):
            say(remark)
    say(conclusion(ruled, len(results.records)))
    return int(bool(results.damaged) or not all(ruling.holds for _, ruling in ruled))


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
    complain(f"{run_name(stored)} {verdict}.")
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
