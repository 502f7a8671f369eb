"""`guided` for a temporal requirement: descents on its robustness, from extreme, random and nearby starts."""

import math
from typing import NamedTuple

import numpy as np

from falsbench.formulas.expression import Replacer
from falsbench.formulas.numeric import Array, Function
from falsbench.model.product import flag_values
from falsbench.model.system import State
from falsbench.search.geometry.approach import score
from falsbench.search.geometry.corners import random_corner
from falsbench.search.guided.rollout import Spent, work_of
from falsbench.search.guided.scales import scales_of
from falsbench.search.guided.starts import Starts
from falsbench.search.guided.trust_region import TrustRegion
from falsbench.search.problem import Problem
from falsbench.simulation.judge import Judged
from falsbench.simulation.meter import Meter

_FRESH, _NEARBY = 6, 6  # starts of each kind in one round
_PATIENCE = 8  # rounds without gain, after which the best start is dropped
_MAX_STEPS = 10
# The multiple of the robustness by which a step aims to lower it, and that after it has passed a valley.
_OVERSHOOT, _EXACT = 1.5, 1.0
_POWERS, _BISECTIONS = 30.0, 20  # the factor on the gradient lies within so many powers of ten of 1
_FIRST_LENGTH = 60.0  # units of time, where a formula has no time bound and the model no horizon


class Trial(NamedTuple):
    score: float
    start: State
    judged: Judged


class TemporalSearch:
    def run(self) -> None:
        """It ends when a simulation violates the requirement, or the budget is spent."""
        best, stalls = self.descend(self.best_fresh()), 0
        while self._has_choice or self._is_endless:
            self._rounds += 1
            nearby = min((self.near(best) for _ in range(_NEARBY if self._has_choice else 1)), key=_by_score)
            found = self.descend(
                min(nearby, self.best_fresh(), key=_by_score) if self._has_choice else nearby
            )
            is_gain = found.score < best.score - self._trust.least_gain
            best, stalls = min(found, best, key=_by_score), 0 if is_gain else stalls + 1
            if stalls > _PATIENCE:
                best, stalls = self.descend(self.best_fresh()), 0

    def __init__(self, problem: Problem, simulator: Meter, rng: np.random.Generator, limit: float) -> None:
        assert problem.requirement is not None
        self._problem, self._simulator, self._rng, self._left = problem, simulator, rng, limit
        self._starts, self._trust, self._rounds = Starts(problem, rng), TrustRegion(), 0
        self._has_choice, self._is_endless = bool(problem.box.names), problem.is_endless
        self._first_length = problem.horizon or math.inf
        if self._is_endless:
            usual = problem.horizon or _FIRST_LENGTH * scales_of(problem, simulator, rng).unit
            self._first_length = max(usual, 2 * problem.requirement.formula.lookahead)
        self._corners: set[tuple[int, bytes]] = set()

    def best_fresh(self) -> Trial:
        """Of new starts, every other one at a corner."""
        count = _FRESH if self._has_choice else 1
        starts = ((None if k % 2 else self._new_corner()) or self._starts.fresh()[1] for k in range(count))
        return min(map(self.judge, starts), key=_by_score)

    def near(self, trial: Trial) -> Trial:
        return self.judge(self._starts.neighbour(self._starts.piece_of(trial.start), trial.start)[0])

    def descend(self, best: Trial) -> Trial:
        """Steps against the gradient of the robustness, in a trust region. Differences would not pay."""
        radius, stalls, aim = self._trust.max_radius, 0, _OVERSHOOT
        slope, is_current = np.zeros(len(best.start.x)), False
        for _ in range(_MAX_STEPS if self._simulator.exact_sensitivities and self._has_choice else 0):
            if stalls > self._trust.max_stalls or not 0 < (margin := best.judged.robustness) < math.inf:
                break
            if not is_current:
                before, slope, is_current = slope, self._gradient(best), True
                aim = _EXACT if before @ slope < 0 else aim
            if (start := self._step(best, slope, radius, aim * margin)) is None:
                break
            promised = float(slope @ (best.start.x - start.x))
            if not self._trust.is_promising(radius, promised, margin):
                break
            trial = self.judge(start)
            gained = margin - trial.judged.robustness if trial.score < best.score else 0.0
            radius = self._trust.after_step(radius, radius, gained / promised)
            stalls = stalls + 1 if self._trust.is_stall(gained, margin) else 0
            if gained > 0:
                best, is_current = trial, False
        return best

    def judge(self, start: State) -> Trial:
        """With no time bound, lengths grow with the rounds: fast, if there is nothing else to try."""
        growth = (1 + self._rounds) ** (0.5 if self._has_choice else 2) if self._is_endless else 1
        if self._left <= 0:
            raise Spent
        judged = self._simulator.judge(start, growth * self._first_length)
        assert judged.trajectory.trace is not None
        self._left -= work_of(len(judged.trajectory.trace.times)) if self._is_endless else 1
        return Trial(score(judged), start, judged)

    def _new_corner(self) -> State | None:
        if (start := random_corner(self._problem, self._rng)) is None:
            return None
        is_new = (key := (start.mode, start.x.tobytes())) not in self._corners
        self._corners.add(key)
        return start if is_new else None

    def _gradient(self, trial: Trial) -> Array:
        """Of the comparison that sets the robustness, at the time at which it does, by the start."""
        system, verdict = self._problem.system, trial.judged.verdict
        if verdict is None or verdict.cause is None:
            return np.zeros(len(trial.start.x))
        readings, time = verdict.readings, verdict.cause.time
        values = {expr: float(np.interp(time, readings.times, own)) for expr, own in readings.values.items()}
        expr = min(values, key=lambda each: abs(abs(values[each]) - verdict.robustness))
        run = self._simulator.run(trial.start, time, sensitivity=True)
        in_mode = Replacer(flag_values(system.parts, system.numbering.digits(run.end.mode)))
        normal = Function([in_mode(system.write_out(expr))], system.coordinates).jacobian(run.end.x)[0]
        return np.nan_to_num(np.sign(values[expr]) * normal @ run.sensitivity, posinf=0.0, neginf=0.0)

    def _step(self, best: Trial, slope: Array, radius: float, wanted: float) -> State | None:
        """The shortest that a linear model says gains what is wanted, or else the best within the radius."""
        piece, x = self._starts.piece_of(best.start), best.start.x
        low, high = self._problem.init_box(piece)
        reach, pull = radius * (high - low), -slope * (high - low) ** 2

        def change(power: float) -> Array:
            return np.clip(10.0**power * pull, np.maximum(low - x, -reach), np.minimum(high - x, reach))

        too_little, enough = -_POWERS, _POWERS
        for _ in range(_BISECTIONS):
            middle = (too_little + enough) / 2
            will_do = -slope @ change(middle) >= wanted
            too_little, enough = (too_little, middle) if will_do else (middle, enough)
        inside = piece.project(x + change(enough))
        return None if inside is None else self._starts.at(piece, best.start.mode, inside)


def _by_score(trial: Trial) -> float:
    return trial.score
