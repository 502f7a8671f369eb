import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.formulas.expression import apply, call, symbol
from falsbench.formulas.functions import Layer, Network, Table
from falsbench.formulas.numeric import Function
from falsbench.formulas.parser import parse_condition, parse_expression
from falsbench.formulas.writing import KEPT_CALLS, KeptCall, write_condition, write_expression

NAMES = {name: symbol(name) for name in "xyz"}


@pytest.mark.parametrize(
    "text",
    [
        "x - 2 * y + 1",
        "1 - x",
        "-x^2",
        "(-x)^2",
        "x - (y - z)",
        "x / (y * z)",
        "x / y / z",
        "x / 3",
        "2 / x",
        "x^-2",
        "x^y",
        "(x + 1)^(y * z)",
        "sqrt(x^2 + y^2)",
        "-9.81 * sin(x) - 0.1 * y",
        "abs(x - 1)",
        "y - 2 * abs(x)",
        "max(x, y) + z",
        "min(x, 1)",
        "max(1, x) + 2",
        "-max(x, 0)",
        "min(0, x)",
        "y * max(min(x, 1), -1)",
        "min(x + y, 2 * z) - max(x, 3)",
    ],
)
def test_an_expression_reads_as_it_was_written(text):
    assert write_expression(parse_expression(text, NAMES)) == text


@pytest.mark.parametrize(
    "text",
    [
        "x <= 5",
        "x > -1",
        "x == 0",
        "x >= y + 1",
        "x - y < 2",
        "abs(x) <= 0.1",
        "x >= 0 and (y < 1 or z == 2)",
        "x >= 0 and y < 1 or z == 2",
        "true",
        "false",
    ],
)
def test_a_condition_reads_as_it_was_written(text):
    assert write_condition(parse_condition(text, NAMES)) == text


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "z", "x", "0", "1", "(-1)", "2", "0.7"])
    shapes = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "min({}, {})", "max({}, {})", "abs({})"]
    shape = rng.choice([*shapes, "(-{})", "sin({})", "({})^2", "sqrt({})", "({})^({})"])
    return shape.format(*(random_formula(rng, rng.integers(depth)) for _ in range(2)))


def test_what_is_written_parses_back_to_the_same_values():
    rng, compared = np.random.default_rng(1), 0
    points = rng.uniform(-2, 2, (20, 3))
    for _ in range(1000):
        try:
            expr = parse_expression(random_formula(rng, 5), NAMES)
        except InputError:  # such as a division by the constant 0
            continue
        text = write_expression(expr)
        before, after = (Function([e], "xyz")(points) for e in (expr, parse_expression(text, NAMES)))
        defined = np.abs(before) < 1e6
        assert after[defined] == pytest.approx(before[defined], rel=1e-6, abs=1e-6), text
        compared += defined.any()
    assert compared > 800


def test_a_text_stays_short_however_much_is_shared():
    expr = symbol("x")
    for _ in range(200):
        expr = apply("sin", expr) * apply("cos", expr)
    assert write_expression(expr, 100) == ("sin(" * 25) + "..."


def test_a_python_function_is_written_by_its_name():
    assert write_expression(call(np.hypot, [symbol("x"), symbol("y")]) - 1) == "hypot(x, y) - 1"


@pytest.mark.parametrize(
    "text",
    [
        "x - 2 * sign(y)",
        "if(x > 1 and not in(pump.on), y, z + 1)",
        "clip(x, 0, y) * mod(x, 3)",
        "atan2(y, x) + acos(z) + asin(x) + floor(x)",
        "curve(x + 1) - net(x, curve(y))[1]",
    ],
)
def test_calls_that_were_kept_read_as_they_were_written(text):
    curve = Table((np.array([0.0, 1]),), np.array([2.0, 5]))
    net = Network((Layer(np.eye(2), np.zeros(2), "tanh"),))
    functions = {**KEPT_CALLS, "curve": KeptCall("curve", curve), "net": KeptCall("net", net)}
    names = {**NAMES, "in(pump.on)": symbol("in(pump.on)")}
    assert write_expression(parse_expression(text, names, functions=functions)) == text
