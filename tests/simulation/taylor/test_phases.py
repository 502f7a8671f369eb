"""Events with exact answers, on the Taylor engine."""

import math

import numpy as np
import pytest
from pytest import approx

from falsbench.evaluation.api import simulate
from falsbench.readers.document.reader import model_from_document
from falsbench.simulation.simulator import simulator_for


def automaton(modes, unsafe=None, **more):
    names = list(next(iter(modes.values()))["flow"])
    init = {"mode": next(iter(modes)), "box": {name: [-1, 1] for name in names} | more.pop("start", {})}
    sets = {"init": init} | ({"unsafe": {"where": unsafe}} if unsafe else {})
    return model_from_document({"variables": names, "modes": modes, "integrator": "taylor", **sets, **more})


def flowing(flow, unsafe=None, **mode):
    return automaton({"a": {"flow": flow, **mode}}, unsafe)


def guarded(flow, guard, **mode):
    """A flow that comes to rest in mode b when the guard fires."""
    first = {"flow": flow, "transitions": [{"guard": guard, "to": "b"}], **mode}
    return automaton({"a": first, "b": {"flow": dict.fromkeys(flow, 0)}})


def firing_time(flow, guard, start, time=10.0):
    end = simulate(guarded(flow, guard), start, time, mode="a")
    assert end.status == "done"
    return end.jumps[0].time if end.jumps else None


def ball(guard, restitution, invariant="y >= 0"):
    bounce = {"guard": guard, "to": "a", "reset": {"v": f"-{restitution} * v"}}
    return flowing(
        {"y": "v", "v": -9.81}, transitions=[bounce], **({"invariant": invariant} if invariant else {})
    )


CIRCLE = {"x": "y", "y": "-x"}


@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-9, 1e-13, 0])
@pytest.mark.parametrize("speed", [1, 1000])
def test_a_thin_guard_fires(width, speed):
    assert firing_time({"x": speed}, f"0.7 <= x <= 0.7 + {width}", [0]) == approx(0.7 / speed, rel=1e-12)


@pytest.mark.parametrize("depth", [1e-2, 1e-6, 1e-10])
def test_two_crossings_in_one_step_give_the_first(depth):
    assert firing_time(CIRCLE, f"x >= 1 - {depth}", [0, 1]) == approx(math.asin(1 - depth), abs=1e-6)


@pytest.mark.parametrize("height", [1, 1000, 1e6])
def test_a_graze_fires_and_a_near_miss_does_not(height):
    flow, start = {"y": "v", "v": -2 * height}, [0, 2 * height]
    assert firing_time(flow, f"y >= {height}", start) == approx(1, abs=1e-5)
    assert firing_time(flow, f"y >= {height * (1 + 1e-9)}", start) is None
    assert firing_time(flow, f"y > {height}", start) is None


def test_a_near_miss_is_judged_by_the_tolerance_where_it_happens():
    assert firing_time({"y": "v", "v": 2}, "y <= -1e-9", [100, -20], 20) is None


def test_a_curved_guard_is_found_along_a_straight_flow():
    assert firing_time({"x": 1}, "sin(200 * x) >= 0.999999 and x >= 1", [0]) == approx(
        (math.asin(0.999999) + 64 * math.pi) / 200, abs=1e-8
    )
    assert firing_time({"x": 1, "y": 0}, "(x - 5)^2 + y^2 <= 1e-10", [0, 0]) == approx(5 - 1e-5, abs=1e-8)


def test_a_conjunction_needs_its_parts_at_one_time():
    flow = {"x": 1, "y": 1}
    assert firing_time(flow, "x >= 2 and y <= 2", [0, 0]) == approx(2)
    assert firing_time(flow, "x >= 2 and y <= 2 - 1e-8", [0, 0]) is None
    assert firing_time(flow, "x > 2 and y <= 2", [0, 0]) is None
    assert firing_time(flow, "x >= 3 or y >= 2", [0, 0]) == approx(2)


def test_equalities_fire():
    assert firing_time(CIRCLE, "x == 0.5", [0, 1]) == approx(math.pi / 6)
    assert firing_time(CIRCLE, "x == 0.5 and y < 0", [0, 1]) == approx(5 * math.pi / 6)
    assert firing_time({"x": 0}, "x == 0.5", [0.5]) == 0


@pytest.mark.parametrize(
    ("flow", "guard", "time"),
    [
        ("1", "x >= 1", 0),
        ("1", "x > 1", 0),
        ("-1", "x >= 1", None),
        ("0", "x >= 1", 0),
        ("0", "x > 1", None),
        ("t", "x >= 1", 0),
        ("-t", "x >= 1", None),
        ("-t^5", "x >= 1", None),
        ("t - 1", "x >= 1", 2),
        ("-1", "x >= 0.5", 0),
    ],
)
def test_a_start_on_a_border_follows_the_first_derivative_that_is_not_zero(flow, guard, time):
    assert firing_time({"x": flow}, guard, [1]) == (None if time is None else approx(time))


def test_opposite_guards_do_not_bounce():
    modes = {
        "a": {"flow": {"x": 1}, "transitions": [{"guard": "x >= 1", "to": "b"}]},
        "b": {"flow": {"x": 2}, "transitions": [{"guard": "x <= 1", "to": "a"}]},
    }
    end = simulate(automaton(modes), [0], 2.0, mode="a")
    assert (end.status, len(end.jumps), end.state[0]) == ("done", 1, approx(3))


def test_the_first_listed_transition_fires_and_goes_before_the_invariant():
    transitions = [{"guard": "x >= 1", "to": "c"}, {"guard": "2 * x >= 2", "to": "b"}]
    modes = {"a": {"flow": {"x": 1}, "invariant": "x < 1", "transitions": transitions}}
    end = simulate(automaton(modes | {name: {"flow": {"x": 0}} for name in "bc"}), [0], 2.0, mode="a")
    assert (end.status, end.mode) == ("done", "c")


def test_resets_are_simultaneous_and_the_end_comes_after_a_jump_at_that_time():
    swap = {"guard": "x >= 1", "to": "b", "reset": {"x": "y", "y": "x"}}
    modes = {"a": {"flow": {"x": 1, "y": 0}, "transitions": [swap]}, "b": {"flow": {"x": 0, "y": 0}}}
    end = simulate(automaton(modes), [0, 7], 1.0, mode="a")
    assert (end.mode, end.state.tolist()) == ("b", approx([7, 1]))


def test_an_invariant_ends_the_trajectory_where_it_is_first_broken():
    end = simulate(flowing(CIRCLE, invariant="x <= 1 - 1e-8"), [0, 1], 10.0)
    assert (end.status, end.time) == ("left_invariant", approx(math.asin(1 - 1e-8), abs=1e-7))
    assert simulate(flowing(CIRCLE, invariant="x <= 1"), [0, 1], 10.0).status == "done"
    assert simulate(flowing(CIRCLE, invariant="t <= 10"), [0, 1], 10.0).status == "done"


@pytest.mark.parametrize("rate", [1, 1000])
def test_decay_never_crosses_its_limit(rate):
    end = simulate(guarded({"x": f"-{rate} * x"}, "x < 0", invariant="x >= 0"), [1], 200.0, mode="a")
    assert (end.status, end.jumps) == ("done", [])


def test_a_corner_of_the_grid_leads_to_the_cell_across():
    def cell(*transitions):
        return {"flow": {"x": 1, "y": 1}, "transitions": [{"guard": g, "to": to} for g, to in transitions]}

    modes = {
        "sw": cell(("x >= 1", "se"), ("y >= 1", "nw")),
        "se": cell(("x <= 1", "sw"), ("y >= 1", "ne")),
        "nw": cell(("x >= 1", "ne"), ("y <= 1", "sw")),
        "ne": cell(("x <= 1", "nw"), ("y <= 1", "se")),
    }
    for offset in [0, *(sign * 10.0**-power for sign in (1, -1) for power in range(8, 17))]:
        end = simulate(automaton(modes), [0, offset], 2.0, mode="sw")
        assert (end.status, end.mode, len(end.jumps)) == ("done", "ne", 2)


@pytest.mark.parametrize(
    ("flow", "start", "time", "expected"),
    [
        ("abs(t - 1)", 0, 3, 2.5),
        ("abs(t)", 0, 2, 2),
        ("max(0, sin(t))", 0, 4 * math.pi, 4),
        ("min(1, 2 - x)", 0, 2, 2 - math.exp(-1)),
        ("abs(abs(t - 2) - 1)", 0, 4, 2),
        ("sqrt(max(0, 1 - t))", 0, 2, 2 / 3),
        ("sqrt(abs(t - 1))", 0, 2, 4 / 3),
        ("t^25", 0, 1, 1 / 26),
        ("t^3 * x", 1, 2, math.exp(4)),
        ("sin(t)^20", 0, math.pi, math.pi * math.comb(20, 10) / 2**20),
        ("exp(-100 * (t - 5)^2)", 0, 10, math.sqrt(math.pi) / 10),
        ("tanh(1000 * (t - 3))", 0, 10, 4),
        ("-sqrt(x)", 1, 5, 0),
        ("sqrt(t)", 0, 4, 16 / 3),
        ("sqrt((t - 1)^2)", 0, 2, 1),
        ("1 + tan(t)^2", 0, 1.5, math.tan(1.5)),
        ("log(1 + t)", 0, 1, 2 * math.log(2) - 1),
        ("1 / x^2", 1, 7 / 3, 2),
        ("2^t", 0, 1, 1 / math.log(2)),
    ],
)
def test_kinks_cusps_and_vanishing_coefficients(flow, start, time, expected):
    end = simulate(flowing({"x": flow}), [start], time)
    assert (end.status, end.state[0]) == ("done", approx(expected, rel=1e-9, abs=1e-9))


def test_an_empty_tank_fills_when_its_guard_is_on_the_border():
    assert firing_time({"x": "1 - sqrt(x)"}, "x <= 0 or x >= 0.25", [0]) == approx(2 * math.log(2) - 1)


@pytest.mark.parametrize("restitution", [0.05, 0.5, 0.9])
@pytest.mark.parametrize(
    "guard", ["y <= 0 and v < 0", "y <= 0 and v <= 0", "y == 0 and v < 0", "y <= 0", "y < 0"]
)
@pytest.mark.parametrize("invariant", ["y >= 0", None])
def test_accumulating_bounces_end_as_zeno(guard, restitution, invariant):
    end = simulate(ball(guard, restitution, invariant), [1, 0], 100.0)
    limit = math.sqrt(2 / 9.81) * (1 + restitution) / (1 - restitution)
    assert (end.status, end.time) == ("zeno", approx(limit, abs=2e-4))


def test_many_jumps_are_not_zeno():
    end = simulate(ball("y <= 0 and v < 0", 1), [1, 0], 80_000.0)
    assert (end.status, len(end.jumps)) == ("done", round(40_000 / math.sqrt(2 / 9.81)))


@pytest.mark.parametrize("reset", [{}, {"n": "n + 1"}])
def test_sliding_is_zeno(reset):
    modes = {
        "a": {"flow": {"x": 1, "n": 0}, "transitions": [{"guard": "x >= 1", "to": "b", "reset": reset}]},
        "b": {"flow": {"x": -1, "n": 0}, "transitions": [{"guard": "x <= 1", "to": "a"}]},
    }
    end = simulate(automaton(modes), [0, 0], 2.0, mode="a")
    assert (end.status, end.time) == ("zeno", approx(1))


def test_a_chatter_that_gets_ever_faster_is_zeno():
    modes = {
        "a": {"flow": {"x": "v", "v": "1 - v"}, "transitions": [{"guard": "x > 0", "to": "b"}]},
        "b": {"flow": {"x": "v", "v": "-1 - v"}, "transitions": [{"guard": "x < 0", "to": "a"}]},
    }
    end = simulate(automaton(modes), [-1, 0], 1000.0, mode="a")
    assert (end.status, end.state.tolist()) == ("zeno", approx([0, 0], abs=1e-4))
    assert len(end.jumps) < 40_000


def test_two_tanks_are_zeno():
    modes = {
        "a": {"flow": {"x": 0.5, "y": -1}, "transitions": [{"guard": "y <= 0", "to": "b"}]},
        "b": {"flow": {"x": -1, "y": 0.5}, "transitions": [{"guard": "x <= 0", "to": "a"}]},
    }
    end = simulate(automaton(modes), [1, 1], 10.0, mode="a")
    assert (end.status, end.time) == ("zeno", approx(4))


def test_a_finite_chain_of_jumps_at_one_time_goes_on():
    count = {"guard": "n < 500", "to": "a", "reset": {"n": "n + 1"}}
    end = simulate(flowing({"n": 0}, transitions=[count]), [0], 1.0)
    assert (end.status, end.state[0]) == ("done", 500)


@pytest.mark.parametrize(
    ("flow", "start", "time"),
    [
        ("x^2", 1, 1),
        ("1 + x^2", 0, math.pi / 2),
        ("1 / (1 - t)", 0, 1),
        ("log(1 - t)", 0, 1),
        ("sqrt(1 - t)", 0, 1),
        ("tan(t)", 0, math.pi / 2),
        ("-1 / x", 1, 0.5),
        ("sqrt(x)", -1, 0),
        ("log(x)", 0, 0),
        ("exp(x)", 0, 1),
    ],
)
@pytest.mark.parametrize("sensitivity", [False, True])
def test_blow_up_and_domain_errors_end_as_diverged(flow, start, time, sensitivity):
    end = simulate(flowing({"x": flow}), [start], 5.0, sensitivity=sensitivity, trace=True)
    assert (end.status, end.time) == ("diverged", approx(time, abs=1e-6))
    assert np.isfinite(end.state).all()


@pytest.mark.parametrize("edge", [0.6, 600, 6e8])
@pytest.mark.parametrize("singular", ["sqrt(x - {})", "log(x - {})", "1 / (x - {})"])
def test_steps_too_small_for_the_last_digit_still_reach_the_edge_of_a_domain(singular, edge):
    model = flowing({"x": f"-x^2 / {edge}", "v": singular.format(edge)})
    end = simulate(model, [1.003 * edge, 0.47], 0.5)
    assert (end.status, end.time) == ("diverged", approx(1 - 1 / 1.003, abs=1e-8))


def test_overflow_and_a_reset_outside_its_domain_end_as_diverged():
    assert simulate(flowing({"x": "x"}), [1], 1000.0).status == "diverged"
    undefined = {"guard": "x >= 1", "to": "a", "reset": {"x": "log(-x)"}}
    end = simulate(flowing({"x": 1}, transitions=[undefined]), [0], 2.0)
    assert (end.status, end.time) == ("diverged", approx(1))


def until_unsafe(model, start, time=10.0):
    return simulator_for(model).run(model.system.state(start, "a"), time, stop_at_unsafe=True)


def test_a_run_stops_inside_unsafe_however_thin():
    end = until_unsafe(flowing({"x": 1}, "2 <= x <= 2 + 1e-6"), [0])
    assert (end.status, end.time) == ("unsafe", approx(2 + 5e-7, abs=1e-9))
    assert until_unsafe(flowing({"x": 1}, "x == 2"), [0]).time == approx(2)
    assert 2 < until_unsafe(flowing({"x": 1}, "x > 2"), [0]).time < 2.1
    assert until_unsafe(flowing(CIRCLE, "x >= 1 + 1e-9"), [0, 1]).status == "done"


def test_unsafe_needs_a_state_that_the_trajectory_really_has():
    back = [{"guard": "x >= 1", "to": "a", "reset": {"x": 0}}]
    assert until_unsafe(flowing({"x": 1}, "x > 1", transitions=back), [0]).status == "done"
    assert until_unsafe(flowing({"x": 1}, "x >= 1", transitions=back), [0]).status == "unsafe"
    assert until_unsafe(flowing({"x": 1}, "x > 1", invariant="x <= 1"), [0]).status == "left_invariant"


def test_small_variables_get_a_small_tolerance():
    modes = {
        "a": {"flow": {"x": "-x"}, "transitions": [{"guard": "x <= 1e-13", "to": "b"}]},
        "b": {"flow": {"x": 0}},
    }
    end = simulate(automaton(modes, start={"x": [1e-12, 2e-12]}), [1e-12], 5.0, mode="a")
    assert end.jumps[0].time == approx(math.log(10))
