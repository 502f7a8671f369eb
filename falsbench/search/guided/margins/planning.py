"""The step that a linear model of the margins says leads furthest into a violation.

The comparisons that one violation needs are the constraints of one small convex program. It makes their
shortfall least, and where all can be met, meets them with the most to spare.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.search.guided.margins import kernels
from falsbench.search.guided.margins.kernels import Mask
from falsbench.search.guided.margins.violations import Violations, When, squared_shortfalls
from falsbench.search.local.solvers import LinearModel

_LEAST_REACH = 0.2  # of a literal's greatest, which is added to that in each bin when margins are weighed
_HEDGE = 0.1  # the weight on coming closer at the other times at which a literal would do
_SHORTNESS = 0.01  # the weight on a step's length, beside the depth that it reaches
_DOUBT = 0.3  # the share of a predicted change by which the model is taken to be off, when plans are ranked
_JUST = 1.03  # times the step that only meets the borders
_MOVED = 0.1  # of its range: the least change of a number that counts
_TIE = 1e-6
_PROJECTIONS, _FIRST_STRIDE = 8, 2.0  # the stride is a share of the ranges
_ROUNDS = 2  # of choosing the violation, and stepping toward it


class PlannedStep(NamedTuple):
    step: Array
    shortfall: float  # predicted
    enough: float = 1.0  # the share of the step that just meets all it needs


def plan(
    violations: Violations,
    model: LinearModel,
    tries: int,
    rng: np.random.Generator,
    fitted: Callable[[Array, Array], Array] = lambda step, rows: step,
) -> PlannedStep:
    """The best of several tries, each toward the violation that is nearest to some guess of the margins.

    If not every step can be taken, `fitted` gives one that can, given the slopes that matter.
    """
    margins, slopes, lower, upper = model
    sizes = np.abs(slopes) @ (upper - lower)
    # What is hard to move counts for more.
    weights = 1 / (sizes + _LEAST_REACH * sizes.max(axis=1, keepdims=True) + _TIE**2)
    weights /= weights.min()
    is_optional = np.array([literal.when is When.SOMETIME for literal in violations.literals])
    hedges = np.einsum("lc,lcn->ln", weights, slopes) * is_optional[:, None] / violations.bins
    tried: set[bytes] = set()
    best, least = PlannedStep(np.zeros(len(lower)), np.inf), np.inf
    for seen in islice(_guesses(model, sizes, rng), tries):
        step = np.zeros(len(lower))
        for _ in range(_ROUNDS):
            needed = _needed(violations, weights * seen)
            if not needed.any() or needed.tobytes() in tried:
                break
            tried.add(needed.tobytes())
            rows = slopes[needed] * weights[needed][:, None]
            own = LinearModel((weights * margins)[needed], rows, lower, upper)
            step = fitted(deepest_step(own, _HEDGE * needed.any(axis=1) @ hedges, step), rows)
            seen = margins + slopes @ step
            doubted = violations.shortfall(squared_shortfalls(seen - _DOUBT * np.abs(seen - margins)))
            if (rank := doubted - _TIE**2 * (weights * seen)[needed].min()) < least:
                predicted = violations.shortfall(squared_shortfalls(seen))
                best, least = PlannedStep(step, predicted, _enough(margins, seen, needed)), rank
    return best


def _guesses(model: LinearModel, sizes: Array, rng: np.random.Generator) -> Iterator[Array]:
    """The margins as they are; with half of what each could gain alone; and then after bold steps."""
    margins, slopes, lower, upper = model
    yield margins
    yield margins + (sizes + slopes @ (upper + lower)) / 4
    while True:
        for_one_margin = slopes[rng.integers(len(slopes)), rng.integers(margins.shape[1])]
        for way in for_one_margin, rng.standard_normal(len(lower)):
            yield margins + slopes @ np.where(way > 0, upper, np.where(way < 0, lower, 0.0))


def deepest_step(model: LinearModel, rewards: Array, guess: Array) -> Array:
    """It meets all margins with the most to spare, and gains `rewards @ step`. Its memory is linear."""
    margins, slopes, lower, upper = model
    scale, step = (np.abs(slopes) @ (upper - lower)).max(), guess.copy()
    if 0 < scale < np.inf:
        ridge = _SHORTNESS / (upper - lower).max() ** 2 / len(step)
        program = kernels.StepProblem(margins / scale, slopes / scale, rewards / scale, lower, upper)
        kernels.deepen(program, ridge, step, np.zeros((3, len(margins))), np.zeros((3, len(step))))
    return step


def thinned(violations: Violations, model: LinearModel, step: Array, share: float) -> PlannedStep:
    """The step, in only this share of the numbers that it moves: those that do most for its violation.

    The worst inputs tend to lie at the ends of their ranges, which a shorter step in all numbers would leave.
    """
    margins, slopes, *_ = model
    needed = _needed(violations, margins + slopes @ step)
    gains = -np.minimum(margins[needed], 0.0) @ slopes[needed] * step
    kept = np.argsort(-gains)[: max(1, round(share * np.sum(np.abs(step) > _MOVED)))]
    step = np.where(np.isin(np.arange(len(step)), kept), step, 0.0)
    return PlannedStep(step, violations.shortfall(squared_shortfalls(margins + slopes @ step)))


def constrained(
    violations: Violations, model: LinearModel, planned: PlannedStep, repaired: Callable[[Array], Array]
) -> PlannedStep:
    """For inputs with constraints, of which a plan knows nothing. `repaired` gives a step that meets them.

    If the plan's own does not do, projected gradient steps follow on the linear model, toward its violation.
    """
    if np.allclose(step := repaired(planned.step), planned.step):
        return planned
    margins, slopes, lower, upper = model
    needed = _needed(violations, margins + slopes @ planned.step)
    rows, stride, pull = slopes[needed], _FIRST_STRIDE, np.zeros(len(step))
    for _ in range(_PROJECTIONS):
        short = np.minimum(margins[needed] + rows @ step, 0.0)
        if not (steepest := np.abs(way := -short @ rows).max(initial=0.0)):
            break
        aim = np.clip(step + stride * way / steepest + pull, lower, upper)
        other = repaired(aim)
        pull += other - aim  # as in Uzawa's method: the next aim allows for what the repair takes away
        if np.sum(np.minimum(margins[needed] + rows @ other, 0.0) ** 2) < short @ short:
            step = other
        else:
            stride, pull = stride / 2, pull / 2
    return PlannedStep(step, violations.shortfall(squared_shortfalls(margins + slopes @ step)))


def _enough(before: Array, after: Array, needed: Mask) -> float:
    is_short = needed & (before < 0)
    if not is_short.any() or (after[is_short] <= 0).any():
        return 1.0
    return _JUST * float((before[is_short] / (before[is_short] - after[is_short])).max())


def _needed(violations: Violations, margins: Array) -> Mask:
    """Of those that hold already, the ones with most to spare are preferred."""
    ties = _TIE / (1 + np.fmax(margins, 0))
    return violations.needed(squared_shortfalls(margins) + ties) & np.isfinite(margins)
