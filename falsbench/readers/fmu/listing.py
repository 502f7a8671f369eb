"""What `check` prints of an FMU: its variables, and a model file to start from."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

from falsbench.formulas.tokens import is_name
from falsbench.readers.fmu.archive import (
    MAX_ARCHIVE_BYTES,
    PARAMETERS,
    Number,
    numbers,
    open_archive,
    read_description,
    suggested_horizon,
)
from falsbench.readers.fmu.reader import PIECES, on_platform
from falsbench.readers.text import read_bytes

_PARAMETERS_IN_FILE = 3


def describe_fmu(path: str, most: int) -> Iterator[str]:
    """With at most so many outputs and parameters."""
    archive = open_archive(read_bytes(path, MAX_ARCHIVE_BYTES), path)
    description = read_description(archive, path)
    kinds = {"Co-Simulation": description.coSimulation, "Model Exchange": description.modelExchange}
    offered = " and ".join(name for name, interface in kinds.items() if interface is not None)
    yield f"{description.modelName}: FMI {description.fmiVersion}, {offered}. Its code was not run."
    declared = [number for number in numbers(description) if not number.is_alias]
    inputs, outputs, parameters = (
        [n for n in declared if n.causality in c] for c in (["input"], ["output"], PARAMETERS)
    )
    for title, own, shown in (
        ("inputs", inputs, len(inputs)),
        ("outputs", outputs, most),
        ("parameters", parameters, most),
    ):
        yield f"  {title}" if own else f"  {title}: none"
        yield from (f"    {_line(number)}" for number in own[:shown])
        if len(own) > shown:
            yield f"    and {len(own) - shown} more, which --all lists"
    yield from (f"warning: {note}" for note in on_platform(archive))
    yield "\nA model file to start from. Save it beside the FMU, and run it with model=fmu model.path=FILE:\n"
    yield f"fmu: {_quoted(Path(path).name)}"
    horizon = suggested_horizon(description)
    yield f"horizon: {horizon:g}" if horizon else "horizon: 10  # the FMU suggests none"
    yield from ["inputs:"] * bool(inputs)
    for number in inputs:
        is_stated = all(map(math.isfinite, number.range))
        low, high = number.range if is_stated else _some_range(number)
        remark = "" if is_stated else "  # the FMU states no range: put yours here"
        yield f"  {_quoted(number.name)}: {{range: [{low:g}, {high:g}], pieces: {PIECES}}}{remark}"
    if known := [each for each in parameters if each.start is not None and math.isfinite(each.start)]:
        yield "parameters:  # a number sets one, and a range such as [1, 2] is searched"
        yield from (f"  {_quoted(number.name)}: {number.start!r}" for number in known[:_PARAMETERS_IN_FILE])
    if readable := outputs or [number for number in declared if number.causality == "local"]:
        name = name if is_name(name := readable[0].name) else f"`{name}`"
        yield "requirements:\n  example: " + _quoted(f"always({name} < 1000)")


def _line(number: Number) -> str:
    low, high = number.range
    facts = [number.type, *([f"in [{low:g}, {high:g}]"] if math.isfinite(low) or math.isfinite(high) else [])]
    facts += [] if number.start is None else [f"starts at {number.start:g}"]
    return f"{number.name}: {', '.join(facts)}" + (
        f". {number.description:.100}" if number.description else ""
    )


def _some_range(number: Number) -> tuple[float, float]:
    low, high = number.range
    low = low if math.isfinite(low) else min(high - 1, number.start or 0.0)
    return low, min(high, low + 1)


def _quoted(text: str) -> str:
    return text if text.replace(".", "_").isidentifier() else json.dumps(text, ensure_ascii=False)
