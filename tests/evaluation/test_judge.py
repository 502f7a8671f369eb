"""Requirements on simulated trajectories, with values that can be worked out by hand."""

import math

import numpy as np
import pytest

import falsbench
from falsbench import InputError, Signal, build_model, simulate
from falsbench.problem.readings import CURVE_TOLERANCE

pytestmark = pytest.mark.parametrize("integrator", ["taylor", "dop853"])


def spring(integrator, **more):
    """x = sin(t)."""
    flow = {"x": "v", "v": "-x"}
    return build_model(
        variables=["x", "v"], flow=flow, init="x == 0 and v == 1", integrator=integrator, **more
    )


def ball(integrator):
    bounce = {"guard": "h <= 0 and v < 0", "to": "fly", "reset": {"v": "-0.8 * v"}}
    fly = {"flow": {"h": "v", "v": -2}, "invariant": "h >= 0", "transitions": [bounce]}
    return build_model(
        variables=["h", "v"], modes={"fly": fly}, init="h == 1 and v == 0", integrator=integrator
    )


@pytest.mark.parametrize(
    ("formula", "holds", "robustness"),
    [
        ("always[0, 3](x < 1.2)", True, 0.2),
        ("always[0, 1](x < 1.2)", True, 1.2 - math.sin(1)),
        ("eventually[2, 4](x > 0.95)", False, math.sin(2) - 0.95),
        ("always[0, 6](x^2 + v^2 < 1.5)", True, 0.5),
        ("(x >= 0) until[0, 5] (x > 0.5)", True, 0),
        ("always[0, 3](t > 2 implies x < 0.5)", False, None),
        ("always[0, 3](abs(x - 0.3) < 0.8)", True, 0.1),
        ("always[0, 2](eventually[0, 7](x < -0.9))", True, 0.1),
        ("always[0, 9](x > 0.9 implies once[0, 2](v > 0.9))", True, None),
    ],
)
def test_verdict_and_robustness(integrator, formula, holds, robustness):
    end = simulate(spring(integrator), None, 10, requirement=formula)
    assert end.holds is holds
    assert robustness is None or end.robustness == pytest.approx(robustness, abs=10 * CURVE_TOLERANCE)


@pytest.mark.parametrize(("limit", "holds"), [(1 - 1e-8, False), (1 + 1e-8, True)])
def test_a_violation_is_found_however_brief(integrator, limit, holds):
    assert simulate(spring(integrator), None, 3, requirement=f"always[0, 3](x < {limit!r})").holds is holds


@pytest.mark.parametrize(("wait", "holds"), [(2 * math.pi / 3 - 1e-6, False), (2 * math.pi / 3 + 1e-6, True)])
def test_the_times_at_which_a_comparison_changes_are_exact(integrator, wait, holds):
    formula = f"always[0, 3](eventually[0, {wait!r}](x < 0.5))"
    assert simulate(spring(integrator), None, 6, requirement=formula).holds is holds


@pytest.mark.parametrize(("formula", "holds"), [("h > 0", False), ("h >= 0", True), ("v > -1.9999", False)])
def test_strictness_decides_on_a_border_and_each_state_of_a_jump_is_seen(integrator, formula, holds):
    assert simulate(ball(integrator), None, 4, requirement=f"always[0, 4]({formula})").holds is holds


def test_a_trace_that_is_too_short_is_undecided_unless_the_violation_is_certain(integrator):
    model = spring(integrator, horizon=20)
    assert simulate(model, None, 1, requirement="always[0, 5](x < 0.9)").holds is None
    assert simulate(model, None, 2, requirement="always[0, 5](x < 0.9)").holds is False
    assert simulate(model, None, 10, requirement="eventually(x > 2)").holds is None
    assert simulate(model, None, 20, requirement="eventually(x > 2)").holds is False


def test_an_input_has_its_new_value_at_the_time_of_its_step(integrator):
    inputs = {"u": {"range": [0, 1], "pieces": 2, "every": 1}}
    model = build_model(variables=["x"], inputs=inputs, flow={"x": "u"}, init="x == 0", integrator=integrator)
    for given in ([0, 1], Signal([0, 1], [0, 1])):
        for formula in ("always[1, 2](u > 0.5)", "always[0, 0.99](u < 0.5)"):
            end = simulate(model, None, 2, inputs={"u": given}, requirement=formula)
            assert (end.holds, end.robustness) == (True, pytest.approx(0.5))


def test_definitions_modes_and_values_that_jump(integrator):
    lamp = {"dark": {"transitions": [{"guard": "x >= 0.5", "to": "lit"}]}, "lit": None}
    model = spring(integrator, define={"level": "if(x > 0.5, 3, 0)"}, components={"lamp": {"modes": lamp}})
    crossing = math.pi / 6
    for condition in ("level > 1", "in(lamp.lit)"):
        for wait, holds in ((crossing - 1e-5, False), (crossing + 1e-5, True)):
            assert simulate(model, None, 2, requirement=f"eventually[0, {wait}]({condition})").holds is holds


def test_it_agrees_with_the_monitor_on_close_samples(integrator):
    model, times = ball(integrator), np.linspace(0, 6, 6001)
    formula = "always[0, 3](h > 0.3 implies eventually[0.2, 0.9](h * v < -0.1))"
    end = simulate(model, None, 6, times=times, requirement=formula)
    assert end.robustness == pytest.approx(falsbench.monitor(formula, end.signals).robustness, abs=2e-3)


def test_it_is_not_judged_backward(integrator):
    with pytest.raises(InputError, match="backward"):
        simulate(spring(integrator), None, -1, requirement="always(x < 1)")
