"""The monitor, on cases worked out by hand and against two other monitors."""

import math
import os
import subprocess
import sys
import weakref
from functools import cache

import numpy as np
import pytest

import falsbench
from falsbench.formulas.condition import And, Atom
from falsbench.formulas.numeric import Function
from falsbench.temporal.formula import FUTURE, PAST, UNIVERSAL, Op
from falsbench.temporal.monitor import Monitor
from falsbench.temporal.plain import plain_verdict
from falsbench.temporal.verdict import Verdict

INF = math.inf
RISE, DIP, PEAK = {"x": [1, 2, 3]}, {"x": [1, 0, 1]}, {"x": [0, 10, 4]}
SHIFT = {"t": [0, 1, 1, 1, 3], "g": [1, 1, 3, 2, 2]}  # from 1 to 2, by way of 3

# The formula, the trace, and (holds, robustness) for linear and for step signals, if that differs.
BY_HAND = [
    ("eventually[0,5](x >= 4)", RISE, (None, -1)),
    ("always[3,5](x >= 0)", RISE, (None, INF)),
    ("always[0,5](x < 2)", RISE, (False, -1)),
    ("always[0,2](x >= 0)", DIP, (True, 0)),
    ("always[0,2](x > 0)", DIP, (False, 0)),
    ("g == 2 implies b >= 0", {"g": [2], "b": [-1]}, (False, 0)),
    ("(x >= 0) until[1,2] (y >= 0)", {"x": [-1, 5, 5], "y": [-9, -9, 3]}, (False, -1)),
    ("(x >= 0) until[0,2] (y >= 0)", {"x": [5, 5, 5, 5], "y": [-1, -1, 2, 9]}, (True, 2)),
    ("(x >= 0) until[0,2] (y >= 0)", {"x": [1, 1, -4], "y": [-2, -2, 3]}, (False, -0.5), (True, 1)),
    ("always[0.2,0.4](x >= 1)", PEAK, (True, 1), (False, -1)),
    ("eventually[1.5,1.5](x >= 1)", PEAK, (True, 6), (True, 9)),
    ("eventually[0,1](x >= 0 and y >= 0)", {"x": [-1, 3], "y": [3, -1]}, (True, 1), (False, -1)),
    ("eventually[0,0.3](x >= 0)", {"t": [k * 0.1 for k in range(4)], "x": [-1, -1, -1, 2]}, (True, 2)),
    # Windows with nothing in them, and operators without bounds
    ("historically[1,2](x > 5)", RISE, (True, INF)),
    ("once[1,2](x > 0)", RISE, (False, -INF)),
    ("eventually(x > 3)", RISE, (False, 0)),
    ("always(eventually[0,1](x >= 2))", RISE, (True, 0)),
    ("always(eventually[0,5](x >= 4))", RISE, (None, -1)),
    ("always[0,1e300](x > 0)", RISE, (None, 1)),
    # The states of one instant: each is seen, but none by a window that opens after it
    ("always(g < 3)", SHIFT, (False, 0)),
    ("always(g == 2 implies always[0,1](g == 2))", SHIFT, (True, 0)),
    ("always(g == 3 implies eventually[0,0](g == 2))", SHIFT, (True, 0)),
    ("always(g == 2 implies once(g == 3))", SHIFT, (True, 0)),
    ("(g < 2) until (g == 2)", SHIFT, (False, -1)),
    # It is the signals that are straight between samples, and not what is computed from them
    ("always(abs(x) > 0.5)", {"x": [-1, 1]}, (False, -0.5), (True, 0.5)),
    ("always(x^2 + y^2 > 1)", {"x": [-2, 2], "y": [0.5, 0.5]}, (False, -0.75), (True, 3.25)),
    ("eventually(x * y > 0.2)", {"x": [0, 1], "y": [1, 0]}, (True, 0.05), (False, -0.2)),
    ("eventually(x == 0.3)", {"x": [0, 1]}, (True, 0), (False, -0.3)),
    ("always(t > 0.5 implies x > 1)", RISE, (True, 0.25), (False, 0)),
    ("x + y <= 0.3", {"x": [0.1], "y": [0.2]}, (True, 0)),
    ("eventually[0,0.3](x > 0)", {"t": 1.7e9 + 0.1 * np.arange(4), "x": [-1, -1, -1, 2]}, (True, 2)),
]


def timed(columns):
    return {"t": range(len(next(iter(columns.values())))), **columns}


@pytest.mark.parametrize("shape", ["linear", "step"])
@pytest.mark.parametrize("case", BY_HAND, ids=lambda case: case[0])
def test_cases_worked_out_by_hand(case, shape):
    text, columns, *answers = case
    holds, robustness = answers[-1 if shape == "step" else 0]
    verdict = falsbench.monitor(text, timed(columns), shape)
    assert (verdict.holds, verdict.robustness) == (holds, pytest.approx(robustness, abs=1e-6))
    assert plain_verdict(verdict.formula, verdict.readings) is holds


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        relation = rng.choice(["<", "<=", ">", ">=", "==", "!="], p=[0.22] * 4 + [0.06] * 2)
        return f"{rng.choice(['x', 'y', 'x - y'])} {relation} {rng.integers(-2, 3)}"
    first, second = (f"({random_formula(rng, depth - 1)})" for _ in range(2))
    low = rng.choice([0, 0, 1, 2])
    bounds = rng.choice([f"[{low}, {low + rng.integers(4)}]", f"[{low}, inf]"], p=[0.8, 0.2])
    prefixed = [f"{word}{bounds} {first}" for word in ("always", "eventually", "historically", "once")]
    infixes = ("and", "or", "implies", "iff", f"until{bounds}", f"until{bounds}", f"since{bounds}")
    return rng.choice([f"not {first}", *prefixed, *prefixed[:2], *(f"{first} {w} {second}" for w in infixes)])


def random_trace(rng, repeats=True):
    times = np.append(0, np.cumsum(rng.choice([0, 1, 1, 2] if repeats else [1, 2], rng.integers(9))))
    return {"t": times, "x": rng.integers(-3, 4, len(times)), "y": rng.integers(-3, 4, len(times))}


def brute_force(formula, rows, gaps, as_truth, horizon, steps=()):
    """The definition, on a list of moments (t, x, y). Those marked in `gaps` stand for open gaps."""
    times = rows[:, 0]
    is_arrival = np.append(times[:-1] == times[1:], False) & np.append(False, times[1:] > times[:-1])

    def of_condition(condition):
        if isinstance(condition, Atom):
            margins = Function([condition.expr], ["t", "x", "y"])(rows)[:, 0]
            if as_truth:
                return np.array([INF if condition.accepts(margin) else -INF for margin in margins])
            return -abs(margins) if condition.relation == "==" else margins
        return (np.min if isinstance(condition, And) else np.max)(
            [*map(of_condition, condition.parts)], axis=0
        )

    def reach(formula, hold, goal, now):
        first, last = formula.low, formula.high
        if formula.op in FUTURE and last == INF:
            last = max(first, horizon - formula.lookahead_of_parts - times[now])
        best, held = -INF, INF
        for then in range(now, -1, -1) if formula.op in PAST else range(now, len(rows)):
            distance, met = abs(times[then] - times[now]), goal[then]
            is_old_value = formula.op in PAST and times[then] + 0.5 in steps and distance > first
            if gaps[then] and then != now and not is_old_value:  # a part of the gap comes before its moments
                held = min(held, hold[then])
            opens_here = 0 < distance == (last if formula.op in PAST else first)
            if opens_here and is_arrival[then] and not is_arrival[now]:
                met = -INF if formula.op in PAST else min(met, goal[then + 1])
            if first <= distance <= last:
                best = max(best, min(held, met))
            held = min(held, hold[then])
        is_open = as_truth and formula.op in FUTURE and times[now] + last > times[-1]
        return max(best, min(held, 0)) if is_open else best

    @cache
    def values(formula):
        parts = [values(part) for part in formula.parts]
        if formula.op not in FUTURE + PAST:
            return {
                Op.COMPARISON: lambda: of_condition(formula.condition),
                Op.NOT: lambda: -parts[0],
                Op.AND: lambda: np.min(parts, axis=0),
                Op.OR: lambda: np.max(parts, axis=0),
                Op.IMPLIES: lambda: np.maximum(-parts[0], parts[1]),
            }[formula.op]()
        sign, hold = -1 if formula.op in UNIVERSAL else 1, parts[0] if parts[1:] else np.full(len(rows), INF)
        return sign * np.array([reach(formula, hold, sign * parts[-1], now) for now in range(len(rows))])

    return values(formula)[0]


@pytest.mark.parametrize("seed", range(6))
def test_on_steps_it_equals_the_definition(seed):
    """With whole times and bounds, the whole times and the gaps between them are all that there is."""
    rng, verdicts = np.random.default_rng(seed), set()
    for _ in range(100):
        text, trace = random_formula(rng, 3), random_trace(rng)
        given = falsbench.monitor(text, trace, "step")
        horizon = trace["t"][-1] + rng.choice([0, 0, 3, INF])
        verdict, samples, rows = (
            Verdict(given.formula, given.readings, horizon),
            [*zip(*trace.values(), strict=True)],
            [],
        )
        for (time, *values), (later, *_) in zip(samples, [*samples[1:], samples[-1]], strict=True):
            rows += [(each, *values) for each in [time, *np.arange(time + 0.5, later, 0.5)]]
        rows = np.array(rows, float)
        truth, margin = (
            brute_force(verdict.formula, rows, rows[:, 0] % 1 > 0, each, horizon, trace["t"])
            for each in (True, False)
        )
        holds = {INF: True, 0: None, -INF: False}[truth]
        assert (verdict.holds, verdict.robustness) == (holds, margin), (text, trace, horizon)
        assert plain_verdict(verdict.formula, verdict.readings, horizon) is holds, (text, trace, horizon)
        verdicts.add(holds)
    assert verdicts == {True, False, None}


@pytest.mark.parametrize("seed", range(3))
def test_on_lines_it_is_the_limit_of_the_definition_on_a_fine_grid(seed):
    rng, step, steepest = np.random.default_rng(seed), 1 / 16, 12
    for _ in range(25):
        text, trace = random_formula(rng, 2), random_trace(rng, repeats=False)
        verdict, times = falsbench.monitor(text, trace), np.arange(0, trace["t"][-1] + step / 2, step)
        rows = np.column_stack([np.interp(times, trace["t"], column) for column in trace.values()])
        margin = brute_force(verdict.formula, rows, np.zeros(len(rows), bool), False, times[-1])
        assert verdict.robustness == pytest.approx(margin, abs=steepest * step), (text, trace)


@pytest.mark.parametrize("seed", range(5))
def test_on_lines_the_plain_monitor_confirms_verdict_and_robustness(seed):
    """Without negations, the verdict turns where all thresholds are raised by the robustness."""
    rng = np.random.default_rng(seed)
    for _ in range(100):
        text, trace = random_formula(rng, 3), random_trace(rng)
        verdict = falsbench.monitor(text, trace)
        assert plain_verdict(verdict.formula, verdict.readings) is verdict.holds, (text, trace)

        trace = {name: column + rng.random(len(column)) for name, column in random_trace(rng).items()}
        trace["t"].sort()
        text = positive_formula(rng, 3)
        verdict = falsbench.monitor(text, trace)
        if verdict.formula.lookahead <= np.ptp(trace["t"]) and math.isfinite(verdict.robustness):
            for push, holds in ((-1e-7, True), (1e-7, False)):
                pushed = falsbench.monitor(text.replace("> 0", f"> {verdict.robustness + push}"), trace)
                assert plain_verdict(pushed.formula, pushed.readings) is holds, (text, trace)


@pytest.mark.parametrize("shape", ["linear", "step"])
def test_the_value_at_the_start_is_that_of_the_whole_signal(shape):
    """A verdict takes a shorter way to it."""
    rng = np.random.default_rng(0)
    for _ in range(200):
        text, trace = random_formula(rng, 2), random_trace(rng)
        given = falsbench.monitor(text, trace, shape)
        monitor = Monitor(given.readings, trace["t"][-1] + rng.choice([0, 3, INF]))
        for semantics in (monitor.truth, monitor.robustness):
            whole = monitor.operators.read_one(semantics(given.formula), 0.0, 0)
            assert semantics.at(given.formula, 0.0) == pytest.approx(whole, abs=1e-9), (text, trace)


def test_a_verdict_frees_its_signals_without_the_garbage_collector():
    verdict = falsbench.monitor("always[0,1](eventually[0,1](x > 1))", timed(RISE))
    monitor = weakref.ref(verdict.monitor)
    del verdict
    assert monitor() is None


def positive_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x > 0", "y > 0", "-x > 0", "x - y > 0"])
    first, second = (f"({positive_formula(rng, depth - 1)})" for _ in range(2))
    bounds = str(sorted((2 * rng.random(2) * [rng.integers(2), 1]).tolist()))
    prefixed = [f"{word}{bounds} {first}" for word in ("always", "eventually", "historically", "once")]
    infixes = ("and", "or", f"until{bounds}", f"since{bounds}")
    return rng.choice([*prefixed, *(f"{first} {word} {second}" for word in infixes)])


@pytest.mark.parametrize("shape", ["linear", "step"])
def test_the_cause_has_the_robustness_of_the_whole_and_each_verdict_its_sentence(shape):
    rng = np.random.default_rng(0)
    for _ in range(200):
        text, trace = random_formula(rng, 3), random_trace(rng, repeats=False)
        verdict = falsbench.monitor(text, trace, shape)
        assert "t = " in verdict.explanation and isinstance(verdict.idle_premises, list)
        assert (verdict.cause is None) == math.isinf(verdict.robustness)
        if verdict.cause:
            comparison, time = verdict.cause
            near = np.clip([time - 1e-8, time, time + 1e-8], 0, trace["t"][-1])
            margins = [
                falsbench.monitor(f"always[{t}, {t}]({comparison})", trace, shape).robustness for t in near
            ]
            assert min(abs(np.abs(margins) - abs(verdict.robustness))) < 1e-6, (text, trace)


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("always[0,4](x < 2)", "x < 2 fails from t = 0.5 to 2.5"),
        ("always(x < 4)", "x < 4 fails from t = 1 to 2"),
        ("always(x >= 0)", "x >= 0 holds all the time from t = 0 to 4"),
        ("eventually[1,3](x > 5)", "x > 5 fails all the time from t = 1 to 3"),
        (
            "always(x >= 4 implies eventually[0,1](x < 1))",
            "x >= 4 holds at t = 1, but x < 1 fails all the time from t = 1 to 2",
        ),
        (
            "(x < 2) until (y > 0)",
            "x < 2 fails at t = 0.5, before any time in the window at which y > 0 holds",
        ),
        ("(x < 5) until (y >= 0)", "y >= 0 holds at t = 3.5, and x < 5 until then"),
        ("always[0,9](x < 5)", "the trace ends at t = 4, and the formula looks up to 9"),
    ],
)
def test_the_sentence_says_what_failed_and_when(text, sentence):
    assert (
        falsbench.monitor(text, timed({"x": [0, 4, 4, 0, 0], "y": [-1, -1, -1, -1, 1]})).explanation
        == sentence
    )


def test_a_premise_is_idle_unless_it_holds_where_it_matters():
    texts = ["always[0,0.5](x > 2 implies x > 5)", "always(x > 2 implies x > 0)"]
    assert [falsbench.monitor(text, timed(RISE)).idle_premises for text in texts] == [["x > 2"], []]


def test_a_premise_outside_all_windows_matters_only_at_the_start():
    texts = ["x > 1 implies always(x > 5)", "x >= 1 implies always(x > 0)"]
    assert [falsbench.monitor(text, timed(RISE)).idle_premises for text in texts] == [["x > 1"], []]


def test_signals_do_not_grow_with_each_operator():
    rng = np.random.default_rng(0)
    trace = {"t": np.cumsum(rng.random(1000)), "x": rng.normal(size=1000)}
    verdict = falsbench.monitor("always[0.1, 0.4] eventually[0.2, 0.6] " * 10 + "x > 0", trace)
    assert len(verdict.monitor.robustness(verdict.formula)) < 3000


def test_it_runs_uncompiled():
    code = (
        "import falsbench; print(falsbench.monitor('G[0,1](x>0 U[0.5,1] x>2)', dict(t=[0,1,2], x=[1,2,3])))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code], env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("<Verdict holds=False, robustness=0>\n", "")
