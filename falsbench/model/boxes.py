"""Simulators that take input signals and give output signals, and show nothing of their state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

TIMEOUT = 10.0  # seconds after which a box counts as hung, unless the model gives others


@dataclass(frozen=True, eq=False)
class TimeLimited:
    """The function of a Python box of either kind, with the seconds after which a call counts as hung."""

    function: Callable[..., object]
    timeout: float

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments)


@dataclass(frozen=True, eq=False)
class PythonBox:
    run: Callable[..., object]  # of the times, the inputs and the parameters
    step: float


class Port(NamedTuple):
    """One number of an FMU: a variable, or an element of one that is an array."""

    variable: str
    position: int = 0
    size: int = 1
    is_held: bool = False  # it changes only by jumps


@dataclass(frozen=True, eq=False)
class FmuBox:
    archive: bytes = field(repr=False)
    step: float
    kind: str  # cs or me
    timeout: float  # seconds in which a simulation must get further
    ports: Mapping[str, Port]  # by the name that the model gives
    changed: tuple[str, ...]  # the parameters that are not left to the FMU
    has_fixed_step: bool
