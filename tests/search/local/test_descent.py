"""The trust-region descent and its solvers, on problems that are solved by hand."""

import numpy as np
import pytest
from pytest import approx

from falsbench.search.guided.margins.planning import deepest_step
from falsbench.search.local.descent import Proposal, TrustRegion, descend
from falsbench.search.local.solvers import LinearModel, feasible_step, shortest_step


class Slope:
    """A point is its distance. The model promises a gain as great as the step, and a share of it is kept."""

    def __init__(self, kept):
        self.kept = kept

    def distance(self, point):
        return max(point, 0.0)

    def propose(self, best, radius):
        return Proposal(np.array([radius]), best - radius, radius)

    def evaluate(self, best, proposal):
        return None if self.kept is None else best - self.kept * proposal.size


@pytest.mark.parametrize(
    ("kept", "best", "radius"),
    [(1, 0.8, 0.4), (0.5, 0.9, 0.2), (0.1, 0.98, 0.1), (-1, 1, 0.05), (None, 1, 0.05)],
)
def test_a_step_keeps_a_gain_and_trusts_a_model_that_kept_its_promise(kept, best, radius):
    found = descend(Slope(kept), 1.0, 0.2, TrustRegion(max_steps=1))
    assert (found.best, found.radius) == approx((best, radius))


@pytest.mark.parametrize(("kept", "steps"), [(1, 4), (0.01, 3)])
def test_a_descent_ends_when_it_arrives_or_stalls(kept, steps):
    assert descend(Slope(kept), 1.0, 0.1, TrustRegion()).steps == steps


def x_plus_y_at_least(least):
    return LinearModel(np.array([-least]), np.ones((1, 2)), -np.ones(2), np.array([0.25, 1.0]))


def test_the_shortest_step_meets_hard_rows_and_weighs_soft_ones():
    assert shortest_step(x_plus_y_at_least(1.0), np.zeros(1)) == approx([0.25, 0.75])
    assert shortest_step(x_plus_y_at_least(0.3), np.ones(1)) == approx([0.1, 0.1])
    assert shortest_step(x_plus_y_at_least(2.0), np.zeros(1)) is None


def test_the_deepest_step_goes_past_the_border():
    assert deepest_step(x_plus_y_at_least(0.1), np.zeros(2), np.zeros(2)) == approx([0.25, 1.0])


def test_the_deepest_step_is_as_deep_with_many_unknowns():
    ones = np.ones(20_000)
    model = LinearModel(np.array([-0.5]), ones[None] / len(ones), -ones, ones)
    assert deepest_step(model, 0 * ones, 0 * ones).min() > 0.99


def test_a_feasible_step_tells_what_is_left():
    step, shortfall = feasible_step(x_plus_y_at_least(2.0), np.ones(1))
    assert (step, shortfall) == (approx([0.25, 1.0]), approx(0.75))
