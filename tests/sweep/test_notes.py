import pytest

from falsbench import build_model, falsify
from falsbench.problem.problem import Problem
from falsbench.sweep.notes import notes_on

PLAIN = {
    "variables": ["x", "y"],
    "modes": {"a": {"flow": {"x": 1, "y": 0}, "invariant": "x <= 10"}},
    "init": {"box": {"x": [0, 1], "y": [0, 1]}},
    "unsafe": "x >= 3",
}


def notes(**changes):
    model = build_model(**PLAIN | changes)
    return list(map(str, notes_on(model, Problem(model))))


@pytest.mark.parametrize(
    "unsafe",
    [
        "x >= 3",
        "x > 1",
        "x + y > 2",
        "x^2 + y^2 == 25",
        "x * y >= 500",
        "x == 10",
        "abs(y) > 40",
        "sin(y) * y > 900",
    ],
)
def test_a_sound_model_has_none(unsafe):
    assert notes(unsafe=unsafe) == []


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"unsafe": "x >= 3 and x <= 2"}, "warning: Unsafe is empty"),
        ({"unsafe": "x >= 11"}, "warning: Unsafe is empty"),
        ({"unsafe": "2 < x < 1"}, "warning: Unsafe is empty"),
        ({"unsafe": "x + y >= 5 and x + y <= 4"}, "empty"),
        ({"unsafe": "x > 10"}, "empty"),
        ({"unsafe": "x >= 1"}, "warning: Init meets Unsafe, for example at x=1,"),
        ({"unsafe": "x + y >= 1.999"}, "warning: Init meets Unsafe"),
        ({"unsafe": "x <= 5"}, "warning: Init meets Unsafe"),
        ({"inputs": {"u": {"range": [0, 1]}}}, "held constant, so signals that vary are not searched: u."),
        ({"inputs": {"u": {"range": [0, 1], "pieces": 3, "every": 2}}}, "u every 2 until time 4"),
        ({"init": "x == 0 and y >= 0", "bounds": {"y": [0, 4]}}, "sampled only from y in [0, 4]"),
    ],
)
def test_what_makes_a_search_partial_or_pointless(changes, note):
    (only,) = notes(**changes)
    assert note in only


def test_falsify_passes_them_on():
    run = falsify(build_model(**PLAIN | {"unsafe": "x <= 5"}))
    assert run.witness["duration"] == 0 and "Init meets Unsafe" in run.notes[0]


@pytest.mark.parametrize(("last", "is_cut_off"), [("c", False), ("a", True)])
def test_an_unsafe_mode_to_which_no_transitions_lead(last, is_cut_off):
    def mode(target):
        return {"flow": {"x": 1, "y": 0}, "transitions": [{"guard": "x == 2", "to": target}]}

    modes = {"a": mode("b"), "b": mode(last), "c": mode("a")}
    found = notes(modes=modes, init={"mode": "a", **PLAIN["init"]}, unsafe={"mode": "c"})
    assert ["No transitions lead" in note for note in found] == [True] * is_cut_off


def test_what_is_not_searched_is_told_only_where_nothing_is_found():
    def told(unsafe):
        stepped = {"inputs": {"u": {"range": [0, 1], "pieces": 3, "every": 2}}, "unsafe": unsafe}
        return falsify(build_model(**PLAIN | stepped), simulations=20).notes

    assert told("x >= 3") == () and ["fixed times" in note for note in told("y >= 3")] == [True]


def test_many_simulations_that_end_early_are_warned_of():
    half_undefined = {"a": {"flow": {"x": "sqrt(y - 0.5)", "y": 0}}}
    run = falsify(build_model(**PLAIN | {"modes": half_undefined}), "uniform", T=1, M=20)
    (warning,) = run.notes
    assert warning.startswith(
        f"warning: {run.endings['diverged']['count']} of 20 simulations by uniform ended"
    )
