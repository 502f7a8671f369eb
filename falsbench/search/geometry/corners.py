"""Extreme starts: corners of Init, with inputs that stay at the ends of their ranges."""

import numpy as np

from falsbench.model.system import State
from falsbench.search.geometry.sampling import init_sites
from falsbench.search.problem import Problem

SWITCHING = (0.0, 0.15, 0.5)  # never, seldom or often: the chance that an input changes ends at a new piece


def random_corner(problem: Problem, rng: np.random.Generator) -> State | None:
    sites, system = init_sites(problem), problem.system
    unit, first = rng.integers(2, size=len(system.coordinates)).astype(float), len(system.variables)
    chance = rng.choice(SWITCHING)
    for signal in system.inputs.values():
        switches = np.append(unit[first], rng.random(signal.count - 1) < chance)
        unit[first : (first := first + signal.count)] = switches.cumsum() % 2
    return sites.at(sites.pick(rng.random()), unit)
