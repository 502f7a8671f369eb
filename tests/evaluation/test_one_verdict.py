"""`simulate`, each search, `verify` and `monitor` on the written trace give one verdict."""

import tracemalloc

import numpy as np
import pytest

import falsbench
from falsbench import InputError, Signal, build_model, falsify, monitor, simulate
from falsbench.evaluation.verification import verify_witness
from falsbench.readers.loading import requiring

SWITCHES = {
    "input": {"variables": ["v"], "inputs": {"u": {"range": [0, 1], "pieces": 2}}, "flow": {"v": "u"}},
    "tick": {
        "variables": ["v", "u"],
        "flow": {"v": "u"},
        "periodic": [{"every": 5, "offset": 1, "do": {"u": 1}}],
    },
    "reset": {
        "variables": ["v", "u"],
        "modes": {
            "off": {"flow": {"v": "u"}, "transitions": [{"guard": "t >= 1", "to": "on", "reset": {"u": 1}}]},
            "on": {"flow": {"v": "u"}},
        },
    },
}


def written(run, folder):
    """As `simulate --trace` writes it."""
    run.dense_signals().to_csv(folder / "trace.csv", index=False, float_format="%.15g")
    return folder / "trace.csv"


def switched(kind, text):
    """`u` goes from 0 to 1 at t = 1."""
    document = SWITCHES[kind]
    init = {"box": dict.fromkeys(document["variables"], 0), **({"mode": "off"} if kind == "reset" else {})}
    model = build_model(**document, init=init, horizon=3 if kind != "input" else 2)
    return simulate(model, None, 3, inputs={"u": [0, 1]} if kind == "input" else None, requirement=text)


@pytest.mark.parametrize("kind", SWITCHES)
@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("eventually[1.5, 1.5]((u >= 0.4) since[0, 1] (u < 0.4))", True),
        ("(u < 0.4) until[0, 2] (u >= 0.4)", True),
        ("always[1, 2](u >= 0.4)", True),
        ("eventually[1, 2](u < 0.4)", False),
        ("always[2, 2] historically[0, 1](u >= 0.4)", True),
        ("always[0, 1](u < 0.4)", False),
    ],
)
def test_a_step_is_judged_alike_whatever_makes_it(kind, text, holds, tmp_path):
    run = switched(kind, text)
    tables = run.signals, written(run, tmp_path)
    assert [run.holds, *(monitor(text, each).holds for each in tables)] == [holds] * 3


def test_the_old_value_of_an_input_is_no_state_at_the_time_of_its_step(tmp_path):
    text = "always[0, 2](t >= 1 implies u >= 0.4)"
    run = switched("input", text)
    assert run.holds and monitor(text, written(run, tmp_path)).holds


@pytest.mark.parametrize(("text", "holds"), [("always[0, 3](h >= 0)", True), ("always[0, 3](h > 0)", False)])
def test_a_bounce_touches_the_floor_for_no_time(text, holds, tmp_path):
    bounce = {"guard": "h <= 0 and v < 0", "to": "air", "reset": {"v": "-0.8 * v"}}
    air = {"flow": {"h": "v", "v": -9.81}, "transitions": [bounce]}
    model = build_model(variables=["h", "v"], modes={"air": air}, init="h == 1.3 and v == 0")
    run = simulate(model, None, 3, requirement=text)
    for verdict in (run.verdict, monitor(text, written(run, tmp_path))):
        assert verdict.holds is holds
        assert ("lasts no time" in verdict.explanation) is not holds


def test_a_violation_that_lasts_does_not_say_otherwise():
    assert "no time" not in monitor("always(x > 0)", {"t": [0, 1, 2], "x": [1, -1, 1]}).explanation


def test_the_end_of_a_trace_that_is_not_judged_is_named():
    trace = {"t": [0, 8, 9, 10], "req": [0, 0, 5, 5], "gnt": [0] * 4}
    verdict = monitor("always(req >= 3 implies eventually[0, 5](gnt >= 3))", trace)
    assert verdict.holds and "the last 5 time units are not judged" in verdict.explanation


def approach(integrator="auto", **changes):
    """The gap closes ever faster, from a standstill."""
    document = {
        "variables": ["gap", "closing"],
        "inputs": {"a": {"range": [0.5, 1], "pieces": 4}},
        "flow": {"gap": "-closing", "closing": "a"},
        "init": "gap == 15 and closing == 0",
    }
    return build_model(**document | changes, horizon=5, integrator=integrator)


@pytest.mark.parametrize("integrator", ["taylor", "dop853"])
@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("always[0, 5](closing > 0.5 implies gap / closing > 2)", False),
        ("always[0, 5](closing > 0.5 implies gap / closing > 0.4)", True),
        ("always[1, 5](gap / closing > 0.4)", True),
        ("always[0, 5](closing > 3 implies gap / (closing - 2) > 0.8)", True),
        ("always[0, 5](gap >= 10 implies sqrt(gap - 10) < 3)", True),
        ("always[0, 5](gap > 10 implies log(gap - 10) > -3)", False),
        ("always[0, 5](gap < 3 implies asin(gap - 2) > 0.5)", True),
    ],
)
def test_a_comparison_may_have_no_value_where_it_is_not_needed(integrator, text, holds, tmp_path):
    run = simulate(approach(integrator), None, 5, inputs={"a": 1}, requirement=text)
    assert (run.status, run.holds) == ("done", holds)
    assert monitor(text, written(run, tmp_path)).holds is holds


def test_a_comparison_that_is_needed_and_has_no_value_is_named():
    text = "always[0, 5](sqrt(gap - 10) < 3)"
    run = simulate(approach(), None, 5, inputs={"a": 1}, requirement=text)
    assert run.holds is None
    assert run.verdict.explanation == "sqrt(gap - 10) < 3 has no finite value at t = 3.16228"
    assert (
        "sqrt(gap - 10) < 3 has no finite value"
        in falsify(approach(), requirement=text, simulations=5).closest["undefined"]
    )


@pytest.mark.parametrize("bounds", ["", "[0, 5]"])
@pytest.mark.parametrize("method", ["guided", "uniform", "cmaes"])
def test_searches_pass_through_states_in_which_a_comparison_has_no_value(method, bounds):
    model = requiring(approach(), f"always{bounds}(closing > 0.5 implies gap / closing > 2)")
    run = falsify(model, method, simulations=50)
    assert run.status == "falsified" and verify_witness(model, run.witness)
    assert run.witness["duration"] > 3


@pytest.mark.parametrize(("premise", "idle"), [("closing < -1", ["closing < -1"]), ("closing > 1", [])])
def test_a_search_for_a_set_tells_of_a_premise_that_never_held(premise, idle):
    run = falsify(approach(), "uniform", requirement=f"always({premise} implies gap > -50)", simulations=9)
    assert run.status == "exhausted" and (run.idle_premises or []) == idle


def test_a_noisy_box_is_run_once_and_its_signals_are_those_that_were_judged():
    calls = []

    def noisy(times, inputs, parameters):
        calls.append(len(calls))
        return {"y": np.full(len(times), float(len(calls)))}

    model = falsbench.signal_model(noisy, outputs=["y"], inputs={"u": {"range": [0, 1]}}, horizon=1, step=0.1)
    for times in (None, [0.25, 0.5]):
        calls.clear()
        run = simulate(model, None, 1, requirement="always(y < 1.5)", times=times, trace=True)
        assert run.holds and {*run.signals.y, *run.dense_signals().y} == {1.0} and len(calls) == 1


def test_a_box_with_a_state_is_run_once_too():
    calls = []

    def noisy(mode, state, duration):
        calls.append(duration)
        return [0, duration], [state, state + len(calls)]

    model = falsbench.black_box_model(noisy, variables=["x"], init="x == 0", horizon=1)
    run = simulate(model, None, 1, requirement="always[0, 1](x < 1.5)", times=[0.5, 1])
    assert (run.holds, run.signals.x.tolist(), len(calls)) == (True, [0.5, 1.0], 1)


def swing():
    return build_model(
        variables=["x", "v"],
        inputs={"u": {"range": [-1, 1], "pieces": 12, "min_gap": 2}},
        horizon=30,
        flow={"x": "v", "v": "u - x - 0.05 * v"},
        init="x == 0 and v == 0",
        requirements={"small": "always[0, 30](x < 3)"},
    )


@pytest.mark.parametrize("method", ["guided", "corners", "uniform"])
def test_the_steps_of_a_witness_lie_within_the_horizon_and_replay(method):
    model = swing()
    witness = falsify(model, method, simulations=500).witness
    times, values = witness["input_times"]["u"], witness["inputs"]["u"]
    assert max(times) <= 30 and verify_witness(model, witness)
    replay = simulate(model, None, 30, inputs={"u": Signal(times, values)})
    assert replay.robustness == pytest.approx(witness["robustness"])


def test_values_without_the_times_of_their_steps_do_not_pass_in_silence():
    with pytest.warns(UserWarning, match="the times of its steps are missing"):
        simulate(swing(), None, 30, inputs={"u": [1, -1] * 6})
    with pytest.raises(InputError, match="the times of its steps"), pytest.warns(UserWarning):
        simulate(swing(), None, 30, inputs={"u": [1, -1, 1]})


def test_a_state_needs_only_what_init_leaves_open():
    model = approach(init="10 <= gap <= 15 and closing == 2")
    assert simulate(model, {"gap": 12}, 0).state.tolist() == [12, 2]
    with pytest.raises(InputError, match="no value for gap"):
        simulate(model, {"closing": 1}, 0)


def test_an_input_at_its_limit_is_exactly_there():
    run = falsify(approach(), requirement="always[0, 5](gap > 2.50001)", simulations=50)
    assert run.witness["inputs"] == {"a": [1.0] * 4}


def random_formula(rng, depth):
    if depth == 0:
        signal = rng.choice(["x", "u", "held", "x - u", "t / 8", "abs(x - held)"])
        return f"{signal} {rng.choice(['<', '<=', '>', '>='])} {rng.choice([0.125, 0.25, 0.5, 0.75])}"
    first, second = (f"({random_formula(rng, rng.integers(depth))})" for _ in range(2))
    low = rng.choice([0, 0, 0.5, 1])
    bounds = rng.choice(
        [f"[{low}, {low + rng.choice([0, 0.01, 1, 2])}]", f"[{low}, inf]", ""], p=[0.7, 0.15, 0.15]
    )
    prefixed = [f"{word}{bounds} {first}" for word in ("always", "eventually", "historically", "once")]
    infixes = ("and", "or", "implies", "iff", *[f"until{bounds}", f"since{bounds}"] * 2)
    return rng.choice([f"not {first}", *prefixed, *(f"{first} {word} {second}" for word in infixes)])


@pytest.mark.parametrize("seed", [0, 9, 10])
def test_random_formulas_run_through_each_method_and_get_one_verdict(seed, tmp_path):
    rng, outcomes = np.random.default_rng(seed), set()
    loop = build_model(
        variables=["x", "held"],
        inputs={"u": {"range": [0, 1], "pieces": 8}},
        horizon=8,
        flow={"x": "u - x"},
        periodic=[{"every": 0.5, "do": {"held": "x"}}],
        init="x == 0 and held == 0",
    )
    for _ in range(8):
        text = f"{rng.choice(['always[0, 1]', 'eventually[1, 2]', ''])}({random_formula(rng, 2)})"
        model = requiring(loop, text)
        run = simulate(model, None, 8, inputs={"u": rng.random(8)})
        # With no time bound, a simulation that shows no violation leaves the verdict open.
        assert monitor(text, written(run, tmp_path)).holds is run.holds or model.requirement.is_endless, text
        for method in ("guided", "uniform", "corners", "annealing", "cmaes"):
            search = falsify(model, method, seed=seed, simulations=8)
            outcomes.add(search.status)
            assert search.witness is None or verify_witness(model, search.witness), (text, method)
    assert outcomes == {"falsified", "exhausted"}


@pytest.mark.parametrize("method", ["guided", "uniform"])
def test_memory_grows_with_the_pieces_and_not_with_their_square(method):
    def peak(pieces):
        model = approach(inputs={"a": {"range": [0.5, 1], "pieces": pieces}})
        tracemalloc.start()
        falsify(model, method, requirement="always[0, 4](eventually[0, 1](gap > -50))", simulations=2)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(4)  # what is loaded once
    assert peak(4000) < 6 * peak(1000)


@pytest.mark.parametrize(("unsafe", "is_instant"), [("age >= 3", True), ("age >= 2.99", False)])
def test_a_visit_to_unsafe_that_lasts_no_time_says_so(unsafe, is_instant):
    reset = [{"every": 3, "do": {"age": 0}}]
    model = build_model(variables=["age"], flow={"age": 1}, periodic=reset, init="age == 0", unsafe=unsafe)
    assert ("lasts no time" in falsify(model).witness.get("explanation", "")) is is_instant


@pytest.mark.parametrize("bounds", ["", "[0, 5]"])
def test_a_run_names_the_comparison_that_left_it_undecided(command, tmp_path, bounds):
    (tmp_path / "m.yaml").write_text(
        "variables: [x]\nhorizon: 5\nflow: {x: -1}\ninit: 1 <= x <= 2\n"
        f"requirements: {{r: 'always{bounds}(sqrt(x) < 5)'}}\n"
    )
    answer = command("run", "m.yaml", "method=uniform", "budget.simulations=3", "out=runs")
    assert "sqrt(x) < 5 has no finite value at t = 1." in answer.out + answer.err
    assert "It violated" not in answer.out


@pytest.mark.parametrize("bounds", ["", "[0, 2]"])
@pytest.mark.parametrize("quotient", ["2 * (1 - cos(x)) / x^2", "sin(x) / x", "(exp(x) - 1 - x) / x^2"])
def test_zero_over_zero_is_no_violation(quotient, bounds):
    model = build_model(variables=["x"], flow={"x": 1}, init="-1 <= x <= -0.5", horizon=2)
    text = f"always{bounds}({quotient} > 0)"
    assert simulate(model, [-0.7], 2, requirement=text).holds is not False
    assert falsify(model, "uniform", requirement=text, simulations=3).witness is None


def test_a_quotient_that_grows_at_its_pole_still_violates():
    model = build_model(variables=["x"], flow={"x": 1}, init="x == -0.7", horizon=2)
    for text in ("always[0, 2](1 / x < 5000)", "always(1 / x < 5000)"):
        assert falsify(model, "uniform", requirement=text, simulations=3).witness
