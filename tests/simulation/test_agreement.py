"""Random small automata: the Taylor engine against scipy, which shares no integration code with it."""

from functools import cache

import numpy as np
import pytest

from falsbench.evaluation.verification import verify_witness
from falsbench.readers.python.models import build_model
from falsbench.simulation.ivp import ScipySimulator
from falsbench.simulation.taylor import TaylorSimulator
from falsbench.simulation.taylor.compiler import kernel

SEEDS = range(24)
LENGTH = 4.0
CURVES = ["sin({a})", "cos({a} * {b})", "tanh(2 * {a})", "abs({a})", "min({a}, {b})", "exp(-{a}^2)"]
CURVES += ["sqrt(1 + {a}^2)", "log(2 + sin({a}))", "{a} / (1 + {b}^2)", "max({a}, 0.2) * cos({b})"]


class Author:
    """Writes an automaton whose flows grow at most linearly, so that no trajectory blows up."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.variables = ["x", "y", "z"][: self.rng.integers(2, 4)]
        self.modes = ["a", "b", "c"][: self.rng.integers(2, 4)]
        self.outside = self.pick([[], [], ["t"], ["u"]])

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def number(self, size=1.0):
        return f"({size * self.rng.uniform(-1, 1):.6f})"

    def affine(self):
        return " + ".join([*(f"{self.number()} * {name}" for name in self.variables), self.number(0.5)])

    def formula(self):
        a, b = self.rng.permutation(self.variables + self.outside)[:2]
        return self.affine() + self.pick(["", f" + {self.number()} * {self.pick(CURVES).format(a=a, b=b)}"])

    def condition(self):
        left, right, name = self.formula(), self.affine(), self.pick(self.variables)
        return self.pick(
            [
                f"{left} >= 0.3",
                f"{left} > 0.3",
                f"{right} == 0",
                f"{left} >= 0 and {right} <= 0",
                f"{left} >= 0.8 or {right} >= 0.8",
                f"{right} == 0 and {left} > 0",
                f"0 <= {name} - {self.number()} <= 1e-6",
                f"(x - {self.number()})^2 + (y - {self.number()})^2 <= 0.3",
            ]
        )

    def mode(self, name):
        flow = {variable: self.formula() for variable in self.variables}
        flow["x"] += " + 2 * y"  # a turn, so that borders are met again and again
        flow["y"] += " - 2 * x"
        transitions = []
        for _ in range(self.rng.integers(1, 3)):
            reset = self.pick([{}, {}, {"x": self.affine()}, {"x": "y", "y": self.formula()}])
            target = self.pick([mode for mode in self.modes if mode != name])
            transitions.append({"guard": self.condition(), "to": target, "reset": reset})
        invariant = self.pick([None, None, f"{self.formula()} <= 2"])
        return {"flow": flow, "transitions": transitions, "invariant": invariant}

    def document(self):
        return {
            "variables": self.variables,
            "inputs": {"u": {"range": [-1, 1], "pieces": 3, "every": 0.9}} if "u" in self.outside else None,
            "modes": {name: self.mode(name) for name in self.modes},
            "init": {"box": dict.fromkeys(self.variables, (-1, 1))},
            "unsafe": self.condition(),
        }


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """Generating code for each automaton would take ten times as long as all else. One test does so."""
    monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)


@cache
def model_of(seed):
    return build_model(**Author(seed).document())


@cache
def case(seed):
    system, rng = model_of(seed).system, np.random.default_rng([seed, 1])
    inputs = {name: rng.uniform(-1, 1, 3) for name in system.inputs}
    start = system.state(rng.uniform(-1, 1, len(system.variables)), "a", inputs)
    return TaylorSimulator(system), ScipySimulator(system), start


def assert_same(ours, theirs):
    assert ours.status == theirs.status
    if ours.status == "zeno":  # each gives up after its own number of jumps
        assert ours.time == pytest.approx(theirs.time, abs=1e-3)
        return
    size = max(1, np.abs(theirs.sensitivity).max())
    error = 1e-7 * max(1, size / 1e3)  # a trajectory that amplifies its start amplifies errors too
    assert [jump[1:] for jump in ours.jumps] == [jump[1:] for jump in theirs.jumps]
    np.testing.assert_allclose([j.time for j in ours.jumps], [j.time for j in theirs.jumps], atol=error)
    assert (ours.time, ours.end.mode) == (pytest.approx(theirs.time, abs=error), theirs.end.mode)
    np.testing.assert_allclose(ours.end.x, theirs.end.x, rtol=1e-7, atol=error)
    if ours.status == "done":
        np.testing.assert_allclose(ours.rate, theirs.rate, rtol=1e-6, atol=10 * error)
        np.testing.assert_allclose(ours.sensitivity, theirs.sensitivity, atol=10 * error * size)


@pytest.mark.parametrize("seed", SEEDS)
def test_states_jumps_and_sensitivities_agree(seed):
    taylor, library, start = case(seed)
    assert_same(taylor.run(start, LENGTH, sensitivity=True), library.run(start, LENGTH, sensitivity=True))


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_generated_code_agrees(seed, monkeypatch):
    monkeypatch.undo()
    _, library, start = case(seed)
    ours = TaylorSimulator(library.system).run(start, LENGTH, sensitivity=True)
    assert_same(ours, library.run(start, LENGTH, sensitivity=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_backward_runs_agree_and_forward_runs_undo_them(seed):
    taylor, library, start = case(seed)
    # A run that ends early may end amid jumps, so go back from a little before that.
    end = taylor.run(start, 0.9 * taylor.run(start, LENGTH / 2).time).end
    back = taylor.run(end, -LENGTH / 3, sensitivity=True)
    assert_same(back, library.run(end, -LENGTH / 3, sensitivity=True))
    if back.status != "zeno" and back.time > 1e-3:
        # A backward run may end on a border, so the way back starts a little short of its end.
        length = 0.97 * back.time
        again = library.run(taylor.run(end, -length).end, length)
        assert again.status == "done"
        np.testing.assert_allclose(again.end.x, end.x, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_stop_in_unsafe_or_neither(seed):
    taylor, library, start = case(seed)
    ours, theirs = (simulator.run(start, LENGTH, stop_at_unsafe=True) for simulator in (taylor, library))
    assert ours.status == theirs.status
    if ours.status == "unsafe" and taylor.system.contains(taylor.system.init, start):
        for time in (ours.time, theirs.time):
            assert verify_witness(model_of(seed), {**taylor.system.describe(start), "duration": time}).holds


def test_the_automata_are_lively():
    runs = [taylor.run(start, LENGTH) for taylor, _, start in map(case, SEEDS)]
    assert sum(run.status == "done" and len(run.jumps) >= 2 for run in runs) >= len(SEEDS) / 3
    assert {run.status for run in runs} >= {"done", "left_invariant", "zeno"}
