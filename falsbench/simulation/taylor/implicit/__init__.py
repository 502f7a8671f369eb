"""Implicit steps, for stiff flows: another way to the polynomials of a step, by Radau IIA collocation."""

from falsbench.simulation.taylor.jit import _ENGINE
from falsbench.simulation.taylor.layout import StiffWork

for_stiff = _ENGINE.only_for(StiffWork)
