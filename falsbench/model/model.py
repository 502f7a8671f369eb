"""What a reader gives: an automaton, with all that its file says about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from falsbench.formulas.functions import Declared
from falsbench.formulas.intervals import Box
from falsbench.model.automaton import Automaton
from falsbench.model.boxes import FmuBox, PythonBox
from falsbench.model.system import System
from falsbench.temporal.formula import Formula

INTEGRATORS = ("auto", "taylor", "dop853", "radau", "lsoda")


@dataclass(frozen=True, eq=False, repr=False)
class Model(Automaton):
    parameters: Mapping[str, float] = field(default_factory=dict)
    horizon: float | None = None
    description: str = ""
    notes: tuple[str, ...] = ()  # what `check` should tell the user about how the model was read
    integrator: str = "auto"
    uncertain: Box = field(default_factory=dict)  # the variables that stand for uncertain constants
    functions: Mapping[str, Declared] = field(default_factory=dict)  # its tables and networks
    requirements: Mapping[str, Formula] = field(default_factory=dict)  # all that it names
    black_box: Callable[..., object] | None = None  # simulates in place of flows and transitions
    signal_box: PythonBox | FmuBox | None = None  # likewise, and shows no state
    opaque: bool = False  # methods see it as if it were a box of signals
    drift: Mapping[tuple[int, int], tuple[float, float]] | None = None  # a navigation grid, for figures only
    origin: "Model | None" = None  # the user's own, if this one restates it for a method
    is_steered: bool = False  # further inputs make the choices that the user's model leaves open
    # Reads it again for people: its formulas then keep the names of definitions, tables and networks.
    as_written: Callable[[], "Model"] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        size = f"{len(self.components)} components" if self.components else f"{len(self.modes)} modes"
        return f"<Model {self.name}: {len(self.variables)} variables, {size}>"

    @property
    def is_sealed(self) -> bool:
        return self.opaque or self.signal_box is not None

    def __getstate__(self) -> dict[str, object]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)} | {"as_written": None}

    @cached_property
    def cache(self) -> dict[str, Any]:
        """What other packages derive from the model and keep for as long as it lives, in this process."""
        return {}

    @cached_property
    def system(self) -> System:
        return System(self)
