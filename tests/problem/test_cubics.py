"""The curve between the samples of a trace."""

import numpy as np
import pytest

from falsbench.problem.cubics import Cubics

TIMES, SHARES = np.arange(5.0), np.array([0.0, 0.3, 0.6, 1.0])


def curve_of(power):
    return Cubics.through(TIMES, TIMES[:, None] ** power, power * TIMES[:, None] ** (power - 1))


@pytest.mark.parametrize(("curve", "power"), [(curve_of(3), 3), (curve_of(4).corrected(), 4)])
def test_a_polynomial_of_its_degree_is_followed_exactly(curve, power):
    spans = np.arange(4)
    assert curve.at(spans, SHARES)[:, 0] == pytest.approx((spans + SHARES) ** power)
    assert curve.rates().at(spans, SHARES)[:, 0] == pytest.approx(power * (spans + SHARES) ** (power - 1))


def test_a_jump_has_only_the_state_after_it():
    lines = Cubics.through(np.array([0.0, 1.0, 1.0]), np.array([[2.0], [4.0], [9.0]]), None)
    points = lines.across(np.arange(-1, 2), np.array([[0.0, 0.5]]))
    assert points[:, 0].tolist() == [2, 2, 2, 3, 9, 9]
