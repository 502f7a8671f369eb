"""Binds, names, synchronisation and the limits on composition."""

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.simulation.api import simulate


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


@pytest.fixture
def timers(sx):
    """Each timer may go from `wait` to `done` once its own clock reaches its limit."""

    def read(limits, label="go:label", more="", **settings):
        timer = sx.component(
            "timer",
            f"c:local limit:const {label}",
            sx.location("wait", "c' == 1"),
            sx.location("done", "c' == 0"),
            sx.transition("wait", "done", "c >= limit", label="go"),
        )
        maps = {} if "local" in label else {"go": "go"}
        binds = [sx.bind("timer", f"t{k}", limit=limit, **maps) for k, limit in enumerate(limits)]
        initially = " & ".join(f"t{k}.c == 0 & loc(t{k}) == wait" for k in range(len(limits)))
        others = [sx.component("deaf", "go:label", sx.location("l"))] if more else []
        system = sx.component("sys", "go:label", *binds, more)
        return sx.network(timer, *others, system, **{"initially": initially, **settings})

    return read


def test_a_shared_label_moves_all_at_once(timers):
    model = timers([1, 2])
    assert list(model.modes) == ["wait.wait", "done.done"]
    assert simulate(model, [0, 0], 3).jumps == [(approx(2), "wait.wait", "done.done")]


def test_local_labels_interleave(timers):
    jumps = simulate(timers([2, 1], "go:label:local"), [0, 0], 3).jumps
    assert jumps == [(approx(1), "wait.wait", "wait.done"), (approx(2), "wait.done", "done.done")]


def test_an_instance_that_declares_a_label_and_never_takes_it_blocks(sx, timers):
    assert list(timers([1, 2], more=sx.bind("deaf", "d", go="go")).modes) == ["wait.wait"]


def test_only_reachable_locations_are_composed(timers):
    assert len(timers(range(1, 41)).modes) == 2  # of 2^40


@pytest.mark.parametrize("settings", [{}, {"initially": "t0.c == 0"}])
def test_a_product_past_the_limit_is_refused(timers, settings):
    with pytest.raises(InputError, match=r"m\.xml: more than 4,096 locations"):
        timers(range(1, 41), "go:label:local", **settings)


@pytest.mark.parametrize(
    ("forbidden", "modes"),
    [
        ("loc(t1) == done", ["wait.done", "done.done"]),
        ("loc(t0) != wait && loc(t1) = wait", ["done.wait"]),
        (
            "(loc(t0)==done & loc(t1)==done) || (loc(t0)==wait & t0.c > 1)",
            ["wait.wait", "wait.done", "done.done"],
        ),
        ("t0.c > 1", [None]),
    ],
)
def test_locations_in_a_set(timers, forbidden, modes):
    assert [region.mode for region in timers([1, 2], "go:label:local", forbidden=forbidden).unsafe] == modes


def test_an_unreachable_forbidden_set_is_empty_but_not_missing(timers):
    model = timers([1, 2], forbidden="loc(t0) == wait & loc(t1) == done")
    assert model.unsafe
    assert "Unsafe is empty in every location that Init can lead to." in model.notes


@pytest.mark.parametrize(
    ("forbidden", "cause"),
    [
        ("loc(t0)==dome", "did you mean 'done'"),
        ("loc(t9)==done", "unknown instance"),
        ("loc()==done", "t0, t1"),
    ],
)
def test_bad_locations_in_a_set(timers, forbidden, cause):
    with pytest.raises(InputError, match=f"m.cfg, line 2: forbidden: .*{cause}"):
        timers([1, 2], forbidden=forbidden)


@pytest.mark.parametrize(("rate", "value", "what"), [(2, 0, "flow"), (1, 5, "assignment")])
def test_instances_that_contradict_each_other_are_refused(sx, rate, value, what):
    body = sx.location("l", "x' == r"), sx.transition("l", "l", "x >= 1", "x := v", "go")
    part = sx.component("part", "x r:const v:const go:label", *body)
    binds = [
        sx.bind("part", name, x="x", go="go", r=r, v=v) for name, r, v in [("a", 1, 0), ("b", rate, value)]
    ]
    with pytest.raises(InputError, match=f"in b: its {what} for x contradicts the one at .* in a"):
        sx.network(part, sx.component("sys", "x go:label", *binds), initially="x == 0")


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


def test_a_misspelt_label_is_refused(sx):
    with pytest.raises(InputError, match="label of transition l -> l in sys: unknown label 'goo'"):
        sx.single("x go:label", sx.location("l"), sx.transition("l", "l", label="goo"), initially="x == 0")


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
