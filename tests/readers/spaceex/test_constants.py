"""Constants, and the user's overrides."""

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate
from falsbench.problem.problem import Problem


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


def test_a_search_without_forbidden_asks_for_unsafe(ramp):
    with pytest.raises(InputError, match=r"model\.unsafe="):
        Problem(ramp())
    assert Problem(ramp(unsafe="x > 3 and t < 1")).system.coordinates == ("x", "t")


def test_a_new_init_keeps_strict_limits_and_ties_of_constants(ramp):
    system = ramp("x == 0 & 0 < a <= 2 & 0 <= b <= 2 & a <= b", init="x == 1").system
    starts = [system.state([1, a, b]) for a, b in ((1, 2), (0, 2), (2, 1))]
    assert [system.contains(system.init, start) for start in starts] == [True, False, False]
