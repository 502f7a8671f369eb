"""No run can change the next one, and none outlasts its wall time in a computation of its own."""

import copy
import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from falsbench.evaluation import meter
from falsbench.model.system import State
from falsbench.problem.geometry import bounds
from falsbench.problem.geometry.distance import SetDistance
from falsbench.problem.problem import Problem
from falsbench.readers.python.models import build_model
from falsbench.search.method import run_method
from falsbench.search.optimizers import LevenbergMarquardt
from falsbench.search.segments import sampling
from falsbench.search.segments.extent import sampling_boxes
from falsbench.search.segments.graph import Arc, ExactGraph, PrunedGraph
from falsbench.simulation.simulator import simulator_for


def line(init):
    return build_model(
        variables=["x"], modes={"rest": {"flow": {"x": 0}}}, init=init, unsafe="x >= 1.5", horizon=1
    )


def contents(value):
    yield value
    if isinstance(value, list | tuple):
        for item in value:
            yield from contents(item)


def test_all_that_runs_share_is_read_only(bench, builtin):
    problem, simulator, rng = bench(builtin("nav16"))
    sites, piece = problem.space.sites, problem.init[0]
    shared = [
        (problem.init, problem.unsafe, problem.init_box(piece), sites.parts, sites.modes, sites.boxes),
        (piece.low, piece.high, piece.modes, piece.ball, piece.margins.matrix, piece.cuts.offset),
        (sampling_boxes(problem, simulator, rng), bounds.invariant_boxes(problem.system)),
        (
            sampling.sampled_modes(problem.system),
            sampling.invariant_parts(problem.system),
        ),
    ]
    for value in contents(tuple(shared)):
        if isinstance(value, list | np.ndarray):
            with pytest.raises((TypeError, ValueError), match="read-only"):
                value[0] = value[0]
    for owner, name in ((problem, "horizon"), (piece, "high")):
        with pytest.raises(TypeError, match="read-only"):
            setattr(owner, name, 1.0)
    own = copy.copy(problem.init)
    own.append(piece)
    assert own == 2 * problem.init


def test_a_method_cannot_widen_init_for_later_seeds(search):
    def padded(problem, simulator, rng):
        high = problem.init[0].high
        high += 0.4

    with pytest.raises(ValueError, match="read-only"):
        search(padded, line({"box": {"x": [0, 1]}}))


@pytest.mark.parametrize("integrator", ["taylor", "dop853"])
def test_a_method_may_overwrite_what_it_is_handed(bench, builtin, integrator):
    problem, simulator, _ = bench(dataclasses.replace(builtin("nav16"), integrator=integrator))

    def arrays():
        start = problem.sample_init(np.random.default_rng(1))
        run = simulator.run(start, 0.3, sensitivity=True, trace=True)
        return [start.x, problem.init[0].project(start.x), run.end.x, run.rate, run.sensitivity, *run.trace]

    expected = copy.deepcopy(first := arrays())
    for array in first:
        array[...] = 7
    for array, before in zip(arrays(), expected, strict=True):
        np.testing.assert_array_equal(array, before)


class TimeIsUp(Exception):
    pass


def ring():
    raise TimeIsUp


@pytest.mark.parametrize("pruning", [(), (2,)])
def test_a_graph_search_looks_at_the_time(pruning):
    problem, scale = Problem(line({"box": {"x": [0, 1]}})), np.ones(1)
    kind = PrunedGraph if pruning else ExactGraph
    graph = kind(SetDistance(problem.init, scale), SetDistance(problem.unsafe, scale), scale, *pruning)
    graph.arcs += [Arc(State(0, np.array([x])), 1.0, State(0, np.array([x]))) for x in (0.5, 1.2)]
    with pytest.raises(TimeIsUp):
        graph.cheapest_path(ring)


def test_least_squares_looks_at_the_time_between_two_evaluations():
    def residuals(point):
        return point - 1, np.eye(2)

    residuals.check_time = ring
    with pytest.raises(TimeIsUp):
        LevenbergMarquardt()(residuals, np.zeros(2), np.full(2, -5.0), np.full(2, 5.0))


def test_the_wall_time_ends_a_loop_that_draws_one_start_for_ever(configured, monkeypatch):
    model, tally, ticks = line({"box": {"x": 1}}), meter.Tally(), iter(range(10**6))
    now = meter.time.monotonic()
    monkeypatch.setattr(meter, "time", SimpleNamespace(monotonic=lambda: now + 100 * next(ticks)))
    budget = meter.Budget(wall_time=100_000)
    run_method(configured("bounded", M=5000), Problem(model), simulator_for(model), 1, budget, tally)
    assert tally.stop is meter.Stop.WALL_TIME and tally.simulations < 100
