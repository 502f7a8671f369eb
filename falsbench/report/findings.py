"""What the runs found, in sentences: counterexamples, and how close the searches came that found none."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.text import counted, number, printable, some_of
from falsbench.sweep.endings import early_endings, merged_endings, total
from falsbench.sweep.storage.record import (
    Record,
    Witness,
    best_of,
    closeness,
    flatten,
    idle_in_all,
    least_robustness,
    without_fixed,
    witnesses_of,
)

_VALUES_SHOWN, _WAYS_SHOWN = 5, 12
_ONLY_MODE = "main"  # of a model that names none


class Exhibit(NamedTuple):
    """The one run of a task that both the text and the figure show."""

    task: str
    method: str
    series: str  # whose colour it has
    record: Record
    which: str  # why it is this one

    @property
    def run(self) -> str:
        return f"{self.method}, seed {self.record['seed']}"


def witness_exhibits(groups: Sequence[RunGroup]) -> list[Exhibit]:
    return [_most_telling(rivals) for rivals in by_model(group for group in groups if group.solved).values()]


def closest_exhibits(groups: Sequence[RunGroup]) -> list[Exhibit]:
    """Among the methods that found no counterexample on a task."""
    near = [
        Exhibit(group.model, group.name, group.series, group.closest, "the closest trajectory")
        for group in groups
        if group.closest
    ]
    return [
        min((each for each in near if each.task == task), key=lambda each: closeness(each.record))
        for task in dict.fromkeys(each.task for each in near)
    ]


def _most_telling(rivals: Sequence[RunGroup]) -> Exhibit:
    """The run with the most ways, the least robust witness or the shortest."""
    found = [(group, record) for group in rivals for record in group.solved]
    if rivals[0].goal == "distinct":
        group, record = max(found, key=lambda pair: len(witnesses_of(pair[1])))
        return Exhibit(group.model, group.name, group.series, record, f"way 1 of {len(witnesses_of(record))}")
    if rivals[0].goal == "worst" or rivals[0].first.get("requirement"):
        best, (group, record) = "worst", min(found, key=lambda pair: least_robustness(pair[1]))
    else:
        best, (group, record) = "shortest", min(found, key=lambda pair: best_of(pair[1])["duration"])
    which = "the witness" if len(found) == 1 else f"the {best} of {len(found)} witnesses"
    return Exhibit(group.model, group.name, group.series, record, which)


def witness_lines(exhibits: Sequence[Exhibit]) -> Iterator[str]:
    for exhibit in exhibits:
        ways = witnesses_of(exhibit.record)
        for way, witness in enumerate(ways[:_WAYS_SHOWN], 1):
            which = exhibit.which if way == 1 else f"way {way} of {len(ways)}"
            opening = f"{exhibit.task}: {which} ({exhibit.run}) starts {_start(exhibit.record, witness)}"
            if "robustness" not in witness:
                yield f"{opening}, and is in Unsafe at time {witness['duration']:.6g}."
            else:
                because = f": {printable(witness['explanation'])}" if "explanation" in witness else ""
                yield f"{opening}. Its robustness is {witness['robustness']:.6g}{because}."


def closest_lines(groups: Sequence[RunGroup], exhibits: Sequence[Exhibit]) -> Iterator[str]:
    """One for each method that found none. Only that of an exhibit tells of its trajectory."""
    shown = {id(exhibit.record) for exhibit in exhibits}
    for group in groups:
        if record := group.closest:
            endings = merged_endings(group.records)
            sentences = [
                f"{group.model}: in {counted(len(group.records), 'run')}, {_nearness(group, record)}."
            ]
            if id(record) in shown:
                closest = best_of(record)
                when = f"at time {closest['duration']:.6g} of" if "distance" in closest else "on"
                start = _start(record, closest)
                sentences.append(f"That was {when} a trajectory (seed {record['seed']}) that starts {start}.")
            if early := early_endings(endings):
                sentences.append(
                    f"Of {counted(total(endings), 'simulation')} from Init, these ended early: {early}."
                )
            sentences += [
                f"It was not exercised: {printable(each)} never held." for each in idle_in_all(group.records)
            ]
            yield " ".join(sentences)


def _nearness(group: RunGroup, record: Record) -> str:
    closest = best_of(record)
    if "distance" not in closest:
        return f"the least robustness that {group.name} found is {number(closest['robustness'])}"
    short = closest.get("transitions_short")
    return f"{group.name} came no closer to Unsafe than {number(closest['distance'])}" + (
        f", and stayed {counted(short, 'transition')} short of its mode" if short else ""
    )


def witness_rows(task: str, method: str, record: Record) -> Iterator[dict[str, object]]:
    """A run's witnesses in full precision, as the CSV file has them: a row for each of their values."""
    for way, witness in enumerate(witnesses_of(record), 1):
        numbered = {"way": way} if record["settings"].get("goal") == "distinct" else {}
        for name, value in _entries(witness).items():
            yield {
                "model": task,
                "label": method,
                "seed": record["seed"],
                "name": name,
                "value": value,
                **numbered,
            }


def _entries(witness: Witness) -> dict[str, object]:
    lists = {"inputs": witness.get("inputs", {}), "input_times": witness.get("input_times", {})}
    numbered = {
        key: {name: dict(enumerate(each)) for name, each in own.items()} for key, own in lists.items()
    }
    return flatten({**witness, **numbered, "choices": dict(enumerate(witness.get("choices", ())))})


def _start(record: Record, found: Witness) -> str:
    start = without_fixed(found, record.get("searched"))
    state = some_of([f"{name} = {value:.6g}" for name, value in start["state"].items()])
    times = start.get("input_times", {})
    inputs = [_course(name, values, times.get(name)) for name, values in start.get("inputs", {}).items()]
    has_mode = found["state"] and start["mode"] != _ONLY_MODE  # a box of signals may have no state
    place = [f"in mode {start['mode']}"] * bool(has_mode) + [f"at {state}"] * bool(state)
    parts = [" ".join(place)] if place else []
    parts += [f"with inputs {some_of(inputs)}"] if inputs else []
    parts += [f"with {counted(len(start['choices']), 'choice')}"] if "choices" in start else []
    return printable(", ".join(parts) or "with nothing to choose")


def _course(name: str, values: Sequence[float], times: Sequence[float] | None) -> str:
    """A long list says less than the figure does."""
    if len(set(values)) == 1:
        return f"{name} = {values[0]:.6g}"
    if len(values) > _VALUES_SHOWN:
        return f"{name} ({len(values)} values from {min(values):.4g} to {max(values):.4g})"
    return f"{name} = {_numbers(values)}" + (f" from the times {_numbers(times)}" if times else "")


def _numbers(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in values)}]"
