from dataclasses import replace

import numpy as np
import pytest

from falsbench.search.optimizers import Lbfgsb, LevenbergMarquardt, Slsqp

pytestmark = pytest.mark.parametrize("optimizer", [Lbfgsb(), Slsqp(), LevenbergMarquardt()])
FREE = np.full(2, np.inf)


def valley(point):
    x, y = point
    return np.array([10 * (y - x * x), 1 - x]), np.array([[-20 * x, 10], [-1, 0]])


def visits(optimizer, residuals, start, low=-FREE, high=FREE):
    """The points tried, and the best of them."""
    seen = []

    def watched(point):
        found = residuals(point)
        seen.append((np.inf if found is None else found[0] @ found[0], point.tolist()))
        return found

    optimizer(watched, np.array(start, float), low, high)
    return np.array([point for _, point in seen]), min(seen)[1]


def test_it_follows_a_curved_valley(optimizer):
    assert visits(optimizer, valley, [-1.2, 1])[1] == pytest.approx([1, 1], abs=0.02)


def test_it_keeps_within_bounds(optimizer):
    points, best = visits(optimizer, valley, [-1.2, 1], high=np.array([0.5, np.inf]))
    assert points[:, 0].max() <= 0.5 + 1e-12
    assert best == pytest.approx([0.5, 0.25], abs=0.01)


def test_it_shortens_a_step_that_fails(optimizer):
    def fenced(point):
        x, y = point
        return None if x > 0.25 else (np.array([np.exp(20 * x) - 30, y]), np.diag([20 * np.exp(20 * x), 1]))

    points, best = visits(optimizer, fenced, [0, 0])
    assert points[:, 0].max() > 0.25
    assert best[0] == pytest.approx(np.log(30) / 20, abs=1e-3)


def test_it_takes_more_unknowns_than_residuals(optimizer):
    _, best = visits(optimizer, lambda p: (np.array([p @ p - 1]), 2 * p[None]), [2, 1])
    assert np.linalg.norm(best) == pytest.approx(1, abs=1e-2)


def test_it_keeps_to_its_evaluations(optimizer):
    points, _ = visits(replace(optimizer, evaluations=5), valley, [-1.2, 1])
    assert len(np.unique(points, axis=0)) == 5
