"""Flows and assignments."""

import math

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate


@pytest.mark.parametrize(
    "flow",
    [
        "x' == y & y' == -x",
        "x'=y && y' = -x",
        "(x' == y) & ((y' == (-x)) & true)",
        "y == x' & 2*y' + 2*x == 0",
        "x ' == (y + 1) - (1)\n&\ny’ == −x",
        "x' == 10^-1 * 1e1 * y & y' == +-.5 * 2 * x",
    ],
)
def test_spellings_of_a_flow(sx, flow):
    model = sx.single("x y", sx.location("a", flow), initially="x == 0 & y == 1")
    assert simulate(model, [0, 1], 1).state == approx([math.sin(1), math.cos(1)])


@pytest.mark.parametrize("sign", [":=", "' :=", "' ==", " =", "' ="])
def test_assignments_are_simultaneous(sx, sign):
    model = sx.single(
        "x y",
        sx.location("a", "x' == 1 & y' == 0"),
        sx.location("b", "x' == 0 & y' == 0"),
        sx.transition("a", "b", "x >= 1", f"x{sign} y & y{sign} x"),
        initially="x == 0 & y == 5 & loc() == a",
    )
    assert simulate(model, [0, 5], 2).state == approx([5, 1])


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        ("x' == 1 | x' == 2", "no 'or' between them"),
        ("x' * x' <= 1", "must be linear"),
        ("x' == 1 with offset support_function(x >= 0)", "support_function"),
        ("x' == 1 & x' == 2", "two different equations for x"),
        ("x == 1", "an equation or limits"),
        ("x'^2 == 1", "cannot solve for x'"),
        ("xx' == 1", "did you mean 'x'"),
        ("x' == 0,5", "decimal comma"),
        ("x' == 1 &", "an equation is missing"),
        ("x' == (1 & y' == 2", r"in 'x' == \(1"),
        ("x' == __import__(y)", "unknown function"),
        ("x' == s", "unknown symbol 's'"),
        ("k' == 1", "k cannot change"),
        ("(" * 500 + "x' == 1" + ")" * 500, "nested more than"),
    ],
    ids=lambda text: text[:24],
)
def test_a_flow_is_refused_by_name_and_place(sx, flow, cause):
    with pytest.raises(InputError, match=rf"m.xml, line 6: flow of location a in sys: .*{cause}"):
        sx.single("x y k:const", sx.location("a", flow), initially="x == 0 & y == 0 & k == 1")


@pytest.mark.parametrize("assignment", ["x := [0, 1", "k := [0, 1]", "x == 1", "k := 2", "x := 1 & x' == x"])
def test_an_assignment_is_refused_by_place(sx, assignment):
    with pytest.raises(InputError, match="line 6: assignment of transition a -> a in sys"):
        body = sx.location("a", "x' == 1"), sx.transition("a", "a", "x >= 1", assignment)
        sx.single("x k:const", *body, initially="x == 0 & k == 1")
