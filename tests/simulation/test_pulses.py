"""No solver steps over a narrow pulse, however it is written and wherever it stands."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from falsbench import build_model, simulate
from falsbench.evaluation.verification import verify_witness

every_solver = pytest.mark.parametrize("integrator", ["taylor", "dop853", "lsoda", "radau"])
both_kinds = pytest.mark.parametrize("integrator", ["taylor", "dop853"])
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
# Pulses and sigmoids, each with the same function in a form that numpy can evaluate far from zero.
SHAPES = {
    "1 / cosh(Z)^2": lambda z: np.cosh(z) ** -2,
    "1 / (1 + sinh(Z)^2)": lambda z: np.cosh(z) ** -2,
    "2 / (exp(Z) + exp(-Z))": lambda z: 1 / np.cosh(z),
    "1 / (1 + Z^2)": lambda z: 1 / (1 + z**2),
    "1 / (1 + Z^8)": lambda z: 1 / (1 + z**8),
    "1e-24 / (1e-24 + (Z / 1000)^8)": lambda z: 1 / (1 + z**8),
    "1 - Z^8 / (1 + Z^8)": lambda z: 1 / (1 + z**8),
    "1 / (1 + Z^200)": lambda z: 1 / (1 + z**200),
    "(1 + Z^2)^-40": lambda z: (1 + z**2) ** -40,
    "(1 + Z^2)^-40.5": lambda z: (1 + z**2) ** -40.5,
    "(1 / (1 + abs(Z)))^8": lambda z: (1 + abs(z)) ** -8,
    "exp(-Z^8)": lambda z: np.exp(-(z**8)),
    "exp(-cosh(Z))": lambda z: np.exp(-np.cosh(z)),
    "atan(Z + 1) - atan(Z - 1)": lambda z: np.arctan2(2, z**2),
    "log(1 + 1 / (1 + Z^4))": lambda z: np.log1p(1 / (1 + z**4)),
    "1 / (1 + exp(-5 * (Z + 1)))": lambda z: expit(5 * (z + 1)),
    "1 / (1 + exp(-5 * (Z + 1))) / (1 + exp(5 * (Z - 1)))": lambda z: expit(5 * z + 5) * expit(5 - 5 * z),
    "(1 + exp(-Z))^-0.5": lambda z: expit(z) ** 0.5,
    "exp(Z) / (1 + exp(Z))": expit,
    "exp(-Z) / (1 + exp(-Z))^2": lambda z: expit(z) * expit(-z),
    "1 + (exp(Z) - exp(-Z)) / (exp(Z) + exp(-Z))": lambda z: 1 + np.tanh(z),
    "exp(-exp(-Z))": lambda z: np.exp(-np.exp(-z)),
}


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


@pytest.mark.parametrize("integrator", ["auto", "dop853"])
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
def test_other_smooth_pulses_in_time(integrator, pulse, area):
    assert simulate(model(integrator, {"p": pulse}), None, 47).state[0] == approx(area, rel=1e-4)


@pytest.mark.parametrize("width", [0.2, 1e-5])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_engine_follows_any_shape_in_a_flow_a_guard_unsafe_and_a_requirement(shape, width):
    def height(z):
        with np.errstate(over="ignore"):
            return SHAPES[shape](np.float64(z))

    marks = [sign * 10.0**power for power in range(-1, 7) for sign in (-1, 1) if 10.0**power * width < 10]
    area, _ = quad(height, -40 / width, 10 / width, points=[0, *marks], limit=500, epsrel=1e-12)
    formula = shape.replace("Z", f"((t - 40) / {width})")
    gust = model("taylor", {"a": 0, "p": f"a * ({formula}) - 0.1 * a", "q": formula})
    end = simulate(gust, None, 50, sensitivity=True)
    assert (end.status, end.state[2]) == ("done", approx(area * width, rel=1e-8, abs=1e-9))
    assert end.sensitivity[1, 0] == approx(area * width - 5, abs=1e-7)

    level = height(0) / 2
    is_high, first = f"{formula} > {level}", 40 + width * brentq(lambda z: height(z) - level, -20, 0)
    modes = {"before": {"transitions": [{"guard": is_high, "to": "after"}]}, "after": {}}
    (jump,) = simulate(model("taylor", {"x": 0}, modes=modes), [0], 50, "before").jumps
    assert jump.time == approx(first, abs=1e-8)
    assert simulate(model("taylor", {"x": 0}, unsafe=is_high), None, 50).until_unsafe().status == "unsafe"
    judged = simulate(model("taylor", {"x": 0}), None, 50, requirement=f"always(not {is_high})")
    assert (judged.status, judged.holds) == ("done", False)


@pytest.mark.parametrize("integrator", ["dop853", "lsoda"])
@pytest.mark.parametrize("logistic", ["1 / (1 + exp(-Z))", "exp(Z) / (1 + exp(Z))"])
def test_a_logistic_function_may_overflow_on_either_side(integrator, logistic):
    end = simulate(model(integrator, {"p": at_40(logistic)}), None, 50)
    assert (end.status, end.state[0]) == ("done", approx(10))


def test_a_series_stays_true_where_the_slope_of_a_reciprocal_underflows():
    end = simulate(model("taylor", {"p": "log(1 + exp(14 * t))"}), None, 50)
    assert end.state[0] == approx(7 * 50**2 + math.pi**2 / 12 / 14, rel=1e-10)


@both_kinds
@pytest.mark.parametrize("unsafe", ["1 / cosh(Z)^2 > 0.5", "1 / (Z^8 - 1) < -0.5", "log(1 - Z^8) > -1"])
def test_a_divisor_that_is_vast_elsewhere_does_not_hide_unsafe(integrator, unsafe):
    stopped = simulate(model(integrator, {"x": 0}, unsafe=unsafe.replace("Z", "(5 * t - 200)")), None, 50)
    assert (stopped.until_unsafe().status, stopped.until_unsafe().time) == ("unsafe", approx(40, abs=0.2))


def test_a_particle_does_not_step_through_a_steep_wall():
    wall = model("taylor", {"x": "v", "v": "(0.01 / x)^13"})
    assert simulate(wall, [30, -1], 50).state[1] == approx(1)


@pytest.mark.parametrize(
    "quotient",
    [
        "x / (1 - exp(-x))",
        "2 * (1 - cos(x)) / x^2",
        "(sin(x) / x)^4",
        "(x - sin(x)) / x^3",
        "(1 - cos(x)) / (x * sin(x))",
    ],
)
def test_the_engine_passes_a_pole_that_cancels(quotient):
    passing = model("taylor", {"x": 1, "p": quotient})
    end = simulate(passing, [-1.3, 0], 3, sensitivity=True)
    rate_at_start, rate_at_end = (simulate(passing, [x, 0], 1e-9).state[1] / 1e-9 for x in (-1.3, 1.7))
    assert (end.status, end.sensitivity[1, 0]) == ("done", approx(rate_at_end - rate_at_start, rel=1e-5))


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


@both_kinds
def test_the_rounding_of_terms_that_cancel_is_no_pulse(integrator):
    corners = [f"sqrt(((t - 40) / 0.2 + {shift})^2 + 0.001)" for shift in (-1, 0, 1)]
    triangle = "({} - 2 * {} + {}) / 2".format(*corners)
    end = simulate(model(integrator, {"x": 0}), None, 50, requirement=f"always({triangle} < 0.5)")
    assert (end.status, end.holds) == ("done", False)


def test_verify_accepts_a_witness_that_rests_on_a_gust():
    flow, requirements = {"p": f"{at_40(GAUSSIAN)} / {WIDTH}"}, {"low": "eventually[49, 50](p < 1.5)"}
    witness = {"mode": "main", "state": {"p": 0}, "duration": 50}
    assert verify_witness(model("auto", flow, requirements=requirements), witness)
