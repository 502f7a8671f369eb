"""Events that fall on one instant, on both integrators."""

import numpy as np
import pytest
from pytest import approx

from falsbench import State, build_model, simulate
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor.compiler import kernel

both = pytest.mark.parametrize("integrator", ["taylor", "dop853"])


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)


def automaton(integrator, flow, transitions, invariant=None, **more):
    """`transitions` gives each mode's list of guard, target and reset."""
    modes = {
        name: {
            "flow": flow,
            "invariant": invariant,
            "transitions": [dict(zip(("guard", "to", "reset"), each, strict=False)) for each in own],
        }
        for name, own in transitions.items()
    }
    init = {"mode": next(iter(modes)), "box": dict.fromkeys(flow, 0)}
    return build_model(variables=list(flow), modes=modes, init=init, integrator=integrator, **more)


@both
@pytest.mark.parametrize("second", ["b == 2", "a == 2", "b >= 2 and a <= 2", "(b - 2)^2 <= 0"])
def test_two_alarms_that_are_due_together_ring_once_each(integrator, second):
    alarms = [("a == 2", "wait", {"m": "m + 1"}), (second, "wait", {"n": "n + 1"})]
    model = automaton(integrator, {"a": 1, "b": 1, "m": 0, "n": 0}, {"wait": alarms})
    end = simulate(model, [0, 0, 0, 0], 3.0)
    assert (end.status, end.state[2:].tolist()) == ("done", [1, 1])


@both
def test_equal_transitions_that_change_nothing_fire_once_each(integrator):
    end = simulate(automaton(integrator, {"a": 1}, {"wait": [("a == 2", "wait")] * 4}), [0], 3.0)
    assert (end.status, len(end.jumps)) == ("done", 4)


@both
@pytest.mark.parametrize("invariant", [None, "q <= 2"])
def test_a_guard_stays_due_in_the_next_mode(integrator, invariant):
    modes = {
        "none": [("p == 2", "one"), ("q == 2", "two")],
        "one": [("q == 2", "both")],
        "two": [],
        "both": [],
    }
    end = simulate(automaton(integrator, {"p": 1, "q": 1}, modes, invariant), [0, 0], 2.0)
    assert (end.mode, [jump.time for jump in end.jumps]) == ("both", approx([2, 2]))


@both
def test_a_due_guard_that_a_reset_spoils_does_not_fire(integrator):
    alarms = [("a == 2", "wait", {"b": 5}), ("b == 2", "wait", {"a": 9})]
    end = simulate(automaton(integrator, {"a": 1, "b": 1}, {"wait": alarms}), [0, 0], 3.0)
    assert end.state == approx([3, 6])


@both
@pytest.mark.parametrize(("there", "back"), [("x >= 1", "x <= 1"), ("x == 1", "x == 1")])
def test_two_modes_with_one_border_do_not_bounce_beside_another_event(integrator, there, back):
    alarm = ("y == 1", "b", {"n": "n + 1"})
    modes = {"a": [(there, "b"), alarm], "b": [(back, "a"), alarm]}
    end = simulate(automaton(integrator, {"x": 1, "y": 1, "n": 0}, modes), [0, 0, 0], 2.0)
    assert (end.status, end.mode, len(end.jumps), end.state[2]) == ("done", "b", 2, 1)


@both
@pytest.mark.parametrize("guard", ["c == 2", "c <= 2"])
def test_a_guard_on_its_border_goes_before_a_broken_invariant(integrator, guard):
    modes = {"a": [("c >= 2", "b")], "b": [(guard, "c", {"c": 0})], "c": []}
    end = simulate(automaton(integrator, {"c": 1}, modes, "c <= 2"), [0], 3.0)
    assert (end.status, end.mode, end.state[0]) == ("done", "c", approx(1))


@both
def test_balls_that_land_together_do_not_feel_each_other(integrator):
    bounces = [("y <= 0 and v < 0", "air", {"v": "-0.8 * v"}), ("z <= 0 and w < 0", "air", {"w": "-0.8 * w"})]
    model = automaton(integrator, {"y": "v", "v": -10, "z": "w", "w": -10}, {"air": bounces})
    end = simulate(model, [5, 0, 5, 0], 1.5, sensitivity=True)
    assert end.sensitivity == approx(np.kron(np.eye(2), [[0.1, -0.3], [1.8, 1]]), abs=1e-8)


def differences(run, start, time):
    steps = 1e-6 * np.eye(len(start.x))
    ends = [[run(State(start.mode, start.x + side * step), time).end.x for step in steps] for side in (1, -1)]
    return np.subtract(*ends).T / 2e-6


@both
def test_a_jump_that_another_sets_off_moves_with_that_one(integrator):
    # The third follows from the first, though the second comes in between.
    loops = [("x >= 1", "m", {"x": -9, "flag": "flag + 1"}), ("y >= 1", "m", {"y": -9})]
    loops.append(("flag >= 0.5", "m", {"flag": "flag - 1", "c": 0}))
    model = automaton(integrator, {"x": 1, "y": 1, "flag": 0, "c": 1}, {"m": loops})
    assert simulate(model, [0, 0, 0, 0], 2.0, sensitivity=True).sensitivity[3] == approx([1, 0, 0, 0])


def coinciding(seed, integrator):
    """Independent parts, each with a clock that is due at whole times, a reset, a kink and an input."""
    rng, flow, loops = np.random.default_rng(seed), {}, []
    for part in range(rng.integers(2, 5)):
        clock, x, speed = f"c{part}", f"x{part}", rng.choice([0.5, 1, 2])
        push = rng.choice(["u", f"abs({clock} - {speed})", f"sin({clock})"])
        flow |= {clock: speed, x: f"{rng.uniform(-1, 1):.3f} * {x} + {push}"}
        due = f"{clock} {rng.choice(['==', '>=', '>'])} {speed * rng.integers(2, 4)}"
        loops.append((due, "m", {clock: 0, x: f"{rng.uniform(-1, 1):.3f} * {x} + 1"}))
    inputs = {"u": {"range": [-1, 1], "pieces": 7, "every": 0.7 + 0.3 * (seed % 2)}}
    model = automaton(integrator, flow, {"m": loops}, inputs=inputs)
    return simulator_for(model).run, model.system.state([0] * len(flow), "m", {"u": rng.uniform(-1, 1, 7)})


@pytest.mark.parametrize("seed", range(8))
def test_random_parts_whose_events_coincide_agree_with_scipy_and_with_differences(seed):
    (run, start), (library, _) = coinciding(seed, "taylor"), coinciding(seed, "dop853")
    ours, theirs = (each(start, 6.4, sensitivity=True) for each in (run, library))
    assert (ours.status, list(ours.transitions)) == ("done", list(theirs.transitions))
    assert min(np.diff([jump.time for jump in ours.jumps])) == 0
    assert ours.end.x == approx(theirs.end.x, rel=1e-8, abs=1e-8)
    assert ours.sensitivity == approx(theirs.sensitivity, rel=1e-6, abs=1e-6)
    # A reset of what an input drives has a kink where the two coincide, so leave that case to scipy.
    if seed % 2 == 0:
        assert ours.sensitivity == approx(differences(run, start, 6.4), abs=1e-4)


def servo(integrator, piece, tick, **more):
    """Two time units after each new command, the error is at most 2 exp(-8). `age` starts stale."""
    return build_model(
        variables=["y", "age"],
        inputs={"cmd": {"range": [-1, 1], "pieces": 4, "every": piece}},
        horizon=12,
        flow={"y": "4 * (cmd - y)", "age": 1},
        init="y == 0 and age == 9",
        unsafe="age > 2 and abs(cmd - y) >= 0.1",
        integrator=integrator,
        **more or {"periodic": [{"every": tick, "do": {"age": 0}}]},
    )


COMMANDS = {"cmd": [1, -1, 1, -1]}
SETTLES = "always[0, 12](age > 2 implies abs(cmd - y) < 0.1)"


@both
@pytest.mark.parametrize(("piece", "tick"), [(3, 3), (3 + 1e-15, 3), (3, 3 + 1e-15)])
def test_nothing_sees_a_state_between_a_step_and_its_tick(integrator, piece, tick):
    model = servo(integrator, piece, tick)
    assert simulate(model, None, 12, inputs=COMMANDS).until_unsafe().status == "done"
    assert simulate(model, None, 12, inputs=COMMANDS, requirement=SETTLES).holds


@both
def test_nothing_sees_a_state_between_a_step_and_the_jump_of_a_sampled_chart(integrator):
    alarm = {"guard": "age > 2 and abs(cmd - y) >= 0.1", "to": "ringing"}
    restart = {"guard": "true", "to": "counting", "reset": {"age": 0}}
    components = {
        "watchdog": {"modes": {"quiet": {"transitions": [alarm]}, "ringing": {}}},
        "timer": {"every": 3, "modes": {"counting": {"transitions": [restart]}}},
    }
    model = servo(integrator, 3, 3, components=components)
    run = simulate(model, None, 12, inputs=COMMANDS, requirement=SETTLES)
    assert (run.holds, run.mode) == (True, "quiet.counting")
    assert [jump.time for jump in run.jumps] == [0, 3, 6, 9, 12]
    assert simulate(model, None, 12, inputs=COMMANDS).until_unsafe().status == "done"


@both
def test_a_tick_that_comes_after_the_step_is_late(integrator):
    run = simulate(servo(integrator, 3, 3.001), None, 12, inputs=COMMANDS).until_unsafe()
    assert run.status == "unsafe" and 3 <= run.time < 3.001
