"""Robertson's reaction and Van der Pol's oscillator with mu = 1000."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from falsbench.evaluation.api import simulate
from falsbench.readers.python.models import build_model
from falsbench.simulation.ivp import ScipySimulator

ROBERTSON = {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"}
VAN_DER_POL = {"x": "v", "v": "1000 * (1 - x^2) * v - x"}


def model_of(flow, **more):
    init = {"box": dict.fromkeys(flow, 0)}
    return build_model(variables=list(flow), modes={"main": {"flow": flow}}, init=init, **more)


def reference(rates, start, time, step):
    """The end and its central differences, from equations written out a second time."""

    def end(x):
        return solve_ivp(rates, (0, time), x, "LSODA", rtol=1e-12, atol=1e-15).y[:, -1]

    shifts = step * np.eye(len(start))
    return end(start), np.transpose([(end(start + d) - end(start - d)) / (2 * step) for d in shifts])


@pytest.fixture(scope="module")
def robertson():
    def rates(_, x):
        slow, back, fast = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [back - slow, slow - back - fast, fast]

    return reference(rates, np.array([1.0, 0, 0]), 40, 1e-6)


@pytest.mark.parametrize("integrator", ["radau", "lsoda", "auto"])
def test_robertson(robertson, integrator):
    result = simulate(model_of(ROBERTSON, integrator=integrator), [1, 0, 0], 40.0, sensitivity=True)
    assert result.status == "done"
    np.testing.assert_allclose(result.state, robertson[0], rtol=1e-7)
    np.testing.assert_allclose(result.sensitivity, robertson[1], rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(result.sensitivity.sum(axis=0), 1, atol=1e-8)  # mass is conserved


def test_robertson_over_eleven_decades():
    system = model_of(ROBERTSON).system
    result = ScipySimulator(system, "auto").run(system.state([1, 0, 0]), 1e11)
    # Late on, b = 4e-6 a and so a' = -4.8e-4 a^2.
    assert (result.status, result.end.x[0]) == ("done", pytest.approx(1 / 4.8e7, rel=1e-3))


@pytest.mark.parametrize("integrator", ["lsoda", "auto"])
def test_van_der_pol_through_a_fast_transition(integrator):
    start = np.array([2.0, 0.0])
    state, sensitivity = reference(
        lambda _, x: [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]], start, 1000, 1e-4
    )
    result = simulate(model_of(VAN_DER_POL, integrator=integrator), start, 1000.0, sensitivity=True)
    assert result.state[0] < -1.5
    np.testing.assert_allclose(result.state, state, rtol=1e-7)
    np.testing.assert_allclose(result.sensitivity, sensitivity, rtol=1e-3)


def test_a_guard_inside_the_fast_transition_is_found():
    system = model_of(VAN_DER_POL, unsafe="-0.001 <= x <= 0").system
    result = ScipySimulator(system, "auto").run(system.state([2, 0]), 1000, stop_at_unsafe=True)
    half_period = (1.5 - np.log(2)) * 1000 + 1.5 * 2.338 / 10  # Dorodnitsyn's expansion
    assert (result.status, result.time) == ("unsafe", pytest.approx(half_period, abs=0.2))


@pytest.mark.parametrize("method", ["LSODA", "auto"])
def test_a_large_stiff_system_with_sensitivities(method):
    rates = -np.geomspace(1, 1e6, 22)
    system = model_of({f"x{k}": f"{rate} * x{k}" for k, rate in enumerate(rates)}).system
    result = ScipySimulator(system, method).run(system.state(np.ones(22)), 1, sensitivity=True)
    np.testing.assert_allclose(result.sensitivity, np.diag(np.exp(rates)), atol=1e-7)


def test_lsoda_copes_with_a_start_on_the_slow_solution():
    system = model_of(VAN_DER_POL).system
    simulator = ScipySimulator(system, "LSODA")
    settled = simulator.run(system.state([2, 0]), 0.2).end
    result = simulator.run(settled, 99.8, trace=True)
    assert len(result.trace.times) < 2000
    assert result.end.x == pytest.approx(simulator.run(system.state([2, 0]), 100).end.x, rel=1e-8)
