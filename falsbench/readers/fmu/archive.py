"""The archive of an FMU, and the numbers that its description declares."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from falsbench.errors import InputError
from falsbench.limits import check_count
from falsbench.model.boxes import Port
from falsbench.model.inputs import TIME

if TYPE_CHECKING:
    from fmpy.model_description import ModelDescription, ModelVariable

MAX_ARCHIVE_BYTES = 256 << 20
MAX_UNPACKED_BYTES = 1 << 30
MAX_DESCRIPTION_BYTES = 64 << 20
MAX_NUMBERS = 1_000_000  # the variables, with each element of an array
# Up to so many bytes any archive may unpack; beyond, only to so many times its own size.
_HARMLESS, _MOST_RATIO = 32 << 20, 100
MAX_ELEMENTS = 10_000  # of an array that can be named
REAL, _NOT_NUMBERS = ("Real", "Float32", "Float64"), ("String", "Binary", "Clock")
RENAMED_T = f"fmu.{TIME}"  # a signal of the FMU that has the name of our time
PARAMETERS = ("parameter", "structuralParameter")  # causalities


class Number(NamedTuple):
    """What the description says of a variable, or of one element of an array."""

    name: str
    port: Port
    causality: str
    type: str
    start: float | None
    range: tuple[float, float]  # its ends may be infinite
    values: tuple[float, ...] | None  # None for a real, and empty for an integer
    description: str
    is_alias: bool  # a second name of a variable
    takes_start: bool  # its start value may be set


def open_archive(data: bytes, file: str) -> zipfile.ZipFile:
    """The sizes are those that the archive states, beyond which unpacking yields nothing."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise InputError(f"{file}: this is no FMU, since it is not a ZIP archive") from None
    limit = min(MAX_UNPACKED_BYTES, max(_HARMLESS, _MOST_RATIO * len(data)))
    if (size := sum(member.file_size for member in archive.infolist())) > limit:
        raise InputError(
            f"{file}: it would unpack to {size >> 20:,} MiB, and the limit for an archive of its size is"
            f" {limit >> 20:,} MiB"
        )
    if "modelDescription.xml" not in archive.namelist():
        raise InputError(f"{file}: this is no FMU, since it holds no modelDescription.xml")
    if (size := archive.getinfo("modelDescription.xml").file_size) > MAX_DESCRIPTION_BYTES:
        raise InputError(
            f"{file}: modelDescription.xml has {size >> 20:,} MiB, and the limit is"
            f" {MAX_DESCRIPTION_BYTES >> 20} MiB"
        )
    return archive


def read_description(archive: zipfile.ZipFile, file: str) -> ModelDescription:
    try:
        from fmpy import read_model_description
    except ImportError:
        raise InputError(f"{file}: FMUs need FMPy; install it with pip install 'falsbench[fmu]'") from None
    try:
        description = read_model_description(io.BytesIO(_only_description(archive)), validate=False)
    except Exception as error:  # FMPy raises no kind of its own
        raise InputError(f"{file}: modelDescription.xml cannot be read: {error!s:.300}") from None
    if not description.fmiVersion.startswith(("2.", "3.")):
        raise InputError(f"{file}: it is of FMI {description.fmiVersion}; export it for FMI 2 or 3")
    return description


def _only_description(archive: zipfile.ZipFile) -> bytes:
    """FMPy takes a file in memory for an archive."""
    with zipfile.ZipFile(small := io.BytesIO(), "w") as copy:
        copy.writestr("modelDescription.xml", archive.read("modelDescription.xml"))
    return small.getvalue()


def suggested(description: ModelDescription, key: str) -> float | None:
    """A setting of the default experiment."""
    value = getattr(description.defaultExperiment, key, None)
    return None if value is None else _number(value)


def start_time(description: ModelDescription) -> float:
    return suggested(description, "startTime") or 0.0


def suggested_horizon(description: ModelDescription) -> float | None:
    if (stop := suggested(description, "stopTime")) is None:
        return None
    horizon = float(Decimal(repr(stop)) - Decimal(repr(start_time(description))))  # 0.3 - 0.1 is 0.2
    return horizon if 0 < horizon < math.inf else None


def resize(description: ModelDescription, structural: Mapping[str, float]) -> None:
    """Give the arrays the shapes that these values of structural parameters mean."""
    for variable in description.modelVariables:
        variable.shape = tuple(
            int(structural.get(dimension.variable.name, size)) if dimension.start is None else size
            for dimension, size in zip(variable.dimensions, variable.shape, strict=True)
        )
    description.numberOfContinuousStates, description.numberOfEventIndicators = (
        sum(math.prod(unknown.variable.shape) for unknown in unknowns)
        for unknowns in (description.derivatives, description.eventIndicators)
    )


def start_values(variable: ModelVariable) -> list[float]:
    """One for each element, or none. A single value stands for all, and a list fits only one size."""
    starts, size = [_number(word) for word in str(variable.start or "").split()], math.prod(variable.shape)
    return starts * size if len(starts) == 1 else starts if len(starts) == size else []


def numbers(description: ModelDescription) -> Iterator[Number]:
    """Elements of arrays count from 1, as in Modelica."""
    sizes = [(each, math.prod(each.shape)) for each in description.modelVariables]
    named = [
        (variable, size)
        for variable, size in sizes
        if variable.type not in _NOT_NUMBERS and variable.causality != "independent" and size <= MAX_ELEMENTS
    ]
    check_count(sum(size for _, size in named), MAX_NUMBERS, "variables and elements of arrays in the FMU")
    for variable, size in named:
        starts, values = start_values(variable), _values(variable)
        limits = (min(values), max(values)) if values else (-math.inf, math.inf)
        span = _limit(variable, "min", limits[0]), _limit(variable, "max", limits[1])
        is_held = values is not None or variable.variability != "continuous"
        name = RENAMED_T if variable.name == TIME and variable.causality not in PARAMETERS else variable.name
        for position, index in enumerate(product(*(range(1, n + 1) for n in variable.shape))):
            yield Number(
                f"{variable.name}[{','.join(map(str, index))}]" if index else name,
                Port((variable.alias or variable).name, position, size, is_held),
                variable.causality or "local",
                variable.type,
                starts[position] if starts else None,
                span,
                values,
                " ".join((variable.description or "").split()),
                is_alias=variable.alias is not None,
                takes_start=variable.variability != "constant" and variable.initial in ("exact", "approx"),
            )


def _values(variable: ModelVariable) -> tuple[float, ...] | None:
    if variable.type == "Boolean":
        return 0.0, 1.0
    if variable.type == "Enumeration" and variable.declaredType:
        return tuple(sorted(float(item.value) for item in variable.declaredType.items))
    return None if variable.type in REAL else ()


def _limit(variable: ModelVariable, key: str, otherwise: float) -> float:
    """Tools write the largest number for no limit."""
    stated = getattr(variable, key) or getattr(variable.declaredType, key, None)
    return value if stated is not None and abs(value := _number(stated)) < 1e30 else otherwise


def _number(word: str) -> float:
    try:
        return float({"true": 1, "false": 0}.get(word, word))
    except ValueError:
        raise InputError(f"modelDescription.xml: {word!r:.40} is not a number") from None
