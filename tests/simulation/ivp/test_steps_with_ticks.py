"""An input's step and the ticks due with it are one step: nothing sees a state between them."""

import numpy as np
import pytest
from pytest import approx

from falsbench import Signal, build_model, simulate
from falsbench.evaluation.verification import verify_witness
from falsbench.model.system import State
from falsbench.problem.scenario import Scenario
from falsbench.simulation.simulator import simulator_for

pytestmark = pytest.mark.parametrize("integrator", ["taylor", "dop853", "lsoda", "radau"])
STEPS = {"u": [1, -1, 1, -1]}
APART = "abs(u - held) > 0.5"


def sampler(integrator, piece=0.3, tick=0.1, **more):
    """`held` follows `u` through two blocks. Three ticks of 0.1 are a piece of 0.3 only up to rounding."""
    return build_model(
        variables=["seen", "held"],
        inputs={"u": {"range": [-1, 1], "pieces": 4, "every": piece}},
        horizon=4 * piece,
        periodic=[{"every": tick, "do": {"seen": "u"}}, {"every": tick, "do": {"held": "seen"}}],
        init="seen == 0 and held == 0",
        integrator=integrator,
        **{"flow": {"held": 0}} | more,
    )


@pytest.mark.parametrize(("piece", "tick"), [(0.3, 0.1), (0.1 * 3, 0.3), (0.3, 0.1 * 3), (1, 1)])
def test_neither_unsafe_nor_the_trace_nor_a_requirement_sees_it(integrator, piece, tick):
    model = sampler(integrator, piece, tick, unsafe=APART)
    run = simulate(model, None, 4 * piece, inputs=STEPS)
    assert run.until_unsafe().status == "done"
    assert run.signals["held"].tolist() == run.signals["u"].tolist()
    assert simulate(model, None, 4 * piece, inputs=STEPS, requirement=f"always(not {APART})").holds


def test_a_step_between_ticks_is_seen(integrator):
    run = simulate(sampler(integrator, tick=0.2, unsafe=APART), None, 1.2, inputs=STEPS).until_unsafe()
    assert run.status == "unsafe" and 0.3 <= run.time < 0.4


def test_no_guard_sees_it(integrator):
    modes = {"calm": {"transitions": [{"guard": APART, "to": "alarm"}]}, "alarm": {}}
    assert simulate(sampler(integrator, modes=modes), [0, 0], 1.2, "calm", STEPS).jumps == []


def test_a_rate_need_have_no_value_there(integrator):
    model = sampler(integrator, flow={"seen": "sqrt(u * held - 0.5) - sqrt(0.5)"})
    assert simulate(model, None, 1.2, inputs=STEPS).status == "done"


@pytest.mark.parametrize("duration", [0, 0.3, 0.6])
def test_verify_rejects_a_witness_that_rests_on_it(integrator, duration):
    model = sampler(integrator, unsafe=APART)
    mode = simulate(model, None, 0, inputs=STEPS).mode
    witness = {"mode": mode, "state": {"seen": 0, "held": 0}, "inputs": STEPS, "duration": duration}
    assert "not in Unsafe" in verify_witness(model, witness).reason


def test_two_steps_at_one_instant_come_before_the_tick(integrator):
    signal = Signal([0, 0.3, 0.3 + 1e-15], [0, 1, -1])
    signals = simulate(sampler(integrator), None, 0.35, inputs={"u": signal}).signals
    assert set(signals["held"]) == set(signals["u"]) == {0, -1}


def test_a_step_that_the_search_moves_counts_as_earlier_than_its_tick(integrator):
    model = build_model(
        variables=["x", "held"],
        inputs={"u": {"range": [-1, 1], "pieces": 2, "min_gap": 0.2}},
        horizon=2,
        flow={"x": "u - x + held"},
        periodic=[{"every": 1, "do": {"held": "x + u"}}],
        init="x == 0 and held == 0",
        integrator=integrator,
    )
    run, system = simulator_for(model).run, model.system
    witness = {"state": {"x": 0, "held": 0}, "inputs": {"u": [0.5, -1]}, "input_times": {"u": [0, 1]}}
    start = Scenario.read({"duration": 0, **witness}).start(system)
    end = run(start, 1.5, sensitivity=True)
    earlier = [run(State(0, start.x - step), 1.5).end.x for step in 1e-6 * np.eye(len(start.x))]
    (course,) = system.vectors.courses(start.x)
    (place,) = course.time_places
    assert end.sensitivity[:2, place] == approx((end.end.x - earlier[place])[:2] / 1e-6, abs=1e-3)


def test_verify_accepts_one_that_ends_at_a_step_between_ticks(integrator):
    witness = {"mode": "main", "state": {"seen": 0, "held": 0}, "inputs": STEPS, "duration": 0.3}
    assert verify_witness(sampler(integrator, tick=0.2, unsafe=APART), witness)
