"""What a model allows at a state and along a stay, which is the time between two choices."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.condition import Condition, any_of, is_flag
from falsbench.formulas.expression import Expr, Replacer, symbol, symbols
from falsbench.formulas.numeric import Array, Function
from falsbench.model.automaton import Mode
from falsbench.model.choice import Choice, variable_of
from falsbench.model.opening import Move, Opening
from falsbench.model.product import flag_values
from falsbench.model.system import State, System
from falsbench.problem.trajectory import Trace
from falsbench.simulation.choices.conditions import Conditions, Group, Mask, Tolerance

SEARCHING = Tolerance(shortfall=1e-10, margin=1e-9)
_KEPT_MODES = 50_000


class Situation(NamedTuple):
    """Of one mode. Its `group` has the guards of its moves, and then Unsafe and the invariants."""

    own: list[Mode]  # of each part
    moves: list[Move]
    choices: list[Choice]  # of its rates
    unsafe: Condition
    group: Group


class Stay(NamedTuple):
    """Of each sample of a trace. Only the first `allowed` are part of a run."""

    allowed: int
    enabled: list[Mask]  # whether each move of its mode may fire
    is_unsafe: Mask
    sides_hold: Mask
    shortfalls: Array  # of each side


class Rules:
    """States are those of `system`, whose coordinates include the picks."""

    def __init__(self, base: System) -> None:
        self.base, self.opening = base, Opening(base)
        self.system = system = self.opening.system
        self.place = {name: position for position, name in enumerate(system.coordinates)}
        self.picks = self.places(self.opening.picks)
        named = dict.fromkeys([None, *(region.mode for region in system.unsafe)])
        self._unsafe = {
            name: any_of(region.condition for region in system.unsafe if region.mode in (None, name))
            for name in named
        }
        guards = (move.guard for part in self.opening.moves for own in part for move in own)
        invariants = (mode.invariant for part in base.parts for mode in part.modes)
        limits = (choice.limits for choice in base.automaton.choices)
        self.conditions = Conditions(system, [*guards, *self._unsafe.values(), *invariants, *limits])
        resets = (
            value
            for part in self.opening.moves
            for own in part
            for move in own
            for value in move.reset.values()
        )
        self._resets_read_flags = any(map(is_flag, symbols(resets)))
        self.situation = lru_cache(_KEPT_MODES)(self._situation)
        self.function = lru_cache(None)(self._function)

    def places(self, names: Iterable[str]) -> NDArray[np.intp]:
        return np.array([self.place[name] for name in names], np.intp)

    def opened(self, start: State) -> State:
        """A start of the model itself, with no picks made."""
        values = dict(zip(self.base.coordinates, start.x.tolist(), strict=True))
        values |= {name: values[f"{name}[0]"] for name in self.opening.free_inputs}
        return State(start.mode, np.array([values.get(name, 0.0) for name in self.system.coordinates]))

    def settled(self, x: Array, choices: Iterable[Choice]) -> Array:
        """With each pick that has constant limits moved within them."""
        x = x.copy()
        for choice in choices:
            if choice.is_constant:
                values = tuple(choice.values[variable_of(pick)] for pick in choice.picks)
                x[self.places(choice.picks)] = self.function(values)(x)
        return x

    def allows(self, state: State, choice: Choice, tolerance: Tolerance) -> bool:
        """Whether the picks keep constant limits. Others clip them."""
        if not (choice.values and choice.is_constant):
            return True
        sides = self.conditions.sides_hold(*self.conditions.margins(state.mode, state.x[None]), tolerance)
        return bool(self.conditions.group([choice.limits]).hold(sides).all())

    def target(self, mode: int, move: Move) -> int:
        strides = self.system.numbering.strides
        return mode + sum((after - before) * strides[part] for part, (before, after) in move.changes.items())

    def reset(self, mode: int, move: Move) -> Function:
        """The whole state after a move, by that before it."""
        reset = {**move.reset, **self.opening.values(move.transition.choice)}
        values = tuple(reset.get(name, symbol(name)) for name in self.system.coordinates)
        return self.function(values, mode if self._resets_read_flags else None)

    def fired(self, state: State, move: Move) -> State:
        x = self.reset(state.mode, move)(state.x) if move.reset else state.x
        return State(self.target(state.mode, move), x)

    def judge(self, trace: Trace, tolerance: Tolerance) -> Stay:
        """A run ends before an invariant fails, and where an urgent move is enabled or no time may pass."""
        changes = [0, *(np.flatnonzero(trace.modes[1:] != trace.modes[:-1]) + 1).tolist(), len(trace.times)]
        parts = [
            self._judge(int(trace.modes[first]), trace.states[first:end], tolerance)
            for first, end in pairwise(changes)
        ]
        is_allowed, is_held, is_unsafe, sides_hold, shortfalls = (
            np.concatenate(each) for each in list(zip(*parts, strict=True))[1:]
        )
        times = trace.times
        # A transition that must fire may pass through states that no invariant allows.
        is_passing = np.append(times[1:] == times[:-1], False)
        count = int(np.append(is_allowed | is_passing, False).argmin())
        if is_held.any():
            latest = times[is_held.argmax()]
            count = min(
                count, int(times.searchsorted(latest + tolerance.shortfall * max(latest, 1.0), "right"))
            )
        return Stay(
            count, [row for part in parts for row in part[0]], is_unsafe & is_allowed, sides_hold, shortfalls
        )

    def _judge(
        self, mode: int, states: Array, tolerance: Tolerance
    ) -> tuple[Mask, Mask, Mask, Mask, Mask, Array]:
        situation, (margins, sizes) = self.situation(mode), self.conditions.margins(mode, states)
        sides_hold = self.conditions.sides_hold(margins, sizes, tolerance)
        holding, count = situation.group.hold(sides_hold), len(situation.moves)
        is_held = np.full(len(states), any(each.timeless for each in situation.own))
        if urgent := [k for k, move in enumerate(situation.moves) if move.transition.eager]:
            # A strict guard holds from its border on.
            touches = situation.group.hold(margins >= -SEARCHING.shortfall * sizes)[:, urgent]
            is_held |= (
                touches & np.vstack([holding[1:, urgent], holding[-1:, urgent]]) | holding[:, urgent]
            ).any(axis=1)
        shortfalls = np.nan_to_num(np.maximum(-margins, 0.0), nan=0.0, posinf=0.0)
        return (
            holding[:, :count],
            np.asarray(holding[:, count + 1 :].all(axis=1)),
            is_held,
            holding[:, count],
            sides_hold,
            shortfalls,
        )

    def _situation(self, mode: int) -> Situation:
        digits = self.system.numbering.digits(mode)
        own = [part.modes[digit] for part, digit in zip(self.base.parts, digits, strict=True)]
        moves = [
            move
            for part, digit in zip(self.opening.moves, digits, strict=True)
            for move in part[digit]
            if all(digits[other] == source for other, (source, _) in move.changes.items())
        ]
        choices = [
            each for each in (self.base.automaton.choice, *(each.choice for each in own)) if each.values
        ]
        unsafe = self._unsafe.get(own[0].name, self._unsafe[None])
        conditions = [*(move.guard for move in moves), unsafe, *(each.invariant for each in own)]
        return Situation(own, moves, choices, unsafe, self.conditions.group(conditions))

    def _function(self, exprs: tuple[Expr, ...], mode: int | None = None) -> Function:
        """Of the state. With a mode, they may read its flags."""
        system, written = self.system, list(map(self.system.write_out, exprs))
        if mode is not None and any(map(is_flag, symbols(written))):
            written = list(map(Replacer(flag_values(system.parts, system.numbering.digits(mode))), written))
        return Function(written, system.coordinates, system.units)


rules_of = lru_cache(maxsize=8)(Rules)
