"""Stiff flows on the engine: against closed forms, scipy's Radau, and the engine's own Taylor steps."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from falsbench import build_model, simulate, simulate_many
from falsbench.problem.cubics import Cubics
from falsbench.problem.problem import Problem
from falsbench.simulation.integrator import Wants
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor import TaylorSimulator
from falsbench.simulation.taylor.compiler import kernel
from falsbench.simulation.taylor.implicit import memory
from falsbench.simulation.taylor.machine import Machine

ROBERTSON = {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"}
STEPS = {"r": {"range": [0, 1], "pieces": 3}}


@pytest.fixture(autouse=True)
def interpreted(request, monkeypatch):
    if "compiled" not in request.node.name:
        monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)


def flowing(flow, held=(), **more):
    """With `integrator: taylor`, no simulation is handed to scipy."""
    init = {"box": {next(iter(flow)): 1}, "default": 0}
    return build_model(variables=[*flow, *held], flow=flow, init=init, integrator="taylor", **more)


def guarded(flow, guard):
    modes = {
        "a": {"flow": flow, "transitions": [{"guard": guard, "to": "b"}]},
        "b": {"flow": dict.fromkeys(flow, 0)},
    }
    return build_model(
        variables=list(flow), modes=modes, init={"mode": "a", "default": 0}, integrator="taylor"
    )


def traced(model, start, time, **more):
    return simulator_for(model).run(model.system.state(start), time, trace=True, **more)


def steps_of(run):
    return len(run.trace.times) // 4


@pytest.mark.parametrize("speed", [1e4, 1e8, 1e14])
def test_a_lag_is_right_at_all_times_in_few_steps(speed):
    def exact(t):
        return (speed * (speed * np.sin(t) - np.cos(t) + np.exp(-speed * t))) / (1 + speed**2) + np.exp(
            -speed * t
        )

    model = flowing({"s": f"{speed} * (sin(t) - s)"})
    times = np.append(np.geomspace(0.1, 100, 50) / speed, np.linspace(0.02, 20, 2000))
    assert simulate(model, [1], 20, times=times).signals["s"].to_numpy() == approx(exact(times), abs=2e-11)

    run = traced(model, [1], 20.0)
    assert steps_of(run) < 100
    cubics, spans = Cubics.through(*run.trace[:1], *run.trace[2:4]), np.diff(run.trace.times)
    assert cubics.in_each(0.3)[:, 0] == approx(exact(run.trace.times[:-1] + 0.3 * spans), abs=1e-4)


LINEAR = {
    "an unstable row": [[99998, 199998], [-99999, -199999]],
    "a fast oscillation": [[-1, 0, 0], [0, 0, 1e5], [1e5, -1e5, -3e4]],
    "equal lags": [[0, 0, -1], [1e5, -1e5, 0], [0, 1e5, -1e5]],
    "a ring, whose factors fill in": 1e4 * (np.roll(np.eye(7), 1, 0) + np.roll(np.eye(7), -2, 0))
    - 20001 * np.eye(7),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_flow_and_its_sensitivity(name):
    matrix = np.array(LINEAR[name], float)
    flow = {f"x{k}": " + ".join(f"{a} * x{j}" for j, a in enumerate(row)) for k, row in enumerate(matrix)}
    start = np.arange(1.0, len(matrix) + 1)
    run = traced(flowing(flow), start, 3.0, sensitivity=True)
    assert steps_of(run) < 150
    assert run.end.x == approx(expm(3 * matrix) @ start, abs=1e-9)
    assert run.sensitivity == approx(expm(3 * matrix), abs=1e-9)


def test_robertson_compiled_over_eleven_decades():
    def rates(_, x):
        slow, back, fast = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [back - slow, slow - back - fast, fast]

    model = flowing(ROBERTSON)
    radau = solve_ivp(rates, (0, 40), [1.0, 0, 0], "Radau", rtol=1e-11, atol=1e-14).y[:, -1]
    assert simulate(model, [1, 0, 0], 40).state == approx(radau, abs=1e-11)
    run = traced(model, [1, 0, 0], 1e11)
    # Late on, b = 4e-6 a and so a' = -4.8e-4 a^2.
    assert run.end.x[0] == approx(1 / 4.8e7, rel=1e-3) and steps_of(run) < 200


SENSOR = {"s": "3e4 * (x - s)"}
LOOPS = {
    "ticks": ({"x": "u - x", **SENSOR}, {"held": ["u"], "periodic": [{"every": 0.3, "do": {"u": "r - s"}}]}),
    "kinks and a ramp": (
        {"x": "v", "v": "clip(-4 * s - abs(v), -1, 1) + r", **SENSOR},
        {"inputs": {"r": {"range": [0, 1], "pieces": 3, "shape": "linear"}}},
    ),
    "friction": ({"x": "v", "v": "r - 0.3 * sign(v) - 4 * s", **SENSOR}, {}),
    "two speeds": ({"x": "r - sin(z)", "z": "300 * (s + r - z)", **SENSOR}, {}),
    "relaxation": ({"x": "v", "v": "1e4 * ((4 - x^2) * v - 3 * x + r)"}, {}),
    "a gust after rest": ({"q": 0, "x": "r * exp(-((t - 2) / 0.01)^2) / 0.01", **SENSOR}, {}),
    "a delay": ({"x": "r - sin(y)", **SENSOR}, {"blocks": {"y": {"delay": "s", "by": 0.7, "initial": 0.3}}}),
    "a varying delay": (
        {"x": "r - y", **SENSOR},
        {"blocks": {"y": {"delay": "s", "by": "0.6 + 0.2 * sin(x)", "longest": 1, "initial": 0.3}}},
    ),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_agrees_with_taylor_steps_alone(name, monkeypatch):
    flow, more = LOOPS[name]
    model = flowing(flow, **{"horizon": 3, "inputs": STEPS, "unsafe": "x >= 100", **more})
    start, size = Problem(model).sample_init(np.random.default_rng(0)), len(model.variables)
    dense = Wants(trace=True, times=np.linspace(0.001, 2.999, 500))

    simulator = simulator_for(model)
    run = simulator.run(start, 3.0, sensitivity=True, trace=True)
    states = simulator.follow(start, 3.0, {}, dense)[1].trace.states[:, :size]
    recorded = simulator.differentiate(start, 2.9)
    assert steps_of(run) < 1000

    monkeypatch.setattr(memory, "_LEAST_COST", math.inf)
    slow = TaylorSimulator(model.system, may_hand_over=False)
    assert states == approx(slow.follow(start, 3.0, {}, dense)[1].trace.states[:, :size], rel=1e-7, abs=1e-10)
    # The relaxation is about to jump, which magnifies the error of either side to a few parts in 1e8.
    expected = approx(slow.run(start, 2.9, sensitivity=True).sensitivity[:size], rel=3e-7, abs=1e-7)
    assert simulator.run(start, 2.9, sensitivity=True).sensitivity[:size] == expected
    for copies in (1, 20):  # backward, and forward
        normals = np.tile(np.eye(len(recorded.end.x))[:size], (copies, 1))
        found = recorded.derivatives(np.full(len(normals), 2.9), np.zeros(len(normals)), normals)
        assert found[:size] == expected


def test_the_time_of_an_event_on_a_fast_variable_and_its_derivative():
    model = guarded({"x": "-x", "s": "1e8 * (x - s)", "clock": 1}, "s <= 0.5")
    end = simulate(model, [2, 3, 0], 5, "a", sensitivity=True)
    assert end.jumps[0].time == approx(math.log(4) + 1e-8, abs=1e-10)
    assert end.sensitivity[2] == approx([1 / 2, 0, 1], abs=1e-7)


@pytest.mark.parametrize(("margin", "fires"), [(-1e-9, True), (1e-9, False)])
def test_a_peak_between_the_nodes_is_seen(margin, fires):
    model = guarded({"s": "1e9 * (sin(t) - s)"}, f"s >= 1 + {margin}")
    assert bool(simulate(model, [0], 5, "a").jumps) == fires


@pytest.mark.parametrize(("margin", "fires"), [(-1e-7, True), (1e-7, False)])
def test_the_overshoot_of_a_transient_after_a_long_step_is_seen(margin, fires):
    flow = {"s": "1e6 * w", "w": "1e6 * (if(t > 3, 1, 0) + 1e-9 * sin(t) - s - w)"}
    peak = 1 + math.exp(-math.pi / math.sqrt(3))
    assert bool(simulate(guarded(flow, f"s >= {peak + margin}"), [0.5, 0], 5, "a").jumps) == fires


@pytest.mark.parametrize("pulse", ["exp(-((t - 7) / 1e-4)^2)", "1 / (1 + ((t - 7) / 1e-6)^2)"])
def test_a_brief_pulse_is_not_stepped_over(pulse):
    end = simulate(guarded({"s": f"1e9 * ({pulse} - s)"}, "s >= 0.9"), [0.5], 20, "a")
    assert [jump.time for jump in end.jumps] == approx([7], abs=1e-4)


@pytest.mark.parametrize("speed", [1e6, 1e9])
@pytest.mark.parametrize(
    ("flow", "guard", "start"),
    [
        ({"x": "v", "v": "1 - s", "s": "{} * (x - s)"}, "x <= 0", [0, 0, 0.001]),
        ({"x": "v", "v": "s", "s": "{} * (1 - s)"}, "x <= 0", [0, 0, 0]),
        ({"x": "1e-4", "s": "{} * (1 - s)"}, "x <= 0", [0, 0]),
        ({"x": "-{} * x"}, "x < 0", [1]),
    ],
)
def test_short_steps_fire_no_guard_that_is_only_left_or_approached(speed, flow, guard, start):
    end = simulate(guarded({name: rate.format(speed) for name, rate in flow.items()}, guard), start, 5, "a")
    assert (end.status, list(end.jumps)) == ("done", [])


def test_a_course_that_begins_to_repel_is_left():
    """x = 0 attracts until time 1, and then x = 1 and x = -1 do."""
    model = flowing({"x": "1e6 * (clip(t - 1, -1, 1) * x - x^3) + 1e-9"})
    assert simulate(model, [1], 5).state[0] == approx(1)


def test_the_rounding_of_a_high_gain_does_not_keep_steps_short():
    error = "(sin(t) - x)"
    flow = {"x": "v", "v": "a - v", "f": f"1e6 * ({error} - f)", "a": f"3e5 * (7e5 * ({error} - f) - a)"}
    run = traced(flowing(flow), [0, 0, 0, 0], 10.0)
    assert run.status == "done" and steps_of(run) < 500


def test_a_blow_up_is_a_status():
    end = simulate(flowing({"x": "s^2", "s": "1e6 * (x - s)"}), [1, 1], 2)
    assert (end.status, end.time) == ("diverged", approx(1, abs=1e-3))


def test_a_result_does_not_depend_on_earlier_runs_or_on_the_call():
    model, starts = flowing(ROBERTSON), [[1, 0, 0], [0.5, 0, 0.1]]
    first = [simulate(model, start, 100).state.tolist() for start in starts]
    assert [simulate(model, start, 100).state.tolist() for start in starts] == first
    assert simulate_many(model, starts, 100).state.tolist() == first


def test_a_flow_that_is_not_stiff_never_asks_for_implicit_steps(monkeypatch):
    monkeypatch.delattr(Machine, "stiffen")
    for flow in (
        {"x": "v", "v": "-x"},
        {"x": "v", "v": "(1 - x^2) * v - x"},
        {"x": "1e-3 * sin(9 * t)", "v": "x"},
    ):
        assert simulate(flowing(flow), [1, 0], 1e4, sensitivity=True).status == "done"
