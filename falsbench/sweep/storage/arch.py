"""Records as the CSV file that ARCH-COMP's validator reads: a row for each trial.

The validator parses every cell of a column that is there, and knows a requirement only by its name.
"""

import csv
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TextIO

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.tokens import is_name
from falsbench.model.inputs import Input
from falsbench.model.model import Model
from falsbench.problem.scenario import Scenario
from falsbench.readers.document.yaml_tree import parse_yaml
from falsbench.readers.loading import locate, unread
from falsbench.readers.source import ModelSource
from falsbench.sweep.storage.record import Record, best_of, simulation_count

_BUILT_IN = ("at", "cc", "nn", "sc", "afc", "pm", "f16")
_USERS_COPY = "wt"
_SAMPLED = 0.01  # the competition's models join the rows of an input by lines, so steps need close rows
# The validator's system and property, where those are not our names.
_NAMES = {
    ("nn", "NN"): ("NN", "(NN 0.005 0.03)"),
    ("nn", "NNb"): ("NN", "(NN 0.005 0.04)"),
    ("sc", "SC"): ("SC", "SCa"),
    ("afc", "AFC27"): ("AFC_normal", "(AFC27 0.008)"),
    ("afc", "AFC29"): ("AFC_normal", "(AFC29 0.007)"),
    ("afc", "AFC33"): ("AFC_power", "(AFC33 0.007)"),
    ("f16", "F16"): ("F16", "F16a"),
}
_PARAMETERS = {"f16": ("altitude", "speed", "roll", "pitch", "yaw")}  # the start, in the validator's order
_COLUMNS = (
    *("system", "property", "instance", "simulations", "falsified", "robustness", "parameters", "input"),
    *("stop time", "total time"),
)


def write_arch(
    records: Sequence[Record],
    source_of: Callable[[Record], ModelSource],
    file: TextIO,
    is_refuted: Callable[[Record], bool] = lambda _: False,
) -> None:
    """The file has the column `instance` only if each run has one, and `parameters` only if one needs it."""
    if len(labels := {record["label"] for record in records}) > 1:
        raise _refusal(
            f"a file is for one method; pick one of {', '.join(sorted(labels))} with --label, or give --out"
        )
    for record in records:
        _check(record)
    examples = {record["model_digest"]: record for record in records}
    sources = {digest: source_of(record) for digest, record in examples.items()}
    instances = {digest: _instance(source) for digest, source in sources.items()}
    is_needed = {
        "instance": all(instances.values()),
        "parameters": any(record["model"].lower() in _PARAMETERS for record in records),
    }
    columns = [column for column in _COLUMNS if is_needed.get(column, True)]
    writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\r\n")
    writer.writeheader()
    for record in records:
        digest, is_falsified = record["model_digest"], bool(record["witness"]) and not is_refuted(record)
        writer.writerow(_row(record, sources[digest].load(), is_falsified) | {"instance": instances[digest]})


def _refusal(cause: str) -> InputError:
    return InputError(f"--format arch: {cause}")


def _check(record: Record) -> None:
    """To leave a trial out would flatter the method."""
    model, requirement = record["model"], record.get("requirement")
    if not requirement:
        raise _refusal(f"the runs on {model} have no requirement")
    if not is_name(requirement):
        raise _refusal(f"the validator knows requirements by name, and cannot read {requirement:.200}")
    run = f"the run on {model} {requirement} with seed {record['seed']}"
    if record["status"] == "crashed":
        raise _refusal(f"{run} crashed; resume the sweep to make it again")
    needed = {"robustness", "state" if model.lower() in _PARAMETERS else "inputs"}
    if not needed <= set(record["witness"] or record.get("closest") or ()):
        raise _refusal(f"{run} has no input that the validator could replay")


def _instance(source: ModelSource) -> str | None:
    """That of the competition to which the inputs belong, whatever they were called."""
    model = source.load()
    if (original := _benchmark(source)) is None:
        return model.instance
    assert model.requirement is not None
    task = f"{original.name} {model.requirement.name}"
    if source.requirement not in (None, *original.load().requirements):
        raise _refusal(f"the formula of {model.requirement.name} is not one of the benchmark {original.name}")
    original = replace(original, requirement=source.requirement)
    names = [model.instance] if model.instance else sorted(original.load().instances, reverse=True)
    for name in names:  # the stricter first
        benchmark = replace(original, instance=name).load()
        if changes := list(_changes(model, benchmark)) + ["Init"] * (source.init is not None):
            raise _refusal(f"{task} differs from the benchmark in {', '.join(changes)}")
        faults = [_fault(key, model.inputs[key], allowed) for key, allowed in benchmark.inputs.items()]
        if not any(faults):
            return name
    raise _refusal(f"instance {name} of {task} does not allow {', or '.join(filter(None, faults))}")


def _benchmark(source: ModelSource) -> ModelSource | None:
    """The competition's model of this name, with no overrides."""
    name = source.load().name.lower()
    if name == _USERS_COPY and source.load().instances:
        return replace(source, parameters={}, inputs={}, horizon=None, requirement=None, instance=None)
    if name not in _BUILT_IN:
        return None
    original = unread(locate(name))
    if source.kind != "yaml" or _content(source.text) != _content(original.text):
        raise _refusal(f"{source.load().name} has the name of a benchmark, but is another model")
    return original


@lru_cache(maxsize=len(_BUILT_IN))
def _content(text: str) -> object:
    """Without the instances, which earlier releases did not store."""

    def stripped(node: object) -> object:
        if not isinstance(node, dict):
            return node
        return {key: stripped(each) for key, each in node.items() if key != "instances"}

    return stripped(parse_yaml(text, "a stored model"))


def _fault(name: str, own: Input, allowed: Input) -> str | None:
    if not allowed.any_pieces:
        return None if own == allowed else f"other pieces of {name} than the benchmark's"
    gap = 0.0 if own.has_open_count else own.min_gap or own.every
    if own.shape == "step" and own.varies and gap < allowed.min_gap:
        return f"steps of {name} less than {allowed.min_gap:g} s apart"
    return None


def _changes(model: Model, benchmark: Model) -> Iterator[str]:
    yield from (name for name, value in benchmark.parameters.items() if model.parameters.get(name) != value)
    for name, signal in benchmark.inputs.items():
        if (own := model.inputs.get(name)) is None or own.base or own.range != signal.range:
            yield f"the range of {name}"
    if model.horizon != benchmark.horizon:
        yield "the horizon"


def _row(record: Record, model: Model, is_falsified: bool) -> dict[str, object]:
    """A trial that found nothing has the input that came closest."""
    best, name, requirement = best_of(record), record["model"], record["requirement"] or ""
    system, formula = _NAMES.get((name.lower(), requirement), (name.upper(), requirement))
    scenario, stop = Scenario.read(best), max(model.horizon or 0.0, best["duration"])
    # The validator may count any negative robustness as a violation.
    robustness = best["robustness"] if is_falsified else max(best["robustness"], 0.0)
    return {
        "system": system,
        "property": formula,
        "simulations": simulation_count(record),
        "falsified": "yes" if is_falsified else "no",
        "robustness": json.dumps(robustness),  # which spells infinity as Java does
        "parameters": f"[{' '.join(repr(scenario.state[key]) for key in _PARAMETERS.get(name.lower(), ()))}]",
        "input": _matrix(model, scenario, stop),
        "stop time": f"{stop:g}",
        "total time": record["wall_time"],
    }


def _matrix(model: Model, scenario: Scenario, stop: float) -> str:
    """As MATLAB writes one: each row is a time, and then the inputs in order."""
    count, signals = round(stop / _SAMPLED) + 1, scenario.timed(model.inputs).signals(model.inputs)
    times, columns = np.arange(count) * _SAMPLED, [_time_column(count)]
    for name, own in model.inputs.items():
        if name not in signals:
            raise _refusal(f"a run on {model.name} has no values for the input {name}")
        # Between two values at a limit, rounding may leave the range.
        values = signals[name](times).clip(*own.range) + (own.base(times) if own.base else 0.0)
        levels, places = np.unique(values, return_inverse=True)  # steps have few, and spelling one is slow
        columns.append(np.array(list(map(repr, levels.tolist())), object)[places].tolist())
    return "[" + "; ".join(map(" ".join, zip(*columns, strict=True))) + "]"


@lru_cache(maxsize=1)
def _time_column(count: int) -> list[str]:
    return [f"{row * _SAMPLED:.10g}" for row in range(count)]
