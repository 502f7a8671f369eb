"""The sizes of a model's coordinates and of its time, from the model itself."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.formulas.numeric import Array, Function
from falsbench.model.system import State, System
from falsbench.problem.geometry.sets import corners
from falsbench.problem.problem import Problem
from falsbench.problem.property import MOST_TRACED

_UNITS_TO_CROSS = 10  # in so many units of time, the fastest variable moves by its size
_MOST_TIME_CONSTANTS = 10  # in a unit
_UNITS_AT_REST = 10.0  # in a time of 1, where nothing moves


class Scales(NamedTuple):
    sizes: Array  # of each coordinate
    unit: float  # of time


def scales_of(problem: Problem, simulator: Meter, rng: np.random.Generator) -> Scales:
    start, sizes = problem.sample_init(rng), _sizes(problem)
    return Scales(sizes, _time_unit(problem, sizes, start, _rates(simulator, start)))


def _rates(simulator: Meter, start: State) -> Array:
    """The flow tells them without a simulation, unless something happens at the very start."""
    system = simulator.system
    if simulator.exact_sensitivities and system.is_plain and system.is_own_core:
        guards = (transition.guard for transition in system.modes[start.mode].transitions)
        if not any(system.satisfies(guard, start.x) for guard in guards):
            return _flow(system, start.mode)(start.x)
    return simulator.run(start, 0.0).rate


def _sizes(problem: Problem) -> Array:
    """Of each coordinate: the width of its bounds, or else the size that it has in Init."""
    system = problem.system
    low, high = corners(system.bounds, system.coordinates)
    in_init = np.abs([problem.init_box(piece) for piece in problem.init]).max(axis=(0, 1))
    return np.where((high > low) & np.isfinite(high - low), high - low, np.maximum(in_init, system.units))


def _time_unit(problem: Problem, sizes: Array, start: State, rates: Array) -> float:
    """The time in which the fastest variable moves by a tenth of its size, and at most ten time constants."""
    system = problem.system
    speeds = np.abs(rates / sizes)[: len(system.variables)]
    # Near an equilibrium the rates are no guide, but their derivatives are.
    fastest = 0.0
    if len(system.coordinates) <= MOST_TRACED:
        jacobian = _flow(system, start.mode).jacobian(start.x)
        fastest = np.abs(np.linalg.eigvals(_finite(jacobian))).max()
    frequency = max(_UNITS_TO_CROSS * _finite(speeds).max(initial=0.0), fastest / _MOST_TIME_CONSTANTS)
    return 1 / (float(frequency) or _UNITS_AT_REST)


@lru_cache(maxsize=64)
def _flow(system: System, mode: int) -> Function:
    flow = system.modes[mode].flow
    return Function([flow[name] for name in system.coordinates], system.coordinates)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
