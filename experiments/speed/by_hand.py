"""The models `at` and `cc` as an engineer would code them for speed: RK4 with a fixed step, in numba.

Each function takes the values of the inputs, a row for each input, and gives the final state.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from falsbench.formulas.numeric import Array
from falsbench.model.model import Model

STEP = 0.005
_STEPS_IN_PIECE, _STEPS_IN_TICK = 1000, 8
_MPH = 2 * np.pi * 60 / 5280
_STEADY, _RISING, _FALLING = _KEEPING, _CHASING, _BRAKING = range(3)


@njit(inline="always")
def _locate(points: Array, x: float) -> tuple[int, float]:
    """The cell of a table, and how far across it x lies. For so few points a scan is the fastest."""
    k = 0
    while k < len(points) - 2 and x >= points[k + 1]:
        k += 1
    return k, (x - points[k]) / (points[k + 1] - points[k])


@njit(inline="always")
def _blend(values: Array, k: int, share: float) -> float:
    return values[k] + share * (values[k + 1] - values[k])


def transmission(model: Model) -> Callable[[Array], Array]:
    tables: Any = model.functions
    (throttles, rpms), torques = tables["engine_torque"].at, tables["engine_torque"].values
    (slips,), capacities, gains = (
        tables["capacity"].at,
        tables["capacity"].values,
        tables["torque_ratio"].values,
    )
    up_at, ups = tables["shift_up"].at[0], tables["shift_up"].values.T.copy()
    down_at, downs = tables["shift_down"].at[0], tables["shift_down"].values.T.copy()
    ratios = model.parameters["final_drive"] * tables["gear_ratio"].values
    per_engine, per_car = 1 / model.parameters["engine_inertia"], 1 / model.parameters["car_inertia"]
    steps = round((model.horizon or 0) / STEP)

    @njit(inline="always", fastmath=True, error_model="numpy")
    def rates(rpm: float, wheel: float, ratio: float, curve: Array, brake: float) -> tuple[float, float]:
        k, share = _locate(slips, ratio * wheel / rpm)
        load = (rpm / _blend(capacities, k, share)) ** 2
        surplus = ratio * load * _blend(gains, k, share) - (40 + 0.02 * (_MPH * wheel) ** 2 + brake)
        k, share = _locate(rpms, rpm)
        return (
            _blend(curve, k, share) - load
        ) * per_engine, 0.0 if wheel <= 0 > surplus else surplus * per_car

    @njit(fastmath=True, error_model="numpy")
    def run(inputs: Array) -> Array:
        rpm, wheel, gear, chart, waited, h = 1000.0, 0.0, 0, _STEADY, 0, STEP
        for step in range(steps):
            if step % _STEPS_IN_PIECE == 0:  # all that depends on the pedals alone
                throttle, brake = inputs[:, step // _STEPS_IN_PIECE]
                k, share = _locate(throttles, throttle)
                curve = torques[k] + share * (torques[k + 1] - torques[k])
                (up, up_share), (down, down_share) = _locate(up_at, throttle), _locate(down_at, throttle)
            if step % _STEPS_IN_TICK == 0:
                above = _MPH * wheel - _blend(ups[gear], up, up_share)
                below = _blend(downs[gear], down, down_share) - _MPH * wheel
                if chart == _STEADY:
                    chart, waited = _RISING if above > 0 else _FALLING if below > 0 else _STEADY, 0
                elif (above if chart == _RISING else below) < 0:
                    chart = _STEADY
                elif (waited := waited + 1) == 2:
                    gear, chart = gear + (1 if chart == _RISING else -1), _STEADY
            ratio = ratios[gear]
            r1, w1 = rates(rpm, wheel, ratio, curve, brake)
            r2, w2 = rates(rpm + h / 2 * r1, wheel + h / 2 * w1, ratio, curve, brake)
            r3, w3 = rates(rpm + h / 2 * r2, wheel + h / 2 * w2, ratio, curve, brake)
            r4, w4 = rates(rpm + h * r3, wheel + h * w3, ratio, curve, brake)
            rpm = min(max(rpm + h / 6 * (r1 + 2 * r2 + 2 * r3 + r4), 600.0), 6000.0)
            wheel = max(wheel + h / 6 * (w1 + 2 * w2 + 2 * w3 + w4), 0.0)
        return np.array([rpm, wheel, gear + 1.0])

    return run


@njit(inline="always", fastmath=True)
def _car(y: float, v: float, way: float, push: float, drag: float) -> tuple[float, float]:
    """One step of y' = way * v and v' = push - drag * v, which is the form of every mode of every car."""
    h, a1 = STEP, push - drag * v
    v2 = v + h / 2 * a1
    a2 = push - drag * v2
    v3 = v + h / 2 * a2
    a3 = push - drag * v3
    v4 = v + h * a3
    a4 = push - drag * v4
    return y + way * h / 6 * (v + 2 * v2 + 2 * v3 + v4), v + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)


@njit(fastmath=True)
def cars(inputs: Array) -> Array:
    """Guards are looked at after each step, so a car switches up to one step late."""
    y, v, modes = 10.0 * np.arange(5), np.zeros(5), np.full(5, _KEEPING)
    for piece in range(inputs.shape[1]):
        throttle, brake = inputs[:, piece]
        for _ in range(_STEPS_IN_PIECE):
            y[0], v[0] = _car(y[0], v[0], 1.0, -throttle, brake)
            for k in range(1, 5):
                if modes[k] == _KEEPING:
                    y[k] += STEP * v[k]
                    gap = y[k] - y[k - 1]
                    modes[k] = _CHASING if gap >= 15 else _BRAKING if gap <= 5 else _KEEPING
                elif modes[k] == _CHASING:
                    y[k], v[k] = _car(y[k], v[k], -1.0, 1.0, 0.0)
                    modes[k] = _KEEPING if y[k] - y[k - 1] <= 10 else _CHASING
                else:
                    y[k], v[k] = _car(y[k], v[k], -1.0, 0.0, 1.0)
                    modes[k] = _CHASING if y[k] - y[k - 1] >= 20 else _BRAKING
    return np.concatenate((y, v))
