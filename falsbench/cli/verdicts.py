"""The command `test` as the user sees it: progress, a line for each requirement, and the files."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from falsbench.cli.models import numbers
from falsbench.cli.progress import Bar
from falsbench.cli.terminal import complain, say
from falsbench.errors import InputError, at
from falsbench.readers.loading import locate
from falsbench.report.text import counted, printable
from falsbench.studies.testing.campaign import Dossier
from falsbench.studies.testing.crew import Crew
from falsbench.studies.testing.examination import Design, Examination, Terms
from falsbench.studies.testing.findings import NO_PROOF, Finding, Grade, progress_of, tally_of
from falsbench.studies.testing.junit import as_junit
from falsbench.sweep.config.options import Options
from falsbench.sweep.execution.pool import Pool
from falsbench.sweep.execution.progress import Ticker
from falsbench.sweep.storage.record import as_json

_WIDEST_NAME = 24  # characters; a longer name does not move the other lines


def examine(args: Namespace, pool: Pool) -> int:
    keep, out, junit = (_path(args, option) for option in ("keep", "out", "junit"))
    terms = Terms(args.requirement, args.simulations, args.seed, keep, out, args.shrink)
    with at("--jobs"):
        workers = Options(Path(), args.jobs).workers
    designs = [_design(model, args) for model in dict.fromkeys(args.models)]
    examination = Examination(designs, terms, Crew(pool))
    examination.prepare()
    if junit:  # so that an old file cannot pass for this test's
        _write(junit, b"")
        junit.unlink()
    for note in _notes(examination):
        complain(note)
    try:
        pool.grow(min(workers, len(examination.dossiers)))
        with _TestProgress(examination.dossiers) as watch:
            examination.run(watch.on_news)
    except KeyboardInterrupt:
        pool.close()
        _report(examination, args.json, junit)
        if out:
            complain("Every finished step is stored. The same command goes on from there.")
        raise
    return int(any(each.verdict != Grade.PASS for each in _report(examination, args.json, junit)))


class _TestProgress:
    def __init__(self, dossiers: Sequence[Dossier]) -> None:
        self._dossiers, self._bar, self._ticker = dossiers, Bar("requirements"), Ticker()

    def __enter__(self) -> "_TestProgress":
        self._bar.start(len(self._dossiers))
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def on_news(self, _: Dossier) -> None:
        done = sum(each.is_complete for each in self._dossiers)
        self._bar.show(done, progress_of(self._dossiers), self._ticker.is_due())


def _report(examination: Examination, as_list: bool, junit: Path | None) -> list[Finding]:
    findings, out = examination.conclude(), examination.terms.out
    if junit:
        seconds = [sum(result.wall_time for _, result in each.entries) for each in examination.dossiers]
        _write(junit, as_junit(findings, seconds))
    if examination.recalled:
        complain(f"Resumed: {counted(examination.recalled, 'step')} of this test came from {out}.")
    if as_list:
        print(as_json([each.as_dict() for each in findings]))
    for line in () if as_list else _lines(findings):
        say(line)
    if out:
        (complain if as_list else say)(f"Review: {out / 'index.html'}")
    return findings


def _lines(findings: Sequence[Finding]) -> Iterator[str]:
    has_several = len({each.model for each in findings}) > 1
    names = [printable(f"{each.model} " * has_several + each.requirement) for each in findings]
    verdicts = max(len(each.verdict) for each in findings)
    width = max((len(name) for name in names if len(name) <= _WIDEST_NAME * (1 + has_several)), default=0)
    for name, finding in zip(names, findings, strict=True):
        yield f"{finding.verdict:{verdicts}}  {name:{width}}  {printable(finding.message)}"
        yield from (f"{'':{verdicts}}    {line}" for line in finding.details())
    yield tally_of(findings)
    if any(each.verdict == Grade.PASS for each in findings):
        yield NO_PROOF


def _notes(examination: Examination) -> Iterator[str]:
    """Only what may be a reason not to wait for the test. The page has all the notes."""
    for suite in examination.suites:
        yield from (f"{suite.name}: {note}" for note in suite.notes if note.startswith("warning"))
    if unused := examination.unused():
        files = f"{counted(len(unused), 'kept file')}, such as {unused[0].file}"
        yield f"note: what belongs to other models is not replayed: {files}"


def _design(model: str, args: Namespace) -> Design:
    changes = {
        "cfg": args.cfg,
        "workspace": args.workspace,
        "horizon": args.horizon,
        "instance": args.instance,
        "parameters": numbers("--parameters", args.parameters),
    }
    words = [model]
    for key in ("parameters", "workspace"):
        words += [word for each in getattr(args, key) or () for word in (f"--{key}", each)]
    for key in ("cfg", "horizon", "instance"):
        words += [f"--{key}", str(changes[key])] if changes[key] else []
    return Design({**locate(model), **changes}, words)


def _path(args: Namespace, option: str) -> Path | None:
    if (given := getattr(args, option)) == "":
        raise InputError(f"--{option}: expected a path")
    return given and Path(given).expanduser()


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"--junit: cannot write {path}: {error.strerror}") from None
