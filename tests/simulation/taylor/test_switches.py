"""Switches written the textbook way, and how the engine ends where it makes no headway."""

import math

import numpy as np
import pytest
from pytest import approx

from falsbench import build_model, simulate, simulate_many
from falsbench.simulation.taylor.implicit import memory

GEAR = "if((x - y >= play and r > 0) or (x - y <= -play and r < 0), r, 0)"


def backlash(size=1.0, **more):
    """The load `y` moves only while the motor `x` pushes it."""
    return build_model(
        variables=["x", "y"],
        parameters={"play": 0.1 * size},
        inputs={"u": {"range": [-size, size], "pieces": 6}},
        horizon=6,
        define={"r": "u - x", "load": GEAR},
        flow={"x": "r", "y": "load"},
        init="x == 0 and y == 0",
        integrator="taylor",
        **more,
    )


def backlash_by_hand(values, play):
    x = y = 0.0
    for u in values:  # within a piece the motor moves one way
        x = u + (x - u) / math.e
        y = min(max(y, x - play), x + play)
    return [x, y]


@pytest.mark.parametrize("size", [1e-4, 1, 1e6])
def test_backlash_runs_to_the_horizon_at_any_scale(size):
    model = backlash(size)
    for values in np.random.default_rng(0).uniform(-size, size, (40, 6)):
        end = simulate(model, None, 6, inputs={"u": values})
        assert end.status == "done"
        assert end.state == approx(backlash_by_hand(values, 0.1 * size), abs=1e-9 * size)


def test_a_requirement_may_compare_rates_that_cancel():
    values = {"u": [1, -0.3, 0.8, -1, 0.2, 0.9]}
    end = simulate(backlash(), None, 6, inputs=values, requirement="always[0, 6](r * (r - load) >= -1e-9)")
    assert (end.status, end.holds) == ("done", True)


def test_stiction_under_a_quantised_sensor_runs_to_the_horizon():
    def loop(integrator):
        return build_model(
            variables=["x", "v", "sum"],
            inputs={"goal": {"range": [-1, 1], "pieces": 4}},
            horizon=20,
            define={"seen": "0.01 * floor(x / 0.01 + 0.5)", "force": "20 * (goal - seen) + sum - 5 * v"},
            flow={
                "x": "v",
                "v": "if(abs(v) < 0.001, force - clip(force, -1.5, 1.5), force - sign(v))",
                "sum": "10 * (goal - seen)",
            },
            init="x == 0 and v == 0 and sum == 0",
            integrator=integrator,
        )

    model, goals = loop("taylor"), np.random.default_rng(0).uniform(-1, 1, (40, 4))
    ends = [simulate(model, None, 20, inputs={"goal": goal}) for goal in goals]
    assert {end.status for end in ends} == {"done"}
    assert ends[0].state == approx(simulate(loop("dop853"), None, 20, inputs={"goal": goals[0]}).state)


def suddenly_stiff(integrator):
    """From time 1 on, x follows cos(t) with a time constant that is lost in the rounding of the time."""
    flow = {"x": "if(t > 1, 1e15, 0) * (cos(t) - x)"}
    return build_model(variables=["x"], flow=flow, init=f"x == {math.cos(1)}", integrator=integrator)


def test_implicit_steps_follow_it():
    end = simulate(suddenly_stiff("taylor"), None, 2)
    assert (end.status, end.state[0]) == ("done", approx(math.cos(2)))


def test_the_engine_says_that_it_gave_up(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_COST", math.inf)
    end = simulate(suddenly_stiff("taylor"), None, 2)
    assert (end.status, end.time) == ("gave_up", approx(1))


def test_by_default_the_second_integrator_takes_over(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_COST", math.inf)
    end = simulate(suddenly_stiff("auto"), None, 2)
    assert (end.status, end.state[0]) == ("done", approx(math.cos(2)))


def test_a_batch_tells_giving_up_from_diverging():
    flow = {"x": "wild * x^2 + (1 - wild) * sin(1 / (1 - t))", "wild": 0}
    model = build_model(variables=list(flow), flow=flow, init="x == 2 and wild == 0", integrator="taylor")
    assert list(simulate_many(model, [[2, 0], [2, 1]], 2.0).status) == ["gave_up", "diverged"]
