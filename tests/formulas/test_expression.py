import math
import pickle

import numpy as np
import pytest

from falsbench.formulas.calculus import gradient, linear
from falsbench.formulas.expression import ONE, ZERO, apply, call, const, substitute, symbol, symbols, walk
from falsbench.formulas.numeric import Function

x, y = symbol("x"), symbol("y")
CASES = [
    (2 * x - 3 * (y - 1), lambda x, y: 2 * x - 3 * (y - 1)),
    (x * y / (1 + x**2), lambda x, y: x * y / (1 + x**2)),
    (1 / x + 2**y + x**y, lambda x, y: 1 / x + 2**y + x**y),
    (apply("sin", x) * apply("cos", x * y), lambda x, y: math.sin(x) * math.cos(x * y)),
    (apply("tan", x / 3) - apply("tanh", y), lambda x, y: math.tan(x / 3) - math.tanh(y)),
    (apply("exp", -x) * apply("log", y), lambda x, y: math.exp(-x) * math.log(y)),
    (apply("sqrt", x + y) + apply("abs", x - y), lambda x, y: math.sqrt(x + y) + abs(x - y)),
    (apply("min", x, y, ONE) * apply("max", x, y), lambda x, y: min(x, y, 1) * max(x, y)),
    (call(math.hypot, [x, 2 * y]), lambda x, y: math.hypot(x, 2 * y)),
]
POINTS = np.random.default_rng(0).uniform(0.2, 2, (10, 2))


def test_equal_expressions_are_one_object_even_after_pickling():
    expr = apply("sin", x) * y + 1
    assert expr is apply("sin", symbol("x")) * symbol("y") + 1
    assert pickle.loads(pickle.dumps(expr)) is expr


def test_constants_fold():
    assert const(2) * 3 + 1 is const(7)
    assert 0 * x is ZERO
    assert 1 * x + 0 is x**1 is x
    assert 2 * (3 * x) is 6 * x
    assert math.isnan(apply("log", const(-1)).data)


def test_substitution_is_simultaneous_and_folds():
    assert substitute(x - 2 * y, {"x": y, "y": x}) is y - 2 * x
    assert substitute(apply("max", x, y) ** 2, {"x": const(-1), "y": const(3)}) is const(9)


def test_walk_visits_shared_nodes_once_and_arguments_first():
    expr = x
    for _ in range(2000):
        expr = apply("sin", expr) * apply("cos", expr)
    position = {node: index for index, node in enumerate(walk([expr]))}
    assert len(position) == 3 * 2000 + 1
    assert all(position[arg] < position[node] for node in position for arg in node.args)
    assert symbols([expr]) == ["x"]


def test_linear_form_collects_and_cancels_terms():
    assert linear(2 * (x + 1) - y + x + y) == ({x: 3.0}, 2.0)
    assert linear(2 * (x + 1)).is_affine
    assert not linear(x + x * y).is_affine


def test_gradient_leaves_out_what_is_zero():
    assert gradient(3 * x + apply("step", y)) == {"x": const(3)}


@pytest.mark.parametrize(("expr", "reference"), CASES)
def test_values_for_one_state_and_for_a_stack(expr, reference):
    function = Function([expr], ["x", "y"])
    expected = [[reference(*point)] for point in POINTS]
    np.testing.assert_allclose(function(POINTS), expected, rtol=1e-12)
    np.testing.assert_allclose([function(point) for point in POINTS], expected, rtol=1e-12)


@pytest.mark.parametrize(("expr", "reference"), CASES)
def test_jacobian_agrees_with_differences(expr, reference):
    steps = 1e-6 * np.eye(2)
    expected = [[[(reference(*(p + h)) - reference(*(p - h))) / 2e-6 for h in steps]] for p in POINTS]
    np.testing.assert_allclose(Function([expr], ["x", "y"]).jacobian(POINTS), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_value_outside_the_domain_is_nan_without_a_warning():
    assert np.isnan(Function([apply("sqrt", x), apply("log", x)], ["x"])(np.array([-1.0]))).all()
