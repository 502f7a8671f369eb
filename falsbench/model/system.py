"""The autonomous system behind a model, as methods see it: a start and its inputs are one vector."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import Condition, all_of, any_of, rewrite
from falsbench.formulas.expression import ONE, ZERO, Expr, Replacer, symbol, symbols
from falsbench.formulas.intervals import enclose
from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.automaton import Automaton, Mode
from falsbench.model.borders import Borders, hidden_units, units_of
from falsbench.model.core import Core, is_plain, lower
from falsbench.model.inputs import TIME, Signal
from falsbench.model.product import Numbering, Product, flag_values
from falsbench.model.sets import Region
from falsbench.model.vectors import Inputs, Values, Vectors

ModeName = str | Mapping[str, str]  # a whole mode's, or those of some components


class State(NamedTuple):
    mode: int
    x: Array


as_state = partial(tuple.__new__, State)  # as `State._make`, without a call in Python


class System:
    """`coordinates` are the model's variables with its hidden ones, those of its inputs, and a hidden `t`.

    With endless inputs a state may be longer: see `Vectors`.

    Every mode has a flow for every coordinate, and Init bounds the hidden ones. Expressions are written out
    in coordinates only when they are asked for: simulators work on the `core`.
    """

    def __init__(self, automaton: Automaton) -> None:
        self.automaton, self.variables, self.parts = automaton, automaton.states, automaton.parts
        self.inputs, self.numbering = MappingProxyType(automaton.inputs), Numbering(automaton.parts)
        self.mode_index = MappingProxyType(
            self.numbering.positions[0] if len(self.parts) == 1 else self.numbering
        )
        self.is_plain = is_plain(automaton)
        self.has_delays = bool(automaton.delays)  # then no state but a start says all about what follows
        self.is_own_core = not (self.inputs or self.has_delays)  # its coordinates are the rows of its core
        self._mode_bounds = [mode.bounds for part in self.parts for mode in part.modes]
        has_clock = TIME not in self.variables and (
            automaton.has_schedule
            or bool(automaton.delays)  # the time tells a start from a state that lacks its past
            or not self.variables  # a box of signals: with the time, there is always a coordinate
            or symbol(TIME) in automaton.nodes
            or any(TIME in box for box in (automaton.bounds, *self._mode_bounds))
        )
        ranges = {
            value: signal.range for name, signal in self.inputs.items() for value in signal.coordinates(name)
        }
        ranges |= {wait: (0.0, each.slack) for name, each in self.inputs.items() for wait in each.waits(name)}
        self.input_ranges = MappingProxyType(ranges)  # of the inputs' values and waits
        self._hidden_starts = ranges | ({TIME: (0.0, 0.0)} if has_clock else {})
        self.coordinates = (*self.variables, *self._hidden_starts)
        self.clock = len(self.coordinates) - 1 if has_clock else None  # the position of the hidden `t`
        # The coordinates that a simulation changes. They are the first rows of the core.
        self.carried = [*range(len(self.variables)), *([] if self.clock is None else [self.clock])]
        self.bounds = MappingProxyType({**automaton.bounds, **ranges})
        self.degrees = tuple(signal.degree for signal in self.inputs.values())
        self.vectors = Vectors(automaton.variables, self.inputs, has_clock, automaton.memory.starts)
        self._init_in = lru_cache(maxsize=256)(lambda mode: self._allowed_in(self._stated_init, mode))
        self._cores: dict[tuple[int, ...], Core] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return System, (self.automaton,)

    def core(self, degrees: tuple[int, ...]) -> Core:
        """For inputs that follow polynomials of these degrees."""
        if degrees not in self._cores:
            self._cores[degrees] = lower(self.automaton, self._units_by_name, degrees)
        return self._cores[degrees]

    @cached_property
    def modes(self) -> Sequence[Mode]:
        """With components there may be far too many to go through."""
        flow = dict.fromkeys(self.coordinates, ZERO) | dict(self.automaton.flow)
        flow |= {} if self.clock is None else {TIME: ONE}
        if self.is_plain and not self.inputs:
            return tuple(replace(mode, flow={**flow, **mode.flow}) for mode in self.parts[0].modes)
        return Product(self.parts, flow, self.write_out)

    @cached_property
    def invariants(self) -> list[list[Condition]]:
        """Of each part's own modes. They may read the flags of modes."""
        return [[rewrite(mode.invariant, self.write_out) for mode in part.modes] for part in self.parts]

    @cached_property
    def usual_mode(self) -> int:
        """The one in which the components start."""
        return self._start_of_components({})

    @cached_property
    def init(self) -> tuple[Region, ...]:
        return tuple(replace(each, box={**each.box, **self._hidden_starts}) for each in self._stated_init)

    @cached_property
    def unsafe(self) -> tuple[Region, ...]:
        return self._written_out(self.automaton.unsafe)

    @cached_property
    def units(self) -> Array:
        """Per coordinate, the size below which tolerances are absolute."""
        names = [
            *self.variables,
            *(name for name, signal in self.inputs.items() for _ in range(signal.count)),
            *(TIME for name, signal in self.inputs.items() for _ in signal.waits(name)),
        ]
        units = np.array([self._units_by_name[name] for name in names + [TIME] * (self.clock is not None)])
        units.flags.writeable = False  # all runs share it
        return units

    def in_coordinates(self, rows: Array, constants: Array) -> Array:
        """States in the rows of the core, with `constants` for the coordinates that those lack."""
        result = np.empty((*rows.shape[:-1], len(constants)))
        result[...] = constants
        result[..., self.carried] = rows[..., : len(self.carried)]
        return result

    def conditions(self) -> Iterator[Condition]:
        """Those of the parts' own modes and of the sets. They may read the flags of modes."""
        yield from (rewrite(condition, self.write_out) for condition in self.automaton.conditions())

    def write_out(self, expr: Expr) -> Expr:
        """One of the model's expressions in terms of coordinates and flags."""
        expr = self._with_readings(expr)
        if self.inputs and not self.inputs.keys().isdisjoint(symbols([expr])):
            return self._with_signals(expr)
        return expr

    def in_mode(self, regions: Sequence[Region], mode: int) -> Condition:
        """What a set asks of a state in one mode, apart from the mode's invariant."""
        name = self.numbering.name(mode)
        condition = any_of(region.condition for region in regions if region.mode in (None, name))
        if self.is_plain:
            return condition
        return rewrite(condition, Replacer(flag_values(self.parts, self.numbering.digits(mode))))

    def satisfies(self, condition: Condition, x: Array, tolerance: float = BORDER) -> bool:
        return self._borders.satisfies(condition, x, tolerance)

    def contains(self, regions: Sequence[Region], state: State, tolerance: float = BORDER) -> bool:
        """Whether a state is in a set, such as `self.init`, and within its mode's invariant."""
        size = len(self.coordinates)
        if len(state.x) > size and not self.vectors.has_fitting_tail(state.x):
            return False
        if regions is self.init and self._hidden_starts:  # as conditions, their ranges could fill the memory
            low, high = self._hidden_box
            hidden = state.x[len(self.variables) : size]
            nearest = np.minimum(np.maximum(hidden, low), high)
            if nearest.tolist() != hidden.tolist():  # most are within their ranges to the letter
                slack = tolerance * np.maximum(np.abs(hidden), self.units[len(self.variables) :])
                if not (np.abs(nearest - hidden) <= slack).all():
                    return False
        condition = (
            self._init_in(state.mode) if regions is self.init else self._allowed_in(regions, state.mode)
        )
        return self.satisfies(condition, state.x[:size], tolerance)

    def _allowed_in(self, regions: Sequence[Region], mode: int) -> Condition:
        return all_of([self.in_mode(regions, mode), self.modes[mode].invariant])

    def is_in_init(self, state: State) -> bool:
        return self.contains(self.init, state)

    @cached_property
    def _hidden_box(self) -> tuple[Array, ...]:
        return tuple(np.array(list(self._hidden_starts.values())).T.copy())

    @cached_property
    def _stated_init(self) -> tuple[Region, ...]:
        return self._written_out(self.automaton.init)

    def state(self, values: Values, mode: ModeName | None = None, inputs: Inputs | None = None) -> State:
        """A start from the user's terms."""
        x = self.vectors.read(values, inputs)
        return as_state((self.mode_of(mode, x), x))

    def signals(self, start: State) -> dict[str, Signal]:
        """The inputs of a simulation from this start."""
        courses = zip(self.inputs.items(), self.vectors.courses(start.x), strict=True)
        return {name: Signal(*own.until_the_last_step(), signal.shape) for (name, signal), own in courses}

    def admissible(self, x: Array) -> Array:
        """With each discrete input and parameter at the nearest value that it takes."""
        x = x.copy()
        if self.automaton.discrete:
            places = [
                *([k] for k in range(len(self.variables))),
                *(u.places for u in self.vectors.courses(x)),
            ]
            for name, own in zip([*self.variables, *self.inputs], places, strict=True):
                x[own] = self.automaton.nearest_value(name, x[own])
        return x

    def completed(self, given: Mapping[str, float] | None) -> tuple[Mapping[str, float], ModeName | None]:
        """The values, with those that Init fixes for any left out; and then also Init's mode."""
        variables = self.automaton.variables
        if given is not None and not (given.keys() < set(variables)):
            return given, None
        if len(self.automaton.init) != 1:
            count = len(self.automaton.init)
            raise InputError(f"state: Init has {count} regions, not one point; give a whole state")
        (region,) = self.automaton.init
        box = {**(enclose(region.condition) or {}), **region.box}
        values = {name: low for name, (low, high) in box.items() if low == high and name in variables}
        values |= given or {}
        if free := ", ".join(name for name in variables if name not in values):
            raise InputError(
                f"state: no value for {free}, which Init leaves open"
                if given
                else f"state: Init is not one point, as it leaves {free} open; give a state"
            )
        if region.mode is None:
            return values, None
        return values, self.numbering.name(self.usual_mode + self.numbering.positions[0][region.mode])

    def describe(self, state: State, duration: float | None = None) -> dict[str, Any]:
        """A state in the user's terms: `mode`, and all that `Vectors.describe` gives."""
        return {"mode": self.numbering.name(state.mode), **self.vectors.describe(state.x, duration)}

    def mode_of(self, name: ModeName | None, x: Array) -> int:
        """The mode of this name; without one, the mode that `x` is in."""
        if isinstance(name, str) and name in self.mode_index:
            return self.mode_index[name]
        if name is None or isinstance(name, Mapping):
            return self._mode_at(x, name or {})
        if len(parts := [part for part in self.parts if not part.is_hidden]) == 1:
            raise InputError(unknown("mode", str(name), self.mode_index))
        order = ", ".join(part.name or "the model itself" for part in parts[:12])
        raise InputError(
            f"unknown mode {name!r}; join the modes of {order} with dots, as in {self.numbering.name(0)!r}"
        )

    def _mode_at(self, x: Array, given: Mapping[str, str]) -> int:
        """Components are as they start. Of `modes`, the first whose invariant holds, Init's own first."""
        if not given and self.numbering.count == 1:
            return 0
        start = self._start_of_components(given) if given else self.usual_mode
        own = self.numbering.positions[0]
        if self.parts[0].name or len(own) == 1:
            return start
        named = [own[region.mode] for region in self.automaton.init if region.mode is not None]
        for position in (*named, *range(len(own))):
            if self.satisfies(self.modes[start + position].invariant, x[: len(self.coordinates)]):
                return start + position
        raise InputError("state: no mode's invariant holds there; name a mode")

    def _start_of_components(self, given: Mapping[str, str]) -> int:
        known = {
            part.name: positions for part, positions in zip(self.parts, self.numbering.positions, strict=True)
        }
        for component, mode in given.items():
            if not component or component not in known:
                raise InputError(f"mode: {unknown('component', str(component), filter(None, known))}")
            if mode not in known[component]:
                raise InputError(f"mode: {component}: {unknown('mode', str(mode), known[component])}")
        chosen = {**next((region.modes_of for region in self.automaton.init), {}), **given}
        modes = [chosen.get(part.name, part.start) for part in self.parts]
        return self.numbering.number(
            [own.get(mode or "", 0) for own, mode in zip(known.values(), modes, strict=True)]
        )

    def _written_out(self, regions: Sequence[Region]) -> tuple[Region, ...]:
        return tuple(
            (each if self.is_plain else each.flagged()).rewritten(self.write_out) for each in regions
        )

    @cached_property
    def _with_readings(self) -> Replacer:
        if self.is_plain:
            return Replacer({})
        core = self.core((0,) * len(self.inputs))
        at_rest = Replacer({symbol(core.names[row]): ZERO for row in core.delayed_slopes})  # as inputs are
        return Replacer({node: at_rest(value) for node, value in (core.readings or {}).items()})

    @cached_property
    def _with_signals(self) -> Replacer:
        return Replacer({symbol(name): signal.expression(name) for name, signal in self.inputs.items()})

    @cached_property
    def _units_by_name(self) -> dict[str, float]:
        automaton = self.automaton
        ranges = {name: signal.extent for name, signal in self.inputs.items()}
        ellipsoids = [region.ellipsoid for region in automaton.init + automaton.unsafe if region.ellipsoid]
        names = [*self.variables, *self.inputs, *automaton.recorded, *[TIME] * (self.clock is not None)]
        units = units_of(
            names, (automaton.bounds, ranges, *self._mode_bounds), automaton.conditions(), ellipsoids
        )
        return units | hidden_units(automaton, units)

    @cached_property
    def _borders(self) -> Borders:
        return Borders(self.coordinates, self.units)
