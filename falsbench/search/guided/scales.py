"""The sizes of a model's coordinates and of its time, from the model itself."""

import numpy as np

from falsbench.formulas.numeric import Array, Function
from falsbench.model.system import State
from falsbench.search.geometry.sets import corners
from falsbench.search.problem import Problem


def sizes_of(problem: Problem) -> Array:
    """Of each coordinate: the width of its bounds, or else the size that it has in Init."""
    system = problem.system
    low, high = corners(system.bounds, system.coordinates)
    in_init = np.abs([problem.init_box(piece) for piece in problem.init]).max(axis=(0, 1))
    return np.where((high > low) & np.isfinite(high - low), high - low, np.maximum(in_init, system.units))


def time_unit(problem: Problem, sizes: Array, start: State, rates: Array) -> float:
    """The time in which the fastest variable moves by a tenth of its size, and at most ten time constants."""
    system = problem.system
    speeds = np.abs(rates / sizes)[: len(system.variables)]
    # Near an equilibrium the rates are no guide, but their derivatives are.
    flow = Function([system.modes[start.mode].flow[name] for name in system.coordinates], system.coordinates)
    fastest = np.abs(np.linalg.eigvals(_finite(flow.jacobian(start.x)))).max()
    return 1 / (float(max(10 * _finite(speeds).max(), fastest / 10)) or 10.0)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
