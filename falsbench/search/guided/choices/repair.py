"""Times, picks and a start with which a given series of moves can be made, by linear programming.

The unknown for a rate is its change times the new length of the stay. Limits on rates are linear in that, and
so is the end of a stay at constant rates. One program then decides; other flows take several.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.evaluation.meter import Meter
from falsbench.formulas.condition import Condition
from falsbench.formulas.numeric import Array
from falsbench.model.choice import Choice
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.space import Space
from falsbench.problem.trajectory import Status
from falsbench.search.local.descent import Proposal, TrustRegion, descend
from falsbench.search.local.solvers import LinearModel, feasible_step
from falsbench.simulation.choices.rules import SEARCHING, Rules
from falsbench.simulation.choices.script import Step

_INSIDE = 1e-6  # of the sizes of its terms, by which a strict comparison is aimed at
_SHORTEST = 1e-7  # units of time: a stay of no length would not tell what its rates do
_STRETCH = 0.5  # the share by which one round may change a length, where flows are not constant
_UNMENDABLE = 1e12  # times the shortfall of a comparison that reads only modes
_PROMISE = 0.95  # of the shortfall, which a step must promise to get below
# The radius is the share of the program's solution that is taken. Only a loss changes it.
_TRUST = TrustRegion(good_agreement=math.inf, fair_agreement=0.0, max_stalls=8, max_steps=8)


class Itinerary(NamedTuple):
    piece: Piece
    start: State
    steps: Sequence[Step]


@dataclass(eq=False)
class Linearized:
    """An itinerary as it was simulated, with rows of `margin + slopes @ unknowns >= 0` for its conditions.

    The unknowns are the changes of the start's free numbers, and then of each step's length and picks.
    """

    itinerary: Itinerary
    columns: list[int]  # of each step's length
    lower: Array
    upper: Array
    rows: list[tuple[Array, Array, Array]] = field(default_factory=list)
    shortfall: float = 0.0  # the greatest of any row, beyond the tolerance
    durations: list[float] = field(default_factory=list)  # of each stay
    choices: list[list[Choice]] = field(default_factory=list)  # of its rates

    def add(self, margins: Array, slopes: Array, is_soft: bool) -> None:
        self.rows.append((margins, slopes, np.full(len(margins), float(is_soft))))

    def solve(self) -> tuple[Array, float] | None:
        """The unknowns with the least shortfall, and that shortfall."""
        margins, slopes, is_soft = map(np.concatenate, zip(*self.rows, strict=True))
        return feasible_step(LinearModel(margins, slopes, self.lower, self.upper), is_soft)


class Repair:
    """A `Landscape` of itineraries, with slopes from the sensitivities of their stays."""

    def __init__(self, rules: Rules, simulator: Meter, space: Space, unit: float, is_linear: bool) -> None:
        self._rules, self._simulator, self._space = rules, simulator, space
        self._unit, self._is_linear = unit, is_linear
        names, inputs = rules.base.coordinates, rules.opening.free_inputs
        self._free = np.array([k for k in space.free if names[k] in rules.place], np.intp)
        self._inputs = rules.places(inputs)
        self._ranges = np.reshape([rules.base.inputs[name].range for name in inputs], (-1, 2)).T
        self.stays = 0

    def __call__(self, itinerary: Itinerary) -> Itinerary | None:
        """One with less shortfall, if any. If the last step has no move, it is to end in Unsafe."""
        if (first := self._linearized(itinerary)) is None:
            return None
        if self._is_linear:
            change, shortfall = first.solve() or (first.lower, math.inf)
            return self._moved(first, change) if shortfall <= SEARCHING.shortfall else None
        best = descend(self, first, _TRUST.max_radius, _TRUST).best
        return None if best is first else best.itinerary

    def distance(self, point: Linearized) -> float:
        return point.shortfall

    def propose(self, best: Linearized, radius: float) -> Proposal | None:
        change, shortfall = best.solve() or (best.lower, math.inf)
        return Proposal(radius * change, shortfall, radius) if shortfall < _PROMISE * best.shortfall else None

    def evaluate(self, best: Linearized, proposal: Proposal) -> Linearized | None:
        moved = self._moved(best, proposal.x)
        return moved and self._linearized(moved)

    def _linearized(self, itinerary: Itinerary) -> Linearized | None:
        """None if a stay ends early, or its move is not one of the mode that it ends in."""
        rules, free, (piece, start, steps) = self._rules, self._free, itinerary
        *columns, size = (len(free) + position * (1 + len(rules.picks)) for position in range(len(steps) + 1))
        program = Linearized(itinerary, columns, np.zeros(size), np.zeros(size))
        low, high = self._space.box(piece)
        program.lower[: len(free)] = (low - start.x)[free]
        program.upper[: len(free)] = (high - start.x)[free]
        state = rules.opened(start)
        moves = np.zeros((len(state.x), size))  # the state's derivative by the unknowns
        moves[rules.places(rules.base.coordinates[k] for k in free), np.arange(len(free))] = 1.0
        for step, column in zip(steps, columns, strict=True):
            state = self._begin_stay(program, step, column, state, moves)
            run = self._simulator.stay(rules.system, state, program.durations[-1], sensitivity=True)
            self.stays += 1
            state = run.end
            is_possible = any(step.move is each for each in (None, *rules.situation(state.mode).moves))
            if run.status is not Status.DONE or run.sensitivity is None or not is_possible:
                return None
            moves = run.sensitivity @ moves
            moves[:, column] += run.rate
            self._require(program, state, moves, self._invariants(state))
            if step.move:
                self._require(program, state, moves, [step.move.guard, step.move.transition.choice.limits])
                moves = rules.reset(state.mode, step.move).jacobian(state.x) @ moves
                state = rules.fired(state, step.move)
        last = self._invariants(state) if steps[-1].move else [rules.situation(state.mode).unsafe]
        self._require(program, state, moves, last)
        return program

    def _begin_stay(self, program: Linearized, step: Step, column: int, state: State, moves: Array) -> State:
        """Give the state and its `moves` the step's picks, and bound the step's unknowns."""
        rules, situation = self._rules, self._rules.situation(state.mode)
        duration = max(step.duration, _SHORTEST * self._unit)
        program.durations.append(duration)
        program.choices.append(situation.choices)
        rates = [place for each in situation.choices for place in rules.places(each.picks)]
        is_flowing = np.isin(rules.picks, [*self._inputs, *rates])
        own = column + 1 + np.arange(len(rules.picks))
        used = own[is_flowing | self._is_assigned(step)]
        program.lower[used], program.upper[used] = -np.inf, np.inf
        shortest, longest = -duration, np.inf
        if not self._is_linear:
            shortest = -_STRETCH * duration
            longest = _STRETCH * (duration + self._unit / len(program.columns))
        is_timeless = any(mode.timeless for mode in situation.own)
        program.lower[column], program.upper[column] = (
            (-duration, -duration) if is_timeless else (shortest, longest)
        )
        state = State(state.mode, state.x.copy())
        state.x[rules.picks] = step.picks
        moves[rules.picks] = 0.0
        moves[rules.picks, own] = np.where(is_flowing, 1 / duration, 1.0)
        self._limit_picks(program, state, moves, column, duration)
        self._require(program, state, moves, self._invariants(state))
        return state

    def _invariants(self, state: State) -> list[Condition]:
        return [mode.invariant for mode in self._rules.situation(state.mode).own]

    def _is_assigned(self, step: Step) -> NDArray[np.bool_]:
        """Of each pick, whether the step's move assigns it."""
        assigned = step.move.transition.choice.picks if step.move else ()
        return np.isin(self._rules.picks, self._rules.places(assigned))

    def _limit_picks(
        self, program: Linearized, state: State, moves: Array, column: int, duration: float
    ) -> None:
        """Each limit, times the new length of the stay."""
        conditions, inputs = self._rules.conditions, self._inputs
        choices = [choice for choice in self._rules.situation(state.mode).choices if choice.is_constant]
        sides = np.concatenate(
            [np.zeros(0, np.intp), *(conditions.alternatives[each.limits][0] for each in choices)]
        )
        low, high = self._ranges
        of_rates = conditions.margins(state.mode, state.x[None])[0][0, sides]
        margins = np.concatenate([of_rates, state.x[inputs] - low, high - state.x[inputs]])
        normals = conditions.normals(state.mode, state.x)[sides]
        slopes = duration * np.vstack([normals @ moves, moves[inputs], -moves[inputs]])
        slopes[:, column] += margins
        program.add(duration * margins, slopes, is_soft=False)

    def _require(self, program: Linearized, state: State, moves: Array, wanted: Sequence[Condition]) -> None:
        """Of each condition, the alternative with the least shortfall."""
        conditions = self._rules.conditions
        (margins,), (sizes,) = conditions.margins(state.mode, state.x[None])
        aims = margins - _INSIDE * sizes * conditions.is_strict
        normals = conditions.normals(state.mode, state.x)
        shortfalls = np.maximum(-aims, 0.0) * np.where(normals.any(axis=1), 1.0, _UNMENDABLE)
        holds = conditions.sides_hold(margins, sizes, SEARCHING)
        for condition in wanted:
            if (options := conditions.alternatives.get(condition)) is not None:
                sides = min(options, key=lambda own: shortfalls[own].sum(), default=None)
                if sides is None:
                    program.add(np.array([-1.0]), np.zeros((1, moves.shape[1])), is_soft=False)
                    continue
                program.add(aims[sides], normals[sides] @ moves, is_soft=True)
                program.shortfall = max(program.shortfall, np.max(-aims[sides] * ~holds[sides], initial=0.0))

    def _moved(self, program: Linearized, change: Array) -> Itinerary | None:
        rules, (piece, start, steps) = self._rules, program.itinerary
        x = start.x.copy()
        x[self._free] += change[: len(self._free)]
        inside = self._space.project(piece, start.mode, x)
        if inside is None or inside.mode != start.mode:
            return None
        moved = []
        for position, (step, column) in enumerate(zip(steps, program.columns, strict=True)):
            duration = max(program.durations[position] + float(change[column]), 0.0)
            own = change[column + 1 : column + 1 + len(rules.picks)]
            per_time = own / duration if duration > _SHORTEST**2 * self._unit else 0.0 * own
            values = np.zeros(len(rules.place))
            values[rules.picks] = step.picks + np.where(self._is_assigned(step), own, per_time)
            values[self._inputs] = np.clip(values[self._inputs], *self._ranges)
            assignments = [step.move.transition.choice] if step.move else []
            values = rules.settled(values, [*program.choices[position], *assignments])
            moved.append(Step(values[rules.picks], duration, step.move))
        return Itinerary(piece, inside, moved)
