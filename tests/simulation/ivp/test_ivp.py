"""The scipy simulator against exact answers."""

import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from falsbench.errors import InputError
from falsbench.formulas.condition import compare
from falsbench.formulas.expression import ONE, symbol
from falsbench.model.automaton import Mode, Transition
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.readers.document.reader import model_from_document
from falsbench.readers.loading import load_model
from falsbench.simulation.ivp import ScipySimulator

every_method = pytest.mark.parametrize("method", ["DOP853", "Radau", "LSODA"])
LINE, CIRCLE, FALL = {"x": 1}, {"x": "y", "y": "-x"}, {"x": "y", "y": -1}


def simulator(modes, method="DOP853", **more):
    variables = list(next(iter(modes.values()))["flow"])
    document = {"variables": variables, "modes": modes, "init": {"box": dict.fromkeys(variables, 0)}}
    return ScipySimulator(model_from_document(document | more).system, method)


def run(modes, x, time, method="DOP853", model=None, **options):
    return simulator(modes, method, **model or {}).run(State(0, np.array(x, float)), time, **options)


def gate(flow, guard, reset=None, **more):
    """A mode that the guard leaves for one in which nothing moves."""
    transition = {"guard": guard, "to": "rest", "reset": reset or {}}
    return {
        "go": {"flow": flow, "transitions": [transition], **more},
        "rest": {"flow": dict.fromkeys(flow, 0)},
    }


def ball(guard="x <= 0 and y < 0"):
    bounce = {"guard": guard, "to": "fly", "reset": {"y": "-y / 2"}}
    return {"fly": {"flow": FALL, "invariant": "x >= 0", "transitions": [bounce]}}


@every_method
def test_nav16_reference_state_and_sensitivity(method):
    system = load_model("nav16").system
    start = system.state([0.5547, 3.4944, 1.7184, 0.8177], "cell_0_3")
    result = ScipySimulator(system, method).run(start, 4.3, sensitivity=True)
    assert system.modes[result.end.mode].name == "cell_3_1"
    assert result.end.x == pytest.approx([3.50440852, 1.39183983, 0.08410996, -0.94657972], abs=2e-8)
    expected = [
        [1.78251883, 1.03285935, 1.08919681, 0.88360298],
        [0.31872652, 1.40955001, 0.17081441, 1.15740240],
        [0.03622196, 0.14229857, 0.02320509, 0.11473998],
        [0.01908287, 0.07132260, 0.01126534, 0.06251792],
    ]
    np.testing.assert_allclose(result.sensitivity, expected, atol=5e-8)


@every_method
@pytest.mark.parametrize(
    ("guard", "time"),
    [
        ("x >= 3", 3),
        ("x > 3", 3),
        ("x == 3", 3),
        ("3 <= x <= 3 + 1e-9", 3),
        ("abs(x - 3) <= 1e-9", 3 - 1e-9),
        ("(x - 3)^2 <= 1e-12", 3 - 1e-6),
        ("(x - 3)^2 <= 0", 3),
        ("(x - 3) * (x - 3.001) * (x - 7) >= 0", 3),
        ("x >= 2 and sin(50 * x) >= 0.9999", (math.asin(0.9999) + 32 * math.pi) / 50),
        ("1 / (1 + 1e6 * (x - 3)^2) >= 0.5", 3 - 1e-3),
        ("exp(-1e6 * (x - 3)^2) >= 0.5", 3 - 1e-3 * math.log(2) ** 0.5),
        ("x >= 5 or x >= 3", 3),
        ("x >= 3 and t <= 3", 3),
        ("x == 3 and t == 3", 3),
        ("sqrt(4 - x) <= 1", 3),
        ("x >= 10", 10),
        ("x >= -1", 0),
        ("x >= 0", 0),
        ("x > 0", 0),
        ("x^3 > 0", 0),
        ("x <= 0", None),
        ("x == 0", None),
        ("x^2 <= 0", None),
        ("x > 3 and t < 3", None),
        ("(x - 3)^2 < 0", None),
        ("(x - 3)^2 <= -1e-9", None),
    ],
)
def test_first_time_of_a_guard_on_a_line(method, guard, time):
    system = simulator(gate(LINE, guard), method).system
    result = ScipySimulator(system, method).run(system.state([0], "go"), 10)
    assert [jump.time for jump in result.jumps] == ([] if time is None else [pytest.approx(time, abs=1e-10)])
    assert result.status == "done"


@pytest.mark.parametrize(
    ("guard", "time"),
    [
        ("x >= 1", math.pi / 2),
        ("x == 1", math.pi / 2),
        ("x >= 1 - 1e-8", math.asin(1 - 1e-8)),
        ("x >= 1 + 1e-8", None),
        ("x > 1", None),
        ("x <= 0", math.pi),
        ("y >= 1", 2 * math.pi),
        ("x == 0 and y > 0.5", 2 * math.pi),
    ],
)
def test_grazes_and_near_misses_on_a_circle(guard, time):
    result = run(gate(CIRCLE, guard, invariant="x <= 1"), [0, 1], 7)
    assert result.status == "done"
    assert [jump.time for jump in result.jumps] == ([] if time is None else [pytest.approx(time, abs=1e-7)])


def test_a_guard_holds_at_once_if_the_flow_stays_on_its_border():
    assert run(gate({"x": 1, "y": "x * y"}, "y >= 0"), [1, 0], 1).jumps == [(0, 0, 1)]
    assert run(gate({"x": 1, "y": "x * y"}, "y > 0"), [1, 0], 1).jumps == []


@every_method
@pytest.mark.parametrize("flow", ["1 - x", "1 - x^2"])
def test_a_limit_that_is_only_approached_is_not_crossed(method, flow):
    result = run(gate({"x": flow}, "x > 1"), [0], 200, method)
    assert (result.status, result.jumps) == ("done", [])


@every_method
def test_a_drained_tank_stays_empty(method):
    result = run({"a": {"flow": {"x": "-sqrt(x)", "y": 1}}}, [1, 0], 5, method)
    assert (result.status, *result.end.x) == ("done", 0, pytest.approx(5))


def test_opposite_guards_do_not_bounce():
    modes = {
        "a": {"flow": LINE, "transitions": [{"guard": "x >= 1", "to": "b"}]},
        "b": {"flow": {"x": 2}, "transitions": [{"guard": "x <= 1", "to": "a"}]},
    }
    result = run(modes, [0], 2, sensitivity=True)
    assert (len(result.jumps), *result.end.x, *result.sensitivity[0]) == pytest.approx((1, 3, 2))


def test_the_first_listed_transition_fires_and_goes_before_the_invariant():
    transitions = [{"guard": "2 * x >= 2", "to": "c"}, {"guard": "x >= 1", "to": "b"}]
    modes = {"a": {"flow": LINE, "invariant": "x <= 1", "transitions": transitions}}
    result = run(modes | {"b": {"flow": LINE}, "c": {"flow": LINE}}, [0], 2)
    assert (result.status, result.end.mode) == ("done", 2)


@pytest.mark.parametrize(
    ("start", "length", "status", "time"),
    [
        (0, 5, "left_invariant", 1),
        (0, 1, "done", 1),
        (1, 5, "left_invariant", 0),
        (2, 0, "left_invariant", 0),
    ],
)
def test_an_invariant_ends_the_trajectory(start, length, status, time):
    result = run({"a": {"flow": LINE, "invariant": "x <= 1"}}, [start], length)
    assert (result.status, result.time, result.effort) == (status, pytest.approx(time), pytest.approx(time))


def test_the_end_at_a_jump_is_the_state_after_its_simultaneous_reset():
    result = run(gate({"x": 1, "y": 0}, "x >= 1", {"x": "y", "y": "x"}), [0, 5], 1)
    assert (result.status, result.end.mode, *result.end.x) == ("done", 1, pytest.approx(5), pytest.approx(1))


@pytest.mark.parametrize("guard", ["x <= 0 and y < 0", "x <= 0", "x == 0 and y <= 0", "x == 0 and y < 0"])
def test_accumulating_bounces_are_zeno(guard):
    result = run(ball(guard), [0.5, 0], 10)
    assert (result.status, result.time) == ("zeno", pytest.approx(3, abs=1e-4))


def test_sliding_is_zeno():
    modes = {
        "up": {"flow": LINE, "transitions": [{"guard": "x >= 1", "to": "down"}]},
        "down": {"flow": {"x": -1}, "transitions": [{"guard": "x <= 1", "to": "up"}]},
    }
    result = run(modes, [0], 5)
    assert (result.status, result.time) == ("zeno", pytest.approx(1))


@pytest.mark.parametrize("method", ["DOP853", "LSODA"])
def test_blow_up_diverges(method):
    result = run({"a": {"flow": {"x": "x^2"}}}, [1], 5, method)
    assert (result.status, result.time) == ("diverged", pytest.approx(1, abs=1e-6))


@every_method
@pytest.mark.parametrize(("flow", "time"), [({"x": -1, "y": "sqrt(x)"}, 1), ({"x": "log(-x)", "y": 0}, 0)])
def test_domain_errors_in_flows_diverge(method, flow, time):
    result = run({"a": {"flow": flow}}, [1, 0], 5, method)
    assert (result.status, result.time) == ("diverged", pytest.approx(time, abs=1e-6))
    assert np.isfinite(result.end.x).all()


def test_steps_too_small_to_change_the_state_do_not_go_on_for_ever():
    result = run({"a": {"flow": {"x": 1, "y": "sqrt(1 - x)"}}}, [1, 0], 5)
    assert (result.status, result.time) == ("diverged", pytest.approx(0))


def test_domain_errors_in_guards_and_resets_diverge():
    assert run(gate(LINE, "sqrt(2 - x) >= 5"), [0], 5).time == pytest.approx(2)
    assert run(gate(LINE, "x >= 1", {"x": "log(-x)"}), [0], 5).status == "diverged"


@every_method
def test_a_guard_at_the_edge_of_the_flows_domain_fires(method):
    result = run(gate({"x": "-sqrt(x)"}, "x <= 0"), [1], 5, method)
    assert (result.status, result.jumps[0].time) == ("done", pytest.approx(2, abs=1e-4))


@pytest.mark.parametrize(
    ("rate", "integral"),
    [("abs(x)", 1), ("max(x, 0)", 0.5), ("min(abs(x), 0.5)", 0.75), ("sqrt(abs(x))", 4 / 3)],
)
def test_kinks(rate, integral):
    result = run({"a": {"flow": {"x": 1, "y": rate}}}, [-1, 0], 2)
    assert (result.status, result.jumps, result.end.x[1]) == ("done", [], pytest.approx(integral, abs=1e-9))


def test_inputs_switch_flows_guards_and_resets_together():
    modes = gate({"x": "u", "y": 0}, "u >= 2.5", {"y": "u"})
    library = simulator(modes, inputs={"u": {"range": [0, 3], "pieces": 3, "every": 0.7}})
    result = library.run(library.system.state([0, 0], "go", {"u": [1, 2, 3]}), 5, sensitivity=True)
    assert (result.jumps[0].time, *result.end.x[:2]) == pytest.approx((1.4, 2.1, 3))
    assert result.sensitivity[0] == pytest.approx([1, 0, 0.7, 0.7, 0, -1])


def test_no_time_passes_in_a_timeless_mode():
    at_one = Transition(compare(symbol("x"), "<=", 1.0), "b")
    modes = {"a": Mode("a", {"x": ONE}, transitions=(at_one,), timeless=True), "b": Mode("b", {"x": ONE})}
    library = ScipySimulator(Model("m", ("x",), modes, ()).system)
    assert library.run(State(0, np.array([1.0])), 1).end.x == pytest.approx([2])
    stuck = library.run(State(0, np.array([1.5])), 1)
    assert (stuck.status, stuck.time) == ("left_invariant", 0)


@every_method
def test_sensitivity_through_bounces_matches_differences(method):
    library, start = simulator(ball(), method), np.array([0.5, 0.3])

    def end(x):
        return library.run(State(0, x), 2.7).end.x

    differences = np.transpose([(end(start + d) - end(start - d)) / 2e-5 for d in 1e-5 * np.eye(2)])
    result = library.run(State(0, start), 2.7, sensitivity=True)
    assert len(result.jumps) == 2
    np.testing.assert_allclose(result.sensitivity, differences, atol=1e-6)


def test_backward_crosses_bounces_and_returns_to_the_start():
    library = simulator(ball())
    there = library.run(State(0, np.array([0.5, 0.3])), 2.7, sensitivity=True)
    back = library.run(there.end, -2.7, sensitivity=True)
    assert (back.status, back.time, len(back.jumps)) == ("done", 2.7, 2)
    assert back.end.x == pytest.approx([0.5, 0.3])
    assert back.rate == pytest.approx([-0.3, 1])
    np.testing.assert_allclose(back.sensitivity @ there.sensitivity, np.eye(2), atol=1e-8)


def test_backward_stops_where_a_guard_would_have_fired():
    result = run(gate(LINE, "1 <= x <= 2", {"x": 0}), [5], -10)
    assert (result.status, result.time, result.jumps) == ("left_invariant", pytest.approx(3), [])


@every_method
def test_a_trace_can_be_interpolated(method):
    trace = run({"a": {"flow": CIRCLE}}, [0, 1], 3, method, trace=True, sensitivity=True).trace
    times = np.linspace(0, 3, 200)
    spline = CubicHermiteSpline(trace.times, trace.states, trace.rates)
    np.testing.assert_allclose(spline(times)[:, 0], np.sin(times), atol=1e-6)
    np.testing.assert_allclose(trace.sensitivities[:, 0, 1], np.sin(trace.times), atol=1e-7)


def test_a_trace_has_both_sides_of_a_jump():
    trace = run(ball(), [0.5, 0], 1.5, trace=True).trace
    assert trace.states[np.isclose(trace.times, 1), 1] == pytest.approx([-1, 0.5])
    assert (trace.times[0], trace.times[-1]) == (0, 1.5)


@pytest.mark.parametrize(
    ("unsafe", "earliest", "latest"),
    [
        ("x >= 0.5", 0.5 + 1e-6, 0.52),
        ("0.5 <= x <= 0.5 + 1e-8", 0.5 + 1e-9, 0.5 + 9e-9),
        ("x == 0.5", 0.5 - 1e-12, 0.5 + 1e-12),
        ("x >= 1", 1 - 1e-12, 1 + 1e-12),
        ("x <= -5", 1, 1.1),
        ("x <= 0", 0, 0),
    ],
)
def test_it_stops_a_little_inside_unsafe(unsafe, earliest, latest):
    library = simulator(gate(LINE, "x >= 1", {"x": -5}), unsafe={"where": unsafe})
    result = library.run(State(0, np.zeros(1)), 3, stop_at_unsafe=True)
    assert result.status == "unsafe"
    assert earliest <= result.time <= latest
    assert library.system.contains(library.system.unsafe, result.end)


def test_unsafe_behind_a_guard_is_not_reached():
    modes = gate(LINE, "x >= 1", {"x": -5})
    assert run(modes, [0], 3, model={"unsafe": {"where": "x > 1"}}, stop_at_unsafe=True).status == "done"


def test_it_survives_pickling():
    library = pickle.loads(pickle.dumps(simulator(ball())))
    assert library.run(State(0, np.array([0.5, 0])), 1.5).end.x == pytest.approx([0.125, 0], abs=1e-10)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="did you mean 'Radau'"):
        simulator(ball(), "radau5")
