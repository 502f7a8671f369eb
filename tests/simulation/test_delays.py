"""True delays, on both integrators: against closed forms, each other, and differences."""

import math

import numpy as np
import pytest
from pytest import approx

from falsbench import InputError, State, build_model, simulate, simulate_many
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor.compiler import kernel

both = pytest.mark.parametrize("integrator", ["taylor", "dop853"])
both_slowly = pytest.mark.parametrize(
    "integrator", ["taylor", pytest.param("dop853", marks=pytest.mark.slow)]
)
STEPS = {"r": [0.9, 0.2, 0.6]}


@pytest.fixture(autouse=True)
def interpreted(request, monkeypatch):
    if "compiled" not in request.node.name:
        monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)


def loop(integrator, rate, delay, blocks=None, **more):
    """`x` has this rate, and `y` is the delay. The input `r` steps at times 2 and 4."""
    flow = rate if isinstance(rate, dict) else {"x": rate}
    return build_model(
        variables=list(flow),
        flow=flow,
        parameters={"lag": [0, 40], "first": [-1, 1]},
        inputs={"r": {"range": [0, 1], "pieces": 3}},
        blocks={"y": {"by": "lag", "initial": "first", **delay}, **(blocks or {})},
        init={"box": {key: [-1, 1] for key in flow}, **({"mode": "a"} if "modes" in more else {})},
        horizon=6,
        integrator=integrator,
        **more,
    )


def values(model, lag, x=1.0, first=0.3):
    return dict.fromkeys(model.variables, 0.1) | {"x": x, "lag": lag, "first": first}


def run(model, lag, time, x=1.0, first=0.3, **more):
    return simulate(model, values(model, lag, x, first), time, inputs=STEPS, **more)


def method_of_steps(lag, time):
    """The solution of x' = -x(t - lag), with x = 1 up to time 0."""
    count = min(math.floor(time / lag) + 2, 60) if lag else 60
    return sum((-1) ** k * (time - (k - 1) * lag) ** k / math.factorial(k) for k in range(count))


@pytest.mark.parametrize("integrator", ["taylor", "dop853", "radau", "lsoda"])
def test_the_compiled_textbook_equation(integrator):
    model = loop(integrator, "-y", {"delay": "x"})
    assert [run(model, 1, time, first=1).state[0] for time in (2, 3)] == approx([-1 / 2, -1 / 6], abs=1e-9)


@both_slowly
@pytest.mark.parametrize("lag", [0, 1e-9, 1e-3, 0.07, 0.4])
def test_a_lag_far_shorter_than_a_step_needs_no_short_steps(integrator, lag):
    end = run(loop(integrator, "-y", {"delay": "x"}), lag, 3, first=1, trace=True)
    assert end.state[0] == approx(method_of_steps(lag, 3), abs=1e-9)
    assert len(end.trace.times) < 300


@both
def test_jumps_arrive_as_jumps(integrator):
    signals = run(loop(integrator, "y", {"delay": "r"}), 0.7, 5, x=0).signals
    jumps = signals[signals.y.diff().abs() > 1e-9]
    assert jumps.t.tolist() == approx([0.7, 2.7, 4.7], abs=1e-12)
    assert jumps.y.tolist() == approx(STEPS["r"])
    assert (signals.t.diff()[jumps.index] == 0).all()
    assert signals.x.iloc[-1] == approx(0.7 * 0.3 + 2 * 0.9 + 2 * 0.2 + 0.3 * 0.6)


@both_slowly
@pytest.mark.parametrize(
    ("by", "source"),
    [
        ("1 + 0.5 * sin(t)", lambda t: t - 1 - 0.5 * math.sin(t)),
        ("1 + 0.9 * sin(3 * t)", lambda t: t - 1 - 0.9 * math.sin(3 * t)),  # it goes back over its past
        ("1 + cos(t)", lambda t: t - 1 - math.cos(t)),  # it falls to 0
        ("t / 3", lambda t: 2 * t / 3),
        ("2 * r", lambda t: t - 2 * STEPS["r"][int(t // 2)]),
    ],
)
def test_a_lag_that_varies_reads_the_signal_at_the_time_less_the_lag(integrator, by, source):
    model, times = (
        loop(integrator, "y", {"delay": "sin(t) + r", "by": by, "longest": 2}),
        np.arange(0.05, 5.9, 0.3),
    )
    expected = [math.sin(s) + STEPS["r"][int(s // 2)] if s >= 0 else 0.3 for s in map(source, times)]
    assert run(model, 0, 5.9, times=times).signals.y.tolist() == approx(expected, abs=1e-8)


@both
@pytest.mark.parametrize(("by", "time"), [("t / 2", 4), ("1 - t / 3", 3), ("if(t > 1, 3, 1)", 1)])
def test_a_lag_that_leaves_its_range_ends_the_simulation(integrator, by, time):
    end = run(loop(integrator, "-y", {"delay": "x", "by": by, "longest": 2}), 0, 6)
    assert (end.status, end.time) == ("diverged", approx(time, abs=1e-6))


@both
def test_a_negative_lag_ends_the_simulation_at_once(integrator):
    end = run(loop(integrator, "-y", {"delay": "x"}), -0.1, 6)
    assert (end.status, end.time) == ("diverged", 0)


@both
@pytest.mark.parametrize(("gain", "status"), [(0.5, "done"), (2, "diverged")])
def test_a_circle_with_no_lag_is_the_limit_of_short_lags(integrator, gain, status):
    end = run(loop(integrator, "y", {"delay": f"r - {gain} * y"}), 0, 3, x=0)
    assert end.status == status
    assert status != "done" or end.state[0] == approx((2 * 0.9 + 0.2) / 1.5, abs=1e-8)


@both
@pytest.mark.parametrize("lag", [0, 0.3])
def test_a_tick_sees_what_arrives_with_it(integrator, lag):
    blocks = {"sent": {"hold": "t + r", "every": 0.1}}
    ticks = [{"every": 0.1, "do": {"x": "y"}}]
    model = loop(integrator, 0, {"delay": "sent"}, blocks, periodic=ticks)
    assert run(model, lag, 2.05 + lag).state[0] == approx(2.2)


@both
@pytest.mark.parametrize(
    ("lag", "formula"), [(2, "always[4, 5.9](abs(r - y) > 0.3)"), (0, "always(abs(r - y) < 0.1)")]
)
def test_no_state_lies_between_an_arrival_and_the_step_of_an_input(integrator, lag, formula):
    assert run(loop(integrator, "y", {"delay": "r"}), lag, 6, requirement=formula).holds


@both
@pytest.mark.parametrize("power", [1, 2, 3])
def test_an_output_that_leaves_a_border_gently_switches_on_time(integrator, power):
    end = run(loop(integrator, "if(y > 0, 1, 0)", {"delay": f"t^{power}"}), 0.7, 2, x=0, first=0)
    assert (end.status, end.state[0]) == ("done", approx(1.3, abs=1e-7))


@both_slowly
def test_a_delayed_pulse_is_not_stepped_over(integrator):
    end = run(loop(integrator, "y", {"delay": "exp(-((t - 9) / 0.1)^2)"}), 30, 50, x=0, first=0)
    assert end.state[0] == approx(0.1 * math.sqrt(math.pi))


SWITCHING = {
    "a": {"transitions": [{"guard": "y <= 0.4", "to": "b", "reset": {"h": 1}}]},
    "b": {"transitions": [{"guard": "y >= 0.6", "to": "a", "reset": {"h": 0}}]},
}
VALVE = {"stem": {"rate_limit": "y", "rise": 0.5, "fall": 0.5}, "valve": {"backlash": "stem", "width": 0.04}}
LOOPS = {
    "nonlinear": (0.83, "2 * y - x", {"delay": "x / (1 + x^4)"}),
    "short": (0.003, "r - y", {"delay": "x + r"}),
    "relay": (0.41, "-y", {"delay": "sign(x)"}),
    "neutral": (0.43, "y - x", {"delay": "r - 0.5 * y - x"}),
    "chain": (0.41, "-w", {"delay": "x + r"}, {"w": {"delay": "y", "by": "lag / 3"}}),
    "sampled before": (0.337, "y - x", {"delay": "u"}, {"u": {"hold": "2 * (r - x)", "every": 0.5}}),
    "sampled behind": (0.337, "u - x", {"delay": "x"}, {"u": {"hold": "2 * (r - y)", "every": 0.5}}),
    "by the time": (0.8, "-y", {"delay": "x + r", "by": "lag * (1 + 0.5 * sin(t))", "longest": 2}),
    "by the state": (0.5, "r - y", {"delay": "x", "by": "lag + 0.3 * x^2", "longest": 3}),
    "by a switch": (0.41, "sin(t) - y", {"delay": "x", "by": "lag + if(x > 0.3, 0.5, 0)", "longest": 3}),
    "sliding": (0.41, {"x": "2 * sign(y - x)", "z": "cos(t) - 0.2 * x"}, {"delay": "z"}),
    "valve": (0.51, "valve - x", {"delay": "2 * (r - x)"}, VALVE),
    "guards": (0.41, {"x": "h - x", "h": 0}, {"delay": "x"}),
}


def loop_and_start(name, integrator):
    lag, *parts = LOOPS[name]
    model = loop(integrator, *parts, **({"modes": SWITCHING} if name == "guards" else {}))
    return simulator_for(model), model.system.state(values(model, lag), None, STEPS)


def differences(simulator, start, time, step=1e-6):
    """By all coordinates but the clock."""
    moves = step * np.eye(len(start.x))[:-1]
    ends = [
        [simulator.run(State(start.mode, start.x + way * e), time).end.x for e in moves] for way in (1, -1)
    ]
    return np.subtract(*ends).T / (2 * step)


@pytest.mark.parametrize("name", LOOPS)
def test_sensitivities_and_both_passes_over_the_journal_match_differences(name):
    simulator, start = loop_and_start(name, "taylor")
    count, expected = len(simulator.system.variables), differences(simulator, start, 4.9)
    assert np.abs(expected[0, simulator.system.coordinates.index("lag")]) > 1e-3
    assert simulator.run(start, 4.9, sensitivity=True).sensitivity[:, :-1] == approx(expected, abs=2e-6)
    later = simulator.differentiate(start, 5.6)
    for copies in (1, len(start.x) + 1):  # many readings go forward
        normals = np.tile(np.eye(count, len(later.end.x)), (copies, 1))
        found = later.derivatives(np.full(len(normals), 4.9), np.zeros(len(normals)), normals)
        assert found[:count, :-1] == approx(expected[:count], abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", LOOPS)
def test_compiled_modes_and_the_second_integrator_agree(name):
    ours, theirs = (
        simulator.run(start, 4.9, sensitivity=True)
        for simulator, start in (loop_and_start(name, each) for each in ("taylor", "dop853"))
    )
    assert (ours.status, theirs.status) == ("done", "done")
    assert ours.end.x == approx(theirs.end.x, abs=1e-8)
    assert ours.sensitivity == approx(theirs.sensitivity, abs=1e-6)


@both_slowly
def test_the_derivative_by_a_lag_of_zero_is_that_from_above(integrator):
    model = loop(
        integrator,
        "valve - x",
        {"delay": "3 * r - 2 * x"},
        {"valve": {"relay": "y", "above": 0.5, "below": -0.5}},
    )
    at_zero, above = (run(model, lag, 2.6, sensitivity=True) for lag in (0, 1e-7))
    assert at_zero.sensitivity == approx(above.sensitivity, abs=1e-5)


def test_the_past_is_kept_no_longer_than_the_lag_and_echoes_die():
    """The lag is no multiple of the period, so each tick would leave borders without end."""
    blocks = {"u": {"hold": "sin(t)", "every": 0.1}}
    model = loop("taylor", "u - y", {"delay": "x"}, blocks)
    simulator, start = simulator_for(model), model.system.state(values(model, 0.337), None, STEPS)
    short, long = (len(simulator.run(start, time, trace=True).trace.times) for time in (100, 1000))
    assert long < 10.5 * short
    assert max(machine.stretches for machine in simulator._idle.values()) <= 256


def test_a_result_does_not_depend_on_the_room_that_earlier_runs_have_left():
    model = loop("taylor", "u - 0.01 * y", {"delay": "x"}, {"u": {"hold": "sin(t)", "every": 0.1}})
    first, again = (run(model, 35, 80, sensitivity=True) for _ in range(2))
    assert (first.status, first.sensitivity.tolist()) == ("done", again.sensitivity.tolist())


@pytest.mark.parametrize("integrator", ["taylor", "lsoda"])
def test_a_stiff_loop(integrator):
    model = loop(integrator, {"x": "-y", "z": "1e7 * (x - z)"}, {"delay": "z"})
    end = simulate(model, {"x": 1, "z": 1, "lag": 1, "first": 1}, 3, inputs=STEPS)
    assert (end.status, end.state[0]) == ("done", approx(-1 / 6, abs=1e-6))


def test_a_python_function_may_be_delayed():
    model = build_model(
        variables=["x"],
        flow={"x": "-y"},
        define={"same": lambda x: x},
        blocks={"y": {"delay": "same", "by": 1, "initial": 1}},
        init={"box": {"x": 1}},
    )
    assert simulate(model, [1], 3).state[0] == approx(-1 / 6, abs=1e-8)


def test_many_starts_each_have_a_past_of_their_own():
    model = loop("taylor", "-y", {"delay": "x"})
    starts = [[values(model, lag, first=1)[name] for name in model.variables] for lag in (1, 0.4, 0)]
    ends = simulate_many(model, starts, 3, inputs=STEPS)
    assert ends.state[:, 0] == approx([method_of_steps(lag, 3) for lag in (1, 0.4, 0)], abs=1e-9)


@both
def test_a_simulation_neither_goes_on_from_a_later_state_nor_runs_backward(integrator):
    simulator, start = loop_and_start("relay", integrator)
    with pytest.raises(InputError, match="lacks its past"):
        simulator.run(simulator.run(start, 1.0).end, 1.0)
    with pytest.raises(InputError, match="backward"):
        simulator.run(start, -1.0)
