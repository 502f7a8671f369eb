"""SUNDIALS' CVODE and scipy's Radau on a stiff flow with one event, each with the exact Jacobian.

CVODE is the library in FMPy's wheel. It calls machine code from numba, and returns to Python only at events.
For sensitivities both integrate the variational equations too, and Newton's method gets the blocks of their
Jacobian that lie on the diagonal.
"""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from fmpy.sundials import libraries
from numba import carray, cfunc, njit, types
from scipy.integrate import solve_ivp

from falsbench.formulas.numeric import Array

Solver = Callable[[float], Array]  # from a tolerance to the end state, or to its sensitivity
# From unknowns, a time and a sign to the next event or the end: the time, the unknowns, and the rate there.
Leg = Callable[[Array, float, float], tuple[float, Array, Array]]

_BDF, _NORMAL, _MOST_STEPS = 2, 1, 10**7
_DOUBLES = types.CPointer(types.float64)
_OBJECT = types.CPointer(
    types.CPointer(_DOUBLES)
)  # a serial vector or a dense matrix, whose numbers are at [0][2]


class Equations(NamedTuple):
    """Functions of the state and a sign. Where the linear `guard` rises to 0, the sign turns."""

    rates: Callable[[Array, float], tuple[float, ...]]
    jacobian: Callable[[Array, float], tuple[float, ...]]  # row by row
    guard: Callable[[Array, float], float]
    start: list[float]
    length: float
    dose: float = 0.0  # what an event adds to the first variable


def _follow(equations: Equations, sensitivity: bool, leg: Leg) -> Array:
    """The unknowns are the state, and then each column of its sensitivity."""
    size, time, sign = len(equations.start), 0.0, 1.0
    y = np.append(equations.start, np.eye(size) if sensitivity else [])
    while True:
        time, y, before = leg(y, time, sign)
        x, columns = y[:size], y[size:].reshape(-1, size)
        if time >= equations.length:
            return columns.T.ravel() if sensitivity else x.copy()
        x[0] += equations.dose
        if sensitivity:
            normal = np.array(
                [equations.guard(each, sign) - equations.guard(0 * x, sign) for each in np.eye(size)]
            )
            columns += np.outer(columns @ normal / (before @ normal), equations.rates(x, -sign) - before)
        sign = -sign


def radau(equations: Equations, sensitivity: bool) -> Solver:
    size = len(equations.start)

    def block(_: float, y: Array, sign: float) -> Array:
        return np.reshape(equations.jacobian(y, sign), (size, size))

    def varied(time: float, y: Array, sign: float) -> Array:
        return np.append(equations.rates(y, sign), y[size:].reshape(size, size) @ block(time, y, sign).T)

    def event(_: float, y: Array, sign: float) -> float:
        return equations.guard(y, sign)

    def leg(tolerance: float, y: Array, time: float, sign: float) -> tuple[float, Array, Array]:
        rates = varied if sensitivity else lambda _, y, sign: equations.rates(y, sign)
        jacobian = (lambda *at: np.kron(np.eye(size + 1), block(*at))) if sensitivity else block
        options = {"jac": jacobian, "events": event, "rtol": tolerance, "atol": tolerance, "args": (sign,)}
        result = solve_ivp(rates, (time, equations.length), y, "Radau", dense_output=sensitivity, **options)
        end, y = result.t[-1], result.y[:, -1]
        if not sensitivity:
            return end, y, y
        moment = 1e-4 * (end - result.t[-2])  # the flow itself would magnify the error of a fast variable
        return end, y, (result.sol(end + moment) - result.sol(end - moment))[:size] / (2 * moment)

    vars(event).update(terminal=True, direction=1)
    return lambda tolerance: _follow(equations, sensitivity, partial(leg, tolerance))


def cvode(equations: Equations, sensitivity: bool) -> Solver:
    size = len(equations.start)
    count, context, sign = size * (1 + size * sensitivity), ctypes.c_void_p(), ctypes.c_double()
    _library("core").SUNContext_Create(0, ctypes.byref(context))
    (state, y), (slope, rate) = _vector(count, context), _vector(count, context)
    matrix = _made(_library("sunmatrixdense").SUNDenseMatrix, *[ctypes.c_int64(count)] * 2, context)
    linear = _made(_library("sunlinsoldense").SUNLinSol_Dense, state, matrix, context)
    library, callbacks = _library("cvode"), _callbacks(equations, count)
    memory = _made(library.CVodeCreate, _BDF, context)
    library.CVodeInit(memory, callbacks[0].ctypes, ctypes.c_double(), state)
    library.CVodeSetLinearSolver(memory, linear, matrix)
    library.CVodeSetJacFn(memory, callbacks[1].ctypes)
    library.CVodeRootInit(memory, 1, callbacks[2].ctypes)
    library.CVodeSetUserData(memory, ctypes.byref(sign))
    library.CVodeSetMaxNumSteps(memory, ctypes.c_long(_MOST_STEPS))

    def leg(start: Array, time: float, own_sign: float) -> tuple[float, Array, Array]:
        y[:], sign.value, reached = start, own_sign, ctypes.c_double(time)
        library.CVodeReInit(memory, reached, state)
        if (
            library.CVode(memory, ctypes.c_double(equations.length), state, ctypes.byref(reached), _NORMAL)
            < 0
        ):
            raise SystemExit("CVODE has failed")
        library.CVodeGetDky(memory, reached, 1, slope)
        return reached.value, y, rate[:size]

    def solve(tolerance: float, _keeps: object = callbacks) -> Array:
        library.CVodeSStolerances(memory, *[ctypes.c_double(tolerance)] * 2)
        return _follow(equations, sensitivity, leg)

    return solve


def _library(name: str) -> ctypes.CDLL:
    """A handle of our own, without the types that FMPy declares for its callbacks in Python."""
    return ctypes.CDLL(getattr(libraries, f"sundials_{name}")._name)


def _made(constructor: Any, *arguments: object) -> ctypes.c_void_p:
    constructor.restype = ctypes.c_void_p
    return ctypes.c_void_p(constructor(*arguments))


def _vector(count: int, context: ctypes.c_void_p) -> tuple[ctypes.c_void_p, Array]:
    numbers = np.zeros(count)
    data = ctypes.c_void_p(numbers.ctypes.data)
    return _made(_library("nvecserial").N_VMake_Serial, ctypes.c_int64(count), data, context), numbers


def _callbacks(equations: Equations, count: int) -> tuple[Any, Any, Any]:
    size = len(equations.start)
    rates, jacobian, guard = (njit(each, error_model="numpy", forceinline=True) for each in equations[:3])

    @cfunc(types.intc(types.float64, _OBJECT, _OBJECT, _DOUBLES))  # type: ignore[untyped-decorator]
    def flow(_: float, state: Any, target: Any, sign: Any) -> int:
        y, out = carray(state[0][2], count), target[0][2]
        for row, value in enumerate(rates(y, sign[0])):
            out[row] = value
        if count > size:
            slopes = jacobian(y, sign[0])
            for first in range(size, count, size):
                for row in range(size):
                    total = 0.0
                    for k in range(size):
                        total += slopes[row * size + k] * y[first + k]
                    out[first + row] = total
        return 0

    @cfunc(types.intc(types.float64, *[_OBJECT] * 3, _DOUBLES, *[_OBJECT] * 3))  # type: ignore[untyped-decorator]
    def blocks(_: float, state: Any, _rates: Any, matrix: Any, sign: Any, _a: Any, _b: Any, _c: Any) -> int:
        slopes, out = jacobian(carray(state[0][2], count), sign[0]), matrix[0][2]
        for first in range(0, count, size):
            for row in range(size):
                for k in range(size):
                    out[(first + k) * count + first + row] = slopes[row * size + k]
        return 0

    @cfunc(types.intc(types.float64, _OBJECT, _DOUBLES, _DOUBLES))  # type: ignore[untyped-decorator]
    def root(_: float, state: Any, out: Any, sign: Any) -> int:
        out[0] = guard(carray(state[0][2], count), sign[0])
        return 0

    return flow, blocks, root
