"""The autonomous system behind a model, which simulators and methods work on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import Condition, all_of, any_of, atoms
from falsbench.formulas.expression import Expr
from falsbench.formulas.intervals import Box
from falsbench.formulas.numeric import Array
from falsbench.model.automaton import Mode
from falsbench.model.borders import BORDER, Borders, units_of
from falsbench.model.inputs import TIME, Input
from falsbench.model.sets import Region
from falsbench.model.vectors import Inputs, Values, Vectors


class State(NamedTuple):
    mode: int
    x: Array


@dataclass(frozen=True, eq=False)
class System:
    """`coordinates` are the model's variables, then the pieces of its inputs, then `t` if it is hidden.

    Every mode has a flow for every coordinate, and Init bounds the hidden ones.
    """

    coordinates: tuple[str, ...]
    variables: tuple[str, ...]
    inputs: Mapping[str, Input]
    modes: tuple[Mode, ...]
    init: tuple[Region, ...]
    unsafe: tuple[Region, ...]
    bounds: Box

    @cached_property
    def mode_index(self) -> dict[str, int]:
        return {mode.name: index for index, mode in enumerate(self.modes)}

    @cached_property
    def clock(self) -> int | None:
        """The position of the hidden `t`."""
        return len(self.coordinates) - 1 if TIME in self.coordinates[len(self.variables) :] else None

    @cached_property
    def units(self) -> Array:
        """Per coordinate, the size below which tolerances are absolute."""
        boxes = self.bounds, *(mode.bounds for mode in self.modes)
        ellipsoids = [region.ellipsoid for region in self.init + self.unsafe if region.ellipsoid]
        return units_of(self.coordinates, boxes, self.conditions(), ellipsoids)

    def conditions(self) -> Iterator[Condition]:
        for mode in self.modes:
            yield mode.invariant
            yield from (transition.guard for transition in mode.transitions)
        yield from (region.condition for region in self.init + self.unsafe)

    def expressions(self) -> Iterator[Expr]:
        for mode in self.modes:
            yield from mode.flow.values()
            yield from (expr for transition in mode.transitions for expr in transition.reset.values())
        yield from (atom.expr for condition in self.conditions() for atom in atoms(condition))

    def in_mode(self, regions: Sequence[Region], mode: int) -> Condition:
        """What a set asks of a state in one mode, apart from the mode's invariant."""
        return any_of(region.condition for region in regions if region.mode in (None, self.modes[mode].name))

    def satisfies(self, condition: Condition, x: Array, tolerance: float = BORDER) -> bool:
        return self._borders.satisfies(condition, x, tolerance)

    def contains(self, regions: Sequence[Region], state: State, tolerance: float = BORDER) -> bool:
        """Whether a state is in a set, such as `self.init`, and within its mode's invariant."""
        condition = all_of([self.in_mode(regions, state.mode), self.modes[state.mode].invariant])
        return self.satisfies(condition, state.x, tolerance)

    def state(self, values: Values, mode: str | None = None, inputs: Inputs | None = None) -> State:
        """A start from the user's terms."""
        x = self._vectors.read(values, inputs)
        return State(self.mode_of(mode, x), x)

    def describe(self, state: State) -> dict[str, Any]:
        """A state in the user's terms: `mode`, `state`, and `inputs` if the model has any."""
        return {"mode": self.modes[state.mode].name, **self._vectors.describe(state.x)}

    def mode_of(self, name: str | None, x: Array) -> int:
        """The mode of this name; without one, the mode that `x` is in."""
        if name is None:
            return self._mode_at(x)
        if name not in self.mode_index:
            raise InputError(unknown("mode", str(name), self.mode_index))
        return self.mode_index[name]

    def _mode_at(self, x: Array) -> int:
        """The first mode whose invariant holds, trying those that Init names first."""
        if len(self.modes) == 1:
            return 0
        named = [self.mode_index[region.mode] for region in self.init if region.mode is not None]
        for index in (*named, *range(len(self.modes))):
            if self.satisfies(self.modes[index].invariant, x):
                return index
        raise InputError("state: no mode's invariant holds there; name a mode")

    @cached_property
    def _borders(self) -> Borders:
        return Borders(self.coordinates, self.units)

    @cached_property
    def _vectors(self) -> Vectors:
        return Vectors(self.coordinates, self.variables, self.inputs, has_clock=self.clock is not None)
