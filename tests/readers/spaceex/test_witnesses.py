"""Every witness is a run of the SpaceEx model, with strict comparisons taken to the letter."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate
from falsbench.evaluation.strictness import strict_simulators
from falsbench.evaluation.verification import verify_witness
from falsbench.readers.loading import load_model
from falsbench.simulation.simulator import simulator_for

INTEGRATORS = ["taylor", "dop853"]


@pytest.fixture
def ramp(sx):
    """x and y rise together from 0 in the location a."""

    def read(invariant, guard, arrival="", forbidden="true", rate=1, more=()):
        return sx.single(
            "x y",
            sx.location("a", "x' == 1 & y' == 1", invariant),
            sx.location("b", f"x' == {rate} & y' == 1", arrival),
            sx.location("c", "x' == 1 & y' == 1"),
            sx.transition("a", "b", guard),
            *more,
            initially="loc() == a & x == 0 & y == 0",
            forbidden=f"loc() == b & {forbidden}",
        )

    return read


@pytest.mark.parametrize(
    "conditions",
    [
        ("x <= 1", "x > 1"),
        ("x < 1", "x >= 1"),
        ("x < 1", "x > 1"),
        ("x < 1", "x == 1"),
        ("y < 1", "x >= 1"),
        ("2*x + y <= 3", "x + y/2 > 1.5"),
        ("x <= 1", "x > 1 | x < -1"),
        ("", "x > 1", "x <= 1"),
        ("", "x >= 1", "x < 1"),
        ("x <= 1", "", "x > 1"),
        ("x < 1", "", "x >= 1"),
    ],
)
def test_no_jump_across_a_border_that_a_strict_comparison_closes(ramp, conditions):
    assert simulate(ramp(*conditions), [0, 0], 3, "a").jumps == []


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize(
    ("conditions", "reached"),
    [
        (("x <= 1", "x >= 1"), True),
        (("x <= 2", "x > 1"), True),
        (("x < 1.000001", "x > 1"), True),
        (("", "x > 1", "x > 1", "x >= 2"), True),
        (("", "x >= 1", "", "x <= 1", 0), True),
        (("", "x > 1", "", "x <= 1", -1), True),
        (("y <= 1", "x > 1"), False),
        (("", "x > 1", "y <= 1"), False),
        (("", "x > 1", "", "x <= 1", 0), False),
        (("", "x > 1", "", "y <= 1", -1), False),
        (("", "x + y > 0", "", "x <= 0"), False),
        (("", "x >= 1", "x <= 2", "x > 2"), False),
        (("", "x >= 1", "x < 2", "y >= 2"), False),
    ],
)
def test_a_witness_never_rests_on_a_strict_border(sx, ramp, integrator, conditions, reached):
    assert (sx.witness(ramp(*conditions), [0, 0], "a", integrator) is not None) == reached


@pytest.mark.parametrize(("guard", "is_true"), [("x >= 1", True), ("x > 1", False)])
def test_verify_and_simulate_take_strict_comparisons_to_the_letter(sx, command, tmp_path, guard, is_true):
    body = sx.location("a", "x' == 1"), sx.location("b", "x' == 0"), sx.transition("a", "b", guard)
    (path := tmp_path / "m.xml").write_text(sx.file(sx.component("sys", "x", *body)))
    path.with_suffix(".cfg").write_text(
        'initially = "loc() == a & x == 0"\nforbidden = "loc() == b & x <= 1"'
    )
    witness = {"mode": "a", "state": {"x": 0}, "duration": 1.5}
    assert verify_witness(load_model(path), witness).holds == is_true
    answer = command("simulate", path, "--state", "x=0", "--mode", "a", "--time", 2)
    assert "passed through" in answer.out and ("strict comparison" not in answer.out) == is_true


def test_a_witness_is_confirmed_on_the_integrator_that_the_model_chose(ramp):
    simulator = simulator_for(replace(ramp("", "x > 1"), integrator="radau"))
    assert {each.method for each in strict_simulators(simulator)} == {"Radau"}


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("guard", ["x <= 1", "x == 1", "x <= 1 & y > 0", "x > 1.5", "x > 1"])
def test_an_urgent_guard_fires_even_if_it_holds_only_on_entry(sx, ramp, integrator, guard):
    onward = sx.transition("b", "c", guard)
    for transition, reached in (
        (onward.replace("source", 'asap="true" source'), False),
        (onward, "> 1" not in guard),
    ):
        model = ramp("", "x >= 1", "", "x >= 1.51", more=[transition])
        assert (sx.witness(model, [0, 0], "a", integrator) is not None) == reached


@pytest.mark.parametrize("rival", ["x >= 1", "y > 1", "x + y > 2", "y == 1"])
def test_a_strict_guard_keeps_its_turn_before_a_later_one(sx, ramp, rival):
    model = ramp("", "x > 1", more=[sx.transition("a", "c", rival)])
    assert sx.witness(model, [0, 0], "a") == approx(1, rel=0.05)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_margins_follow_the_scale_of_the_model(sx, scale):
    body = sx.location("a", f"x' == {scale}", f"x < {2 * scale}"), sx.location("b", "x' == 0")
    for limit, reached in (scale, False), (1.001 * scale, True):
        jump, forbidden = sx.transition("a", "b", f"x > {scale}"), f"loc() == b & x <= {limit}"
        model = sx.single("x", *body, jump, initially="loc() == a & x == 0", forbidden=forbidden)
        assert (sx.witness(model, [0], "a") is not None) == reached


@pytest.mark.parametrize(("invariant", "reached"), [("x <= 1", True), ("x < 1", False)])
def test_a_touch_breaks_a_strict_invariant(sx, invariant, reached):
    location = sx.location("a", "x' == v & v' == -2", invariant)
    model = sx.single("x v", location, initially="x == 0 & v == 2", forbidden="v <= -1")
    assert (sx.witness(model, [0, 2], "a") is not None) == reached


@pytest.mark.parametrize(("u", "reached"), [(0.99, True), (1, False)])
def test_an_input_cannot_step_onto_a_strict_limit(sx, u, reached):
    body = sx.location("a", "x' == u", "0 <= u < 1"), sx.location("b", "x' == u", "0 <= u <= 1")
    model = sx.single("x u", *body, initially="x == 0", forbidden="x >= 1", inputs={"u": {"pieces": 2}})
    assert (sx.witness(model, [0], "a", inputs={"u": [0, u]}) is not None) == reached


def test_time_stops_at_an_urgent_self_loop(sx):
    loop = sx.transition("a", "a", "x >= 1").replace("source", 'asap="true" source')
    model = sx.single("x", sx.location("a", "x' == 1"), loop, initially="x == 0", forbidden="x >= 2")
    assert sx.witness(model, [0], "a") is None


# Random networks of two automata. Each controls one variable, which has a constant rate in each location.
# No transition leads back, so there are few paths, and on each the times of jumps obey linear constraints.
NAMES, LOCATIONS = "xy", range(3)


class Comparison(NamedTuple):
    weights: tuple[int, int]
    relation: str
    bound: int

    def __str__(self):
        return f"{self.weights[0]}*x + {self.weights[1]}*y {self.relation} {self.bound}"


class Edge(NamedTuple):
    source: int
    target: int
    guard: list[Comparison]
    reset: tuple[int, int] | None  # a variable and its new value
    label: str


class Automaton(NamedTuple):
    rates: list[int]
    invariants: list[list[Comparison]]
    edges: list[Edge]


def comparisons(rng, relations, counts):
    """With so few figures, borders often coincide."""
    weights = [(1, 0), (1, 0), (0, 1), (0, 1), (1, 1), (2, -1)]
    return [
        Comparison(rng.choice(weights), rng.choice(relations.split()), rng.choice([1, 1, 2]))
        for _ in range(rng.choice(counts))
    ]


def random_automaton(rng, own):
    def edge(source, target):
        reset = rng.choice([None] * 6 + [(own, 0), (own, 1), (1 - own, 1)])
        guard = comparisons(rng, "> > > >= >= == < <=", [1, 1, 1, 2])
        return Edge(source, target, guard, reset, rng.choice(["", "", "go"]))

    rates = [1, *(rng.choice([-1, 0, 1, 1, 2]) for _ in LOCATIONS[1:])]
    invariants = [comparisons(rng, "< <= <= > >=" if k else "< <= <=", [0, 0, 1]) for k in LOCATIONS]
    return Automaton(rates, invariants, [edge(0, 1), edge(1, 2), edge(0, 2)])


def written(condition):
    return " & ".join(map(str, condition)) or "true"


def as_spaceex(sx, automata, watched, forbidden):
    components = []
    for own, other, automaton in zip(NAMES, reversed(NAMES), automata, strict=True):
        body = [
            sx.location(f"l{k}", f"{own}' == {automaton.rates[k]}", written(automaton.invariants[k]))
            for k in LOCATIONS
        ]
        for source, target, guard, reset, label in automaton.edges:
            assignment = f"{NAMES[reset[0]]} := {reset[1]}" if reset else ""
            body.append(sx.transition(f"l{source}", f"l{target}", written(guard), assignment, label))
        components.append(sx.component(f"of_{own}", f"{own}:own {other}:foreign go:label", *body))
    binds = (sx.bind(f"of_{own}", f"p{k}", x="x", y="y", go="go") for k, own in enumerate(NAMES))
    return sx.network(
        *components,
        sx.component("sys", "x y go:label", *binds),
        initially="x == 0 & y == 0 & loc(p0) == l0 & loc(p1) == l0",
        forbidden=f"loc(p{watched}) != l0 & {written(forbidden)}",
    )


# A form is a list: a constant, and the weight of the stay in each location of a path.
# A constraint is a form that is at least zero, and whether it is strictly so.
STAYS = 5


def form(constant, stay=None):
    return [Fraction(constant), *(Fraction(k == stay) for k in range(STAYS))]


def combined(*terms):
    return [sum(factor * each[k] for factor, each in terms) for k in range(STAYS + 1)]


def constraints(condition, state):
    for weights, relation, bound in condition:
        excess = combined(*zip(weights, state, strict=True), (-1, form(bound)))
        for sign in (1, -1) if relation == "==" else (1 if ">" in relation else -1,):
            yield combined((sign, excess)), "=" not in relation


def is_feasible(rows):
    """By Fourier-Motzkin elimination."""
    for k in range(STAYS, 0, -1):
        lower, upper = ([row for row in rows if sign * row[0][k] > 0] for sign in (1, -1))
        rows = {(tuple(each), strict) for each, strict in rows if each[k] == 0} | {
            (tuple(combined((1 / low[k], low), (-1 / high[k], high))), one or other)
            for (low, one), (high, other) in product(lower, upper)
        }
    return all(each[0] > 0 if strict else each[0] >= 0 for each, strict in rows)


def moves(automata, where):
    edges = [[e for e in each.edges if e.source == k] for each, k in zip(automata, where, strict=True)]
    yield from ({k: edge} for k in (0, 1) for edge in edges[k] if not edge.label)
    yield from ({0: one, 1: other} for one, other in product(*edges) if one.label and other.label)


def is_reachable(automata, watched, forbidden, time):
    """Whether some run, firing whenever it likes, is in the forbidden set by this time."""

    def explore(where, state, rows, stay):
        invariant = [part for each, k in zip(automata, where, strict=True) for part in each.invariants[k]]
        rates = [each.rates[k] for each, k in zip(automata, where, strict=True)]
        end = [combined((1, x), (rate, form(0, stay))) for x, rate in zip(state, rates, strict=True)]
        rows = [*rows, *constraints(invariant, state), *constraints(invariant, end)]
        if not is_feasible(rows):
            return False
        if where[watched] and is_feasible([*rows, *constraints(forbidden, end)]):
            return True
        for move in moves(automata, where):
            after, asked = list(end), [part for edge in move.values() for part in edge.guard]
            resets = {k: edge.reset for k, edge in move.items() if edge.reset}
            for k, (variable, value) in resets.items():
                if variable == k:
                    after[k] = form(value)
            agreed = [Comparison((1 - v, v), "==", value) for v, value in resets.values()]
            target = tuple(move[k].target if k in move else where[k] for k in (0, 1))
            more = [*constraints(asked, end), *constraints(agreed, after)]
            if explore(target, after, rows + more, stay + 1):
                return True
        return False

    stays = [form(0, k) for k in range(STAYS)]
    in_time = combined((1, form(time)), *((-1, each) for each in stays))
    return explore((0, 0), [form(0), form(0)], [(each, False) for each in (*stays, in_time)], 0)


def judge(sx, seed, integrator):
    """Whether there was a witness, which must then be true."""
    rng = random.Random(seed)
    automata = [random_automaton(rng, own) for own in (0, 1)]
    watched, forbidden = rng.randrange(2), comparisons(rng, "< <= <= == >= >", [0, 1, 1, 2])
    try:
        model = as_spaceex(sx, automata, watched, forbidden)
    except InputError as error:
        assert "contradicts the one at" in str(error)
        return False
    time = sx.witness(model, [0, 0], "l0.l0", integrator)
    assert time is None or is_reachable(automata, watched, forbidden, time + 1e-3), seed
    return time is not None


@pytest.mark.parametrize(("integrator", "count"), [("taylor", 60), ("dop853", 15)])
def test_witnesses_of_random_networks_are_true_in_exact_arithmetic(sx, integrator, count):
    assert sum(judge(sx, seed, integrator) for seed in range(count)) >= count / 5
