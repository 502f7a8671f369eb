"""The models `at` and `cc` as an engineer would code them for speed: RK4 with a fixed step, in numba.

Each takes the values of the inputs, a row for each input, and a step. It gives the final state.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from falsbench.formulas.numeric import Array
from falsbench.model.model import Model

Loop = Callable[[Array, float], Array]

TICK, PIECE = 0.04, 5.0
_EVENT_ERROR, _MOST_ROUNDS = 1e-5, 8  # of Newton's method, whose last correction leaves about its square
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


def transmission(model: Model) -> Loop:
    """Its step must divide a tick. It steps over the kinks of the tables."""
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
    horizon = model.horizon or 0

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
    def run(inputs: Array, h: float) -> Array:
        rpm, wheel, gear, chart, waited = 1000.0, 0.0, 0, _STEADY, 0
        steps_in_tick, ticks_in_piece = round(TICK / h), round(PIECE / TICK)
        for tick in range(round(horizon / TICK)):
            if tick % ticks_in_piece == 0:  # all that depends on the pedals alone
                throttle, brake = inputs[:, tick // ticks_in_piece]
                k, share = _locate(throttles, throttle)
                curve = torques[k] + share * (torques[k + 1] - torques[k])
                (up, up_share), (down, down_share) = _locate(up_at, throttle), _locate(down_at, throttle)
            above = _MPH * wheel - _blend(ups[gear], up, up_share)
            below = _blend(downs[gear], down, down_share) - _MPH * wheel
            if chart == _STEADY:
                chart, waited = _RISING if above > 0 else _FALLING if below > 0 else _STEADY, 0
            elif (above if chart == _RISING else below) < 0:
                chart = _STEADY
            elif (waited := waited + 1) == 2:
                gear, chart = gear + (1 if chart == _RISING else -1), _STEADY
            ratio = ratios[gear]
            for _ in range(steps_in_tick):
                r1, w1 = rates(rpm, wheel, ratio, curve, brake)
                r2, w2 = rates(rpm + h / 2 * r1, wheel + h / 2 * w1, ratio, curve, brake)
                r3, w3 = rates(rpm + h / 2 * r2, wheel + h / 2 * w2, ratio, curve, brake)
                r4, w4 = rates(rpm + h * r3, wheel + h * w3, ratio, curve, brake)
                rpm = min(max(rpm + h / 6 * (r1 + 2 * r2 + 2 * r3 + r4), 600.0), 6000.0)
                wheel = max(wheel + h / 6 * (w1 + 2 * w2 + 2 * w3 + w4), 0.0)
        return np.array([rpm, wheel, gear + 1.0])

    return run


@njit(forceinline=True, fastmath=True)
def _car(row: Array, k: int, h: float) -> tuple[float, float]:
    """One step of y' = way * v and v' = push - drag * v, which is the form of every mode of every car."""
    y, v, way, push, drag = row[k, 0], row[k, 1], row[k, 2], row[k, 3], row[k, 4]
    a1 = push - drag * v
    v2 = v + h / 2 * a1
    a2 = push - drag * v2
    v3 = v + h / 2 * a2
    a3 = push - drag * v3
    v4 = v + h * a3
    a4 = push - drag * v4
    return y + way * h / 6 * (v + 2 * v2 + 2 * v3 + v4), v + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)


@njit(forceinline=True)
def _guard(mode: int, gap: float) -> tuple[int, float]:
    """The next mode, and the gap at which it begins."""
    if mode == _KEEPING:
        return (_CHASING, 15.0) if gap >= 15 else (_BRAKING, 5.0) if gap <= 5 else (mode, 0.0)
    if mode == _CHASING:
        return (_KEEPING if gap <= 10 else mode), 10.0
    return (_CHASING if gap >= 20 else mode), 20.0


@njit(forceinline=True, fastmath=True, error_model="numpy")
def _crossing(row: Array, k: int, border: float, last_gap: float, h: float) -> float:
    """When the gap before car `k` is at the border, by Newton's method from the secant."""
    gap = row[k, 0] - row[k - 1, 0]
    time = h * (border - gap) / (last_gap - gap)
    for _ in range(_MOST_ROUNDS):
        (y0, v0), (y1, v1) = _car(row, k - 1, time), _car(row, k, time)
        change = (border - (y1 - y0)) / (row[k, 2] * v1 - row[k - 1, 2] * v0)
        time = min(max(time + change, 0.0), h)
        if abs(change) < _EVENT_ERROR:
            break
    return time


@njit(fastmath=True, error_model="numpy")
def cars(inputs: Array, step: float) -> Array:
    """A step ends where a car switches. Without that, an error of 1e-6 would take a billion steps."""
    row, ends, modes = np.zeros((5, 5)), np.zeros((5, 2)), np.full(5, _KEEPING)
    row[:, 0], row[:, 2] = 10.0 * np.arange(5), 1.0
    for piece in range(inputs.shape[1]):
        row[0, 3], row[0, 4], left = -inputs[0, piece], inputs[1, piece], PIECE
        while left > 0:
            h = first = min(step, left)
            for k in range(5):
                ends[k, 0], ends[k, 1] = _car(row, k, h)
            switching = following = 0
            for k in range(1, 5):
                gap = ends[k, 0] - ends[k - 1, 0]
                mode, border = _guard(modes[k], gap)
                time = _crossing(row, k, border, gap, h) if mode != modes[k] else 2 * h
                if time <= first:
                    first, switching, following = time, k, mode
            for k in range(5):
                if switching:
                    row[k, 0], row[k, 1] = _car(row, k, first)
                else:
                    row[k, 0], row[k, 1] = ends[k, 0], ends[k, 1]
            if switching:
                modes[switching], row[switching, 2] = following, 1.0 if following == _KEEPING else -1.0
                row[switching, 3], row[switching, 4] = following == _CHASING, following == _BRAKING
            left -= first
    return np.concatenate((row[:, 0], row[:, 1]))
