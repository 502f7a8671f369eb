"""No solver steps over a narrow pulse, however it is written and wherever it stands."""

import math

import pytest
from pytest import approx

from falsbench import build_model, simulate
from falsbench.evaluation.verification import verify_witness

every_solver = pytest.mark.parametrize("integrator", ["dop853", "lsoda", "radau"])
WIDTH = 1e-3
# Each is 1 at its top, Z = 0. With its area, and how far from the top it is half as high.
PULSES = {
    "exp(-Z^2)": (math.sqrt(math.pi), math.sqrt(math.log(2))),
    "(tanh(20 * (Z + 1)) - tanh(20 * (Z - 1))) / 2": (2, 1),
    "1 / (1 + Z^8)": (math.pi / 4 / math.sin(math.pi / 8), 1),
    "if(Z^2 < 1, 1, 0)": (2, 1),
    "max(0, 1 - abs(Z))": (1, 0.5),
    "peak(Z)": (1, 0.5),
}
GAUSSIAN = "exp(-Z^2)"


def at_40(pulse, of="t"):
    return pulse.replace("Z", f"(({of} - 40) / {WIDTH})")


def model(integrator, flow, **more):
    tables = {"peak": {"at": [-2, -1, 0, 1, 2], "values": [0, 0, 1, 0, 0]}}
    init = {"box": dict.fromkeys(flow, 0)}
    return build_model(
        variables=list(flow), flow=flow, init=init, horizon=50, tables=tables, integrator=integrator, **more
    )


@every_solver
@pytest.mark.parametrize("pulse", PULSES)
def test_in_a_flow_by_the_state(integrator, pulse):
    end = simulate(model(integrator, {"x": 1, "p": f"({at_40(pulse, 'x')}) / {WIDTH}"}), None, 50)
    assert (end.status, end.state[1]) == ("done", approx(PULSES[pulse][0], rel=1e-7))


@every_solver
@pytest.mark.parametrize("pulse", PULSES)
def test_in_a_guard_in_unsafe_and_in_a_requirement(integrator, pulse):
    is_high, first = f"{at_40(pulse)} > 0.5", 40 - WIDTH * PULSES[pulse][1]
    modes = {"before": {"transitions": [{"guard": is_high, "to": "after"}]}, "after": {}}
    (jump,) = simulate(model(integrator, {"x": 0}, modes=modes), [0], 50, "before").jumps
    assert jump.time == approx(first, abs=1e-8)
    stopped = simulate(model(integrator, {"x": 0}, unsafe=is_high), None, 50).until_unsafe()
    assert (stopped.status, stopped.time) == ("unsafe", approx(40, abs=1.01 * WIDTH))
    judged = simulate(model(integrator, {"x": 0}), None, 50, requirement=f"always({at_40(pulse)} <= 0.5)")
    assert (judged.holds, judged.robustness) == (False, approx(-0.5, abs=1e-3))


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("1 / cosh(5 * (t - 40))^2", 0.4),
        ("cos((t - 40) / 20)^1000000", 20 * math.sqrt(2 * math.pi / 1e6)),
        ("exp(1e4 * (cos(t) - 1))", 7.5 * math.sqrt(2 * math.pi / 1e4)),
        ("if(abs(5 * t - 200) < 1, exp(-1 / (1 - (5 * t - 200)^2)), 0)", 0.443994 / 5),
        ("(1 + (t - 40)^2)^-100000", math.sqrt(math.pi / 1e5)),
    ],
)
def test_other_smooth_pulses_in_time(pulse, area):
    assert simulate(model("dop853", {"p": pulse}), None, 47).state[0] == approx(area, rel=1e-4)


@pytest.mark.parametrize("integrator", ["auto", "lsoda", "radau"])
def test_behind_a_fast_sensor(integrator):
    flow = {"p": f"{at_40(GAUSSIAN)} / {WIDTH}", "s": "1e6 * (p - s)"}
    end = simulate(model(integrator, flow), None, 50, requirement="always[0, 50](p < 1.5)")
    assert (end.holds, end.state) == (False, approx([math.sqrt(math.pi)] * 2, rel=1e-7))


@every_solver
def test_the_sensitivity_sees_a_pulse_that_the_state_does_not(integrator):
    gust = model(integrator, {"a": 0, "p": f"a * {at_40(GAUSSIAN)} / {WIDTH}"})
    assert simulate(gust, None, 50, sensitivity=True).sensitivity[1, 0] == approx(math.sqrt(math.pi))


@every_solver
def test_an_argument_gets_through_zero(integrator):
    end = simulate(model(integrator, {"p": "sin(t - 1.5) / (t - 1.5)"}), None, 3)
    assert (end.status, end.state[0]) == ("done", approx(2 * 1.3246835311721197))


def test_the_rounding_of_terms_that_cancel_is_no_pulse():
    corners = [f"sqrt(((t - 40) / 0.2 + {shift})^2 + 0.001)" for shift in (-1, 0, 1)]
    triangle = "({} - 2 * {} + {}) / 2".format(*corners)
    end = simulate(model("dop853", {"x": 0}), None, 50, requirement=f"always({triangle} < 0.5)")
    assert (end.status, end.holds) == ("done", False)


def test_verify_accepts_a_witness_that_rests_on_a_gust():
    flow, requirements = {"p": f"{at_40(GAUSSIAN)} / {WIDTH}"}, {"low": "eventually[49, 50](p < 1.5)"}
    witness = {"mode": "main", "state": {"p": 0}, "duration": 50}
    assert verify_witness(model("auto", flow, requirements=requirements), witness)
