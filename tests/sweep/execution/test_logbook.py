"""Whatever the method, a run tells how its trajectories ended and how close they came."""

import numpy as np
import pytest

import falsbench
from falsbench import State, build_model, falsify
from falsbench.evaluation.tally import Budget, Tally
from falsbench.problem.problem import Problem
from falsbench.search.method import run_method
from falsbench.search.peers import Uniform
from falsbench.simulation.simulator import simulator_for
from falsbench.sweep.execution import logbook

SETS = {
    "variables": ["x", "y"],
    "init": {"box": {"x": 0, "y": [0, 1]}},
    "unsafe": {"box": {"x": 3.3, "y": 2}},
}


def line(mode, state, duration):
    return [0, duration], [state, state + np.array([duration, 0])]


def passing(kind="engine"):
    """From (0, y), the trajectory passes Unsafe at time 3.3, at a distance of 2 - y."""
    if kind == "box":
        return falsbench.black_box_model(line, horizon=10, **SETS)
    return build_model(
        modes={"main": {"flow": {"x": 1 if kind == "engine" else lambda: 1, "y": 0}}}, horizon=10, **SETS
    )


def at(*x):
    return State(0, np.array(x, float))


@pytest.mark.parametrize("kind", ["engine", "functions", "box"])
@pytest.mark.parametrize("options", [{}, {"trace": True}, {"sensitivity": True}], ids=str)
def test_the_closest_start_of_a_users_method(kind, options, monkeypatch):
    def method(problem, simulator, rng):
        start = at(0, 0)
        for start.x[1], length in ((0.2, 4), (0.75, 9), (1.9, 10), (1, 1), (0.7, 3.3)):  # 1.9 is not in Init
            assert (simulator.run(start, length, **options).trace is None) == ("trace" not in options)

    monkeypatch.setattr(logbook, "_BATCH_SIMULATIONS", 3)
    run = falsify(passing(kind), method)
    assert run.closest == {
        "mode": "main",
        "state": {"x": 0, "y": 0.75},
        "duration": pytest.approx(3.3, abs=1e-3),
        "distance": pytest.approx(1.25),
    }
    assert run.endings == {"done": {"count": 4, "latest": 9}}


def test_a_trajectory_that_is_simulated_in_parts_counts_whole():
    def method(problem, simulator, rng):
        state = at(0, 0.5)
        for _ in range(5):
            state = simulator.run(state, 1).end
        simulator.run(state, -1)

    run = falsify(passing(), method)
    assert (run.closest["state"], run.closest["distance"]) == ({"x": 0, "y": 0.5}, pytest.approx(1.5))
    assert run.closest["duration"] == pytest.approx(3.3, abs=1e-3)
    assert run.endings == {"done": {"count": 5, "latest": 5}}


@pytest.mark.parametrize("method", ["guided", "cmaes", "uniform", "bounded", "unbounded"])
def test_the_closest_trajectory_replays_to_its_distance(method):
    model = falsbench.load_model("brusselator", unsafe="y >= 7")
    closest = falsify(model, method, sim_time=300).closest
    assert model.system.contains(model.system.init, model.system.state(closest["state"], closest["mode"]))
    end = falsbench.simulate(model, closest["state"], closest["duration"], closest["mode"])
    assert closest["distance"] == pytest.approx(7 - end.state[1], abs=1e-3)


@pytest.mark.parametrize("kind", ["engine", "functions", "box"])
def test_being_watched_changes_no_cost(kind):
    model, alone = passing(kind), Tally()
    run_method(Uniform(M=20), Problem(model), simulator_for(model), 1, Budget(), alone)
    watched = falsify(model, "uniform", M=20)
    assert (watched.sim_time, watched.simulations) == (alone.sim_time, alone.simulations)


def test_short_of_unsafes_mode_the_guard_counts():
    flow = {"x": 1, "y": 0}
    modes = {
        "a": {"flow": flow, "transitions": {"guard": "y >= 1.5", "to": "alarm"}},
        "alarm": {"flow": flow},
    }
    sets = SETS | {"init": {"mode": "a", **SETS["init"]}, "unsafe": {"mode": "alarm", "where": "x >= 0"}}
    closest = falsify(build_model(modes=modes, **sets), lambda p, meter, rng: meter.run(at(0, 1), 1)).closest
    assert (closest["distance"], closest["transitions_short"]) == (0.5, 1)


def test_there_is_no_closest_beside_a_witness_or_without_a_simulation(ramp_file):
    found, idle = falsify(ramp_file), falsify(ramp_file, lambda problem, simulator, rng: None)
    assert (found.closest, idle.closest, idle.endings) == (None, None, {})
    assert found.endings["unsafe"]["count"] == 2  # the find, and its confirmation
