"""The search by margins for the least robustness.

Its rounds aim at a violation somewhat deeper than the worst so far, which finds other basins. Between them,
the worst is polished by linear programs on the robustness itself, and hops look for a better basin beside it.
"""

import math
from collections.abc import Collection

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.property import Judged
from falsbench.search.guided.margins.grid import Grid, Trial
from falsbench.search.guided.margins.search import MarginSearch
from falsbench.search.guided.margins.trials import Prospect, Trials
from falsbench.search.guided.margins.violations import Violations, squared_shortfalls
from falsbench.search.local.descent import TrustRegion
from falsbench.search.local.solvers import LinearModel, feasible_step

_TRUST = TrustRegion(shrink_after_loss=0.4)
_LEAST_RADIUS = 1e-5
_LEAST_GAIN = 1e-6  # of the spread of the robustness, which a step must promise
_AHEAD = 0.25  # of that spread: so much deeper than the worst, the rounds aim
_FAR = 10.0  # spreads: from further off, a violation is no aim
_POLISHING, _CREDIT = 2.0, 50.0  # its work: so many times that of the rounds, and so much more
_HOPPING = 1.5  # likewise
_STEPS_OF_A_HOP = 3
_PROBE = 0.6  # of the radius: the step of a difference, which at first passes the middle of a range
_STALE = 4.0  # times the radius: differences over such steps are taken again
_OPTIMISM = (0.0, 0.5, 1.0)  # shares of what each margin could gain alone, when a violation is chosen


class SearchForTheWorst(MarginSearch):
    def __init__(
        self,
        grid: Grid,
        trials: Trials,
        rng: np.random.Generator,
        plans: int,
        without: Collection[str],
        earlier: Trial | None = None,
    ) -> None:
        self._worst: Trial | None = None
        self._anchor: Trial | None = None  # of the latest step of polishing
        self._differences: tuple[Trial, float, Array] | None = None  # with their radius
        self._radius = _TRUST.max_radius
        self._work = {"rounds": 0.0, "polishing": 0.0, "hops": 0.0}
        self._adopted: Judged | None = None
        super().__init__(grid, trials, rng, plans, without, earlier)

    def take_turn(self) -> Prospect:
        self._adopt()
        work, before, prospect = self._work, self._trials.effort.work, Prospect.STALLED
        cost = 0 if self._has_gradients else len(self.grid.free)
        may_polish = work["polishing"] + cost <= _POLISHING * work["rounds"] + _CREDIT
        if self._rounds and may_polish and self._polish():
            kind = "polishing"
        elif self._rounds and work["hops"] < _HOPPING * work["rounds"] and self._hop():
            kind = "hops"
        else:
            self._aim()
            kind, prospect = "rounds", super().take_turn()
        work[kind] += self._trials.effort.work - before
        return prospect

    def _noted(self, piece: Piece, judged: Judged) -> Trial:
        trial = super()._noted(piece, judged)
        if trial.robustness < (math.inf if self._worst is None else self._worst.robustness):
            self._worst = trial
        return trial

    def _adopt(self) -> None:
        """What another strategy, or the caller, has found."""
        least, space = self._trials.simulator.least_robust, self.grid.space
        if least is None or least is self._adopted or len(least.start.x) > self.grid.size:
            return
        self._adopted = least
        if self._worst is None or least.robustness < self._worst.robustness:
            piece = space.piece_of(least.start)
            self._simulated(piece, least.start, space.shares_of(piece, least.start))

    @property
    def _spread(self) -> float:
        known = [each.robustness for each in self._archive if math.isfinite(each.robustness)]
        return float(np.std(known)) if known else 0.0

    def _aim(self) -> None:
        if (worst := self._worst) is None or not math.isfinite(worst.robustness):
            return
        spread = self._spread
        is_near = 0 < worst.robustness <= _FAR * spread
        level = 0.0 if is_near or not spread else _AHEAD * spread - worst.robustness
        if level != self.level:
            self.level = level
            self._shortfalls.clear()
        self.champion = min(self.champion, worst, key=self.shortfall)

    def _polish(self) -> bool:
        """One step from the worst trial. False if none is left to take."""
        worst, anchor = self._worst, self._anchor
        if worst is None or not len(worst.point) or "planning" in self._without:
            return False
        if worst is not anchor and anchor is not None:
            self._radius = min(max(self._radius, 2 * np.abs(worst.point - anchor.point).max()), 1.0)
        self._anchor, radius = worst, self._radius
        if radius < _LEAST_RADIUS or not math.isfinite(worst.robustness):
            return False
        step, gain = self._step(worst, radius)
        if gain > _LEAST_GAIN * self._spread:
            trial = self.trial(worst, worst.point + step)
            agreement = (worst.robustness - trial.robustness) / gain
            self._radius = _TRUST.next_radius(radius, float(np.abs(step).max()), agreement)
            self._anchor = trial if trial is self._worst else worst
        else:  # finer differences may yet show a slope
            self._radius = 0.0 if self._has_gradients else radius / _STALE**2
        return True

    def _hop(self) -> bool:
        """Change the worst at random, and follow gradients from there while they promise to beat it."""
        worst, explorer = self._worst, self._explorer
        if worst is None or not len(worst.point) or "mutation" in self._without:
            return False
        point = explorer.changed(worst.point)
        trial = self.trial(worst, explorer.near(point) if self.was_tried(point) else point)
        radius = _TRUST.max_radius
        for _ in range(_STEPS_OF_A_HOP if self._has_gradients else 0):
            if self._worst is not worst or not math.isfinite(trial.robustness):
                break
            step, gain = self._step(trial, radius)
            if trial.robustness - gain >= worst.robustness or self.was_tried(trial.point + step):
                break
            other = self.trial(trial, trial.point + step)
            trial, radius = (other, radius) if other.robustness < trial.robustness else (trial, radius / 2)
        return True

    def _step(self, trial: Trial, radius: float) -> tuple[Array, float]:
        slopes = np.nan_to_num(self._slopes(trial), posinf=0.0, neginf=0.0)
        lower, upper = np.maximum(-trial.point, -radius), np.minimum(1 - trial.point, radius)
        return deepening_step(self.grid.violations, trial.margins, slopes, lower, upper)

    def _slopes(self, trial: Trial) -> Array:
        if self._has_gradients:
            return self._exact_slopes(trial)
        known = self._differences
        if known is None or known[0] is not trial or known[1] > _STALE * self._radius:
            known = self._differences = trial, self._radius, self._differenced(trial, _PROBE * self._radius)
        return known[2]

    def _differenced(self, trial: Trial, size: float) -> Array:
        """Each number in turn moves toward the middle. A start may be projected, so the slopes are fitted."""
        moves, changes = [], []
        for step in np.diag(np.where(trial.point > 0.5, -size, size)):
            other = self.trial(trial, trial.point + step)
            moves.append(other.point - trial.point)
            changes.append(np.nan_to_num(other.margins - trial.margins, posinf=0.0, neginf=0.0).ravel())
        slopes = np.linalg.lstsq(np.array(moves), np.array(changes), rcond=None)[0]
        return slopes.T.reshape(*trial.margins.shape, -1)


def deepening_step(
    violations: Violations, margins: Array, slopes: Array, lower: Array, upper: Array
) -> tuple[Array, float]:
    """The step that by a linear model makes the violation deepest, and by how much."""
    now, best, deepest = violations.depth(margins), np.zeros(len(lower)), -math.inf
    reach = np.maximum(slopes * lower, slopes * upper).sum(axis=-1)
    for optimism in _OPTIMISM if math.isfinite(now) else ():
        hoped = margins + optimism * reach
        needed = violations.needed(squared_shortfalls(hoped - violations.depth(hoped))) & np.isfinite(margins)
        if not needed.any() or (step := _raising(margins[needed], slopes[needed], lower, upper)) is None:
            continue
        if (depth := violations.depth(margins + slopes @ step)) > deepest:
            best, deepest = step, depth
    return best, max(deepest - now, 0.0) if math.isfinite(deepest) else 0.0


def _raising(margins: Array, slopes: Array, lower: Array, upper: Array) -> Array | None:
    """The step that makes the least of these margins greatest. What has no effect on them stays."""
    if len(margins) == 1:
        return np.where(slopes[0] > 0, upper, np.where(slopes[0] < 0, lower, 0.0))
    # In these units the solver's tolerances suit any radius, and no step brings a margin up to zero.
    sizes, radius = np.abs(slopes) @ (upper - lower), (upper - lower).max()
    if not sizes.max() > 0:
        return None
    matters, unit = slopes.any(axis=0) / radius, sizes.max()
    model = LinearModel(
        (margins - margins.min()) / unit - 2, slopes * radius / unit, lower * matters, upper * matters
    )
    found = feasible_step(model, np.ones(len(margins)))
    return None if found is None else radius * found[0]
