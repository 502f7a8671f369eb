"""Steps for discrete signals, such as a gear: keep a trial's past, and change what follows.

No linear model tells when such a signal jumps. But what holds before some input begins to act stays true
whatever that input is, and a fitted model does tell which way an input pushes.
"""

from collections.abc import Callable

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.search.guided.margins.grid import Grid, Trial

_MOST_CUTS = 25  # that are weighed
_SETTLED = 1e6  # the cost of a literal that fails before the cut
_SOON = 1e-4  # so much more does a literal cost for each bin by which it comes sooner, with less time to act
_NEVER_SEEN = 0.5  # and so much more if it holds nowhere in the trial
_LEAST_CHANGE = 0.1  # of its range, for some number


def branch(
    grid: Grid,
    trial: Trial,
    margins: Array,
    slopes: Callable[[], Array],
    fresh: Array,
    rng: np.random.Generator,
) -> Array | None:
    """A point with the trial's past up to a cut, after which a violation lacks only one comparison.

    The numbers that act on that comparison go to the ends of their ranges, and later ones are `fresh`.
    """
    violations, bins = grid.violations, np.arange(grid.violations.bins)
    acts = grid.input_slopes(trial).any(axis=1)
    begins = np.where(acts.any(axis=0), acts.argmax(axis=0), 0)
    holds = margins >= 0
    is_open = ~holds.all(axis=1, keepdims=True)
    to_come = is_open * (1 + np.fmin(np.fmax(-margins, 0), _SETTLED) - _SOON * bins)
    to_come += _NEVER_SEEN * ~holds.any(axis=1, keepdims=True)
    cuts = rng.permutation(np.unique(begins))[:_MOST_CUTS]
    costs = {cut: np.where(bins < cut, _SETTLED * ~holds, to_come) for cut in cuts}
    for cut in sorted(cuts, key=lambda cut: violations.shortfall(costs[cut])):
        needed = violations.needed(costs[cut]) & is_open
        lacking = needed & ~holds
        if needed[:, cut:].any(axis=1).sum() != 1 or lacking[:, :cut].any():
            continue
        pushes = slopes()[lacking].sum(axis=0) * (begins >= cut)
        if (np.abs((pushes > 0) - trial.point)[pushes != 0] > _LEAST_CHANGE).any():
            return np.where(pushes != 0, pushes > 0, np.where(begins >= cut, fresh, trial.point))
    return None
