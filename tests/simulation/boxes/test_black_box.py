"""A user's simulator behind the protocol: its cost is counted, and its answers are checked."""

import time
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from scipy.integrate import solve_ivp

from falsbench import falsify
from falsbench.errors import InputError
from falsbench.evaluation.verification import verify_witness
from falsbench.readers.python.models import black_box_model
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.boxes.rounding import noise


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

    result = run(counting, 2, {"unsafe": "y >= 0.99"}, **options)
    assert result.effort == pytest.approx(sum(asked), rel=1e-12)
    assert result.calls == len(asked) == {0: 1, 1: 4, 2: 5}[len(options)]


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


_MASKED = np.ma.masked_greater([[1, 0], [1, 0], [99, 0]], 50)


@pytest.mark.parametrize(
    "answer",
    [
        ([0, 1, 2], _MASKED),
        ([0, 1, 2], list(_MASKED)),
        ([0, 1, 2], [[1, 0], [1, 0], [None, 0]]),
        ([0, 1, 2], pandas.DataFrame({"x": [1, 1, None], "y": 0}, dtype="Float64")),
        SimpleNamespace(t=[0, 1, 2], y=list(_MASKED.T)),
    ],
)
def test_a_missing_sample_ends_the_trajectory(answer):
    result = run(lambda *_: answer, 2, {"unsafe": "x >= 50"}, stop_at_unsafe=True)
    assert (result.status, result.time) == ("diverged", 1)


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


GRIDS = {
    "one step short": lambda duration: np.arange(0, duration, 0.01),
    "two steps short": lambda duration: 0.01 * np.arange(int(duration / 0.01)),
    "one step over": lambda duration: np.arange(0, duration + 0.01, 0.01),
}
ROUNDINGS = {
    "exact": lambda states: states,
    "two decimals": lambda states: states.round(2),
    "four decimals": lambda states: states.round(4),
    "five digits": np.vectorize(lambda value: float(f"{value:.5g}")),
    "single precision": lambda states: states.astype(np.float32),
    "twelve bits": lambda states: np.rint(states * 2048) / 2048,
}


def stepped(grid="one step short", rounding="four decimals", calls=None):
    def box(mode, state, duration):
        times = GRIDS[grid](duration)
        if calls is not None:
            calls.append(duration)
        turned = (state[0] + 1j * state[1]) * np.exp(1j * times)
        return times, ROUNDINGS[rounding](np.column_stack([turned.real, turned.imag]))

    return box


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("duration", [1e-7, 0.004, 0.01, 0.3, 1.2345])
def test_a_fixed_step_gives_the_whole_duration(grid, duration):
    result = run(stepped(grid, "exact"), duration, sensitivity=True)
    assert (result.status, result.time) == ("done", duration)
    assert result.end.x == pytest.approx([np.cos(duration), np.sin(duration)], abs=2e-5)
    assert result.rate == pytest.approx([-np.sin(duration), np.cos(duration)], abs=0.01)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounded_answers_do_not_ruin_differences(rounding):
    simulator = BlackBoxSimulator(model_of(stepped(rounding=rounding)))
    result = simulator.run(simulator.system.state([0.987654321, 0.0123456]), 2, sensitivity=True)
    cos, sin, error = np.cos(2), np.sin(2), {"two decimals": 0.11, "exact": 1e-8}.get(rounding, 0.025)
    np.testing.assert_allclose(result.sensitivity, [[cos, -sin], [sin, cos]], atol=error)
    np.testing.assert_allclose(result.rate, [-result.end.x[1], result.end.x[0]], atol=error + 0.01)
    assert result.calls <= 5  # only the first is repeated for stopping short


def test_constants_clocks_and_gears_are_not_taken_for_rounding():
    times = np.arange(300) / 100
    states = np.column_stack([np.sin(times), np.full(300, 0.25), times, times % 1, 1 + times // 1])
    assert noise(states, np.ones(5)) == 0


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("method", ["guided", "cmaes", "bounded"])
def test_a_fixed_step_is_falsified_at_a_sample_and_every_call_is_counted(grid, method):
    calls = []
    model = model_of(stepped(grid, calls=calls), unsafe="y <= -1.08", horizon=6)
    runs = [falsify(model, method, seed=1) for _ in range(2)]
    assert runs[0].simulations == runs[1].simulations == len(calls) / 2
    witness = runs[0].witness
    assert witness["duration"] * 100 == pytest.approx(round(witness["duration"] * 100))
    assert witness["state"]["x"] * np.sin(witness["duration"]) <= -1.07995
    assert verify_witness(model, witness).holds


def test_a_line_to_a_sample_past_the_duration_is_no_evidence():
    def half_turns(mode, state, duration):
        return [0, np.pi], [state, -state]

    assert run(half_turns, 1.5, {"unsafe": "x^2 + y^2 <= 0.25"}, stop_at_unsafe=True).status == "done"


def test_no_call_follows_the_deadline(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: len(calls))
    result = run(stepped("one step over", calls=calls), 1, sensitivity=True, deadline=1.5)
    assert (result.status, result.calls, len(calls), result.effort) == ("interrupted", 2, 2, 2)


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
