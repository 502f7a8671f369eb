"""A model from an FMU, and from the model file that may name it."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from falsbench.errors import InputError
from falsbench.model.boxes import FmuBox
from falsbench.model.inputs import TIME
from falsbench.model.model import Model
from falsbench.readers.entry import Entry
from falsbench.readers.fmu.archive import MAX_ARCHIVE_BYTES, Number, numbers, open_archive, read_description
from falsbench.readers.named_files import NamedFiles
from falsbench.readers.signal_box import Interface, read_step, signal_box_model

PIECES = 5  # of an input that the model file does not list
STEPS = 1000  # to the horizon, where the FMU suggests no step
TIMEOUT = 10.0  # seconds
_KEYS = (
    "format",
    "name",
    "description",
    "inputs",
    "parameters",
    "horizon",
    "step",
    "kind",
    "timeout",
    "requirements",
)
NO_BINARY = "The FMU has no binaries for this machine, so it cannot be simulated here."
_KINDS = {"cs": "coSimulation", "me": "modelExchange"}


def read_fmu(document: Any, file: str, overrides: Mapping[str, Any], files: NamedFiles) -> Model:
    """`overrides` are the settings of `model`, by the keys of the document."""
    top = Entry(document, file).fields(["fmu"], _KEYS)
    changes = {
        key: Entry(value, file, f"model.{key}") for key, value in overrides.items() if value is not None
    }
    top |= {key: entry for key, entry in changes.items() if key not in ("inputs", "parameters")}
    name = top["fmu"].text()
    data = files.read(name, MAX_ARCHIVE_BYTES)
    archive = open_archive(data, name)
    description = read_description(archive, name)
    kind, declared = (
        _kind(top.get("kind"), description, name),
        {each.name: each for each in numbers(description)},
    )
    horizon = top["horizon"].positive({}) if "horizon" in top else _suggested(description, "stopTime")
    if not horizon:
        raise InputError(f"{name}: it suggests no stop time; give model.horizon=")
    usual_step = _suggested(description, "stepSize") or horizon / STEPS
    if kind == "cs":
        usual_step = float(description.coSimulation.fixedInternalStepSize or usual_step)
    step = read_step(top.get("step", Entry(min(usual_step, horizon), name, "stepSize")), horizon)
    of_kind = {
        key: {n: each for n, each in declared.items() if each.causality == key}
        for key in ("input", "parameter", "output")
    }
    parameters = _parameters(of_kind["parameter"], top.get("parameters"), changes.get("parameters"), name)
    inputs = _inputs(of_kind["input"], top.get("inputs"), changes.get("inputs"), name)
    outputs = [Entry(each, name) for each in of_kind["output"] if each != TIME]  # that name is the time's
    changed = tuple(n for n, entry in parameters.items() if entry.value != declared[n].start)
    box = FmuBox(
        archive=data,
        step=step,
        kind=kind,
        timeout=top["timeout"].positive({}) if "timeout" in top else TIMEOUT,
        ports={n: each.port for n, each in declared.items()},
        changed=changed,
        has_fixed_step=kind == "cs" and not description.coSimulation.canHandleVariableCommunicationStepSize,
    )
    model = signal_box_model(
        top,
        Interface((parameters, Entry({}, file)), (inputs, []), outputs, list(declared)),
        horizon,
        name=top["name"].name() if "name" in top else PurePath(file).stem,
        signal_box=box,
        discrete={n: values for n in (*inputs, *changed) if (values := declared[n].values) is not None},
        notes=tuple(on_platform(archive)),
    )
    _check_values(model, declared, file)
    _check_fixed_step(model, box, file)
    return model


def _kind(entry: Entry | None, description: Any, file: str) -> str:
    offered = [kind for kind, key in _KINDS.items() if getattr(description, key) is not None]
    if not offered:
        raise InputError(f"{file}: it offers neither Co-Simulation nor Model Exchange")
    if entry is None:
        return offered[0]
    if (kind := entry.choice("kind", _KINDS)) not in offered:
        raise entry.error(f"{file} offers only {offered[0]}")
    return kind


def _suggested(description: Any, key: str) -> float | None:
    value = getattr(description.defaultExperiment, key, None)
    return None if value is None else float(value)


def _parameters(
    declared: Mapping[str, Number], stated: Entry | None, changed: Entry | None, file: str
) -> dict[str, Entry]:
    entries = {
        name: Entry(each.start, file, name)
        for name, each in declared.items()
        if each.start is not None and math.isfinite(each.start)
    }
    for given in filter(None, (stated, changed)):
        entries |= {name: _as_number(entry) for name, entry in _by_name(given, declared, "parameter").items()}
    return entries


def _inputs(
    declared: Mapping[str, Number], stated: Entry | None, changed: Entry | None, file: str
) -> dict[str, Entry]:
    listed, overrides = (_by_name(given, declared, "input") if given else {} for given in (stated, changed))
    entries = {}
    for name, number in declared.items():
        fields: dict[str, Any] = {} if name in listed else {"pieces": PIECES}
        fields |= {"range": list(number.range)} if all(map(math.isfinite, number.range)) else {}
        for given in filter(None, (listed.get(name), overrides.get(name))):
            fields |= {key: entry.value for key, entry in given.mapping().items()}
        if "range" not in fields:
            raise InputError(
                f"{file}: the input {name} has no min and max; give its range in a model file,"
                f" or with model.inputs.{name}.range=[LOW,HIGH]"
            )
        entries[name] = replace(
            overrides.get(name) or listed.get(name) or Entry(None, file, name), value=fields
        )
    return entries


def _by_name(given: Entry, declared: Mapping[str, Number], what: str) -> dict[str, Entry]:
    """A command line splits a name such as `car.mass` at its dots, so those are joined again."""

    def joined(value: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        is_stem = any(name.startswith(f"{prefix}.") for name in declared)
        if prefix not in declared and is_stem and isinstance(value, Mapping):
            for key, inner in value.items():
                yield from joined(inner, f"{prefix}.{key}")
        else:
            yield prefix, value

    flat = dict(pair for key, entry in given.mapping().items() for pair in joined(entry.value, key))
    return (given if flat.keys() == given.mapping().keys() else replace(given, value=flat)).mapping(
        declared, what
    )


def _as_number(entry: Entry) -> Entry:
    word = str(entry.value).lower()
    return replace(entry, value=float(word == "true")) if word in ("true", "false") else entry


def _check_values(model: Model, declared: Mapping[str, Number], file: str) -> None:
    assert isinstance(model.signal_box, FmuBox)
    ranges = {name: signal.range for name, signal in model.inputs.items()} | dict(model.uncertain)
    for name in model.signal_box.changed:
        if name not in ranges and name not in model.parameters:
            raise InputError(f"{file}: the parameter {name} must be a number or a range")
        ranges.setdefault(name, (model.parameters.get(name, 0.0),) * 2)
    for name, (low, high) in ranges.items():
        (least, most), values = declared[name].range, declared[name].values
        if low < least or high > most:
            raise InputError(
                f"{file}: {name}: [{low:g}, {high:g}] is not within its limits, [{least:g}, {most:g}]"
            )
        if values is None:
            continue
        if not all(end in values if values else float(end).is_integer() for end in (low, high)):
            own = ", ".join(f"{value:g}" for value in values) or "whole numbers"
            raise InputError(
                f"{file}: {name}: it takes only {own}, so [{low:g}, {high:g}] is no range for it"
            )
        if name in model.inputs and model.inputs[name].shape != "step":
            raise InputError(
                f"{file}: {name}: an input of type {declared[name].type} must have the shape step"
            )


def _check_fixed_step(model: Model, box: FmuBox, file: str) -> None:
    """Between communication points a jump would come late, or be lost."""
    for name, signal in model.inputs.items() if box.has_fixed_step else ():
        steps = signal.every / box.step
        if (
            signal.shape == "step"
            and signal.varies
            and not signal.min_gap
            and not math.isclose(steps, round(steps))
        ):
            raise InputError(
                f"{file}: it takes only steps of one length, {box.step:g}, and the pieces of {name} last"
                f" {signal.every:g}; make that a multiple with model.step= or model.inputs.{name}.every="
            )


def on_platform(archive: zipfile.ZipFile) -> Iterator[str]:
    from fmpy import platform, platform_tuple

    built_for = {
        parts[1]
        for name in archive.namelist()
        if len(parts := name.split("/")) > 2 and parts[0] == "binaries"
    }
    if not built_for & {platform, platform_tuple}:
        others = ", ".join(sorted(built_for)) or "no platform"
        yield f"{NO_BINARY} It has them for {others}, and this is {platform}."
