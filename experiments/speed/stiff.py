"""Stiff models with events, beside SUNDIALS' CVODE and scipy's Radau, through the public call."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import falsbench
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from speed.stiff_rivals import Equations, Solver, cvode, radau
from speed.timing import HEADING, Row, race, ratio_row, require

_ROUNDS = 5
_ERROR, _COARSE_ERROR, _GRADIENT_ERROR = 1e-9, 1e-6, 1e-6
_TOLERANCES = [10 ** (-k / 2) for k in range(6, 29)]


def rows() -> Iterator[Row]:
    yield HEADING
    for name, (model, equations) in {"sensor": sensor(), "PID": pid(), "Robertson": robertson()}.items():
        plain, varied = partial(_beside, model, equations, False), partial(_beside, model, equations, True)
        work, gradient = f"`simulate`, {name}", f"Sensitivities, {name}"
        yield plain(work, "CVODE", compiled := cvode(equations, False), _ERROR, 1)
        yield plain(work, "CVODE", compiled, _COARSE_ERROR, 1)
        yield plain(work, "Radau", radau(equations, False), _ERROR, 20)
        yield varied(gradient, "CVODE", cvode(equations, True), _GRADIENT_ERROR, 1)
        yield varied(gradient, "Radau", radau(equations, True), _GRADIENT_ERROR, 20)


def _beside(
    model: Model,
    equations: Equations,
    sensitivity: bool,
    work: str,
    rival: str,
    theirs: Solver,
    allowed: float,
    target: float,
) -> Row:
    """The rival takes the loosest tolerance that keeps it within the error. The engine is far within it.

    The error is the largest difference in the end state, or in its sensitivity relative to the largest entry.
    """

    def ours() -> Array:
        end = falsbench.simulate(model, equations.start, equations.length, "up", sensitivity=sensitivity)
        return np.ravel(end.state if end.sensitivity is None else end.sensitivity)

    found = ours()
    for tolerance in (each for each in _TOLERANCES if each <= 100 * allowed):
        if (error := np.abs(theirs(tolerance) - found).max() / max(np.abs(found).max(), 1.0)) <= allowed:
            break
    require(bool(error <= allowed), f"{work} and {rival} differ by {error:.1e}")
    mine, other = race(ours, partial(theirs, tolerance), rounds=_ROUNDS)
    return ratio_row(work, f"{rival} at {tolerance:.0e}", mine, other, target, f"{error:.0e}")


def _switching(flow: dict[str, str], guard: str, reset: dict[str, str] | None = None) -> Model:
    """Each event turns the sign `u`, which is 1 at first."""
    modes = {
        name: {
            "flow": {variable: rate.format(u=sign) for variable, rate in flow.items()},
            "transitions": [{"guard": guard.format(u=sign), "to": other, "reset": reset or {}}],
        }
        for name, other, sign in (("up", "down", "1"), ("down", "up", "(-1)"))
    }
    init = {"mode": "up", "box": dict.fromkeys(flow, 0)}
    return falsbench.build_model(variables=list(flow), modes=modes, init=init)


def sensor() -> tuple[Model, Equations]:
    """A relay pushes a mass on a hardening spring, whose position it reads with a lag of 1e-6."""

    def rates(y: Array, u: float) -> tuple[float, ...]:
        return y[1], 2 * u - y[1] - y[0] - y[0] ** 3, 1e6 * (y[0] - y[2])

    def jacobian(y: Array, u: float) -> tuple[float, ...]:
        return 0.0, 1.0, 0.0, -1 - 3 * y[0] ** 2, -1.0, 0.0, 1e6, 0.0, -1e6

    flow = {"x": "v", "v": "2 * {u} - v - x - x^3", "s": "1e6 * (x - s)"}
    model = _switching(flow, "{u} * s >= 0.5")
    return model, Equations(rates, jacobian, lambda y, u: u * y[2] - 0.5, [0.1, 0.0, 0.0], 20.0)


def pid() -> tuple[Model, Equations]:
    """A pendulum under PID control, whose derivative is filtered over 1e-5. Near its goal, the goal turns."""

    def rates(y: Array, u: float) -> tuple[float, ...]:
        error = u - y[0]
        slope = 1e5 * (error - y[3])
        return y[1], 2 * error + 0.5 * y[2] + 0.5 * slope - y[1] - np.sin(y[0]), error, slope

    def jacobian(y: Array, u: float) -> tuple[float, ...]:
        pull = -2 - 5e4 - np.cos(y[0])
        return 0.0, 1.0, 0.0, 0.0, pull, -1.0, 0.5, -5e4, -1.0, 0.0, 0.0, 0.0, -1e5, 0.0, 0.0, -1e5

    error, slope = "({u} - x)", "1e5 * ({u} - x - f)"
    flow = {"x": "v", "v": f"2 * {error} + 0.5 * i + 0.5 * {slope} - v - sin(x)", "i": error, "f": slope}
    model = _switching(flow, "{u} * x >= 0.8")
    return model, Equations(rates, jacobian, lambda y, u: u * y[0] - 0.8, [0.0] * 4, 20.0)


def robertson() -> tuple[Model, Equations]:
    """Robertson's kinetics, with a dose of the first species whenever that falls to 0.7."""

    def rates(y: Array, u: float) -> tuple[float, ...]:
        slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return back - slow, slow - back - fast, fast

    def jacobian(y: Array, u: float) -> tuple[float, ...]:
        b, c = y[1], y[2]
        return -0.04, 1e4 * c, 1e4 * b, 0.04, -1e4 * c - 6e7 * b, -1e4 * b, 0.0, 6e7 * b, 0.0

    flow = {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"}
    model = _switching(flow, "a <= 0.7", {"a": "a + 0.3"})
    return model, Equations(rates, jacobian, lambda y, u: 0.7 - y[0], [1.0, 0.0, 0.0], 1000.0, dose=0.3)
