"""A user's simulator behind the protocol: its cost is counted, and its answers are checked."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from falsbench.errors import InputError
from falsbench.readers.python.models import black_box_model
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.verification import verify_witness


def circle(mode, state, duration):
    times = np.linspace(0, duration, 50)
    turned = (state[0] + 1j * state[1]) * np.exp(1j * times)
    return times, np.column_stack([turned.real, turned.imag])


def model_of(box, **more):
    return black_box_model(box, variables=["x", "y"], init={"box": {"x": [0.9, 1.1], "y": 0}}, **more)


def run(box, duration, model=None, **options):
    simulator = BlackBoxSimulator(model_of(box, **model or {}))
    return simulator.run(simulator.system.state([1, 0], simulator.system.modes[0].name), duration, **options)


@pytest.mark.parametrize(
    "options", [{}, {"sensitivity": True}, {"stop_at_unsafe": True, "sensitivity": True}]
)
def test_effort_is_all_the_time_that_the_box_ran(options):
    asked = []

    def counting(mode, state, duration):
        asked.append(duration)
        return circle(mode, state, duration)

    assert run(counting, 2, {"unsafe": "y >= 0.99"}, **options).effort == pytest.approx(sum(asked), rel=1e-12)
    assert len(asked) == {0: 1, 1: 4, 2: 5}[len(options)]


def test_sensitivities_and_rates_by_differences():
    result = run(circle, 2, {"unsafe": "t >= 9"}, sensitivity=True, trace=True)
    cos, sin = np.cos(2), np.sin(2)
    assert result.end.x == pytest.approx([cos, sin, 2])
    assert result.rate == pytest.approx([-sin, cos, 1], abs=1e-5)
    np.testing.assert_allclose(result.sensitivity, [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]], atol=1e-8)
    np.testing.assert_allclose(result.trace.sensitivities[:, 1, 0], np.sin(result.trace.times), atol=1e-8)


def test_a_visit_to_unsafe_between_samples_is_confirmed_by_the_box():
    unsafe = {"unsafe": "0.1 <= x <= 0.1001"}
    result = run(circle, 3, unsafe, stop_at_unsafe=True)
    assert (result.status, np.cos(result.time)) == ("unsafe", pytest.approx(0.10005, abs=5e-5))
    witness = {"mode": "main", "state": {"x": 1, "y": 0}, "duration": result.time}
    assert verify_witness(model_of(circle, **unsafe), witness).holds
    assert not verify_witness(model_of(circle, **unsafe), witness | {"duration": 1.4}).holds


def test_a_line_between_samples_is_no_evidence():
    def coarse(mode, state, duration):
        return [part[[0, -1]] for part in circle(mode, state, duration)]

    assert run(coarse, np.pi, {"unsafe": "x^2 + y^2 <= 0.25"}, stop_at_unsafe=True).status == "done"


def test_modes_and_jumps():
    def relay(mode, state, duration):
        return [0, 1, 1, duration], [state, state, state + 1, state + 1], [mode, mode, "on", "on"]

    result = run(relay, 3, {"modes": ["off", "on"]}, trace=True)
    assert (result.jumps, result.end.mode, *result.end.x) == ([(1, 0, 1)], 1, 2, 1)
    assert not result.trace.rates.any()


def test_the_result_of_solve_ivp_is_an_answer():
    def blow_up(mode, state, duration):
        return solve_ivp(lambda _, x: x**2, (0, duration), state, rtol=1e-8)

    assert run(blow_up, 0.5).end.x == pytest.approx([2, 0], abs=1e-4)
    assert run(blow_up, 2).status == "diverged"


def test_samples_past_the_duration_are_cut_but_counted():
    result = run(lambda mode, state, duration: ([0, 1, 2], [state, state + 1, state + 2]), 1.5)
    assert (result.status, result.time, result.effort, *result.end.x) == ("done", 1.5, 2, 2.5, 1.5)


def test_a_row_of_nan_ends_the_trajectory():
    result = run(lambda mode, state, duration: ([0, 1, 2], [state, state + 1, state * np.nan]), 5)
    assert (result.status, result.time, *result.end.x) == ("diverged", 1, 2, 1)


def test_it_does_not_run_backward():
    assert not BlackBoxSimulator(model_of(circle)).reversible
    with pytest.raises(InputError, match="cannot run backward"):
        run(circle, -1)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, r"expected \(times, states\)"),
        ([1.0, 0.0], "times must be a list"),
        (([0, 1], [["a", 0], [1, 0]]), "arrays of numbers"),
        (([0, 0.5, 1], [[1, 1, 1], [0, 0, 0]]), r"shape \(2, 3\), but must have \(3, 2\)"),
        (([0, 1], [[1, 2], [0, 0]]), "must be the start"),
        (([0.5, 1], [[1, 0], [1, 0]]), "start at 0"),
        (([0, 2, 1], [[1, 0]] * 3), "never fall"),
        (([0, 0.9], [[1, 0]] * 2), "times end at 0.9, before the duration 1"),
        (([0, 1], [[1, 0]] * 2, "main"), "a mode's name for each"),
        (([0, 1], [[1, 0]] * 2, ["main", "mian"]), "unknown mode 'mian'; did you mean 'main'"),
    ],
)
def test_a_bad_answer_is_explained(answer, cause):
    with pytest.raises(InputError, match=f"black_box: the result of the function <lambda>.*{cause}"):
        run(lambda mode, state, duration: answer, 1)


@pytest.mark.parametrize("box", [None, lambda state, duration: None])
def test_a_box_must_take_mode_state_and_duration(box):
    with pytest.raises(InputError, match="mode, state and duration"):
        model_of(box)
