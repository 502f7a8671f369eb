"""The autonomous system behind a model: time and the values of inputs become hidden coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.model.automaton import TIME, Input, Mode, Model, Region
from falsbench.model.calculus import linear
from falsbench.model.condition import Condition, all_of, any_of, atoms, holds, rewrite
from falsbench.model.expression import ONE, ZERO, Expr, add, apply, substitute, symbol, symbols
from falsbench.model.intervals import Box
from falsbench.model.numeric import Array, Function

# A state is on a border if moving each coordinate by BORDER * max(|x|, unit) could put it there.
BORDER = 3e-11
_ORDERED = (np.ndarray, list, tuple)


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
        """Per coordinate, the size below which tolerances are absolute: 1, or less if all its figures are."""
        largest = dict.fromkeys(self.coordinates, 0.0)
        for box in (self.bounds, *(mode.bounds for mode in self.modes)):
            for name, interval in box.items():
                largest[name] = max([largest[name], *(abs(end) for end in interval if math.isfinite(end))])
        for expr in {atom.expr for condition in self.conditions() for atom in atoms(condition)}:
            weights, offset = linear(expr)
            for term, weight in weights.items():
                if term.op == "symbol" and len(weights) == 1:
                    largest[term.data] = max(largest[term.data], abs(offset / weight))
        for ellipsoid in (region.ellipsoid for region in self.init + self.unsafe if region.ellipsoid):
            for k, name in enumerate(ellipsoid.names):
                largest[name] = max(largest[name], abs(ellipsoid.center[k]) + ellipsoid.matrix[k][k] ** -0.5)
        return np.array([min(size, 1.0) or 1.0 for size in largest.values()])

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
        if condition not in self._compared:
            exprs = dict.fromkeys(atom.expr for atom in atoms(condition))
            self._compared[condition] = Function(exprs, self.coordinates)
        function = self._compared[condition]
        values = function(x)
        slack = np.nan_to_num(np.abs(function.jacobian(x)), posinf=0.0) @ np.maximum(np.abs(x), self.units)
        signs = np.where(np.abs(values) <= tolerance * slack, 0.0, values)
        return holds(condition, dict(zip(function.exprs, signs.tolist(), strict=True)).__getitem__)

    def contains(self, regions: Sequence[Region], state: State, tolerance: float = BORDER) -> bool:
        """Whether a state is in a set, such as `self.init`, and within its mode's invariant."""
        condition = all_of([self.in_mode(regions, state.mode), self.modes[state.mode].invariant])
        return self.satisfies(condition, state.x, tolerance)

    @cached_property
    def _compared(self) -> dict[Condition, Function]:
        return {}

    def state(
        self,
        values: Sequence[float] | Mapping[str, float] | Array,
        mode: str | None = None,
        inputs: Mapping[str, float | Sequence[float]] | None = None,
    ) -> State:
        """A start from the user's terms. An input left out stays at the middle of its range."""
        x = self._vector(values)
        if inputs or len(x) < len(self.coordinates):
            x = np.concatenate((x, self._hidden_values(inputs) if inputs else self._usual_hidden_values))
        return State(self.mode_of(mode, x), x)

    def mode_of(self, name: str | None, x: Array) -> int:
        """The mode of this name; without one, the mode that `x` is in."""
        if name is None:
            return self._mode_at(x)
        if name not in self.mode_index:
            raise InputError(unknown("mode", str(name), self.mode_index))
        return self.mode_index[name]

    def describe(self, state: State) -> dict[str, Any]:
        """A state in the user's terms: `mode`, `state`, and `inputs` if the model has any."""
        value = dict(zip(self.coordinates, state.x.tolist(), strict=True))
        described = {
            "mode": self.modes[state.mode].name,
            "state": {name: value[name] for name in self.variables},
        }
        inputs = {
            name: [value[piece] for piece in _pieces(name, signal)] for name, signal in self.inputs.items()
        }
        return {**described, "inputs": inputs} if inputs else described

    def _vector(self, values: Sequence[float] | Mapping[str, float] | Array) -> Array:
        if not isinstance(values, _ORDERED) and isinstance(values, Mapping):  # the second test is slow
            if extra := [name for name in values if name not in self.variables]:
                raise InputError(f"state: {unknown('variable', extra[0], self.variables)}")
            if missing := [name for name in self.variables if name not in values]:
                raise InputError(f"state: no value for {', '.join(missing)}")
            values = [values[name] for name in self.variables]
        try:
            x = np.array(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"state: not a list of numbers ({error})") from None
        if x.shape != (len(self.variables),) or not all(map(math.isfinite, x.tolist())):
            raise InputError(f"state: expected one finite number for each of {', '.join(self.variables)}")
        return x

    @cached_property
    def _usual_hidden_values(self) -> Array:
        return self._hidden_values({})

    def _hidden_values(self, inputs: Mapping[str, float | Sequence[float]]) -> Array:
        return np.concatenate([*self._input_values(inputs), [] if self.clock is None else [0.0]])

    def _input_values(self, given: Mapping[str, float | Sequence[float]]) -> Iterator[Array]:
        if extra := [name for name in given if name not in self.inputs]:
            raise InputError(unknown("input", extra[0], self.inputs))
        for name, signal in self.inputs.items():
            low, high = signal.range
            values = np.atleast_1d(np.array(given.get(name, (low + high) / 2), dtype=float))
            if values.shape not in ((1,), (signal.pieces,)) or not np.all((low <= values) & (values <= high)):
                raise InputError(f"input {name}: expected 1 or {signal.pieces} values in [{low:g}, {high:g}]")
            yield np.broadcast_to(values, signal.pieces)

    def _mode_at(self, x: Array) -> int:
        """The first mode whose invariant holds, trying those that Init names first."""
        if len(self.modes) == 1:
            return 0
        named = [self.mode_index[region.mode] for region in self.init if region.mode is not None]
        for index in (*named, *range(len(self.modes))):
            if self.satisfies(self.modes[index].invariant, x):
                return index
        raise InputError("state: no mode's invariant holds there; name a mode")


def _pieces(name: str, signal: Input) -> list[str]:
    return [f"{name}[{piece}]" for piece in range(signal.pieces)]


def _signal(name: str, signal: Input) -> Expr:
    begun = [ONE, *(apply("step", symbol(TIME) - k * signal.every) for k in range(1, signal.pieces)), ZERO]
    return add((begun[k] - begun[k + 1]) * symbol(piece) for k, piece in enumerate(_pieces(name, signal)))


def _with_signals(model: Model) -> Model:
    """The model with each input written out in terms of its pieces."""
    signals = {name: _signal(name, signal) for name, signal in model.inputs.items()}

    @cache
    def lower(expr: Expr) -> Expr:
        return substitute(expr, signals)

    def lower_all(exprs: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: lower(expr) for name, expr in exprs.items()}

    def lower_mode(mode: Mode) -> Mode:
        transitions = [
            replace(t, guard=rewrite(t.guard, lower), reset=lower_all(t.reset)) for t in mode.transitions
        ]
        invariant = rewrite(mode.invariant, lower)
        return replace(mode, flow=lower_all(mode.flow), invariant=invariant, transitions=tuple(transitions))

    def lower_set(regions: tuple[Region, ...]) -> tuple[Region, ...]:
        return tuple(replace(region, where=rewrite(region.where, lower)) for region in regions)

    modes = {name: lower_mode(mode) for name, mode in model.modes.items()}
    return replace(model, modes=modes, init=lower_set(model.init), unsafe=lower_set(model.unsafe))


def close(model: Model) -> System:
    if model.inputs:
        model = _with_signals(model)
    modes = tuple(model.modes.values())
    system = System(
        model.variables, model.variables, model.inputs, modes, model.init, model.unsafe, model.bounds
    )
    ranges = {piece: signal.range for name, signal in model.inputs.items() for piece in _pieces(name, signal)}
    flows, starts = dict.fromkeys(ranges, ZERO), dict(ranges)
    bounded = any(TIME in box for box in (model.bounds, *(mode.bounds for mode in modes)))
    if TIME not in model.variables and (bounded or TIME in symbols(system.expressions())):
        flows[TIME], starts[TIME] = ONE, (0.0, 0.0)
    if not flows:
        return system
    return replace(
        system,
        coordinates=(*model.variables, *flows),
        modes=tuple(replace(mode, flow={**mode.flow, **flows}) for mode in modes),
        init=tuple(replace(region, box={**region.box, **starts}) for region in model.init),
        bounds={**model.bounds, **ranges},
    )
