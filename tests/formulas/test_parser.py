import math
import random
import re

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, TRUE, all_of, any_of, compare
from falsbench.formulas.expression import const, symbol, walk
from falsbench.formulas.numeric import Function
from falsbench.formulas.parser import parse_condition, parse_equation, parse_expression

x, y = symbol("x"), symbol("y")
NAMES = {"x": x, "y": y, "k": const(4)}


def value_of(text, point=(2.0, 3.0)):
    return Function([parse_expression(text, NAMES)], ["x", "y"])(np.array(point))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x * y - k", 3),
        ("x - y - 1", -2),
        ("12 / x / y", 2),
        ("1 / 2 * x", 1),
        ("-x^2", -4),
        ("-x**2", -4),
        ("x^y^2", 512),
        ("x^-1 * y", 1.5),
        ("x - -y + - + 1", 4),
        ("1e-3 + .5 + 2. + 1E+1", 12.501),
        ("010", 10),
        ("cos(pi)", -1),
        ("max(x, y, 1) - min(x,y) + abs(-k) + sqrt(k)", 7),
        ("max(0,5)", 5),
        ("−x × y – 1e−1", -6.1),
        ("x\u00a0+\n\ty", 5),
    ],
)
def test_values(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["E", "I", "S", "lambda", "θ", "θ̇", "_x1", "pi", "sin", "é", "温度"])
def test_any_declared_name_is_a_symbol(name):
    assert parse_expression(f"2*{name}", {name: symbol(name)}) is 2 * symbol(name)


def test_chains_and_precedence_of_conditions():
    inside = all_of([compare(0, "<=", x), compare(x, "<", 4)])
    assert parse_condition("0 <= x < k", NAMES) == parse_condition("(0 ≤ (x)) and x < k", NAMES) == inside
    assert parse_condition("y == 1 or 0 <= x and x < k", NAMES) == any_of([compare(y, "==", 1), inside])
    assert parse_condition("(x + 1) * 2 > y", NAMES) == compare((x + 1) * 2, ">", y)
    assert parse_condition("k > 3", NAMES) == parse_condition("true", NAMES) == TRUE
    assert parse_condition("false and x > 0", NAMES) == FALSE


def test_spaceex_dialect():
    names = {"a.b.x": x, "y'": y}
    parsed = parse_condition("a.b.x = 1 && y' > 0 & true || y' < 10^-2 | false", names, spaceex=True)
    assert parsed == parse_condition("x == 1 and y > 0 or y < 0.01", NAMES)


def test_an_equation_is_the_difference_of_its_sides():
    names = {**NAMES, "x'": symbol("x'")}
    assert parse_equation("k * der(x) == -y", names) is 4 * symbol("x'") + y
    for text, cause in {
        "der(x)": "an equation",
        "der(k) == 0": "'k'",
        "der(x*y) == 0": "one variable",
    }.items():
        with pytest.raises(InputError, match=cause):
            parse_equation(text, names)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("x +", "ends too early"),
        ("(x", "closing bracket"),
        ("x)", "no bracket is open"),
        ("2x", "operator, such as *, is missing"),
        ("k(x + 1)", "operator, such as *, is missing"),
        ("X", "did you mean 'x'"),
        ("sinn(x)", "did you mean 'sin'"),
        ("ln(x)", "did you mean 'log'"),
        ("sin x", "write sin(...)"),
        ("sin(x, y)", "one argument"),
        ("max(x)", "two or more"),
        ("0,5 * x", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("max(0,5, x)", "decimal comma"),
        ("x²", "superscript"),
        ("“x”", "typographic quotes"),
        ("x > 1", "not a condition"),
        ("der(x)", "under 'equations'"),
        ("x / 0", "not a finite number"),
        ("1 / (1 / 0)", "not a finite number"),
        ("0 * log(-k)", "not a finite number"),
        ("(-1)^x", "not a finite number"),
        ("1e999", "not a finite number"),
        ("9^9^9^9", "not a finite number"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "unexpected '.'"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "limit of 100", id="brackets"),
        pytest.param("x^" * 5000 + "x", "limit of 100", id="powers"),
        pytest.param("x*y*" * 500 + "x", "limit of 200", id="factors"),
        pytest.param("x > 0 or x > 1 and x < 1 + x * -sin(" * 100, "nested too deeply", id="all"),
    ],
)
def test_bad_expressions_name_their_cause(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        parse_expression(text, NAMES)
    assert len(str(caught.value)) < 250


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x", "expected a comparison"),
        ("x = 1", "write =="),
        ("x => 1", "write >="),
        ("x > 1 && y > 1", "write 'and'"),
        ("!(x > 1)", "write 'not'"),
        ("x > 0 implies y > 0 implies x > y", "needs brackets"),
        ("x > 1,5", "decimal comma"),
        ("1,5 < x", "decimal comma"),
        ("(x > 1) + 1 > 0", "not a condition"),
        ("x + 1e308 > -1e308", "not a finite number"),
    ],
)
def test_bad_conditions_name_their_cause(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        parse_condition(text, NAMES)


def test_long_sums_and_deep_brackets_within_the_limits():
    assert value_of(" + ".join(["x"] * 3000)) == 6000
    assert value_of("(" * 100 + "x" + ")" * 100) == 2


def random_formula(rng, depth, point):
    """Text with only the brackets that it needs, the precedence of its last operation, and its value."""
    if depth == 0:
        text, value = rng.choice([("x", point[0]), ("y", point[1]), ("k", 4.0), ("1.5", 1.5), ("2e-1", 0.2)])
        return text, 4, value

    def operand(least):
        text, level, value = random_formula(rng, rng.randrange(depth), point)
        return text if level >= least else f"({text})", value

    sign = rng.choice(["+", "-", "*", "/", "^", "negate", "sin", "max"])
    level = {"+": 0, "-": 0, "*": 1, "/": 1, "negate": 2, "^": 3}.get(sign, 4)
    (left, a), (right, b) = operand(level + (sign == "^")), operand(level + 1)
    return {
        "+": (f"{left} + {right}", level, a + b),
        "-": (f"{left}-{right}", level, a - b),
        "*": (f"{left}*{right}", level, a * b),
        "/": (f"{left} / {right}", level, a / b if abs(b) > 1e-3 else math.nan),
        "^": (f"{left}{rng.choice(['^', '**'])}2", level, a * a),
        "negate": (f"-{left}", level, -a),
        "sin": (f"sin({left})", level, math.sin(a)),
        "max": (f"max({left}, {right})", level, np.maximum(a, b)),
    }[sign]


def test_random_formulas_have_their_value():
    rng, point = random.Random(1), (0.7, -1.3)
    formulas = [random_formula(rng, 5, point) for _ in range(1000)]
    defined = [(text, value) for text, _, value in formulas if not math.isnan(value)]
    assert len(defined) > 900
    for text, value in defined:
        assert value_of(text, point) == pytest.approx(value, rel=1e-9, abs=1e-9), text


@pytest.mark.filterwarnings("error")
def test_any_text_gives_a_result_or_our_own_error():
    rng = random.Random(2)
    words = [
        *"xyk01()(),.'+-*/^<>=&| ²−“θ٣\0\n\\",
        "**",
        "<=",
        "==",
        " and ",
        " or ",
        "true",
        "der(",
        "max(",
        "1e308",
    ]
    names = {**NAMES, "x'": symbol("x'")}
    parsers = [
        parse_expression,
        parse_condition,
        parse_equation,
        lambda *a: parse_condition(*a, spaceex=True),
    ]
    seeds = ["x + 2*y^2", "max(x, 1/k)", "0 <= x < 1 or (y == 2 and x > k)", "k * der(x) == -sin(y)"]
    accepted = dict.fromkeys(parsers, 0)
    for _ in range(4000):
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(text) + 1)
            text = text[:start] + rng.choice(words) + text[start + rng.randrange(3) :]
        for parse in parsers:
            try:
                result = parse(text, names)
            except InputError:
                continue
            accepted[parse] += 1
            if parse is parse_expression:
                assert all(math.isfinite(node.data) for node in walk([result]) if node.op == "const")
    assert min(accepted.values()) > 10
