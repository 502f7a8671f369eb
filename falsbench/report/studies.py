"""What `mine`, `shrink` and `estimate` have stored. Their runs are no searches, and are never compared."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from falsbench.report.findings import Exhibit
from falsbench.report.tables import Figures, TextTable
from falsbench.report.text import counted, printable
from falsbench.sweep.storage.record import Record, flatten, least_robustness, simulation_count, split, task_of

_NUMBER = r"\d[\d.]*(?:e[-+]?\d+)?"
_IN_FORMULA = re.compile(rf"\(-{_NUMBER}\)|(?<![\w.]){_NUMBER}")  # as `mine` writes a value
_UNNAMED = "value"  # a parameter that only a formula has leaves no name in the records
_RUNS_PER_SEED = 1000  # by which `mine` numbers its runs


class MinedRun(NamedTuple):
    value: float
    robustness: float  # the least
    fails: bool
    simulations: int
    is_search: bool  # or else one scenario, simulated again


class MinedRange(NamedTuple):
    parameter: str
    runs: Sequence[MinedRun]
    holds_at: float | None
    fails_at: float | None


class StoredStudy(NamedTuple):
    command: str
    task: str
    records: Sequence[Record]
    sentence: str
    witness: Exhibit | None
    mined: MinedRange | None = None

    @property
    def figures(self) -> Figures:
        spent = {"runs": len(self.records), "simulations": sum(map(simulation_count, self.records))}
        return {"model": self.task, "study": self.command, **spent, "answer": self.sentence}


def stored_studies(records: Sequence[Record]) -> list[StoredStudy]:
    """A run that two folders hold counts once."""
    records = list({(record["identity"], record["seed"]): record for record in records}.values())
    probes = [record for record in records if record["method"] == "probe"]
    return [
        *map(_mining, split(probes, _call_of).values()),
        *(_shrinking(record) for record in records if record["method"] == "shrink"),
        *(_estimation(record) for record in records if record["method"] == "estimation"),
    ]


def studies_table(studies: Sequence[StoredStudy]) -> TextTable:
    rows = [[str(each.figures[key]) for key in ("model", "study", "runs", "simulations")] for each in studies]
    return TextTable("Studies", ["Task", "Study", "Runs", "Simulations"], rows)


def _exhibit(command: str, task: str, record: Record, which: str) -> Exhibit | None:
    return Exhibit(task, command, "", record, which) if record["witness"] else None


def _shrinking(record: Record) -> StoredStudy:
    task, spent = printable(task_of(record)), counted(simulation_count(record), "simulation")
    if not record["witness"]:
        sentence = f"shrink could not replay its counterexample of {task} in {spent}."
    elif (record.get("answer") or {}).get("finished"):
        sentence = f"shrink simplified a counterexample of {task} as far as it could, in {spent}."
    else:
        sentence = f"shrink simplified a counterexample of {task} until its budget ended, after {spent}."
    return StoredStudy(
        "shrink", task, [record], sentence, _exhibit("shrink", task, record, "the shrunk witness")
    )


def _estimation(record: Record) -> StoredStudy:
    task, spent = printable(task_of(record)), counted(simulation_count(record), "simulation")
    match record.get("answer"):
        case {"probability": 0, "interval": [_, float(high) | int(high)]}:
            sentence = (
                f"{task} never failed in {spent}: with 95 % confidence, the chance is at most {high:.3g}."
            )
        case {"probability": float(p) | int(p), "interval": [float(low) | int(low), float(high) | int(high)]}:
            sentence = (
                f"The chance that {task} fails is {p:.3g}, with a 95 % interval from {low:.3g} to "
                f"{high:.3g}, by {spent}."
            )
        case _:
            sentence = f"estimate has no answer for {task} after {spent}."
    witness = _exhibit("estimate", task, record, "a violation that was drawn")
    return StoredStudy("estimate", task, [record], sentence, witness)


def _call_of(probe: Record) -> tuple[object, ...]:
    """What the runs of one call of `mine` share."""
    formula = _IN_FORMULA.sub("", probe.get("requirement") or "")
    return probe["model"], formula, tuple(_constants(probe)), probe["seed"] // _RUNS_PER_SEED


def _constants(probe: Record) -> dict[str | int, float]:
    """The overridden parameters by name, and the numbers in the formula by position."""
    given = (probe["settings"].get("model") or {}).get("parameters")
    named = flatten(given) if isinstance(given, Mapping) else {}
    constants: dict[str | int, float] = {k: v for k, v in named.items() if isinstance(v, int | float)}
    for position, text in enumerate(_IN_FORMULA.findall(probe.get("requirement") or "")):
        if text.count(".") < 2:
            constants[position] = float(text.strip("()"))
    return constants


def _mining(probes: Sequence[Record]) -> StoredStudy:
    task = _mined_task(probes)
    failing = [probe for probe in probes if probe["witness"]]
    if (mined := _mined(probes)) is None:
        sentence = f"mine made {counted(len(probes), 'run')} on {task}, of which {len(failing)} failed it."
        return StoredStudy("mine", task, probes, sentence, None)
    sentence = f"{task} {', and '.join(_clauses(mined))}."
    at_the_edge = (
        _exhibit("mine", task, probe, f"the witness {_at(mined, run.value)}")
        for probe, run in zip(probes, mined.runs, strict=True)
        if run.fails and run.value == mined.fails_at
    )
    return StoredStudy("mine", task, probes, sentence, next(at_the_edge, None), mined)


def _mined_task(probes: Sequence[Record]) -> str:
    """With a name in place of the numbers of its formula that differ among the runs."""
    numbers = zip(*(_IN_FORMULA.findall(task_of(probe)) for probe in probes), strict=False)
    words = (own[0] if len(set(own)) == 1 else _UNNAMED for own in numbers)
    return printable(_IN_FORMULA.sub(lambda match: next(words, match[0]), task_of(probes[0])))


def _mined(probes: Sequence[Record]) -> MinedRange | None:
    """None unless just one quantity differs among the runs. A formula may have it in several places."""
    constants = [_constants(probe) for probe in probes]
    courses = {tuple(each[key] for each in constants): key for key in reversed(constants[0])}
    varied = {values: key for values, key in courses.items() if len(set(values)) > 1}
    if len(varied) != 1:
        return None
    ((values, key),) = varied.items()
    runs = list(map(_mined_run, probes, values))
    fails = [run.value for run in runs if run.fails]
    searched = [run.value for run in runs if run.is_search and run.robustness < math.inf]
    holds = [value for value in searched if fails and not min(fails) <= value <= max(fails)]
    edge = min(product(holds, fails), key=lambda pair: abs(pair[0] - pair[1]), default=None)
    holds_at, fails_at = edge or (None, min(fails, default=None))
    return MinedRange(printable(key) if isinstance(key, str) else _UNNAMED, runs, holds_at, fails_at)


def _mined_run(probe: Record, value: float) -> MinedRun:
    is_search = bool(probe["settings"]["method"].get("searches"))
    return MinedRun(
        value, least_robustness(probe), bool(probe["witness"]), simulation_count(probe), is_search
    )


def _at(mined: MinedRange, value: float) -> str:
    return f"at {mined.parameter} = {value:.10g}"


def _clauses(mined: MinedRange) -> Iterator[str]:
    if mined.fails_at is None:
        values = [run.value for run in mined.runs]
        yield f"was not falsified {_at(mined, min(values))} or {_at(mined, max(values))}"
    elif mined.holds_at is None:
        values = [run.value for run in mined.runs if run.fails]
        yield f"fails {' and '.join(_at(mined, end) for end in sorted({min(values), max(values)}))}"
    else:
        count = sum(run.simulations for run in mined.runs if run.value == mined.holds_at)
        yield f"fails {_at(mined, mined.fails_at)}"
        yield f"holds {_at(mined, mined.holds_at)} as far as {counted(count, 'simulation')} show"
