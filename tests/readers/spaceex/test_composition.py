"""Synchronisation, locations in sets, and the limits on composition."""

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate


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


@pytest.mark.parametrize("integrator", ["taylor", "dop853"])
@pytest.mark.parametrize(("waiting", "rung"), [("", ""), ("c <= 2", ""), ("c <= 2", "c + other >= 4")])
def test_timers_that_are_due_together_both_ring(sx, integrator, waiting, rung):
    body = sx.location("waiting", "c' == 1", waiting), sx.location("rung", "c' == 0", rung)
    timer = sx.component("timer", "c other:foreign", *body, sx.transition("waiting", "rung", "c == 2"))
    binds = sx.bind("timer", "one", c="p", other="q"), sx.bind("timer", "two", c="q", other="p")
    model = sx.network(
        timer,
        sx.component("pair", "p q", *binds),
        initially="loc(one) == waiting & loc(two) == waiting & p == 0 & q == 0",
        forbidden="loc(one) == rung & loc(two) == rung",
    )
    assert sx.witness(model, [0, 0], "waiting.waiting", integrator) == approx(2, rel=0.05)


def test_an_instance_that_declares_a_label_and_never_takes_it_blocks(sx, timers):
    assert list(timers([1, 2], more=sx.bind("deaf", "d", go="go")).modes) == ["wait.wait"]


def test_only_reachable_locations_are_composed(timers):
    assert len(timers(range(1, 41)).modes) == 2  # of 2^40


def test_a_large_network_is_not_multiplied_out(timers):
    model = timers(range(1, 41), "go:label:local")
    assert len(model.components) == 40
    assert [jump.time for jump in simulate(model, [0] * 40, 3.5).jumps] == approx([1, 2, 3])


def test_a_large_network_still_synchronises(sx):
    body = sx.location("off", "c' == 1"), sx.location("on", "c' == 1"), sx.location("done", "c' == 0")
    jumps = sx.transition("off", "on", "c >= limit"), sx.transition("on", "done", label="go")
    lamp = sx.component("lamp", "c:local limit:const go:label", *body, *jumps)
    binds = [sx.bind("lamp", f"l{k}", limit=k + 1, go="go") for k in range(13)]
    initially = " & ".join(f"l{k}.c == 0 & loc(l{k}) == off" for k in range(13))
    model = sx.network(lamp, sx.component("sys", "go:label", *binds), initially=initially)
    end = simulate(model, [0] * 13, 20)
    assert model.components and end.mode.count("done") == 13 and end.state == approx([13] * 13)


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


@pytest.fixture
def house(sx):
    """At time 1 a guest assigns x, which the host declares too."""

    def read(declared, flow, value=7, answer=None):
        label = "" if answer is None else "go"
        edges = [] if answer is None else [sx.transition("still", "still", "", answer, label)]
        host = sx.component("host", f"{declared} go:label", sx.location("still", flow), *edges)
        guest = sx.component(
            "guest",
            "x:foreign c go:label",
            sx.location("before", "c' == 1", "c <= 1"),
            sx.location("after", "c' == 1"),
            sx.transition("before", "after", "c >= 1", f"x := {value}", label),
        )
        binds = sx.bind("host", "a", x="x", go="go"), sx.bind("guest", "b", x="x", c="c", go="go")
        system = sx.component("sys", "x c go:label", *binds)
        initially = "loc(b) == before & x == 0 & c == 0"
        return sx.network(host, guest, system, initially=initially, forbidden="loc(b) == after")

    return read


@pytest.mark.parametrize(
    ("arguments", "fires", "note"),
    [
        (("x:own", "x' == 0"), False, "controls and leaves as it is: x in a"),
        (("x:own", ""), False, "x in a"),
        (("x", "x' == 0"), False, "x in a"),
        (("x:own", "x' == 0", "c - 1"), True, "x in a"),  # the value that x has already
        (("x:own", "x' == 0", 7, ""), False, "x in a"),
        (("x:own", "x' == 0", 7, "x := 7"), True, None),
        (("x:foreign", "x' == 0", 7, "x' == x"), False, "x in a"),
        (("x:foreign", "x' == 0"), True, None),
        (("x", ""), True, "another instance may assign them: x in a"),
    ],
)
def test_only_its_controller_changes_a_variable(sx, house, arguments, fires, note):
    model = house(*arguments)
    assert (sx.witness(model, [0, 0], "before") is not None) == fires
    assert [note in each for each in model.notes if "controlled" in each] == ([True] if note else [])
