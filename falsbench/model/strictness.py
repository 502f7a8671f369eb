"""Systems in which a strict comparison never holds on its border, not even in the limit.

A simulator fires the guard `x > 1` at x = 1. In SpaceEx no run does that, and the difference shows if, say,
Unsafe is `x <= 1` in the next mode. With each strict comparison made to hold by a small margin, every
trajectory is a true run. Such a system only confirms witnesses: where jumps chatter, it would creep on by one
margin at a time, and never be recognised as Zeno.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from falsbench.formulas.calculus import linear, rate_of
from falsbench.formulas.condition import And, Atom, Condition, all_of, any_of, atoms, compare, negate, rewrite
from falsbench.formulas.expression import Expr, add, const, substitute, symbol, walk
from falsbench.model.automaton import Mode, Transition
from falsbench.model.core import Core
from falsbench.model.inputs import Input
from falsbench.model.system import System

MARGIN = 1e-9  # relative to the size of what is compared: about 30 times the tolerance of a border


@dataclass(frozen=True)
class StrictMode(Mode):
    """A mode whose strict comparisons a witness must meet to the letter."""


def moves(expr: Expr, flow: Mapping[str, Expr]) -> bool:
    """False only if the flow surely keeps `expr` constant."""
    return linear(rate_of(expr, flow)) != ({}, 0)


def with_margins(system: System) -> list[System]:
    """None at all if no flow can reach a strict border. Otherwise two, as a margin can decide a race.

    While a transition waits for its margin, those listed after it wait too in the first, and overtake it in
    the second.
    """
    if not any(isinstance(mode, StrictMode) for part in system.parts for mode in part.modes):
        return []
    core = system.core(system.degrees)
    modes, margins = core.parts[0].modes, _Margins(core, system.inputs)
    if not any(margins.has_strict_borders(mode) for part in core.parts for mode in part.modes):
        return []
    if system.automaton.components:
        parts = (replace(part, modes=tuple(map(margins.narrowed, part.modes))) for part in system.parts)
        return [System(replace(system.automaton, components=tuple(parts)))]
    patient, hasty = ({m.name: margins.mode(m, in_order) for m in modes} for in_order in (True, False))
    versions = [patient] if patient == hasty else [patient, hasty]
    return [System(replace(system.automaton, modes=version)) for version in versions]


class _Margins:
    def __init__(self, core: Core, inputs: Mapping[str, Input]) -> None:
        self._stepping = {symbol(name) for name, signal in inputs.items() if signal.varies}
        self._units = dict(zip(core.names, map(const, core.units.tolist()), strict=True))
        self._flow = core.flow
        self._modes = {mode.name: mode for mode in core.parts[0].modes}
        self._invariants = {mode.name: self._narrowed(mode.invariant, mode) for mode in self._modes.values()}

    def mode(self, mode: Mode, in_order: bool) -> Mode:
        transitions: list[Transition] = []
        turn: list[Condition] = []  # no earlier transition is waiting for its margin
        for transition in mode.transitions:
            guard = self._narrowed(transition.guard, mode)
            waits = guard != transition.guard
            if waits and transition.eager:  # it is urgent, and may not wait
                guard, waits = all_of([transition.guard, self._invariants[mode.name]]), False
            transitions.append(replace(transition, guard=all_of([guard, self._arrival(transition), *turn])))
            if waits and in_order:
                turn.append(negate(self._about_to_hold(transition.guard, mode)))
        return replace(mode, invariant=self._invariants[mode.name], transitions=tuple(transitions))

    def narrowed(self, mode: Mode) -> Mode:
        """For a component, whose guards hold the invariants of their targets."""
        transitions = (replace(each, guard=self._narrowed(each.guard, mode)) for each in mode.transitions)
        return replace(mode, invariant=self._narrowed(mode.invariant, mode), transitions=tuple(transitions))

    def has_strict_borders(self, mode: Mode) -> bool:
        conditions = mode.invariant, *(transition.guard for transition in mode.transitions)
        return any(
            self._is_strict_border(atom, mode) for condition in conditions for atom in atoms(condition)
        )

    def _is_strict_border(self, atom: Atom, mode: Mode) -> bool:
        """One that a trajectory can arrive at, by its flow or by a step of an input."""
        return atom.relation == ">" and (
            moves(atom.expr, self._flow or mode.flow) or not self._stepping.isdisjoint(walk([atom.expr]))
        )

    def _at_strict_borders(
        self, condition: Condition, mode: Mode, change: Callable[[Atom], Condition]
    ) -> Condition:
        if isinstance(condition, Atom):
            return change(condition) if self._is_strict_border(condition, mode) else condition
        join = all_of if isinstance(condition, And) else any_of
        return join(self._at_strict_borders(part, mode, change) for part in condition.parts)

    def _about_to_hold(self, guard: Condition, mode: Mode) -> Condition:
        def or_entered(atom: Atom) -> Condition:
            entered = all_of([compare(atom.expr, ">=", 0), compare(rate_of(atom.expr, mode.flow), ">", 0)])
            return any_of([atom, entered])

        return self._at_strict_borders(guard, mode, or_entered)

    def _arrival(self, transition: Transition) -> Condition:
        """The margins of the target's invariant, which the state must keep from its first instant there."""
        assert transition.target is not None
        written, narrowed = self._modes[transition.target].invariant, self._invariants[transition.target]
        known = set(written.parts) if isinstance(written, And) else {written}
        parts = narrowed.parts if isinstance(narrowed, And) else (narrowed,)
        margins = all_of(part for part in parts if part not in known)
        return rewrite(margins, lambda expr: substitute(expr, transition.reset))

    def _narrowed(self, condition: Condition, mode: Mode) -> Condition:
        # The comparison itself stays, as its figures set the units of the tolerances.
        return self._at_strict_borders(
            condition, mode, lambda atom: all_of([atom, compare(atom.expr, ">=", self._margin(atom.expr))])
        )

    def _margin(self, expr: Expr) -> Expr:
        """It grows with the terms of `expr`, as the tolerance of its border does."""
        squares = (w**2 * (term**2 + self._unit(term) ** 2) for term, w in linear(expr).weights.items())
        return MARGIN * add(squares) ** 0.5

    def _unit(self, term: Expr) -> float:
        size = substitute(term, self._units)
        return abs(size.data) if size.op == "const" and 0 < abs(size.data) < math.inf else 1.0
