"""Init and Unsafe as shapes: sampling, projection and distance, and the checks of a Problem."""

import numpy as np
import pytest
from scipy.optimize import minimize

from falsbench.errors import InputError
from falsbench.problem.geometry.distance import FAR, Distance, SetDistance
from falsbench.problem.problem import Problem
from falsbench.readers.python.models import build_model

TILTED = {"ellipsoid": {"center": {"x": 1, "y": -2}, "matrix": [[40, 6], [6, 1]]}}
SHAPES = [
    {"box": {"x": [0, 1], "y": 2}},
    TILTED,
    {**TILTED, "where": "x + y >= -1"},
    {"box": {"x": [0, 1], "y": [0, 1]}, "where": "x + y <= 0.001"},
    {"where": "x^2 + y^2 == 4"},
    {"where": "abs(x) <= 1 and (1 <= y <= 2 or y == x^3 and -1 <= y <= 1)"},
]
STILL = {"flow": {"x": 0, "y": 0}}


def problem_with(**changes):
    document = {
        "variables": ["x", "y"],
        "modes": {"a": STILL},
        "init": SHAPES[0],
        "unsafe": {"where": "x >= 9"},
    }
    return Problem(build_model(**{**document, **changes}))


@pytest.mark.parametrize("shape", SHAPES)
def test_every_way_into_init_ends_inside(shape):
    problem, rng = problem_with(init=shape), np.random.default_rng(0)
    sites, piece = problem.space.sites, problem.init[0]
    states = [problem.sample_init(rng) for _ in range(20)]
    states += [sites.at(sites.pick(rng.random()), rng.random(2)) for _ in range(20)]
    states += [piece.place(x) for _ in range(20) if (x := piece.project(rng.normal(size=2))) is not None]
    found = [state for state in states if state is not None]
    assert len(found) >= 50
    assert all(problem.system.contains(problem.system.init, state) for state in found)


def test_an_ellipsoid_is_sampled_uniformly():
    problem, rng = problem_with(init=TILTED), np.random.default_rng(0)
    offsets = np.array([problem.sample_init(rng).x for _ in range(1000)]) - [1, -2]
    squared_radii = np.einsum("ni,ij,nj->n", offsets, TILTED["ellipsoid"]["matrix"], offsets)
    assert np.quantile(squared_radii, [0.25, 0.5, 0.75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.05)


def test_parts_of_init_are_drawn_by_volume_and_flat_ones_too():
    sites = problem_with(init=[{"box": {"x": [0, 1], "y": y}} for y in ([0, 1], [2, 5], 7)]).space.sites
    shares = np.bincount([sites.pick(fraction) for fraction in np.linspace(0, 1, 1000)]) / 1000
    assert shares == pytest.approx(0.9 * np.array([0.25, 0.75, 0]) + 0.1 / 3, abs=0.002)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unsafe": None}, "no Unsafe"),
        ({"init": {"where": "0 <= x <= 1 and y >= 0"}}, "does not bound y"),
        ({"init": {"box": {"x": [0, 1], "y": [0, 1]}, "where": "x * y >= 2"}}, "empty"),
        ({"modes": {"a": {**STILL, "invariant": "x * y >= 5"}}}, "empty"),
    ],
)
def test_a_model_that_cannot_be_searched_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        problem_with(**changes)


def test_distance_to_a_box_in_both_norms_and_in_units():
    (piece,) = problem_with(unsafe={"where": "0 <= x <= 1 and y >= 20"}).unsafe
    x, scale = np.array([[4.0, -20], [0.5, 30], [-1, 20]]), np.array([1.0, 10])
    assert Distance(piece, scale)(x) == pytest.approx([5, 0, 1])
    assert Distance(piece, scale, "max")(x) == pytest.approx([4, 0, 1])


@pytest.mark.parametrize("shape", [TILTED, {"where": "3 * x - y >= 2"}])
def test_distance_is_the_least_over_the_set(shape):
    (piece,), scale = problem_with(unsafe=shape).unsafe, np.array([1.0, 3.0])
    for x in [np.array([1.0, -2.0]), *np.random.default_rng(0).normal(0, 3, (10, 2))]:
        nearest = minimize(
            lambda p, x=x: np.sum(((p - x) / scale) ** 2),
            [1, -2],
            constraints={"type": "ineq", "fun": piece.margins},
            tol=1e-12,
        )
        assert Distance(piece, scale)(x) == pytest.approx(np.sqrt(nearest.fun), abs=1e-4)


def test_a_state_outside_a_conditions_domain_is_far():
    (piece,) = problem_with(unsafe={"where": "log(x) + y >= 1"}).unsafe
    assert Distance(piece, np.ones(2))(np.array([-1.0, 0.0])) == FAR


def test_a_set_is_infinitely_far_from_other_modes():
    unsafe = [{"mode": "b", "where": "x >= 1"}, {"mode": "b", "where": "x <= -5"}]
    problem = problem_with(modes={"a": STILL, "b": STILL}, unsafe=unsafe)
    distance = SetDistance(problem.unsafe, np.ones(2))
    assert distance(np.array([0, 1, 1]), np.array([[0.0, 0], [0, 0], [-3, 0]])).tolist() == [np.inf, 1, 2]
    assert distance.nearest(1, np.array([-3.0, 0])) is problem.unsafe[1]
