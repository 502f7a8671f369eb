"""nav16 and Lorenz on heyoka and on scipy, written as their users would. Each maps starts to ends."""

from collections.abc import Callable, Mapping
from typing import Any

import heyoka as hy
import numpy as np
from scipy.integrate import solve_ivp

from falsbench.formulas.numeric import Array

Rival = Callable[[Array], Array]
Drift = Mapping[tuple[int, int], tuple[float, float]]

LENGTH, TOLERANCE = 10.0, 1e-11
FIRST_CELL = (0, 3)
_A = np.array([[-1.2, 0.1], [0.1, -1.2]])
_WALLS = [(0, -1), (0, 1), (1, -1), (1, 1)]  # the axis, and the way out


def _beyond(cell: tuple[int, int], axis: int, way: int) -> tuple[int, int]:
    return (cell[0] + way, cell[1]) if axis == 0 else (cell[0], cell[1] + way)


def heyoka_nav16(drift: Drift) -> Rival:
    """One compiled system whose parameters are the drift and the cell; a callback moves it at each wall."""
    *position, vx, vy = hy.make_vars("x", "y", "vx", "vy")
    slip = [vx - hy.par[0], vy - hy.par[1]]
    pull = [a * slip[0] + b * slip[1] for a, b in _A.tolist()]
    parameters, cell = {cell: np.array([*u, *cell]) for cell, u in drift.items()}, [FIRST_CELL]

    def wall(axis: int, way: int) -> Any:
        def cross(integrator: Any, _: int) -> bool:
            cell[0] = _beyond(cell[0], axis, way)
            if inside := cell[0] in parameters:
                integrator.pars[:] = parameters[cell[0]]
            return inside

        direction = hy.event_direction.positive if way > 0 else hy.event_direction.negative
        return hy.t_event(
            position[axis] - hy.par[2 + axis] - max(way, 0), callback=cross, direction=direction
        )

    system = list(zip([*position, vx, vy], [vx, vy, *pull], strict=True))
    integrator = hy.taylor_adaptive(system, [0.0] * 4, tol=TOLERANCE, t_events=[wall(*w) for w in _WALLS])

    def end(start: Array) -> Array:
        cell[0], integrator.pars[:] = FIRST_CELL, parameters[FIRST_CELL]
        integrator.reset_cooldowns()
        return _propagate(integrator, start)

    return lambda starts: np.array([end(start) for start in starts])


def scipy_nav16(drift: Drift) -> Rival:
    def wall(cell: tuple[int, int], axis: int, way: int) -> Callable[[float, Array], float]:
        def event(_: float, state: Array) -> float:
            return float(state[axis] - cell[axis] - max(way, 0))

        vars(event).update(terminal=True, direction=way)
        return event

    def end(state: Array) -> Array:
        cell, time = FIRST_CELL, 0.0
        while cell in drift:
            result = solve_ivp(
                lambda _, x, u=drift[cell]: np.concatenate([x[2:], _A @ (x[2:] - u)]),
                (time, LENGTH),
                state,
                "DOP853",
                events=[wall(cell, *w) for w in _WALLS],
                rtol=1e-10,
                atol=1e-10,
            )
            time, state = result.t[-1], result.y[:, -1]
            if result.status == 0:
                break
            cell = _beyond(
                cell, *next(w for w, times in zip(_WALLS, result.t_events, strict=True) if len(times))
            )
        return state

    return lambda starts: np.array([end(start) for start in starts])


def _lorenz() -> list[tuple[Any, Any]]:
    x, y, z = hy.make_vars("x", "y", "z")
    return [(x, 10 * (y - x)), (y, x * (28 - z) - y), (z, x * y - 2.6667 * z)]


def _propagate(integrator: Any, start: Array) -> Array:
    integrator.time, integrator.state[:] = 0.0, start
    integrator.propagate_until(LENGTH)
    return np.array(integrator.state)


def heyoka_lorenz() -> Rival:
    integrator = hy.taylor_adaptive(_lorenz(), [0.0] * 3, tol=TOLERANCE)
    return lambda starts: np.array([_propagate(integrator, start) for start in starts])


def heyoka_lorenz_sensitivity() -> Rival:
    integrator = hy.taylor_adaptive(hy.var_ode_sys(_lorenz(), hy.var_args.vars), [0.0] * 3, tol=TOLERANCE)
    identity = np.eye(3).ravel()
    return lambda starts: np.array([_propagate(integrator, np.append(x, identity))[3:] for x in starts])


def heyoka_lorenz_batch() -> Rival:
    lanes = hy.recommended_simd_size()
    integrator = hy.taylor_adaptive_batch(_lorenz(), np.zeros((3, lanes)), tol=TOLERANCE)

    def ends(starts: Array) -> Array:
        integrator.set_time(0.0)
        integrator.state[:] = starts.T
        integrator.propagate_until(LENGTH)
        return np.array(integrator.state.T)

    return lambda starts: np.concatenate([ends(group) for group in starts.reshape(-1, lanes, 3)])
