"""Values, sensitivities, traces and backward runs of the Taylor engine."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic

import numpy as np
import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate, simulate_many
from falsbench.model.system import State
from falsbench.readers.document.reader import model_from_document
from falsbench.readers.loading import load_model
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor import TaylorSimulator
from falsbench.simulation.taylor.compiler import kernel
from falsbench.simulation.taylor.implicit import memory

NAV_START = [0.5547, 3.4944, 1.7184, 0.8177]
BUMPY = {
    "variables": ["x", "y"],
    "inputs": {"u": {"range": [-1, 1], "pieces": 3, "every": 1.5}},
    "modes": {
        "a": {
            "flow": {"x": "y + u", "y": "-sin(x) - 0.2 * y * abs(y) + 0.1 * sqrt(1 + x^2)"},
            "transitions": [
                {"guard": "x^2 + x * y >= 0.6", "to": "b", "reset": {"y": "tanh(y) * x - max(x, y)"}}
            ],
        },
        "b": {
            "flow": {"x": 0, "y": 0},
            "transitions": [{"guard": "y <= 5", "to": "c", "reset": {"x": "x / 2"}}],
        },
        "c": {"flow": {"x": "-exp(x) / (2 + cos(t))", "y": "x * u"}},
    },
    "init": {"mode": "a", "box": {"x": [0, 1], "y": [0, 1]}},
}


def test_nav16_has_the_reference_state_and_sensitivity():
    end = simulate(load_model("nav16"), NAV_START, 4.3, mode="cell_0_3", sensitivity=True)
    assert (end.status, end.time, end.mode) == ("done", 4.3, "cell_3_1")
    assert end.state == approx([3.50440852, 1.39183983, 0.08410996, -0.94657972], abs=1e-8)
    reference = [
        [1.78251883, 1.03285935, 1.08919681, 0.88360298],
        [0.31872652, 1.40955001, 0.17081441, 1.15740240],
        [0.03622196, 0.14229857, 0.02320509, 0.11473998],
        [0.01908287, 0.07132260, 0.01126534, 0.06251792],
    ]
    assert end.sensitivity == approx(np.array(reference), abs=1e-8)


def starts():
    bumpy = model_from_document(BUMPY)
    yield bumpy, bumpy.system.state([0.1, 0.2], "a", {"u": [0.3, 0.8, 0.2]}), 5.0
    for name, state, time in [
        ("bouncing_ball", [0, 3.4, 9, 2], 12.0),
        ("slow_wear", [19.8, 0.1, 0.11, 4.3], 20.0),
        ("room_heating", [19.1, 19.9, 19.2], 4.0),
        ("lorenz", [1, 1, 1], 2.0),
    ]:
        yield (model := load_model(name)), model.system.state(state), time


@pytest.mark.parametrize(
    ("model", "start", "time"), list(starts()), ids=lambda value: getattr(value, "name", "")
)
def test_sensitivities_match_finite_differences_along_the_whole_trace(model, start, time):
    run = simulator_for(model).run
    whole = run(start, time, sensitivity=True, trace=True)
    assert whole.status == "done"
    assert whole.jumps or model.name == "lorenz"
    trace, middle = whole.trace, len(whole.trace.times) // 2
    middle += next(k for k in range(9) if len(set(trace.times[middle + k - 1 : middle + k + 2])) == 3)
    for length, sensitivity in [
        (time, whole.sensitivity),
        (trace.times[middle], trace.sensitivities[middle]),
    ]:
        columns = [
            (
                run(State(start.mode, start.x + step), length).end.x
                - run(State(start.mode, start.x - step), length).end.x
            )
            / 2e-6
            for step in 1e-6 * np.eye(len(start.x))
        ]
        assert sensitivity == approx(np.array(columns).T, rel=1e-4, abs=1e-4)


def test_sensitivity_is_accurate_at_rest():
    document = {"variables": ["x"], "modes": {"a": {"flow": {"x": "sin(x)"}}}, "init": {"box": {"x": 0}}}
    end = simulate(model_from_document(document), [0], 20.0, sensitivity=True)
    assert end.sensitivity[0, 0] == approx(math.exp(20), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "start", "time"), list(starts()), ids=lambda value: getattr(value, "name", "")
)
def test_compiled_and_interpreted_expansions_agree(model, start, time, monkeypatch):
    fast = TaylorSimulator(model.system)
    compiled = fast.run(start, time)
    monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)
    assert TaylorSimulator(model.system).run(start, time).end.x == approx(compiled.end.x, rel=1e-9, abs=1e-9)
    assert any(program.tapes["flow_kernel"].any() for program in fast._programs.values())


def test_a_trace_has_both_sides_of_each_jump():
    model = load_model("bouncing_ball")
    end = simulate(model, [0, 3, 5, 0], 39.0, trace=True)
    times, states = end.trace.times, end.trace.states
    assert (times[0], times[-1]) == (0, end.time)
    assert (np.diff(times) >= 0).all()
    for jump in end.jumps[:20]:
        before, after = states[times == jump.time]
        assert after[3] == approx(-0.75 * before[3])


@pytest.mark.parametrize(("name", "time"), [("nav16", 1.5), ("bouncing_ball", 6.0), ("brusselator", 0.5)])
def test_backward_then_forward_returns_to_the_start(name, time):
    model, rng, crossings = load_model(name), np.random.default_rng(0), 0
    system, run = model.system, simulator_for(model).run
    low, high = np.array([system.bounds.get(name, (7, 9)) for name in system.coordinates]).T
    for _ in range(200):
        x = rng.uniform(low, high)
        start = State(system.state(x[: len(model.variables)]).mode, x)
        back = run(start, -time, sensitivity=True)
        forth = run(back.end, back.time, sensitivity=True)
        if back.status == "done":
            crossings += len(back.jumps)
            assert (forth.end.mode, forth.end.x) == (start.mode, approx(x, abs=1e-6))
            assert forth.sensitivity @ back.sensitivity == approx(np.eye(len(x)), abs=1e-4)
    assert crossings > 20 or name == "brusselator"


def test_random_starts_on_borders_and_corners_end_cleanly():
    model, rng = load_model("nav16"), np.random.default_rng(0)
    for _ in range(3000):
        state = np.round(rng.uniform([0, 0, -1, -1], [4, 4, 1, 1]) * 2) / 2
        end = simulate(model, state, 10.0)
        assert end.status in ("done", "left_invariant", "zeno")
        assert np.all(np.abs(end.state[:2] - 2) <= 2 + 1e-9)


def test_a_result_depends_on_nothing_that_ran_before_or_beside_it():
    model = load_model("lorenz")

    def end_of(k):
        return simulate(model, [1, 1, k / 10], 9.0, trace=k % 2 == 0).state.tolist()

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(end_of, range(40))) == [end_of(k) for k in reversed(range(40))][::-1]
    assert simulate(pickle.loads(pickle.dumps(model)), [1, 1, 0], 9.0).state.tolist() == end_of(0)


def test_scipy_takes_over_where_implicit_steps_fail_and_the_abandoned_time_is_counted(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_COST", math.inf)
    flow = {"x": "-1e7 * (x - cos(t))"}
    model = model_from_document(
        {"variables": ["x"], "modes": {"a": {"flow": flow}}, "init": {"box": {"x": 0}}}
    )
    end = simulator_for(model).run(model.system.state([0]), 100.0)
    assert (end.status, end.end.x[0]) == ("done", approx(math.cos(100), abs=1e-6))
    assert end.effort > 100


@pytest.mark.parametrize("time", [math.nan, math.inf, "3"])
def test_a_time_that_is_no_finite_number_is_refused(time):
    with pytest.raises(InputError, match="time"):
        simulate(load_model("nav16"), NAV_START, time)


def test_a_state_of_another_system_is_refused():
    with pytest.raises(ValueError, match="no state"):
        simulator_for(load_model("nav16")).run(State(16, np.zeros(4)), 1.0)


@pytest.mark.parametrize(
    ("name", "time"), [("lorenz", 3.0), ("lorenz", 12.0), ("nav16", 6.0), ("bouncing_ball", 39.0)]
)
@pytest.mark.slow
def test_a_batch_ends_as_its_single_simulations_do(name, time):
    model, rng = load_model(name), np.random.default_rng(0)
    states = rng.uniform(
        *np.array([model.bounds[name] for name in model.variables]).T, (27, len(model.variables))
    )
    many, singles = simulate_many(model, states, time), [simulate(model, state, time) for state in states]
    assert (many.status, many.mode) == ([end.status for end in singles], [end.mode for end in singles])
    assert many.time == approx([end.time for end in singles], abs=1e-4)
    assert many.state == approx(np.array([end.state for end in singles]), abs=1e-3 if time > 10 else 1e-8)


@pytest.mark.parametrize("integrator", ["taylor", "dop853"])
@pytest.mark.slow
def test_a_batch_misses_no_brief_guard_and_finishes_long_runs(integrator):
    swing = {"flow": {"x": "y", "y": "-x"}, "transitions": [{"guard": "x >= 1", "to": "b"}]}
    document = {"variables": ["x", "y"], "modes": {"a": swing, "b": {"flow": {"x": 0, "y": 0}}}}
    model = model_from_document(document | {"init": {"box": {"x": 0, "y": 0}}, "integrator": integrator})
    time = 30_000.0 if integrator == "taylor" else 7.0
    many = simulate_many(model, [[0, -1 - 1e-6], [0, -1 + 1e-6], [2, 0]], time, mode="a")
    assert (many.mode, many.time.tolist()) == (["b", "a", "b"], [time] * 3)
    assert many.state[1, 0] == approx(-math.sin(time), abs=1e-5)


@pytest.mark.parametrize("states", [[], [1, 2, 3], [[1, 2]], [[1, 2, 3], [1]], [[1, 2, math.nan]]])
@pytest.mark.slow
def test_a_batch_that_is_no_table_of_states_is_refused(states):
    with pytest.raises(InputError, match="states"):
        simulate_many(load_model("lorenz"), states, 1.0)


def test_steps_that_underflow_keeps_tiny_end_as_diverged():
    reactor = load_model(Path(__file__).parents[3] / "experiments/unseen/reactor.yaml")
    start = State(1, np.array([1.04465, 11.115588, 0.064219, 17.859819, 17.1]))
    assert simulator_for(reactor).run(start, -0.5, deadline=monotonic() + 30).status == "diverged"
