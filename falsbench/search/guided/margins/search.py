"""A round of the search by margins: planned steps, from fresh points and from near the best."""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import cycle
from weakref import WeakKeyDictionary

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.property import Judged
from falsbench.search.guided.margins.bins import MOST_BINS
from falsbench.search.guided.margins.branching import branch
from falsbench.search.guided.margins.exploring import Explorer
from falsbench.search.guided.margins.grid import WAIT, Grid, Trial
from falsbench.search.guided.margins.learning import corrected, fits_in_memory, learnt_slopes
from falsbench.search.guided.margins.planning import PlannedStep, constrained, plan, thinned
from falsbench.search.guided.margins.timing import Untimed
from falsbench.search.guided.margins.trials import Prospect, Trials
from falsbench.search.guided.margins.violations import squared_shortfalls
from falsbench.search.guided.starts import fresh_start
from falsbench.search.local.descent import Proposal, TrustRegion, descend
from falsbench.search.local.solvers import LinearModel

PARTS = ("learning", "gradients", "correction", "planning", "thinning", "mutation", "branching", "gates")
_TRUST = TrustRegion(
    good_agreement=0.5, fair_agreement=0.15, shrink_after_loss=0.5, least_gain=0.1, max_stalls=3
)
_EXACT_TRUST = replace(_TRUST, max_stalls=1)  # a fitted model learns more from a stall than exact slopes do
_NEAR_RADIUS = 0.3  # of a descent that does not begin at a fresh point
_REACH_OF_A_TIME = 0.1  # a slope by the time of a step holds for a small share of the length only
_PROMISE = 0.97  # of the shortfall, which a plan must get below
_OVERSHOT = 0.7  # a step of which less than this share would do
_WORTH_A_GRADIENT = 3.0  # times the least shortfall of this attempt
_MOST_NEARBY, _ROUNDS_PER_NEARBY = 12, 6  # random changes get more of the work, the longer descents fail
_PATIENCE = 4  # rounds without gain, after which a new attempt begins
_CHAMPION_TURN = 3  # every so many rounds, changes are to the best of all attempts
_REMEMBERED, _SCALING = 200, 3  # trials; the first few set the scales of the margins
_SAME_POINT, _SAME_STEP = 1e-3, 0.05  # as shares of the ranges, and of a step
_BRANCHES = 3  # the most in one round
_ON_BORDER = 0.5  # of its spread: so far short is a margin that must be positive and rests at zero
_CONSTANT = 1e-6  # of a margin's size
_LATE = 0.75  # of the length: a violation that is nearest after this may only need more time


class MarginSearch:
    """Among the simulations of one length. It may begin at an `earlier` trial of another search."""

    def __init__(
        self,
        grid: Grid,
        trials: Trials,
        rng: np.random.Generator,
        plans: int,
        without: Collection[str],
        earlier: Trial | None = None,
    ) -> None:
        self.grid, self._rng, self._trials, self._plans, self._without = grid, rng, trials, plans, without
        self._explorer = explorer = Explorer(grid, rng)
        is_wait = grid.timing[0] == WAIT
        self.reach = np.where(is_wait, _REACH_OF_A_TIME, 1.0)  # of each number, within a radius of 1
        self._places_steps = is_wait.any() and grid.length > 0 and not grid.is_measured.any()
        self._kinds = cycle([explorer.corner, explorer.held, explorer.toward_ends])
        self._archive: deque[Trial] = deque(maxlen=_REMEMBERED)
        self.scale = np.ones((len(grid.violations.literals), 1))
        self._is_strict = np.array([literal.is_strict for literal in grid.violations.literals], bool)[:, None]
        self.level = 0.0  # how deep a violation it aims at
        self._shortfalls: WeakKeyDictionary[Trial, float] = WeakKeyDictionary()
        self._gradient: tuple[Trial, Array] | None = None  # the latest, which serves all steps from its trial
        self._has_gradients = (
            trials.simulator.exact_sensitivities and "gradients" not in without and not grid.is_discrete
        )
        is_too_fine = explorer.most_pieces > MOST_BINS  # for the grid to show what each piece does
        may_learn = "learning" not in without and fits_in_memory(grid)
        self._learns = may_learn and not (self._has_gradients and is_too_fine)
        self._offered: Trial | None = None
        if earlier is None:
            first = self._first(explorer.toward_ends if grid.is_discrete else explorer.first)
        else:
            first = self._taken_over(earlier)
        self.champion = self._best = self.latest = (
            first  # the best of all attempts, of this one, of this round
        )
        self._rounds = self._stalls = 0
        self._first_radius = _TRUST.max_radius

    def _first(self, kind: Callable[[], Array]) -> Trial:
        return self._fresh(kind)

    def _taken_over(self, trial: Trial) -> Trial:
        """From another grid. It is simulated again only if that one is shorter."""
        if trial.judged is not None and trial.length == self.grid.length:
            return self._noted(trial.piece, trial.judged)
        return self.trial(trial, self.grid.space.shares_of(trial.piece, trial.start))

    def offer(self, trial: Trial) -> None:
        """The next round begins there."""
        self._offered = self._taken_over(trial)

    @property
    def is_blind(self) -> bool:
        """Whether several trials all had the same margins."""
        first, *others = (each.margins for each in self._archive)
        return bool(others) and all(np.array_equal(first, each, equal_nan=True) for each in others)

    def take_turn(self) -> Prospect:
        shortfall = self.shortfall
        found, radius = self._explore() if self._rounds else (self._best, self._first_radius)
        if self.grid.is_discrete:
            found = self._branch_from(found)
        elif self._learns and shortfall(self._best) > 0:
            found = self._descend(found, radius, is_exact=False)
        if self._has_gradients and shortfall(found) < _WORTH_A_GRADIENT * shortfall(self._best):
            found = self._descend(found, _TRUST.max_radius, is_exact=True)
        has_gained = shortfall(found) < (1 - _TRUST.least_gain) * shortfall(self._best)
        is_record = shortfall(found) < (1 - _TRUST.least_gain) * shortfall(self.champion)
        self._rounds += 1
        self.latest = found
        self._stalls = 0 if has_gained else self._stalls + 1
        self._best = min(self._best, found, key=shortfall)
        self.champion = min(self.champion, found, key=shortfall)
        if is_record and shortfall(found) > 0:
            return Prospect.GAINING
        return Prospect.BLIND if shortfall(found) == 0 or self._trials.miss_something else Prospect.STALLED

    def _explore(self) -> tuple[Trial, float]:
        """A fresh point, and a radius for it. In every other round, changes of a good one compete with it."""
        explorer, offered, self._offered = self._explorer, self._offered, None
        if offered is not None:
            return offered, _TRUST.max_radius
        # Extremes keep a discrete signal constant, and its margins do not tell which trial is nearer.
        is_flat = self.shortfall(self._best) == 0 or self.grid.is_discrete
        fresh = self._fresh(explorer.toward_ends if is_flat else next(self._kinds))
        if self._stalls > _PATIENCE:
            self._best, self._stalls = fresh, 0
        if is_flat or self._rounds % 2 or "mutation" in self._without:
            return fresh, _TRUST.max_radius
        parent = self._best if self._rounds % _CHAMPION_TURN else self.champion
        origin = fresh
        for _ in range(min(self._rounds // _ROUNDS_PER_NEARBY, _MOST_NEARBY)):
            child = self.trial(parent, explorer.changed(parent.point))
            parent, origin = min(parent, child, key=self.shortfall), min(origin, child, key=self.shortfall)
        return origin, _TRUST.max_radius if origin is fresh else _NEAR_RADIUS

    def _descend(self, origin: Trial, radius: float, is_exact: bool) -> Trial:
        if "planning" in self._without or not len(origin.point):
            return origin
        return descend(
            TowardViolation(self, is_exact), origin, radius, _EXACT_TRUST if is_exact else _TRUST
        ).best

    def _branch_from(self, origin: Trial) -> Trial:
        grid, best, trial = self.grid, origin, origin
        for _ in range(_BRANCHES if self._learns and "branching" not in self._without else 0):
            slopes = cache(partial(learnt_slopes, grid, trial, self._archive, grid.input_slopes(trial)))
            point = branch(grid, trial, self.scaled(trial), slopes, self._explorer.uniform(), self._rng)
            if point is None or self.was_tried(point):
                break
            trial = self.trial(trial, point)
            best = min(best, trial, key=self.shortfall)
        return best

    def plan(self, trial: Trial, radius: float, is_exact: bool) -> PlannedStep:
        grid, archive = self.grid, self._archive
        planner = partial(plan, grid.violations, tries=self._plans, rng=self._rng)
        if self._places_steps and not is_exact and radius == _TRUST.max_radius:
            untimed = Untimed(grid, trial)
            slopes = learnt_slopes(grid, trial, archive, untimed.input_slopes)
            planned = planner(self._model(trial, slopes, untimed.point, radius), fitted=untimed.fitted)
            return PlannedStep(untimed.timed(planned.step), planned.shortfall)
        if is_exact:
            slopes = self._exact_slopes(trial)
        else:
            slopes = learnt_slopes(grid, trial, archive, grid.input_slopes(trial))
        if "correction" not in self._without:
            slopes = corrected(slopes, trial, archive)
        model = self._model(trial, slopes, trial.point, radius * self.reach)
        if grid.problem.property.model.constrains_inputs:
            return constrained(grid.violations, model, planner(model), partial(grid.repaired_step, trial))
        if is_exact and radius < _TRUST.max_radius and "thinning" not in self._without:
            wide = self._model(trial, slopes, trial.point, self.reach)
            few = thinned(grid.violations, wide, planner(wide).step, radius)
            is_promising = few.shortfall < _PROMISE * self.shortfall(trial)
            if is_promising and not self.was_tried(trial.point + few.step, _SAME_STEP):
                return few
        return planner(model)

    def _exact_slopes(self, trial: Trial) -> Array:
        if self._gradient is None or self._gradient[0] is not trial:
            assert trial.judged is not None
            derivatives = self._trials.simulator.derivatives(trial.start, trial.judged.time)
            self._gradient = trial, self.grid.margin_slopes(trial, derivatives)
            self._trials.effort.work += 1
            self._trials.effort.time_by_margins += trial.judged.time
        return self._gradient[1]

    def _model(self, trial: Trial, slopes: Array, point: Array, radius: float | Array) -> LinearModel:
        """Of the scaled margins, within a radius of the point."""
        slopes = np.nan_to_num(slopes / self.scale[..., None], False, posinf=0.0, neginf=0.0)
        return LinearModel(
            self.scaled(trial), slopes, np.maximum(-point, -radius), np.minimum(1 - point, radius)
        )

    def scaled(self, trial: Trial) -> Array:
        margins = (trial.margins - self.level) / self.scale
        return np.where(self._is_strict & (margins == 0), -_ON_BORDER, margins)

    def shortfall(self, trial: Trial) -> float:
        if trial not in self._shortfalls:
            squares = squared_shortfalls(self.scaled(trial))
            self._shortfalls[trial] = self.grid.violations.shortfall(squares)
        return self._shortfalls[trial]

    def is_late(self, trial: Trial) -> bool:
        violations = self.grid.violations
        needed = violations.needed(squared_shortfalls(self.scaled(trial)))
        return self.shortfall(trial) > 0 and bool(needed[:, int(_LATE * violations.bins) :].any())

    def was_tried(self, point: Array, within: float = _SAME_POINT) -> bool:
        gaps = np.reshape([each.point for each in self._archive], (len(self._archive), len(point))) - point
        return bool((np.abs(gaps / self.reach).max(axis=1, initial=0.0) < within).any())

    def trial(self, like: Trial, point: Array) -> Trial:
        """In the same part of Init."""
        return self._simulated(like.piece, like.start, point)

    def _fresh(self, kind: Callable[[], Array]) -> Trial:
        """In a random part of Init. A point that was tried before gives way to any other."""
        piece, start = fresh_start(self._trials.problem.space, self._rng)
        point = kind()
        return self._simulated(piece, start, self._explorer.uniform() if self.was_tried(point) else point)

    def _simulated(self, piece: Piece, fallback: State, point: Array) -> Trial:
        space = self.grid.space
        start = space.near(piece, fallback.mode, point) or space.lengthened(piece, fallback)
        return self._noted(piece, self._trials.judge(start, self.grid.length))

    def _noted(self, piece: Piece, judged: Judged) -> Trial:
        trial = self.grid.trial(piece, judged)
        self._archive.append(replace(trial, judged=None))
        if len(self._archive) <= _SCALING:
            self._rescale()
        return trial

    def _rescale(self) -> None:
        """Each margin is measured by its spread, or by its size if it is constant."""
        margins = np.hstack([each.margins for each in self._archive])
        is_known = np.isfinite(margins)
        margins, counts = np.where(is_known, margins, 0.0), np.maximum(is_known.sum(1, keepdims=True), 1)
        deviations = is_known * (margins - margins.sum(1, keepdims=True) / counts)
        spreads = np.sqrt(np.sum(deviations**2, axis=1, keepdims=True) / counts)
        sizes = np.abs(margins).max(1, keepdims=True)
        self.scale = np.where(spreads > _CONSTANT * sizes, spreads, np.where(sizes > 0, sizes, 1.0))
        self._shortfalls.clear()


@dataclass
class TowardViolation:
    """A `Landscape` of trials, with slopes from a fitted model or a backward pass."""

    search: MarginSearch
    is_exact: bool
    enough: float = 1.0  # the share of the latest proposal that would just do

    def distance(self, trial: Trial) -> float:
        return math.sqrt(self.search.shortfall(trial))

    def propose(self, best: Trial, radius: float) -> Proposal | None:
        search = self.search
        step, predicted, self.enough = search.plan(best, radius, self.is_exact)
        if not predicted < _PROMISE * search.shortfall(best):
            return None
        if search.was_tried(best.point + step, _SAME_STEP * np.abs(step / search.reach).max()):
            if not self._may_overshoot:
                return None
            step, self.enough = self.enough * step, 1.0
        return Proposal(
            best.point + step, math.sqrt(predicted), min(np.abs(step / search.reach).max(), radius)
        )

    def evaluate(self, best: Trial, proposal: Proposal) -> Trial:
        trial = self.search.trial(best, proposal.x)
        if self._may_overshoot and self.distance(trial) > self.distance(best):
            return self.search.trial(best, best.point + self.enough * (proposal.x - best.point))
        return trial

    @property
    def _may_overshoot(self) -> bool:
        """Whether the step may pass through a narrow violation."""
        return self.is_exact and self.enough < _OVERSHOT
