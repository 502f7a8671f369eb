"""Past the limit on ticks a simulation is refused, whoever asks for it and whatever sets its length."""

import numpy as np
import pytest

from falsbench import build_model, falsify, simulate
from falsbench.errors import InputError
from falsbench.evaluation.meter import Budget, Meter, Tally
from falsbench.evaluation.verification import verify_witness
from falsbench.limits import MAX_TICK_VALUES, MAX_TICKS
from falsbench.model.system import State
from falsbench.model.ticks import longest_duration
from falsbench.simulation.simulator import simulator_for

BLOCK = {"every": 1e-5, "do": {"w": "x"}}
NESTED = "always[0, 29](eventually[0, 1](w < 5))"


def loop(names=("x", "w"), **more):
    document = {"flow": dict.fromkeys(names, 1), "periodic": [BLOCK]} | more
    return build_model(variables=list(names), init={"box": dict.fromkeys(names, 0)}, **document)


def refused():
    return pytest.raises(
        InputError, match=rf"too many ticks .* 30: 3,000,000, and the limit is {MAX_TICKS:,}"
    )


@pytest.mark.parametrize(
    "question",
    [
        {"horizon": 30, "unsafe": "w > 99"},
        {"requirements": {"r": NESTED}},
        {"requirements": {"r": "always[0, 30](w < 99)"}},
        {"requirements": {"r": "always(eventually[0, 30](w < 99))"}},
    ],
)
def test_a_search_and_verify(question):
    with refused():
        falsify(loop(**question), simulations=1)
    with refused():
        verify_witness(loop(**question), {"mode": "main", "state": {"x": 0, "w": 0}, "duration": 30})


@pytest.mark.parametrize("integrator", ["taylor", "dop853"])
@pytest.mark.parametrize("wanted", [{"trace": True}, {"requirement": NESTED}])
def test_simulate(integrator, wanted):
    with refused():
        simulate(loop(integrator=integrator), None, 30, **wanted)


def test_what_keeps_no_samples_has_no_limit():
    assert simulate(loop(), None, 3).status == "done"


def test_a_method_gets_no_longer_simulation_than_the_limit():
    meter = Meter(simulator_for(loop()), Budget(), Tally())
    assert meter.run(State(0, np.zeros(3)), 30, trace=True).time == pytest.approx(MAX_TICKS * 1e-5)


def test_how_ticks_are_counted():
    chart = {"every": 1e-5, "modes": {"only": {}}}
    together = loop(periodic=[BLOCK, BLOCK], components={"chart": chart})
    assert longest_duration(together) == pytest.approx(MAX_TICKS * 1e-5)
    assert longest_duration(loop(periodic=[BLOCK, BLOCK | {"offset": 5e-6}])) == pytest.approx(
        MAX_TICKS * 5e-6
    )
    wide = loop(["x", "w", *(f"y{k}" for k in range(98))])
    assert longest_duration(wide) == pytest.approx(MAX_TICK_VALUES / 100 * 1e-5)
