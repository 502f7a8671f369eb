"""The search for a violation: rounds of planned steps, from fresh points and from near the best."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count, cycle
from weakref import WeakKeyDictionary

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.problem import Problem
from falsbench.problem.property import Judged
from falsbench.search.guided.rollout import Spent, work_of
from falsbench.search.guided.scales import scales_of
from falsbench.search.guided.starts import Starts
from falsbench.search.guided.temporal.exploring import Explorer
from falsbench.search.guided.temporal.goal import lacks
from falsbench.search.guided.temporal.learning import corrected, learnt_slopes
from falsbench.search.guided.temporal.planning import plan
from falsbench.search.guided.temporal.stage import Stage, Trial
from falsbench.search.guided.trust_region import TrustRegion

PARTS = ("learning", "correction", "gradients", "planning", "mutation")
_TRUST = TrustRegion(
    good_agreement=0.5, fair_agreement=0.15, shrink_after_loss=0.5, least_gain=0.1, max_stalls=1
)
_NEAR_RADIUS = 0.3  # of a descent that does not begin at a fresh point
_PROMISE = 0.97  # of the shortfall, which a plan must get below
_OVERSHOT = 0.7  # a step of which less than this share would do
_LEARNT_DOUBT, _EXACT_DOUBT = 1.0, 0.3
_WORTH_A_GRADIENT = 1.5  # times the least shortfall of this attempt
_FRESH, _MOST_NEARBY, _ROUNDS_PER_NEARBY = 2, 4, 3
_PATIENCE = 4  # rounds without gain, after which a new attempt begins
_CHAMPION_TURN = 3  # every so many rounds, changes are to the best of all attempts
_REMEMBERED, _SCALING = 200, 3  # trials; the first few set the scales of the margins
_SAME_POINT, _CONSTANT = 1e-3, 1e-6  # as shares of a step, and of a margin's size
_FIRST_LENGTH = 60.0  # units of time, where a formula has no time bound and the model no horizon
_LATE = 0.75  # of the length: a violation that is nearest after this may only need more time


class Runs:
    """Simulates until `limit` work is done. With no time bound, a long simulation counts as several."""

    def __init__(self, simulator: Meter, limit: float, is_endless: bool) -> None:
        self.simulator, self.work, self._limit, self._is_endless = simulator, 0.0, limit, is_endless

    def judge(self, start: State, length: float) -> Judged:
        if self.work >= self._limit:
            raise Spent
        judged = self.simulator.judge(start, length)
        assert judged.trajectory.trace is not None
        self.work += work_of(len(judged.trajectory.trace.times)) if self._is_endless else 1
        return judged


def search(
    problem: Problem, runs: Runs, rng: np.random.Generator, plans: int, parts: Collection[str]
) -> None:
    """It ends when a simulation violates the requirement, or the budget is spent."""
    formula, starts = problem.property.formula, Starts(problem, rng)
    first = min(problem.horizon or math.inf, formula.lookahead if formula.is_bounded else math.inf)
    if problem.property.is_endless:
        usual = problem.horizon or _FIRST_LENGTH * scales_of(problem, runs.simulator, rng).unit
        first = max(usual, 2 * formula.lookahead)
    if not problem.box.names:  # there is nothing to search but time
        for turn in count(1) if problem.property.is_endless else [1]:
            runs.judge(starts.fresh()[1], first * turn**2)
        return
    best = None
    for doublings in count():
        stage = TemporalSearch(Stage(starts, first * 2**doublings), runs, plans, parts)
        for rounds, champion in enumerate(stage.run(best), 1):
            best = champion
            is_affordable = 2**doublings <= runs.work**2
            if problem.property.is_endless and (
                rounds > 4**doublings or (is_affordable and stage.is_late(best))
            ):
                break


class TemporalSearch:
    """Among the simulations of one length."""

    def __init__(self, stage: Stage, runs: Runs, plans: int, parts: Collection[str]) -> None:
        self._stage, self._runs, self._plans, self._parts = stage, runs, plans, parts
        self._explorer = Explorer(stage, stage.starts.rng)
        self._trials: deque[Trial] = deque(maxlen=_REMEMBERED)
        self._scale = np.ones((len(stage.goal.literals), 1))
        self._shortfalls: WeakKeyDictionary[Trial, float] = WeakKeyDictionary()
        # Equalities tell of signals such as a gear, which have no gradient, and which extremes keep constant.
        self._is_discrete = stage.reads_only_equated
        self._has_gradients = (
            runs.simulator.exact_sensitivities and "gradients" in parts and not self._is_discrete
        )
        # The grid cannot show what each of so many pieces does.
        self._learns = "learning" in parts and not (
            self._has_gradients and len(stage.free) > stage.goal.cells
        )

    def run(self, earlier: Trial | None) -> Iterator[Trial]:
        """Gives the best trial after each round. `earlier` is that of a shorter length."""
        explorer, shortfall = self._explorer, self.shortfall
        kinds = cycle([explorer.corner, explorer.held, explorer.rimmed])
        carried = earlier and self.trial(earlier, self._stage.space.shares_of(earlier.piece, earlier.start))
        champion = best = origin = carried or self.fresh(
            explorer.uniform if self._is_discrete else explorer.first
        )
        radius, stalls = _TRUST.max_radius, 0
        for rounds in count(1):
            found = (
                self.descend(origin, radius, is_exact=False)
                if self._learns or not self._has_gradients
                else origin
            )
            if self._has_gradients and shortfall(found) < _WORTH_A_GRADIENT * shortfall(best):
                found = self.descend(found, _TRUST.max_radius, is_exact=True)
            stalls = stalls + 1 if shortfall(found) >= (1 - _TRUST.least_gain) * shortfall(best) else 0
            best, champion = min(best, found, key=shortfall), min(champion, found, key=shortfall)
            yield champion
            # A discrete signal may be on its border in every trial, and then none is known to be nearer.
            is_flat = shortfall(best) == 0
            fresh = [self.fresh(explorer.uniform if is_flat else next(kinds)) for _ in range(_FRESH)]
            if stalls > _PATIENCE:
                best, stalls = min(fresh, key=shortfall), 0
            parent = champion if rounds % _CHAMPION_TURN == 0 else best
            changes = (
                0
                if is_flat or "mutation" not in self._parts
                else min(rounds // _ROUNDS_PER_NEARBY, _MOST_NEARBY)
            )
            nearby = [self.trial(parent, explorer.near(parent.point)) for _ in range(changes)]
            origin = min([*fresh, *nearby], key=shortfall)
            radius = _TRUST.max_radius if origin in fresh else _NEAR_RADIUS

    def descend(self, best: Trial, radius: float, *, is_exact: bool) -> Trial:
        """Planned steps in a trust region, until two in a row gain little."""
        stalls, slopes_at = 0, self._exact_slopes() if is_exact else self._learnt_slopes
        while stalls <= _TRUST.max_stalls and "planning" in self._parts and len(best.point):
            if not 0 < (shortfall := self.shortfall(best)) < math.inf:
                break
            lower, upper = np.maximum(-best.point, -radius), np.minimum(1 - best.point, radius)
            slopes = np.nan_to_num(slopes_at(best) / self._scale[..., None], posinf=0.0, neginf=0.0)
            margins = best.margins / self._scale
            step, predicted, enough = plan(self._stage.goal, margins, slopes, lower, upper, self._plans)
            if not predicted < _PROMISE * shortfall:
                break
            trial = (
                None if self._was_tried(best.point + step, radius) else self.trial(best, best.point + step)
            )
            if is_exact and enough < _OVERSHOT and (trial is None or self.shortfall(trial) > shortfall):
                # The step may have passed through a narrow violation.
                trial = self.trial(best, best.point + (step := enough * step))
            if trial is None:
                break
            gained = 1 - math.sqrt(self.shortfall(trial) / self.shortfall(best))
            agreement = gained / (1 - math.sqrt(predicted / shortfall))
            radius = _TRUST.after_step(radius, np.abs(step).max(), agreement)
            best, stalls = trial if gained > 0 else best, stalls + 1 if _TRUST.is_stall(gained, 1.0) else 0
        return best

    def _was_tried(self, point: Array, radius: float = 1.0) -> bool:
        gaps = np.reshape([each.point for each in self._trials], (len(self._trials), len(point))) - point
        return bool((np.abs(gaps).max(axis=1, initial=0.0) < _SAME_POINT * radius).any())

    def shortfall(self, trial: Trial) -> float:
        if trial not in self._shortfalls:
            self._shortfalls[trial] = self._stage.goal.shortfall(lacks(trial.margins / self._scale))
        return self._shortfalls[trial]

    def is_late(self, trial: Trial) -> bool:
        needed = self._stage.goal.needed(lacks(trial.margins / self._scale))
        return self.shortfall(trial) > 0 and bool(needed[:, int(_LATE * self._stage.goal.cells) :].any())

    def fresh(self, kind: Callable[[], Array]) -> Trial:
        """In a random part of Init. One that was tried before gives way to any other."""
        (piece, start), point = self._stage.starts.fresh(), kind()
        if self._was_tried(point):
            point = self._explorer.uniform()
        return self._judged(
            piece,
            self._stage.space.near(piece, start.mode, point) or self._stage.space.lengthened(piece, start),
        )

    def trial(self, like: Trial, point: Array) -> Trial:
        """In the same part of Init."""
        start = self._stage.space.near(like.piece, like.start.mode, point)
        return self._judged(like.piece, start or self._stage.space.lengthened(like.piece, like.start))

    def _judged(self, piece: Piece, start: State) -> Trial:
        trial = self._stage.trial(piece, self._runs.judge(start, self._stage.length))
        self._trials.append(replace(trial, judged=None))
        if len(self._trials) <= _SCALING:
            margins = np.ma.masked_invalid(np.hstack([each.margins for each in self._trials]))
            spreads, sizes = (each.filled(0.0)[:, None] for each in (margins.std(1), abs(margins).max(1)))
            self._scale = np.where(spreads > _CONSTANT * sizes, spreads, np.where(sizes > 0, sizes, 1.0))
            self._shortfalls.clear()
        return trial

    def _learnt_slopes(self, anchor: Trial) -> Array:
        none = np.zeros((*anchor.margins.shape, len(anchor.point)))
        slopes = learnt_slopes(self._stage, anchor, self._trials) if self._learns else none
        return self._corrected(slopes, anchor, self._trials, _LEARNT_DOUBT)

    def _exact_slopes(self) -> Callable[[Trial], Array]:
        """One gradient serves all steps from a trial, corrected by those that failed."""
        known: dict[Trial, tuple[Array, Trial]] = {}

        def slopes_at(anchor: Trial) -> Array:
            if anchor not in known:
                assert anchor.judged is not None
                known.clear()
                known[anchor] = (
                    self._stage.exact_slopes(anchor, self._runs.simulator.slopes(anchor.judged)),
                    self._trials[-1],
                )
                self._runs.work += 1
            slopes, latest = known[anchor]
            return self._corrected(
                slopes, anchor, list(self._trials)[self._trials.index(latest) + 1 :], _EXACT_DOUBT
            )

        return slopes_at

    def _corrected(self, slopes: Array, anchor: Trial, trials: Sequence[Trial], doubt: float) -> Array:
        return (
            corrected(self._stage, slopes, anchor, trials, doubt) if "correction" in self._parts else slopes
        )
