"""The witnesses of a results folder, each in files of its own: a scenario, or signals for Simulink."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from falsbench.errors import InputError
from falsbench.model.model import Model
from falsbench.problem.scenario import Scenario
from falsbench.readers.scenarios import write_scenario
from falsbench.sweep.storage.record import Record, Witness, witnesses_of
from falsbench.sweep.storage.simulink import write_inports

ModelOf = Callable[[Record], Model]

_LONGEST_WORD = 40  # characters, of each part of a file's name


def write_scenarios(records: Sequence[Record], model_of: ModelOf, folder: Path) -> int:
    """Returns how many. Only a record that lacks the times of its inputs needs its model."""
    found = list(_named_witnesses(records))
    for name, record, witness in found:
        is_timed = witness.get("inputs", {}).keys() <= witness.get("input_times", {}).keys()
        write_scenario(None if is_timed else model_of(record), witness, folder / f"{name}.json")
    return len(found)


def write_signals(records: Sequence[Record], model_of: ModelOf, folder: Path) -> int:
    """Returns for how many witnesses. It warns of those that signals cannot tell, unless that is all."""
    count, left_out = 0, Counter[str]()
    for name, record, witness in _named_witnesses(records):
        model, scenario = model_of(record), Scenario.read(witness)
        if not (model.inputs or model.formula_inputs) or scenario.choices:
            left_out[f"{model.name} {'needs choices' if scenario.choices else 'has no inputs'}"] += 1
        else:
            write_inports(model, scenario, folder / f"{name}.csv", folder / f"{name}.mat")
            count += 1
    if left_out:
        message = f"{', '.join(left_out)}; only --format scenarios can write such a witness"
        if not count:
            raise InputError(message)
        warnings.warn(f"{left_out.total()} left out: {message}", stacklevel=2)
    return count


def remove_files(records: Sequence[Record], folder: Path, suffixes: Sequence[str]) -> None:
    """Those that the witnesses of these runs are written to."""
    for name, _, _ in _named_witnesses(records):
        for suffix in suffixes:
            (folder / f"{name}{suffix}").unlink(missing_ok=True)


def _named_witnesses(records: Sequence[Record]) -> Iterator[tuple[str, Record, Witness]]:
    """Names differ even where a file system ignores case."""
    taken = Counter[str]()
    for record in records:
        instance = "" if record.get("instance") is None else f"instance {record['instance']}"
        words = [record["model"], record.get("requirement"), instance, record["label"], str(record["seed"])]
        name = "-".join(re.sub(r"\W+", "_", word).strip("_")[:_LONGEST_WORD] for word in words if word)
        for witness in witnesses_of(record):
            taken[name.lower()] += 1
            yield name if taken[name.lower()] == 1 else f"{name}.{taken[name.lower()]}", record, witness
