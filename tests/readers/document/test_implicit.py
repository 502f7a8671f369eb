"""Implicit equations give the flow that they define, or a refusal."""

import pickle

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate
from falsbench.formulas.expression import walk
from falsbench.formulas.numeric import Function
from falsbench.readers.document.reader import model_from_document


def implicit(variables, *equations, **more):
    modes = {"main": {"equations": list(equations)}}
    init = {"box": dict.fromkeys(variables, 0)}
    return model_from_document({"variables": list(variables), "modes": modes, "init": init, **more}, "m.yaml")


def flow(model):
    return Function(model.modes["main"].flow.values(), model.variables)


def is_symbolic(model):
    return all(node.op != "call" for node in walk(flow(model).exprs))


def test_a_constant_mass_matrix_gives_an_affine_flow():
    rates = flow(implicit("xy", "2 * der(x) + der(y) == -x", "der(x) + der(y) == 1 - y"))
    assert rates.is_affine
    assert rates(np.array([3.0, 5.0])) == pytest.approx([1, -5])


def test_equations_may_come_in_any_order_and_any_units():
    model = implicit("xv", "1e-15 * der(v) + 4e-15 * x == 0", "der(x) == v")
    assert simulate(model, [1, 0], 1.0).state == pytest.approx([np.cos(2), -2 * np.sin(2)])


def test_a_mass_matrix_whose_diagonal_vanishes_somewhere():
    model = implicit("xy", "x * der(x) - der(y) == 1", "der(x) + x * der(y) == 2")
    assert is_symbolic(model)
    assert flow(model)(np.zeros(2)) == pytest.approx([2, -1])


@pytest.mark.parametrize("size", [1, 3, 4, 5, 9])
@pytest.mark.parametrize("diagonal", [0, 20])
def test_state_dependent_mass_matrices_are_solved_in_symbols(size, diagonal):
    rng = np.random.default_rng(size)
    fixed, varying = rng.normal(size=(size, size)) + diagonal * np.eye(size), rng.normal(size=(size, size))
    names = [f"x{k}" for k in range(size)]
    equations = [
        " + ".join(f"({fixed[i, j]} + {varying[i, j]} * sin(x{j})) * der(x{j})" for j in range(size))
        + f" == x{i}"
        for i in range(size)
    ]
    model, x = implicit(names, *equations), rng.normal(size=size)
    assert is_symbolic(model)
    assert flow(model)(x) == pytest.approx(np.linalg.solve(fixed + varying * np.sin(x), x), rel=1e-8)


@pytest.mark.parametrize(
    ("equation", "residual"),
    [
        ("der(x) + der(x)^3 == x", lambda r: r + r**3),
        ("der(x)^3 == x", lambda r: r**3),
        ("der(x) + exp(der(x)) - 1 == x", lambda r: r + np.expm1(r)),
        ("2 * der(x) + abs(der(x)) == x", lambda r: 2 * r + abs(r)),
        ("der(x) + 0.9 * sin(der(x)) == x", lambda r: r + 0.9 * np.sin(r)),
    ],
)
def test_equations_with_no_closed_form_are_solved_to_full_precision(equation, residual):
    x = np.array([-1000, -2, -1e-6, 0, 1e-9, 0.3, 1000])
    assert residual(flow(implicit("x", equation))(x[:, None])[:, 0]) == pytest.approx(x, rel=1e-13, abs=1e-15)


def test_a_numerical_solution_simulates_with_sensitivities():
    # r + r^3 grows with r, so the only solution is x' = -x.
    model = implicit("xy", "der(x) + der(x)^3 == -x - x^3", "der(y) == 2 * der(x)")
    result = simulate(model, [2, 0], 1.0, sensitivity=True)
    assert result.state == pytest.approx([2 / np.e, 4 / np.e - 4], abs=1e-10)
    np.testing.assert_allclose(result.sensitivity, [[1 / np.e, 0], [2 / np.e - 2, 1]], atol=1e-7)


def test_coupled_solutions_depend_on_no_earlier_call_and_survive_pickling():
    model = implicit("xy", "der(x) + der(x)^3 + der(y) == x", "der(y) + tanh(der(y)) - der(x) == y")
    states = np.random.default_rng(0).normal(size=(300, 2))
    rates = flow(model)(states)
    a, b = rates.T
    np.testing.assert_allclose(np.transpose([a + a**3 + b, b + np.tanh(b) - a]), states, atol=1e-13)
    assert np.array_equal(flow(pickle.loads(pickle.dumps(model)))(states[::-1]), rates[::-1])


def test_inputs_reach_a_numerical_solution():
    model = implicit("x", "der(x) + der(x)^3 == u", inputs={"u": {"range": [0, 10], "pieces": 2, "every": 1}})
    assert simulate(model, [0], 2.0, inputs={"u": [2, 10]}).state == pytest.approx([3])


def test_a_trajectory_diverges_where_the_equations_lose_their_solution():
    assert simulate(implicit("x", "exp(der(x)) == x"), [-1], 1.0).status == "diverged"


@pytest.mark.parametrize(
    ("variables", "equations", "cause"),
    [
        ("xy", ["der(x) == y", "x^2 + y^2 == 1"], "equation 2 has no der.*higher-index"),
        ("xy", ["der(x) == y"], r"no equation has der\(y\)"),
        ("xy", ["der(x) == der(y)"], "one equation for each of 2 variables, found 1"),
        ("xy", ["der(x) + der(y) == 1", "2 * der(x) + 2 * der(y) == x"], "do not determine.*singular"),
        ("xy", ["der(x) + y * der(y) == 1", "x * der(x) + x * y * der(y) == 0"], "do not determine"),
        ("xy", ["(der(x) + der(y))^3 == 1", "der(x) + der(y) == x"], "do not determine"),
        ("xyz", ["der(x) == 1", "der(x) == y", "der(y) == der(z)"], "do not determine"),
        ("x", ["der(x) - der(x) == x"], r"do not determine der\(x\)"),
        ("x", ["der(x)^2 == x"], "more than one solution"),
        ("x", ["abs(der(x)) == 1"], "more than one solution"),
    ],
)
def test_systems_that_define_no_flow_are_refused(variables, equations, cause):
    with pytest.raises(InputError, match=f"m.yaml: modes.main.equations: .*{cause}"):
        implicit(variables, *equations)
