import numpy as np
import pytest

from falsbench.evaluation.tally import SearchOver, Segment
from falsbench.model.system import State
from falsbench.readers.python.models import build_model
from falsbench.search.optimizers import Lbfgsb, LevenbergMarquardt, Slsqp
from falsbench.search.segments.graph import Arc
from falsbench.search.segments.local_search import LocalSearch, merged, split
from falsbench.search.segments.shooting import Shooting

NAV16_PATH = [
    ("cell_0_3", [0.55, 3.5, 1.7, 0.8], 1.3),
    ("cell_1_3", [1.7, 3.6, 0.8, -0.3], 1.4),
    ("cell_2_2", [2.8, 2.8, 0.5, -0.7], 1.5),
]


def shooting_for(bench, model, rows, scale):
    problem, meter, _ = bench(model)
    path = [Segment(State(problem.system.mode_index[mode], np.array(x, float)), t) for mode, x, t in rows]
    runs = [meter.run(*segment, sensitivity=True) for segment in path]
    ends = problem.init[0], problem.unsafe[0]
    return Shooting(meter, path, runs, ends, np.array(scale, float), 500), runs


def assert_jacobian_is_the_derivative(shooting):
    def errors(unknowns):
        return shooting.simulate(shooting.guess(unknowns)).errors

    steps = 1e-6 * np.eye(len(shooting.start))
    differences = np.array([errors(shooting.start + h) - errors(shooting.start - h) for h in steps]).T / 2e-6
    np.testing.assert_allclose(shooting.first.jacobian, differences, rtol=1e-4, atol=1e-4)


def test_the_cost_is_that_of_the_paper(bench, builtin):
    shooting, runs = shooting_for(bench, builtin("nav16"), NAV16_PATH, [1, 1, 1, 1])
    starts, ends = np.array([x for _, x, _ in NAV16_PATH]), np.array([run.end.x for run in runs])
    axes = np.array([0.2, 0.2, 2, 2])
    cost = (
        np.sum(((starts[0] - [0.5, 3.5, 0, 0]) / axes) ** 2)
        + 500 * np.sum((ends[:-1] - starts[1:]) ** 2)
        + np.sum(((ends[-1] - [3.5, 1.5, 0, 0]) / axes) ** 2)
    )
    assert np.sum(shooting.first.errors**2) == pytest.approx(cost)


def test_derivatives_through_jumps(bench, builtin):
    shooting, runs = shooting_for(bench, builtin("nav16"), NAV16_PATH, [1, 1, 1, 1])
    assert all(run.jumps for run in runs)
    assert_jacobian_is_the_derivative(shooting)


@pytest.mark.parametrize(
    "unsafe",
    [
        {"box": {"x": [9, 9.1], "y": 1}},
        {"where": "x >= 30 and v <= -5 and y <= 100"},
        {"where": "x * y >= 50 and x + v == 3"},
        {"ellipsoid": {"center": {"x": 9, "v": 0}, "matrix": [[2, 1], [1, 3]]}, "where": "y >= 4"},
    ],
)
def test_derivatives_through_resets_with_time_inputs_and_units(bench, unsafe):
    bounce = {"guard": "y <= 0.1 * sin(x) and v < 0", "to": "fly", "reset": {"v": "-0.8 * v + 0.01 * v^2"}}
    model = build_model(
        variables=["x", "y", "v"],
        inputs={"wind": {"range": [0, 2], "pieces": 2, "every": 1}},
        modes={"fly": {"flow": {"x": "wind + 0.1 * t", "y": "v", "v": "-3"}, "transitions": [bounce]}},
        init={"box": {"x": 0, "y": [1, 2], "v": [-1, 1]}, "where": "y^2 + v >= 2.2"},
        unsafe=unsafe,
    )
    rows = [("fly", [0, 1.4, 0.1, 1, 0.5, 0], 1.5), ("fly", [1, 0.8, 0.4, 0.9, 0.6, 1.4], 1.3)]
    shooting, runs = shooting_for(bench, model, rows, [10, 1, 0.1, 1, 1, 10])
    assert all(run.jumps for run in runs)
    assert len(shooting.start) == 2 * 7 - 2  # x and t of the first point are fixed
    assert_jacobian_is_the_derivative(shooting)


@pytest.mark.parametrize("optimizer", [Lbfgsb(), Slsqp(), LevenbergMarquardt()])
def test_local_search_glues_a_path_into_a_witness(bench, builtin, optimizer):
    problem, meter, _ = bench(builtin("nav16"))
    path = [Segment(problem.system.state(x, mode), t) for mode, x, t in NAV16_PATH]
    with pytest.raises(SearchOver):
        LocalSearch(meter, optimizer, np.ones(4), 500, 0.05)(path, problem.init[0], problem.unsafe[0])


def test_a_split_segment_merges_back(bench, builtin):
    problem, meter, _ = bench(builtin("nav16"))
    whole = Segment(problem.system.state([0.5547, 3.4944, 1.7184, 0.8177]), 4.3)
    parts = split(meter, whole, 1.0)
    assert [part.duration for part in parts] == pytest.approx([0.86] * 5)
    arcs = [Arc(*part, meter.run(*part).end) for part in parts]
    (one,) = merged(arcs)
    assert one.duration == pytest.approx(4.3)
    np.testing.assert_allclose(one.end.x, meter.run(*whole).end.x, atol=1e-8)
    assert len(merged(arcs[:2] + arcs[3:])) == 2


@pytest.mark.parametrize(("literal", "answers"), [(False, [False, True]), (True, [])])
def test_a_literal_search_ends_at_its_first_step_out_of_the_state_space(bench, literal, answers):
    model = build_model(
        variables=["x"],
        modes={"rise": {"flow": {"x": 1}, "invariant": "x <= 2"}},
        init={"box": {"x": [0, 1.9]}},
        unsafe="x <= -1",
    )
    problem, meter, _ = bench(model)
    seen = []

    def optimizer(residuals, start, low, high):
        for x in (1.9, 0.5):  # from 1.9 the segment leaves the invariant
            seen.append(residuals(np.array([x, start[1]])) is not None)

    search = LocalSearch(meter, optimizer, np.ones(1), 500, 0.05, literal)
    search([Segment(State(0, np.zeros(1)), 1.0)], problem.init[0], problem.unsafe[0])
    assert seen == answers
