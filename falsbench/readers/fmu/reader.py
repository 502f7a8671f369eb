"""A model from an FMU, and from the model file that may name it."""

from __future__ import annotations

import math
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING

from falsbench.errors import InputError
from falsbench.model.boxes import TIMEOUT, FmuBox, Port
from falsbench.model.inputs import TIME
from falsbench.model.model import Model
from falsbench.readers.document.distributions import changed_constant
from falsbench.readers.document.inputs import changed_fields
from falsbench.readers.document.instances import has_own_inputs, input_changes
from falsbench.readers.entry import Entry
from falsbench.readers.fmu.archive import (
    MAX_ARCHIVE_BYTES,
    MAX_ELEMENTS,
    PARAMETERS,
    RENAMED_T,
    Number,
    numbers,
    open_archive,
    read_description,
    resize,
    start_time,
    suggested,
    suggested_horizon,
)
from falsbench.readers.fmu.checks import check_fixed_step, check_values
from falsbench.readers.named_files import NamedFiles
from falsbench.readers.signal_box import Interface, read_step, signal_box_model

if TYPE_CHECKING:
    from fmpy.model_description import ModelDescription

PIECES = 5  # of an input that the model file does not list
STEPS = 1000  # to the horizon, where the FMU suggests no step
_KEYS = (
    *("format", "name", "description", "inputs", "parameters", "horizon"),
    *("step", "kind", "timeout", "requirements", "instances", "assume", "unsafe"),
)
NO_BINARY = "The FMU has no binaries for this machine, so it cannot be simulated here."
_START = ".start"  # after the name of a signal, it names the parameter that is its start value
_KINDS = {"cs": "coSimulation", "me": "modelExchange"}


def read_fmu(
    document: object,
    file: str,
    overrides: Mapping[str, object],
    files: NamedFiles,
    requirement: str | None = None,
    instance: str | None = None,
) -> Model:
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
    kind = _kind(top.get("kind"), description, name)
    horizon = top["horizon"].positive({}) if "horizon" in top else suggested_horizon(description)
    if not horizon:
        raise InputError(f"{name}: it suggests no stop time after its start; give model.horizon=")
    usual_step = suggested(description, "stepSize") or horizon / STEPS
    if kind == "cs":
        usual_step = float(description.coSimulation.fixedInternalStepSize or usual_step)
    step = read_step(top.get("step", Entry(min(usual_step, horizon), name, "stepSize")), horizon)
    given = [entry for entry in (top.get("parameters"), changes.get("parameters")) if entry]
    if sizes := _sizes(description, given):
        resize(description, sizes)
    declared = {each.name: each for each in numbers(description)}
    signals, settable = list(declared), _settable(declared)
    layers = [*input_changes(top, requirement, instance), *filter(None, [changes.get("inputs")])]
    inputs = _inputs(_of_causality(declared, "input"), top.get("inputs"), layers, name)
    own = _own_parameters(given, {**declared, **settable}, inputs, top)
    parameters = _parameters(settable, declared, given, own, name)
    outputs = [Entry(each, name) for each in _of_causality(declared, "output")]
    declared |= {each: settable[each] for each in parameters}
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
    again = partial(read_fmu, document, file, overrides, files, instance=instance)
    model = signal_box_model(
        top,
        Interface(({**parameters, **own}, Entry({}, file)), (inputs, []), outputs, files, signals),
        horizon,
        name=top["name"].name() if "name" in top else PurePath(file).stem,
        signal_box=box,
        for_requirement=again if has_own_inputs(top) else None,
        discrete={n: values for n in (*inputs, *changed) if (values := declared[n].values) is not None},
        notes=(*on_platform(archive), *_notes(description, declared)),
    )
    check_values(model, declared, file)
    check_fixed_step(model, box, file)
    return model


def _kind(entry: Entry | None, description: ModelDescription, file: str) -> str:
    offered = [kind for kind, key in _KINDS.items() if getattr(description, key) is not None]
    if not offered:
        raise InputError(f"{file}: it offers neither Co-Simulation nor Model Exchange")
    if entry is None:
        return offered[0]
    if (kind := entry.choice("kind", _KINDS)) not in offered:
        raise entry.error(f"{file} offers only {offered[0]}")
    return kind


def _notes(description: ModelDescription, declared: Mapping[str, Number]) -> Iterator[str]:
    if start := start_time(description):
        yield f"The FMU starts at its time {start:g}. Our time {TIME}, and the horizon, count from there."
    if RENAMED_T in declared:
        yield f"The FMU's variable {TIME} is called {RENAMED_T} here, since {TIME} is the time."
    for variable in description.modelVariables:
        if variable.causality in ("input", "output") and math.prod(variable.shape) > MAX_ELEMENTS:
            yield f"The array {variable.name} is left out, since it has over {MAX_ELEMENTS:,} elements."


def _of_causality(declared: Mapping[str, Number], *causalities: str) -> dict[str, Number]:
    return {name: each for name, each in declared.items() if each.causality in causalities}


def _sizes(description: ModelDescription, given: Sequence[Entry]) -> dict[str, float]:
    """The structural parameters that are given, and that are the size of an array."""
    sizing = {
        dimension.variable.name
        for variable in description.modelVariables
        for dimension in variable.dimensions
        if dimension.start is None
    }
    names, sizes = {each.name: each.alias or each for each in description.modelVariables}, {}
    for name, entry in (pair for each in given if sizing for pair in _joined(each, names).mapping().items()):
        if name in names and names[name].name in sizing:
            if entry.is_list or not 0 <= (size := entry.number({})) <= MAX_ELEMENTS:
                raise entry.error(
                    f"it is the size of an array, and so takes one number up to {MAX_ELEMENTS:,}"
                )
            sizes[names[name].name] = size
    return sizes


def _settable(declared: Mapping[str, Number]) -> dict[str, Number]:
    """The parameters, and the start values of signals, which are parameters by a name of their own."""
    signals = _of_causality(declared, "output", "local")
    starts = {name + _START: each for name, each in signals.items() if each.takes_start}
    return starts | _of_causality(declared, *PARAMETERS)


def _own_parameters(
    given: Sequence[Entry], known: Collection[str], inputs: Mapping[str, Entry], top: Mapping[str, Entry]
) -> dict[str, Entry]:
    """Those that the FMU lacks, and the model file's formulas name. Any other such name is a slip."""
    entries: dict[str, Entry] = {}
    for name, entry in (pair for each in given for pair in _joined(each, known).mapping().items()):
        entries[name] = changed_constant(entries.get(name), entry)
    texts = [
        *inputs.values(),
        *entries.values(),
        *(top[key] for key in ("requirements", "instances", "assume") if key in top),
    ]
    words = set(re.findall(r"\w+", " ".join(str(each.value) for each in texts)))
    return {name: entry for name, entry in entries.items() if name not in known and name in words}


def _parameters(
    settable: Mapping[str, Number],
    declared: Mapping[str, Number],
    given: Sequence[Entry],
    own: Collection[str],
    file: str,
) -> dict[str, Entry]:
    """Those that are given, after those of which the description tells the value."""
    stated: dict[str, Entry] = {}
    for each in (_joined(entry, {**declared, **settable}) for entry in given):
        for name, entry in each.mapping().items():
            if name in declared and name not in settable and name + _START not in settable:
                raise entry.error(
                    f"the FMU does not let {name} be set: it is no parameter, and takes no start value"
                )
        for name, entry in each.mapping({*settable, *declared, *own}, "parameter").items():
            if name not in own:
                name = name if name in settable else name + _START
                stated[name] = changed_constant(stated.get(name), _as_number(entry))
    entries = {
        name: Entry(each.start, file, name)
        for name, each in _one_name_each(settable, stated).items()
        if each.causality in PARAMETERS and each.start is not None and math.isfinite(each.start)
    }
    counts = Counter(settable[name].port.variable for name in stated)
    for name, entry in stated.items():
        port = settable[name].port
        if settable[name].start is None and counts[port.variable] < port.size:
            raise entry.error(
                f"an array is set whole, and {port.variable} has no start values for its other elements"
            )
    return entries | stated


def _one_name_each(declared: Mapping[str, Number], stated: Mapping[str, Entry]) -> dict[str, Number]:
    """Of a variable and its aliases: the name that is stated, or else its own."""
    chosen: dict[Port, str] = {}
    for name, entry in stated.items():
        if (other := chosen.setdefault(declared[name].port, name)) != name:
            raise entry.error(f"{name} and {other} are two names of one variable; give only one")
    return {
        name: each
        for name, each in declared.items()
        if name in stated or not (each.is_alias or each.port in chosen)
    }


def _inputs(
    declared: Mapping[str, Number], stated: Entry | None, changes: Sequence[Entry], file: str
) -> dict[str, Entry]:
    layers = [
        _joined(given, declared).mapping(declared, "input") if given else {} for given in (stated, *changes)
    ]
    listed, named = layers[0], {name: entry for layer in layers for name, entry in layer.items()}
    entries = {}
    for name, number in _one_name_each(declared, named).items():
        place = named.get(name) or Entry(None, file, name)
        fields = {} if name in listed else {"pieces": replace(place, value=PIECES)}
        if all(map(math.isfinite, number.range)):
            fields["range"] = replace(place, value=list(number.range))
        for given in (layer[name] for layer in layers if name in layer):
            fields = changed_fields(fields, given.mapping())
        if fields.keys().isdisjoint(("range", "values", "formula")):
            raise InputError(
                f"{file}: the input {name} has no min and max; give its range in a model file,"
                f" or with model.inputs.{name}.range=[LOW,HIGH]"
            )
        entries[name] = replace(place, value={key: entry.value for key, entry in fields.items()})
    return entries


def _joined(given: Entry, declared: Collection[str]) -> Entry:
    """A command line splits a name such as `car.mass` at its dots, so those are joined again."""

    def joined(value: object, prefix: str) -> Iterator[tuple[str, object]]:
        if isinstance(value, Mapping) and any(name.startswith(f"{prefix}.") for name in declared):
            for key, inner in value.items():
                yield from joined(inner, f"{prefix}.{key}")
        else:
            yield prefix, value

    flat = dict(pair for key, entry in given.mapping().items() for pair in joined(entry.value, key))
    return given if flat.keys() == given.mapping().keys() else replace(given, value=flat)


def _as_number(entry: Entry) -> Entry:
    word = str(entry.value).lower()
    return replace(entry, value=float(word == "true")) if word in ("true", "false") else entry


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
