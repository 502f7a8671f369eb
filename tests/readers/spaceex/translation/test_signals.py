"""Outputs and inputs."""

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate


def holds(model, regions, state, mode=None):
    return model.system.contains(regions, model.system.state(state, mode))


def test_outputs_are_substituted_everywhere(sx):
    model = sx.single(
        "x y z",
        sx.location("a", "x' == y - 2*x", "z == y + 1 & y - 1 == 2*x & z <= 10"),
        initially="-5 <= x <= 5 & y == 3",
        forbidden="z >= 6",
    )
    assert model.variables == ("x",)
    assert model.init[0].box == {"x": (1, 1)}
    assert [holds(model, model.unsafe, [x]) for x in (1.9, 2.1)] == [False, True]
    end = simulate(model, [1], 9)
    assert (end.status, end.time) == ("left_invariant", approx(3))


def test_an_output_has_its_own_definition_in_each_location(sx):
    model = sx.single(
        "x y",
        sx.location("a", "x' == y", "y == 1"),
        sx.location("b", "x' == 1", "y == 3*x"),
        sx.transition("a", "b", "x >= y"),
        initially="x == 0 & loc() == a",
        forbidden="y >= 6",
    )
    assert simulate(model, [0], 3).jumps == [(approx(1), "a", "b")]
    assert [holds(model, model.unsafe, [2.5], mode) for mode in "ab"] == [False, True]


def test_a_variable_that_is_an_output_only_in_places_is_refused(sx):
    body = sx.location("a", "x' == 1 & y' == 0"), sx.location("b", "x' == 1", "y == x")
    with pytest.raises(InputError, match="location b in sys: the invariant defines y"):
        sx.single("x y", *body, initially="x == 0 & y == 0")


@pytest.fixture
def pushed(sx):
    def read(params="x u y", flow="x' == y", initially="x == 0", **overrides):
        location = sx.location("a", flow, "u + 1 == y & -1 <= u <= 3")
        return sx.single(params, location, initially=initially, **overrides)

    return read


def test_a_bounded_free_variable_is_an_input_of_one_piece(pushed):
    model = pushed()
    assert [(name, each.range, each.pieces) for name, each in model.inputs.items()] == [("u", (-1, 3), 1)]
    assert simulate(model, [0], 2, inputs={"u": 3}).state == approx([8])


@pytest.mark.parametrize(("wish", "x"), [({"pieces": 2.0}, 4), ({"pieces": 2, "every": 1}, 1)])
def test_the_user_asks_for_more_pieces(pushed, wish, x):
    assert simulate(pushed(inputs={"u": wish}), [0], 6, inputs={"u": [0, -1]}).state == approx([x])


@pytest.mark.parametrize("inputs", [{"v": {}}, {"u": 3}, {"u": {"pieces": 0}}, {"u": {"peices": 2}}])
def test_bad_wishes_for_inputs(pushed, inputs):
    with pytest.raises(InputError, match=r"model\.inputs[.:]"):
        pushed(inputs=inputs)


def test_pieces_need_t_to_be_the_time(pushed):
    common = {"params": "x u y t", "initially": "x == 0 & t == 0", "inputs": {"u": {"pieces": 2}}}
    assert pushed(flow="x' == y & t' == 1", **common).inputs["u"].every == 4
    with pytest.raises(InputError, match="t to be the time"):
        pushed(flow="x' == y & t' == 2", **common)


def test_an_input_still_obeys_the_narrower_invariant(sx):
    body = sx.location("a", "x' == u", "0 <= u <= 1"), sx.location("b", "x' == u", "0 <= u <= 2")
    model = sx.single("x u", *body, initially="x == 0")
    assert [simulate(model, [0], 1, m, {"u": 2}).status for m in "ab"] == ["left_invariant", "done"]


@pytest.mark.parametrize("invariant", ["", "u >= 0", "u^2 == x"])
def test_an_unbounded_free_variable_is_refused(sx, invariant):
    with pytest.raises(InputError, match="line 5: location a in sys: u has no flow"):
        sx.single("x u", sx.location("a", "x' == u", invariant), initially="x == 0 & u == 1")


@pytest.mark.parametrize(("declared", "time"), [("y:own", 3), ("y:foreign", 1), ("y", 1)])
def test_a_controlled_output_does_not_jump(sx, declared, time):
    body = sx.location("a", "x' == 1", "y == 6"), sx.location("b", "x' == 1", "y == 2*x")
    model = sx.single(f"x {declared}", *body, sx.transition("a", "b", "x >= 1"), initially="x == 0")
    assert simulate(model, [0], 5, "a").jumps == [(approx(time), "a", "b")]


def test_an_input_stays_off_a_strict_limit(sx):
    location = sx.location("a", "x' == u", "0 <= u < 1")
    model = sx.single("x u", location, initially="x == 0", forbidden="u >= 1")
    low, high = model.inputs["u"].range
    assert (low, high) == (0, approx(1))
    assert sx.witness(model, [0], "a", inputs={"u": high}) is None


def test_an_input_cannot_step_out_of_the_invariant_into_a_guard(sx):
    body = sx.location("a", "x' == u", "0 <= u <= 1"), sx.location("b", "x' == u", "0 <= u <= 2")
    jump = sx.transition("a", "b", "u >= 1.5")
    model = sx.single("x u", *body, jump, initially="x == 0", inputs={"u": {"pieces": 2}})
    end = simulate(model, [0], 8, "a", {"u": [1, 2]})
    assert (end.status, end.mode, end.time) == ("left_invariant", "a", approx(4))


def test_an_input_varies_freely_unless_it_is_given_pieces(pushed):
    assert pushed().free_inputs == ("u",) and pushed(inputs={"u": {"pieces": 3}}).free_inputs == ()
