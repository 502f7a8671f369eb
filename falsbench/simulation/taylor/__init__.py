"""The compiled Taylor integrator. docs/internals/engine.md explains it."""

from falsbench.simulation.taylor.simulator import TaylorSimulator

__all__ = ["TaylorSimulator"]
