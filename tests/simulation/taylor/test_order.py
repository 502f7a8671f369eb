"""The order falls where events keep steps short, and nothing is lost by that."""

import math

import numpy as np
import pytest
from pytest import approx

from falsbench import build_model, simulate
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor.layout import LEAST_ORDER, ORDER


def ticking(flow, until=100, **more):
    """Each tick before the time `until` ends a step."""
    tick = {"every": 0.01, "do": {"n": f"n + if(t < {until}, 1, 0)"}}
    variables = [*flow, "n"]
    return build_model(
        variables=variables, flow=flow, periodic=[tick], init="n == 0", integrator="taylor", **more
    )


def last_order(model):
    (machine,) = simulator_for(model)._idle.values()
    return machine.work.run["order"][0]


@pytest.mark.parametrize(("until", "order"), [(100, LEAST_ORDER), (5, ORDER)])
def test_it_follows_the_length_of_the_steps(until, order):
    model = ticking({"x": "y", "y": "-x"}, until)
    end = simulate(model, [0, 1, 0], 20.0)
    assert last_order(model) == order
    assert end.state[:2] == approx([math.sin(20), math.cos(20)], abs=1e-11)


def test_a_sensitivity_raises_it_where_the_state_is_at_rest():
    end = simulate(ticking({"x": "150 * y", "y": "-150 * x"}), [0, 0, 0], 3.0, sensitivity=True)
    assert end.sensitivity[0, :2] == approx([math.cos(450), math.sin(450)], abs=1e-9)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-(2000 * (t - 2.004))^2)", math.sqrt(math.pi) / 2000),
        ("1 / (1 + (2000 * (t - 2.004))^8)", math.pi / 4 / math.sin(math.pi / 8) / 2000),
        ("max(50 * (t - 2.98), 0)^12", 1 / 650),
    ],
)
def test_a_pulse_between_two_ticks_is_not_missed(pulse, area):
    assert simulate(ticking({"x": pulse}), [0, 0], 3.0).state[0] == approx(area, abs=1e-10)


def test_a_border_is_left_by_a_derivative_beyond_the_lowest_order():
    """Through a chain of integrators, `x0` falls as t^9 once the mode is `b`."""
    chain = {f"x{k}": f"x{k + 1}" for k in range(8)}
    modes = {
        "a": {"flow": {"x8": 0}, "transitions": [{"guard": "t >= 2.005", "to": "b"}]},
        "b": {"flow": {"x8": -1}, "transitions": [{"guard": "x0 >= 0", "to": "a"}]},
    }
    model = build_model(
        variables=[*chain, "x8", "n"],
        flow=chain,
        components={"drive": {"modes": modes}},
        periodic=[{"every": 0.01, "do": {"n": "n + 1"}}],
        init="n == 0",
        integrator="taylor",
    )
    end = simulate(model, np.zeros(10), 2.009)
    assert (end.status, end.mode) == ("done", "b")


def test_a_delay_reads_a_past_of_another_order():
    blocks = {"late": {"delay": "x", "by": "0.6 + 0.2 * sin(x)", "longest": 1, "initial": 1}}
    busy, calm = (
        simulate(ticking({"x": "-late"}, until, blocks=blocks), [1, 0], 4.0, sensitivity=True)
        for until in (2, -1)
    )
    assert busy.state[0] == approx(calm.state[0], abs=1e-9)
    assert busy.sensitivity[0, 0] == approx(calm.sensitivity[0, 0], abs=1e-7)
