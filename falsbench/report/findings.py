"""What the runs found, in sentences: counterexamples, and how close the searches came that found none."""

from collections.abc import Mapping, Sequence
from typing import Any

from falsbench.report.analysis.groups import Group, split
from falsbench.report.text import counted, number, printable
from falsbench.sweep.endings import early_endings, merged_endings, total
from falsbench.sweep.storage.record import Record, flatten, idle_in_all, without_fixed

_VALUES_SHOWN = 24


def findings(groups: Sequence[Group]) -> dict[str, list[str]]:
    """Sentences under a heading."""
    solved = split((group for group in groups if group.solved), lambda group: group.model)
    sections = {
        "Counterexamples": [_shortest_witness(rivals) for rivals in solved.values()],
        "Searches that found none": [_closest_approach(group) for group in groups if group.closest],
    }
    return {heading: lines for heading, lines in sections.items() if lines}


def witness_rows(groups: Sequence[Group]) -> list[dict[str, Any]]:
    """Every witness in full precision, as the CSV file has it: a row for each of its values."""
    return [
        {"model": group.model, "label": group.name, "seed": record["seed"], "name": name, "value": value}
        for group in groups
        for record in group.solved
        for name, value in _entries(record["witness"]).items()
    ]


def _entries(witness: Mapping[str, Any]) -> dict[str, Any]:
    lists = {key: witness.get(key, {}) for key in ("inputs", "input_times")}
    numbered = {
        key: {name: dict(enumerate(each)) for name, each in own.items()} for key, own in lists.items()
    }
    return flatten({**witness, **numbered, "choices": dict(enumerate(witness.get("choices", ())))})


def _shortest_witness(rivals: Sequence[Group]) -> str:
    found = [(group, record) for group in rivals for record in group.solved]
    group, record = min(found, key=lambda pair: pair[1]["witness"]["duration"])
    which = "the witness" if len(found) == 1 else f"the shortest of {len(found)} witnesses"
    if "robustness" in (witness := record["witness"]):
        because = f": {printable(witness['explanation'])}" if "explanation" in witness else ""
        return (
            f"{group.model}: {which} ({group.name}, seed {record['seed']}) starts {_start(record)}. "
            f"Its robustness is {witness['robustness']:.6g}{because}."
        )
    return (
        f"{group.model}: {which} ({group.name}, seed {record['seed']}) starts {_start(record)}, "
        f"and is in Unsafe at time {record['witness']['duration']:.6g}."
    )


def _closest_approach(group: Group) -> str:
    assert group.closest
    closest = group.closest["closest"]
    short, endings = closest.get("transitions_short"), merged_endings(group.records)
    early, simulations = early_endings(endings), counted(total(endings), "simulation")
    ended = f" Of {simulations} from Init, these ended early: {early}." if early else ""
    if "distance" not in closest:
        idle = [
            f" It was not exercised: {printable(each)} never held." for each in idle_in_all(group.records)
        ]
        return (
            f"{group.model}: in {counted(len(group.records), 'run')}, the least robustness that "
            f"{group.name} found is {number(closest['robustness'])}, on a trajectory "
            f"(seed {group.closest['seed']}) that starts {_start(group.closest)}.{ended}{''.join(idle)}"
        )
    return (
        f"{group.model}: in {counted(len(group.records), 'run')}, {group.name} came no closer to Unsafe than "
        f"{number(closest['distance'])}"
        + (f", and stayed {counted(short, 'transition')} short of its mode" if short else "")
        + f". That was at time {closest['duration']:.6g} of a trajectory (seed {group.closest['seed']}) "
        f"that starts {_start(group.closest)}." + ended
    )


def _start(record: Record) -> str:
    found = record["witness"] or record["closest"]
    witness = without_fixed(found, record.get("searched"))
    state = _listed([f"{name} = {value:.6g}" for name, value in witness["state"].items()])
    times = witness.get("input_times", {})
    inputs = [
        f"{name} = [{_listed([f'{value:.6g}' for value in values])}]"
        + (f" from the times [{_listed([f'{time:.6g}' for time in times[name]])}]" if name in times else "")
        for name, values in witness.get("inputs", {}).items()
    ]
    place = f"in mode {witness['mode']}" + (f" at {state}" if state else "")
    parts = [place] if found["state"] else []  # a box of signals may have none
    parts += [f"with inputs {_listed(inputs)}"] if inputs else []
    parts += [f"with {len(witness['choices'])} choices"] if "choices" in witness else []
    return printable(", ".join(parts) or "with nothing to choose")


def _listed(values: Sequence[str]) -> str:
    rest = len(values) - _VALUES_SHOWN
    return ", ".join(values[:_VALUES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
