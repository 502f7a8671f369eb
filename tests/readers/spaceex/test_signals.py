"""Outputs, inputs, constants, and the user's overrides."""

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.search.problem import Problem
from falsbench.simulation.api import simulate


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
    with pytest.raises(InputError, match=r"^inputs\.[uv]: "):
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


@pytest.fixture
def ramp(sx):
    def read(initially="x == 0 & a == 2 & b == 3", **settings):
        return sx.single(
            "x a:const b:const", sx.location("l", "x' == a + b"), initially=initially, **settings
        )

    return read


@pytest.mark.parametrize(
    "initially",
    ["x == 0 & a == 0.1*b + 0.2 & 3*b == 1", "(x == 0 | x == 1) & 7/30 <= a <= 7/30 & b == 1/3"],
)
def test_constants_get_their_values_from_initially(ramp, initially):
    model = ramp(initially)
    assert (model.variables, model.parameters) == (("x",), approx({"a": 7 / 30, "b": 1 / 3}))


def test_a_constant_exponent_works_on_a_negative_base(sx):
    model = sx.single("x n:const", sx.location("a", "x' == x^n"), initially="x == -1 & n == 2")
    assert simulate(model, [-1], 1).state == approx([-0.5])


def test_a_constant_with_a_range_is_searched(ramp):
    for model in (ramp("x == 0 & 1 <= a <= 2 & b == 3"), ramp(parameters={"a": [1, 2]})):
        assert model.init[0].box == {"x": (0, 0), "a": (1, 2)}
        assert simulate(model, {"x": 0, "a": 1.5}, 2).state == approx([9, 1.5])


def test_a_constant_without_a_value_is_noted(ramp):
    assert "A search needs a range in Init for: b." in ramp("x == 0 & a == 1").notes


def test_parameters_replace_the_cfgs_values(ramp):
    model = ramp("x == a & a == 2 & b == 2*a", parameters={"a": 5}, forbidden="x >= b")
    assert (model.parameters, model.init[0].box) == ({"a": 5, "b": 10}, {"x": (5, 5)})
    assert model.unsafe[0].box["x"][0] == 10


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"aa": 1}, "did you mean 'a'"), ({"x": 1}, "is a variable"), ({"a": [2, 1]}, "low, high")],
)
def test_bad_parameters(ramp, parameters, cause):
    with pytest.raises(InputError, match=rf"^parameters\.\w+: .*{cause}"):
        ramp(parameters=parameters)


def test_a_new_init_keeps_the_constants_that_it_does_not_mention(ramp):
    model = ramp(init="1 <= x <= 2 and b == 7")
    assert (model.parameters, model.init[0].box) == ({"a": 2, "b": 7}, {"x": (1, 2)})


@pytest.mark.parametrize(
    ("init", "modes"), [("x == 1", ["b"]), ("1<=x<=9", [None]), ("x==1 & loc()==a", ["a"])]
)
def test_a_new_init_keeps_the_location_if_it_fits(sx, init, modes):
    body = sx.location("a", "x' == 1"), sx.location("b", "x' == 1", "x <= 5")
    model = sx.single("x", *body, initially="x == 0 & loc() == b", init=init)
    assert [region.mode for region in model.init] == modes


def test_a_search_without_forbidden_asks_for_unsafe(ramp):
    with pytest.raises(InputError, match=r"model\.unsafe="):
        Problem(ramp())
    assert Problem(ramp(unsafe="x > 3 and t < 1")).system.coordinates == ("x", "t")


@pytest.mark.parametrize("initially", ["x == 1 & x == 2", "x == -1", "false"])
def test_an_empty_init_is_refused(sx, initially):
    with pytest.raises(InputError, match=r"m\.cfg, line 1: initially: Init is empty"):
        sx.single("x", sx.location("a", "x' == 1", "x >= 0"), initially=initially)
