"""Time per trajectory of length 10, from random starts in Init, through the public calls."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import falsbench
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.problem.problem import Problem
from speed import rivals
from speed.rivals import LENGTH, Rival
from speed.timing import HEADING, Row, race, ratio_row, require

_STARTS, _ROUNDS, _AGREEMENT = 256, 15, 1e-8


def rows() -> Iterator[Row]:
    yield HEADING
    nav, lorenz = falsbench.load_model("nav16"), falsbench.load_model("lorenz")
    assert nav.drift is not None
    on_nav, on_lorenz = partial(_pair, _starts(nav)), partial(_pair, _starts(lorenz))
    one_nav, one_lorenz = _single(nav, "cell_0_3"), _single(lorenz, "run")
    yield on_nav("`simulate`, nav16", "heyoka with events", one_nav, rivals.heyoka_nav16(nav.drift), 2)
    yield _pair(
        _starts(nav)[:32],
        "`simulate`, nav16",
        "a `solve_ivp` loop",
        one_nav,
        rivals.scipy_nav16(nav.drift),
        200,
    )
    yield on_lorenz("`simulate`, lorenz", "heyoka", one_lorenz, rivals.heyoka_lorenz(), 0.8)
    batch = _many(lorenz, "run")
    yield on_lorenz("`simulate_many`, lorenz", "our single call", batch, one_lorenz, 1.5)
    yield on_lorenz("`simulate_many`, lorenz", "heyoka's batch mode", batch, rivals.heyoka_lorenz_batch(), 1)
    yield on_nav("`simulate_many`, nav16", "our single call", _many(nav, "cell_0_3"), one_nav)

    def matrices(starts: Array) -> Array:
        ends = [falsbench.simulate(lorenz, x, LENGTH, "run", sensitivity=True) for x in starts]
        return np.array([end.sensitivity for end in ends]).reshape(len(starts), -1)

    variational = rivals.heyoka_lorenz_sensitivity()
    yield on_lorenz("Sensitivities, lorenz", "heyoka's variational equations", matrices, variational)
    yield on_lorenz("Sensitivities, lorenz", "our plain run", _single(lorenz, "run", True), one_lorenz)
    yield on_nav("Sensitivities, nav16", "our plain run", _single(nav, "cell_0_3", True), one_nav)


def _starts(model: Model) -> Array:
    problem, rng = Problem(model), np.random.default_rng(0)
    return np.array([problem.sample_init(rng).x[: len(model.variables)] for _ in range(_STARTS)])


def _single(model: Model, mode: str, sensitivity: bool = False) -> Rival:
    return lambda starts: np.array(
        [falsbench.simulate(model, x, LENGTH, mode, sensitivity=sensitivity).state for x in starts]
    )


def _many(model: Model, mode: str) -> Rival:
    return lambda starts: falsbench.simulate_many(model, starts, LENGTH, mode).state


def _pair(
    starts: Array, work: str, beside: str, ours: Rival, theirs: Rival, target: float | None = None
) -> Row:
    """The difference is the median over the starts of the largest in any coordinate."""
    difference = float(np.median(np.abs(ours(starts) - theirs(starts)).max(axis=1)))
    require(difference < _AGREEMENT, f"{work} and {beside} differ by {difference:.1e}")
    mine, other = race(partial(ours, starts), partial(theirs, starts), rounds=_ROUNDS)
    return ratio_row(work, beside, mine / len(starts), other / len(starts), target, f"{difference:.0e}")
