"""Binds, maps and names."""

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate


@pytest.fixture
def nested(sx):
    def read(initially="out == 0 & one.r.x == 0 & sys.two.r.x == 1 & k == 3", **settings):
        ramp = sx.component("ramp", "x:local rate:const", sx.location("l", "x' == rate"))
        pair = sx.component("pair", "k:const", sx.bind("ramp", "r", rate="2*k"))
        solo = sx.component("solo", "x y:local g:const", sx.location("l", "x' == g & y' == -g"))
        binds = (
            sx.bind("pair", "one", k="k"),
            sx.bind("pair", "two", k="-k"),
            sx.bind("solo", "s", x="out", g=5),
        )
        system = sx.component("sys", "out k:const", *binds)
        return sx.network(ramp, pair, solo, system, initially=initially, **settings)

    return read


def test_maps_to_names_numbers_and_expressions(nested):
    model = nested()
    assert model.variables == ("out", "one.r.x", "two.r.x", "y")
    assert simulate(model, [0, 0, 0, 0], 1).state == approx([5, 6, -6, -5])


@pytest.mark.parametrize("name", ["y", "s.y", "sys.s.y"])
def test_a_local_name_in_short_or_in_full(nested, name):
    assert nested(forbidden=f"{name} == 2").unsafe[0].box == {"y": (2, 2)}


def test_an_ambiguous_name_is_refused(nested):
    with pytest.raises(InputError, match=r"forbidden: 'x' is ambiguous; write one of one\.r\.x, two\.r\.x"):
        nested(forbidden="x > 2")


@pytest.mark.parametrize("parameters", [{"g": 7}, {"s.g": 7}, {"s": {"g": 7}}])
def test_a_mapped_number_is_a_parameter(nested, parameters):
    assert simulate(nested(parameters=parameters), [0, 0, 0, 0], 1).state[0] == approx(7)


@pytest.mark.parametrize(
    ("component", "maps", "cause"),
    [
        ("prat", {}, "did you mean 'part'"),
        ("sys", {}, "binds itself"),
        ("part", {}, "has no map for 'x'"),
        ("part", {"xx": "x"}, "unknown parameter 'xx'"),
        ("part", {"x": "y"}, "map of x in p: unknown symbol 'y'"),
        ("part", {"x": "2*x"}, "x cannot change"),
    ],
)
def test_bad_binds(sx, component, maps, cause):
    part = sx.component("part", "x", sx.location("l", "x' == 1"))
    xml = sx.file(part, sx.component("sys", "x", sx.bind(component, "p", **maps)))
    with pytest.raises(InputError, match=rf"m\.xml, line \d+: .*{cause}"):
        sx.read(xml, "system = sys\ninitially = x == 0")


@pytest.mark.parametrize(
    ("params", "flow", "label", "named"),
    [
        ("x go:label", "x' == 1", "goo", "goo"),
        ("x x", "x' == 1", "", "twice"),
        ("x", "x' == 2*t", "", "`t` is not declared"),
    ],
)
def test_a_harmless_slip_is_accepted_with_a_note(sx, params, flow, label, named):
    body = sx.location("l", flow, "x <= 1"), sx.transition("l", "l", "x >= 1", "x := 0", label)
    model = sx.single(params, *body, initially="x == 0")
    assert [named in note for note in sx.remarks(model)] == [True]
    assert [jump.time for jump in simulate(model, [0], 1.2).jumps] == [pytest.approx(1)]


def test_two_different_declarations_are_refused(sx):
    with pytest.raises(InputError, match="x"):
        sx.single("x x:const", sx.location("l"), initially="x == 0")


@pytest.mark.parametrize(
    ("depth", "copies", "value", "cause"),
    [(30, 2, "u", "2,000 instances"), (40, 1, "u", "32 levels"), (30, 1, "u + u", "200 operands")],
)
def test_nesting_that_explodes_is_refused(sx, depth, copies, value, cause):
    levels = [
        sx.component(f"c{k + 1}", "u", *(sx.bind(f"c{k}", f"b{j}", u=value) for j in range(copies)))
        for k in range(depth)
    ]
    with pytest.raises(InputError, match=f"more than {cause}"):
        sx.network(sx.component("c0", "u", sx.location("l")), *levels, initially="u == 0")
