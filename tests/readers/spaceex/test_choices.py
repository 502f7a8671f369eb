"""What SpaceEx leaves open, from the file to a witness."""

from dataclasses import replace
from pathlib import Path

import pytest

from falsbench import InputError, falsify, load_model
from falsbench.evaluation.verification import verify_witness

PUBLIC = sorted((Path(__file__).resolve().parents[4] / "shared" / "spaceex-choices").glob("*/*.xml"))
MISLABELLED = "ETCS2"  # its forbidden set needs time < 0, and time starts at 0 and only rises


def is_falsified(model, M=300):
    witness = falsify(model, M=M).witness
    assert witness is None or verify_witness(model, witness)
    return witness is not None


@pytest.mark.parametrize(("x", "reached"), [(1.99, True), (2.01, False)])
def test_rates_in_an_interval(sx, x, reached):
    body = sx.location("a", "1 <= x' <= 2 & c' == 1", "c <= 1")
    assert is_falsified(sx.single("x c", body, initially="x == 0 & c == 0", forbidden=f"x >= {x}")) == reached


@pytest.mark.parametrize("assignment", ["x := [0, 3]", "0 <= x' & x' <= x + 2"])
@pytest.mark.parametrize(("x", "reached"), [(2.99, True), (3.01, False)])
def test_an_assignment_in_an_interval(sx, assignment, x, reached):
    body = sx.location("a", "x' == 1", "x <= 1"), sx.location("b", "x' == 0")
    jump = sx.transition("a", "b", "x >= 1", assignment)
    model = sx.single("x", *body, jump, initially="x == 0 & loc() == a", forbidden=f"x >= {x}")
    assert is_falsified(model) == reached


def test_an_urgent_transition_cannot_wait(sx):
    body = sx.location("a", "x' == 1"), sx.location("b", "x' == 0")
    lazy = sx.transition("a", "b", "x >= 1")
    for jump, reached in (lazy, True), (lazy.replace("source", 'asap="true" source'), False):
        model = sx.single("x", *body, jump, initially="x == 0 & loc() == a", forbidden="x >= 1.01")
        assert is_falsified(model) == reached
        assert not is_falsified(replace(model, searches_choices=False), M=50)


@pytest.mark.parametrize(("x", "reached"), [(2.9, True), (3.1, False)])
def test_an_input_varies_within_the_range_of_each_location(sx, x, reached):
    body = (
        sx.location("a", "x' == u & c' == 1", "0 <= u <= 1 & c <= 1"),
        sx.location("b", "x' == u & c' == 1", "1.5 <= u <= 2 & c <= 2"),
    )
    jump = sx.transition("a", "b", "c >= 1")
    model = sx.single("x c u", *body, jump, initially="x == 0 & c == 0 & loc() == a", forbidden=f"x >= {x}")
    assert is_falsified(model) == reached


def test_an_input_that_nothing_bounds_needs_a_range(sx):
    settings = {"initially": "x == 0 & v == 0", "forbidden": "x >= 0.5"}
    body = sx.location("a", "x' == v & v' == u - x")
    with pytest.raises(InputError, match=r"model\.inputs\.u\.range="):
        sx.single("x v u", body, **settings)
    assert is_falsified(sx.single("x v u", body, inputs={"u": {"range": [-0.1, 0.1]}}, **settings), M=3000)


def test_a_witness_must_take_a_label_with_every_automaton_that_shares_it(sx):
    body = sx.location("wait", "c' == 1"), sx.location("done", "c' == 0")
    timer = sx.component("timer", "c go:label", *body, sx.transition("wait", "done", "c >= 1", label="go"))
    binds = sx.bind("timer", "one", c="p", go="go"), sx.bind("timer", "two", c="q", go="go")
    model = sx.network(
        timer,
        sx.component("pair", "p q go:label", *binds),
        initially="loc(one) == wait & loc(two) == wait & p == 0 & q == 0",
        forbidden="loc(one) == done & p >= 2",
    )
    witness = falsify(model).witness
    (entry,) = [each for each in witness["choices"] if "fires" in each]
    assert (entry["label"], set(entry["fires"])) == ("go", {"one", "two"}) and verify_witness(model, witness)
    del entry["fires"]["two"]
    assert "shares its label" in verify_witness(model, witness).reason


@pytest.mark.parametrize("path", PUBLIC, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.slow
def test_public_models_agree_with_their_labels(path):
    reachable = path.parent.name == "reachable" and path.stem != MISLABELLED
    assert is_falsified(load_model(path), M=10_000 if reachable else 60) == reachable
