"""What a reader gives: an automaton, with all that its file says about it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from falsbench.formulas.expression import symbols
from falsbench.formulas.functions import Declared
from falsbench.formulas.intervals import Box
from falsbench.formulas.numeric import Array
from falsbench.model.automaton import Automaton
from falsbench.model.boxes import FmuBox, PythonBox
from falsbench.model.inputs import TIME, Normal
from falsbench.model.system import State, System
from falsbench.model.timed import Timed
from falsbench.temporal.formula import Formula, Op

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
    descriptions: Mapping[str, str] = field(default_factory=dict)  # of some of those
    assumed: tuple[Formula, ...] = ()  # what every counterexample must meet
    assumed_by: Mapping[str, tuple[Formula, ...]] = field(default_factory=dict)  # and one to a requirement
    instances: tuple[str, ...] = ()  # the variants of its inputs that it names
    instance: str | None = None  # the chosen one
    formula_inputs: tuple[str, ...] = ()  # the definitions that were given as inputs
    distributions: Mapping[str, Normal] = field(default_factory=dict)  # of some uncertain constants
    black_box: Callable[..., object] | None = None  # simulates in place of flows and transitions
    signal_box: PythonBox | FmuBox | None = None  # likewise, and shows no state
    opaque: bool = False  # methods see it as if it were a box of signals
    drift: Mapping[tuple[int, int], tuple[float, float]] | None = None  # a navigation grid, for figures only
    origin: "Model | None" = None  # the user's own, if this one restates it for a method
    is_steered: bool = False  # further inputs make the choices that the user's model leaves open
    # Builds it again for a requirement, where one has inputs of its own. Only boxes and Python models do.
    for_requirement: Callable[[str], "Model"] | None = field(default=None, compare=False)
    # Reads it again for people: its formulas then keep the names of definitions, tables and networks.
    as_written: Callable[[], "Model"] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        size = f"{len(self.components)} components" if self.components else f"{len(self.modes)} modes"
        return f"<Model {self.name}: {len(self.variables)} variables, {size}>"

    @property
    def is_sealed(self) -> bool:
        return self.opaque or self.signal_box is not None

    @cached_property
    def assumptions(self) -> tuple[Formula, ...]:
        """Those in force for the chosen requirement."""
        return *self.assumed, *self.assumed_by.get(self.requirement.name if self.requirement else "", ())

    @cached_property
    def assumed_of_inputs(self) -> tuple[Formula, ...]:
        """What of them needs no simulation, and so belongs to the space."""
        return tuple(part for part in self._assumed_parts if self._needs_no_simulation(part))

    @cached_property
    def assumed_of_outputs(self) -> Formula | None:
        """The rest. It is the premise of the chosen requirement's formula."""
        parts = [part for part in self._assumed_parts if not self._needs_no_simulation(part)]
        if len(parts) < 2:
            return next(iter(parts), None)
        return Formula(Op.AND, " and ".join(f"({part.text})" for part in parts), tuple(parts))

    @cached_property
    def constrains_inputs(self) -> bool:
        """Whether it says more of them than their ranges and pieces."""
        is_limited = any(u.values or u.base or u.max_rate < math.inf for u in self.inputs.values())
        return is_limited or bool(self.assumed_of_inputs or (self.formula_inputs and self.uncertain))

    @cached_property
    def timed(self) -> Timed:
        """The inputs that are given by formulas. Its constants are the variables."""
        return Timed((self.definitions[name] for name in self.formula_inputs), self.variables)

    def signals(self, start: State) -> dict[str, Callable[[ArrayLike], Array]]:
        """Each input of a simulation from this start, as a function of the time and as the model sees it."""
        courses, constants = self.system.vectors.courses(start.x), start.x[: len(self.variables)]

        def of_formula(column: int, times: ArrayLike) -> Array:
            return self.timed.at(np.ravel(times), constants)[:, column].reshape(np.shape(times))

        own = {name: each.signal(u) for (name, each), u in zip(self.inputs.items(), courses, strict=True)}
        return own | {name: partial(of_formula, k) for k, name in enumerate(self.formula_inputs)}

    @property
    def _assumed_parts(self) -> Iterator[Formula]:
        return (part for each in self.assumptions for part in self._conjuncts(each))

    def _conjuncts(self, formula: Formula) -> list[Formula]:
        """`always(a and b)` is taken apart too, where that keeps its meaning and frees a part."""
        if formula.op is Op.AND:
            return [each for part in formula.parts for each in self._conjuncts(part)]
        if formula.op is not Op.ALWAYS or self._needs_no_simulation(formula):
            return [formula]
        parts = self._conjuncts(formula.parts[0])
        if len({part.lookahead for part in parts}) > 1 or not any(map(self._needs_no_simulation, parts)):
            return [formula]
        bounds = f"[{formula.low:g}, {formula.high:g}]" * (formula.low > 0 or formula.is_bounded)
        return [replace(formula, text=f"always{bounds}({part.text})", parts=(part,)) for part in parts]

    def _needs_no_simulation(self, formula: Formula) -> bool:
        known = {*self.inputs, *self.uncertain, *{TIME} - {*self.variables}} - {*self.free_inputs}
        return known.issuperset(symbols(formula.compared))

    def __setstate__(self, state: dict[str, object]) -> None:
        """One that was pickled earlier lacks the newer fields."""
        factories = {spec.name: spec.default_factory for spec in fields(self)}
        vars(self).update({name: make() for name, make in factories.items() if make is not MISSING} | state)

    def __getstate__(self) -> dict[str, object]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)} | {"as_written": None}

    @cached_property
    def cache(self) -> dict[str, Any]:
        """What other packages derive from the model and keep for as long as it lives, in this process."""
        return {}

    @cached_property
    def system(self) -> System:
        return System(self)
