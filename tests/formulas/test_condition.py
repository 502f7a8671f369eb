import math
import random
from itertools import product

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, TRUE, all_of, alternatives, any_of, compare, holds, negate
from falsbench.formulas.expression import symbol
from falsbench.formulas.intervals import EVERYTHING, enclose, is_empty
from falsbench.formulas.numeric import Function
from falsbench.formulas.parser import parse_condition

NAMES = {name: symbol(name) for name in "xy"}
TERMS = [
    "x",
    "y",
    "x + y",
    "2*x - y",
    "x^2 + y^2",
    "abs(x - 1)",
    "x*y",
    "(y + 1)^2",
    "x^3",
    "abs(x) + abs(y)",
]
# Whole numbers, so that many points lie exactly on borders.
GRID = np.array(list(product(range(-3, 4), repeat=2)), dtype=float)


def parsed(text):
    return parse_condition(text, NAMES)


def random_text(rng, depth):
    if depth == 0:
        return f"{rng.choice(TERMS)} {rng.choice(['<', '<=', '>', '>=', '=='])} {rng.randint(-3, 4)}"
    joint = rng.choice([" and ", " and ", " or "])
    return f"({joint.join(random_text(rng, rng.randrange(depth)) for _ in range(2))})"


def solutions(condition):
    values = {}

    def value(expr):
        if expr not in values:
            values[expr] = Function([expr], "xy")(GRID)[:, 0]
        return values[expr]

    return {k for k in range(len(GRID)) if holds(condition, lambda expr, k=k: value(expr)[k])}


@pytest.fixture(scope="module")
def conditions():
    rng = random.Random(0)
    return [parsed(random_text(rng, 3)) for _ in range(300)]


def test_constant_comparisons_decide_their_joins():
    atom = compare(symbol("x"), ">", 0)
    assert all_of([atom, compare(1, "<=", 1)]) == atom
    assert all_of([atom, compare(1, "<", 1)]) == FALSE
    assert any_of([atom, compare(2, "==", 2)]) == TRUE


def test_negation_is_the_complement(conditions):
    for condition in conditions:
        assert solutions(negate(condition)) == set(range(len(GRID))) - solutions(condition)


def test_alternatives_hold_where_the_condition_does(conditions):
    for condition in conditions:
        assert solutions(any_of(map(all_of, alternatives(condition)))) == solutions(condition)


def test_too_many_alternatives_are_refused():
    with pytest.raises(InputError, match="alternatives"):
        alternatives(parsed(" and ".join(f"(x > {k} or y > {k})" for k in range(40))))


def test_no_solution_is_lost_by_enclosing_or_called_empty(conditions):
    for condition in conditions:
        if points := sorted(solutions(condition)):
            assert not is_empty(condition)
            low, high = np.array([enclose(condition).get(name, EVERYTHING) for name in "xy"]).T
            assert np.all((low <= GRID[points]) & (GRID[points] <= high))


@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("1 <= x <= 2 and y == x + 1", {"x": (1, 2), "y": (2, 3)}),
        ("(x - 1)^2 + 4 * y^2 <= 4", {"x": (-1, 3), "y": (-1, 1)}),
        ("abs(x - 2) <= 1", {"x": (1, 3)}),
        ("0 <= x <= 1 or x >= 3", {"x": (0, math.inf)}),
    ],
)
def test_enclosures_are_tight(text, box):
    assert enclose(parsed(text)) == box


@pytest.mark.parametrize(
    "text",
    ["x > 1 and x <= 1", "x + y >= 1 and 2*x + 2*y <= 0", "x^2 < 0", "sin(x) > 1", "x*y == 1 and x*y == 2"],
)
def test_contradictions_are_empty(text):
    assert is_empty(parsed(text))


def test_rounding_does_not_empty_a_set():
    assert not is_empty(parsed("x == 0 and y == 0.1 + 0.2 and x + y <= 0.3"))


def test_a_deeply_nested_condition_is_enclosed():
    x, y = symbol("x"), symbol("y")
    condition = compare(x, "<=", 0)
    for level in range(1, 45):
        narrower = all_of([compare(y, "<=", 100 + level), compare(x - y, "<=", level), condition])
        condition = any_of([narrower, all_of([compare(x, "==", -level), compare(y, "==", 0)])])
    assert enclose(condition) == {"x": (-math.inf, 0), "y": (-math.inf, 101)}
