"""Machine code gives what the interpreter gives."""

import numpy as np
import pytest

from falsbench import build_model, simulate
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor.compiler import codegen, kernel

TABLES = {"bump": {"at": [-2, -0.5, 0, 0.3, 0.6, 0.7, 2], "values": [0, 1, 3, 2, 2.5, 0, 1]}}
SMOOTH = "sin(X) * cos(X) + tan(X / 2) + exp(X) / (2 + X) + log(3 + X) + (2 + X)^1.5"
CURVES = "tanh(X) + asin(X / 2) + atan(X) + sinh(X) - cosh(X)"
KINKED = "abs(X - 0.2) + floor(3 * X) + bump(X) + if(X > 0.1, X^2, 1 - X) + sign(X + 0.4) + max(X, 0.5)"


def ends(document, monkeypatch, start, mode=None):
    """With machine code for everything, and with none."""
    results = []
    for budget in (10**6, 0):
        monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", budget)
        model = build_model(**document, tables=TABLES, integrator="taylor")
        end = simulate(model, start, 7.0, mode, sensitivity=True)
        (machine,) = simulator_for(model)._idle.values()
        tapes = machine.program.tapes
        assert end.status == "done"
        assert (tapes["flow_kernel"] > 0).all() == (tapes["variation_kernel"] > 0).all() == bool(budget)
        results.append(np.vstack([end.state, end.sensitivity]))
    return results


@pytest.mark.parametrize("formula", [SMOOTH, CURVES, KINKED], ids=["smooth", "curves", "kinked"])
def test_each_operation_in_a_flow_and_in_a_reset(formula, monkeypatch):
    moving, held = (formula.replace("X", name) for name in ("x", "u"))
    document = {
        "variables": ["x", "y", "z", "u", "w"],
        "flow": {"x": "y", "y": "-x", "z": f"{moving} + ({held}) * y + w - z"},
        "periodic": [{"every": 0.37, "do": {"u": "x", "w": moving}}],
        "init": "x == 0",
    }
    compiled, interpreted = ends(document, monkeypatch, [0, 0.9, 0, 0, 0])
    np.testing.assert_allclose(compiled, interpreted, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("most_unrolled", [0, 10**6])
def test_a_mode_does_not_read_what_another_has_left_in_its_rows(most_unrolled, monkeypatch):
    monkeypatch.setattr(codegen, "_MAX_UNROLLED", most_unrolled)
    monkeypatch.setattr(kernel, "stored", lambda _, make: make())
    monkeypatch.setattr(kernel, "_compile", kernel.cache(kernel._compile.__wrapped__))
    modes = {
        "a": {"flow": {"x": "1 + y * x / 9", "y": "sin(x)"}, "transitions": [{"guard": "x >= 2", "to": "b"}]},
        "b": {"flow": {"x": "-y^2 - 1", "y": 0}, "transitions": [{"guard": "x * y^2 <= -y^2", "to": "a"}]},
    }
    document = {"variables": ["x", "y"], "modes": modes, "init": {"mode": "a", "box": {"x": 0, "y": 0}}}
    compiled, interpreted = ends(document, monkeypatch, [0, 0.1], "a")
    np.testing.assert_allclose(compiled, interpreted, rtol=1e-9, atol=1e-9)
