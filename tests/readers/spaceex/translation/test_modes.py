"""What a location and its transitions become, in one component."""

import pytest
from pytest import approx

from falsbench.evaluation.api import simulate

OTHER_TIMES = "may fire later"


def noted(model, words):
    return any(words in note for note in model.notes)


def test_a_transition_waits_for_the_targets_invariant_after_the_reset(sx):
    model = sx.single(
        "x",
        sx.location("a", "x' == 1"),
        sx.location("b", "x' == 0", "x >= 6"),
        sx.transition("a", "b", "x >= 1", "x := 2*x"),
        initially="x == 0 & loc(sys) == a",
    )
    assert simulate(model, [0], 5).jumps == [(approx(3), "a", "b")]


def test_invariants_alone_switch(sx):
    model = sx.single(
        "x",
        sx.location("a", "x' == 1", "x <= 1"),
        sx.location("b", "x' == 2", "x >= 1"),
        sx.transition("a", "b"),
        initially="x == 0",
    )
    assert simulate(model, [0], 2).state == approx([3])
    assert sx.remarks(model) == []


@pytest.mark.parametrize(
    ("invariant", "guard", "open_choice"),
    [
        ("x <= 1", "x >= 1", False),
        ("2*x + y <= 2", "x >= 1 - y/2 & y < 7", False),
        ("-1 <= x <= 1", "x == 1 | x <= -1", False),
        ("x <= 1", "x >= 0.999999", True),
        ("x <= 1", "x >= 1 | x <= -1", True),
        ("", "x == 1", True),
        ("y <= 0", "y >= 0", True),  # y does not move, so the border can be followed for any time
    ],
)
def test_other_firing_times_are_noted(sx, invariant, guard, open_choice):
    model = sx.single(
        "x y",
        sx.location("a", "x' == 1 & y' == 0", invariant),
        sx.location("b", "x' == 1 & y' == 0"),
        sx.transition("a", "b", guard),
        initially="x == 0 & y == 0",
    )
    assert noted(model, OTHER_TIMES) == open_choice


def test_an_urgent_transition_has_no_other_firing_times(sx):
    urgent = sx.transition("a", "a", "x >= 1", "x := 0").replace("source", 'asap="true" source')
    assert sx.remarks(sx.single("x", sx.location("a", "x' == 1"), urgent, initially="x == 0")) == []


def test_a_stutter_loop_is_left_out_with_a_note(sx):
    model = sx.single(
        "x", sx.location("a", "x' == 1"), sx.transition("a", "a", "", "x' == x"), initially="x==0"
    )
    assert simulate(model, [0], 2).state == approx([2])
    assert noted(model, "Self-loops that change nothing are left out, in: a")


@pytest.mark.parametrize(("guard", "status", "x"), [("x >= 0", "done", 12), ("x >= 5", "left_invariant", 1)])
def test_no_time_passes_in_a_false_flow(sx, guard, status, x):
    model = sx.single(
        "x",
        sx.location("a", "x' == 1"),
        sx.location("b", "false"),
        sx.location("c", "x' == 1"),
        sx.transition("a", "b", "x >= 1"),
        sx.transition("b", "c", guard, "x := x + 10"),
        initially="x == 0 & loc() == a",
    )
    end = simulate(model, [0], 2)
    assert (end.status, end.state[0]) == (status, approx(x))


@pytest.mark.parametrize("flow", ["", "true"])
def test_a_variable_without_a_flow_is_held_with_a_note(sx, flow):
    body = sx.location("a", "x' == 1"), sx.location("b", flow), sx.transition("a", "b", "x >= 1")
    model = sx.single("x", *body, initially="x == 0 & loc() == a")
    assert simulate(model, [0], 3).state == approx([1])
    assert noted(model, "lets it change: x in b")


def test_locations_of_one_name_stay_apart(sx):
    first, second = (sx.location(k, f"x' == {k}").replace(f'name="{k}"', 'name="on"') for k in (1, 2))
    model = sx.single("x", first, second, initially="x == 0 & loc() == on")
    assert [simulate(model, [0], 1, mode).state[0] for mode in ("on_1", "on_2")] == approx([1, 2])


def test_a_valve_that_may_shut_later_says_so(sx):
    body = sx.location("open", "h' == 1", "h <= 5"), sx.location("shut", "h' == 0")
    model = sx.single("h", *body, sx.transition("open", "shut", "h >= 2"), initially="h == 0")
    (note,) = sx.remarks(model)
    assert note.endswith("or not at all: open -> shut.")


def test_a_border_along_which_the_flow_slides_forces_nothing(sx):
    body = sx.location("a", "x' == 1 & y' == 1", "x <= y"), sx.location("b", "x' == 1 & y' == 1")
    model = sx.single("x y", *body, sx.transition("a", "b", "x >= y"), initially="x == 0 & y == 0")
    assert noted(model, OTHER_TIMES)


@pytest.mark.parametrize(
    ("first", "second", "target", "branches"),
    [
        ("x >= 1", "x >= 1", "c", True),
        ("x >= 1", "x >= 1", "b", False),
        ("x >= 1", "x <= -1", "c", False),
        ("x >= 1 & x + y > 0", "x >= 1 & x + y <= 0", "c", False),
        ("x >= 1 | x <= -1", "x == 0", "c", False),
    ],
)
def test_other_branches_are_noted(sx, first, second, target, branches):
    locations = (sx.location(name, "x' == y & y' == 0", "-1 <= x <= 1") for name in "abc")
    jumps = sx.transition("a", "b", first), sx.transition("a", target, second)
    model = sx.single("x y", *locations, *jumps, initially="x == 0 & y == 1")
    assert noted(model, "able to fire at once in: a.") == branches
