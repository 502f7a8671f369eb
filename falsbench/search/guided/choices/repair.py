"""Times, picks and a start with which a given series of moves can be made, by linear programming.

The unknown for a rate is its change times the new length of the stay. Limits on rates are linear in that, and
so is the end of a stay at constant rates. One program then decides; other flows take several.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.evaluation.meter import Meter
from falsbench.formulas.condition import Condition
from falsbench.formulas.numeric import Array
from falsbench.model.choice import Choice
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.trajectory import Status
from falsbench.search.guided.starts import Starts
from falsbench.simulation.choices.rules import SEARCHING, Rules
from falsbench.simulation.choices.script import Step

_INSIDE = 1e-6  # of the sizes of its terms, by which a strict comparison is aimed at
_SHORTEST = 1e-7  # units of time: a stay of no length would not tell what its rates do
_STRETCH = 0.5  # the share by which one round may change a length, where flows are not constant
_HOPELESS = 1e12
_ROUNDS = 8
_GAIN = 0.95  # of what it lacks, which a round must get below


class Plan(NamedTuple):
    piece: Piece
    start: State
    steps: Sequence[Step]


class _Program:
    """Rows of `margin + slopes @ unknowns >= 0`."""

    def __init__(self, size: int) -> None:
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.margins: list[Array] = []
        self.slopes: list[Array] = []
        self.is_soft: list[NDArray[np.bool_]] = []
        self.lack = 0.0  # the most that a row lacks, beyond the tolerance
        self.durations: list[float] = []  # of each stay, as it was simulated
        self.choices: list[list[Choice]] = []  # of its rates

    def add(self, margins: Array, slopes: Array, is_soft: bool) -> None:
        self.margins.append(margins)
        self.slopes.append(slopes)
        self.is_soft.append(np.full(len(margins), is_soft))

    def solve(self) -> tuple[Array, float] | None:
        """The unknowns for which the soft rows lack least, and what they lack."""
        from scipy.optimize import linprog

        table = -np.column_stack([np.vstack(self.slopes), np.concatenate(self.is_soft)])
        margins, costs = np.concatenate(self.margins), np.append(np.zeros(len(self.lower)), 1.0)
        if not (np.isfinite(table).all() and np.isfinite(margins).all()):
            return None
        bounds = np.column_stack([np.append(self.lower, 0.0), np.append(self.upper, np.inf)])
        found = linprog(costs, table, margins, bounds=bounds, method="highs-ds")
        return (found.x[:-1], found.x[-1]) if found.success else None


class Repair:
    def __init__(self, rules: Rules, simulator: Meter, starts: Starts, unit: float, is_linear: bool) -> None:
        self._rules, self._simulator, self._starts = rules, simulator, starts
        self._unit, self._is_linear = unit, is_linear
        self._inputs = rules.places(rules.opening.free_inputs)
        self._ranges = np.reshape(
            [rules.base.inputs[name].range for name in rules.opening.free_inputs], (-1, 2)
        ).T
        self.stays = 0

    def __call__(self, plan: Plan) -> Plan | None:
        """One that lacks less, or nothing. If the last step has no move, it is to end in Unsafe."""
        program, radius, best = self._linearized(plan), 1.0, None
        for _ in range(_ROUNDS):
            if program is None or (best and not program.lack):
                break
            if (solution := program.solve()) is None:
                break
            trial = self._moved(plan, program, solution[0] * (1.0 if self._is_linear else radius))
            if self._is_linear or trial is None:
                return trial if solution[1] <= SEARCHING.lack else None
            if not solution[1] < _GAIN * program.lack:
                break
            if (other := self._linearized(trial)) and other.lack < program.lack:
                plan, program, best = trial, other, trial
            else:
                radius /= 4
        return best

    def _columns(self, plan: Plan) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The start's free coordinates, which come first; and each step's length, before its picks."""
        low, high = self._starts.problem.init_box(plan.piece)
        names = self._rules.base.coordinates
        free = np.array([k for k in np.flatnonzero(low < high) if names[k] in self._rules.place], np.intp)
        return free, len(free) + np.arange(len(plan.steps) + 1) * (1 + len(self._rules.picks))

    def _confine(self, plan: Plan, program: _Program) -> None:
        columns, durations = self._columns(plan)[1][:-1], np.array(program.durations)
        program.upper[columns] = np.minimum(
            program.upper[columns], _STRETCH * (durations + self._unit / len(durations))
        )
        program.lower[columns] = np.maximum(program.lower[columns], -_STRETCH * durations)

    def _linearized(self, plan: Plan) -> _Program | None:
        rules, (free, columns) = self._rules, self._columns(plan)
        program, state = _Program(columns[-1]), rules.opened(plan.start)
        low, high = self._starts.problem.init_box(plan.piece)
        program.lower[: len(free)], program.upper[: len(free)] = (
            (low - plan.start.x)[free],
            (high - plan.start.x)[free],
        )
        moves = np.zeros((len(state.x), columns[-1]))  # the state's derivative by the unknowns
        moves[rules.places(rules.base.coordinates[k] for k in free), np.arange(len(free))] = 1.0
        for step, column in zip(plan.steps, columns.tolist(), strict=False):
            situation, duration = rules.situation(state.mode), max(step.duration, _SHORTEST * self._unit)
            own, x = np.arange(column + 1, column + 1 + len(rules.picks)), state.x.copy()
            x[rules.picks], moves[rules.picks] = step.picks, 0.0
            flowing = np.concatenate(
                [self._inputs, *(rules.places(each.picks) for each in situation.choices)]
            )
            assigned = rules.places(step.move.transition.choice.picks if step.move else ())
            moves[rules.picks, own] = np.where(np.isin(rules.picks, flowing), 1 / duration, 1.0)
            program.lower[own[~np.isin(rules.picks, [*flowing, *assigned])]] = 0.0
            program.upper[own[~np.isin(rules.picks, [*flowing, *assigned])]] = 0.0
            program.lower[column] = -duration
            program.upper[column] = -duration if any(mode.timeless for mode in situation.own) else np.inf
            program.durations.append(duration)
            program.choices.append(situation.choices)
            state = State(state.mode, x)
            self._limit_picks(program, state, moves, column, duration)
            self._require(program, state, moves, [mode.invariant for mode in situation.own])
            run = self._simulator.stay(rules.system, state, duration, sensitivity=True)
            self.stays += 1
            situation, state = rules.situation(run.end.mode), run.end
            if run.status is not Status.DONE or not any(
                step.move is each for each in (None, *situation.moves)
            ):
                return None
            moves = run.sensitivity @ moves
            moves[:, column] += run.rate
            self._require(program, state, moves, [mode.invariant for mode in situation.own])
            if step.move:
                self._require(program, state, moves, [step.move.guard, step.move.transition.choice.limits])
                moves, state = (
                    rules.reset(state.mode, step.move).jacobian(state.x) @ moves,
                    rules.fired(state, step.move),
                )
        situation = rules.situation(state.mode)
        last = [mode.invariant for mode in situation.own] if plan.steps[-1].move else [situation.unsafe]
        self._require(program, state, moves, last)
        if not self._is_linear:
            self._confine(plan, program)
        return program

    def _limit_picks(
        self, program: _Program, state: State, moves: Array, column: int, duration: float
    ) -> None:
        """Each limit, times the new length of the stay."""
        conditions, inputs = self._rules.conditions, self._inputs
        choices = [choice for choice in self._rules.situation(state.mode).choices if choice.is_constant]
        sides = np.concatenate(
            [np.zeros(0, np.intp), *(conditions.alternatives[each.limits][0] for each in choices)]
        )
        low, high = self._ranges
        margins = np.concatenate(
            [
                conditions.margins(state.mode, state.x[None])[0][0, sides],
                state.x[inputs] - low,
                high - state.x[inputs],
            ]
        )
        slopes = duration * np.vstack(
            [conditions.normals(state.mode, state.x)[sides] @ moves, moves[inputs], -moves[inputs]]
        )
        slopes[:, column] += margins
        program.add(duration * margins, slopes, is_soft=False)

    def _require(self, program: _Program, state: State, moves: Array, wanted: Sequence[Condition]) -> None:
        """Of each condition, the alternative that lacks least."""
        conditions = self._rules.conditions
        (margins,), (sizes,) = conditions.margins(state.mode, state.x[None])
        aims, normals = (
            margins - _INSIDE * sizes * conditions.is_strict,
            conditions.normals(state.mode, state.x),
        )
        # A side that reads only modes cannot be mended.
        lacks = np.maximum(-aims, 0.0) * np.where(normals.any(axis=1), 1.0, _HOPELESS)
        holds = conditions.sides_hold(margins, sizes, SEARCHING)
        for condition in wanted:
            if (options := conditions.alternatives.get(condition)) is not None:
                sides = min(options, key=lambda own: lacks[own].sum(), default=None)
                if sides is None:
                    program.add(np.array([-1.0]), np.zeros((1, moves.shape[1])), is_soft=False)
                    continue
                program.add(aims[sides], normals[sides] @ moves, is_soft=True)
                program.lack = max(program.lack, np.max(-aims[sides] * ~holds[sides], initial=0.0))

    def _moved(self, plan: Plan, program: _Program, change: Array) -> Plan | None:
        rules, (free, columns) = self._rules, self._columns(plan)
        x = plan.start.x.copy()
        x[free] += change[: len(free)]
        inside = plan.piece.project(x)
        if inside is None:
            return None
        steps = []
        for step, column, before, choices in zip(
            plan.steps, columns.tolist(), program.durations, program.choices, strict=False
        ):
            duration = max(before + float(change[column]), 0.0)
            own, scratch = change[column + 1 : column + 1 + len(rules.picks)], np.zeros(len(rules.place))
            is_assigned = np.isin(
                rules.picks, rules.places(step.move.transition.choice.picks if step.move else ())
            )
            per_time = own / duration if duration > _SHORTEST**2 * self._unit else 0.0 * own
            scratch[rules.picks] = step.picks + np.where(is_assigned, own, per_time)
            scratch[self._inputs] = np.clip(scratch[self._inputs], *self._ranges)
            scratch = rules.settled(
                scratch, [*choices, *([step.move.transition.choice] if step.move else [])]
            )
            steps.append(Step(scratch[rules.picks], duration, step.move))
        return Plan(plan.piece, State(plan.start.mode, inside), steps)
