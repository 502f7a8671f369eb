import numpy as np
import pytest

from falsbench.problem.geometry.approach import Nearness
from falsbench.problem.geometry.curve import closest_approach
from falsbench.problem.geometry.distance import Distance
from falsbench.readers.python.models import build_model


def line(unsafe, **mode):
    return build_model(
        variables=["x", "y"],
        modes={"a": {"flow": {"x": 10, "y": 0}, **mode}},
        init={"box": {"x": 0, "y": [0, 1]}},
        unsafe={"box": unsafe},
    )


def approach(bench, model, duration):
    problem, meter, _ = bench(model)
    trace = meter.run(problem.system.state([0, 0]), duration, trace=True).trace
    return closest_approach(trace, trace.modes >= 0, Distance(problem.unsafe[0], np.ones(2)))


def test_the_nearest_point_may_lie_between_samples(bench):
    assert approach(bench, line({"x": 33.3, "y": 0.2}), 5) == pytest.approx((0.2, 3.33), abs=2e-3)


def test_a_reset_passes_no_points_on_its_way(bench):
    model = line({"x": 5, "y": 0}, transitions=[{"guard": "1 <= x <= 2", "to": "a", "reset": {"x": 8}}])
    assert approach(bench, model, 1) == pytest.approx((3, 0.1))


def test_a_trajectory_of_no_length_is_its_start(bench):
    assert approach(bench, line({"x": 3, "y": 4}), 0) == (5, 0)


def values(bench, model, starts, duration, norm="euclidean"):
    problem, meter, _ = bench(model)
    nearness = Nearness(problem.unsafe, np.ones(len(problem.system.coordinates)), norm)
    return [nearness(meter.run(problem.system.state(x), duration, trace=True)) for x in starts]


@pytest.mark.parametrize(("norm", "distance"), [("euclidean", 5), ("max", 4)])
def test_both_norms(bench, norm, distance):
    assert values(bench, line({"x": 13, "y": 4}), [[0, 0]], 1, norm) == [(0, pytest.approx(distance))]


@pytest.mark.parametrize("named", [{"mode": "behind"}, {}])
def test_runs_that_a_guard_turns_away_rank_by_how_nearly_they_passed(bench, named):
    flow = {"x": 1, "y": 0}
    slit = {"guard": "x >= 1 and 0.49 <= y <= 0.51", "to": "behind"}
    model = build_model(
        variables=["x", "y"],
        modes={
            "front": {"flow": flow, "invariant": "x <= 1", "transitions": [slit]},
            "behind": {"flow": flow},
        },
        init={"mode": "front", "box": {"x": 0, "y": [0, 1]}},
        unsafe={**named, "where": "x >= 9"},
    )
    through, near, far = values(bench, model, [[0, 0.5], [0, 0.55], [0, 0.1]], 2)
    assert through < near < far


def test_hops_count_before_any_distance(bench):
    onward = {"guard": "y >= 1", "to": "b", "reset": {"x": -1e6}}
    model = build_model(
        variables=["x", "y"],
        modes={"a": {"flow": {"x": 0, "y": 1}, "transitions": [onward]}, "b": {"flow": {"x": 0, "y": 0}}},
        init={"mode": "a", "box": {"x": 0, "y": [-1, 1]}},
        unsafe={"mode": "b", "where": "x >= 0"},
    )
    arrived, not_quite = values(bench, model, [[0, 0.5], [0, -1e-6]], 1)
    assert arrived < not_quite
