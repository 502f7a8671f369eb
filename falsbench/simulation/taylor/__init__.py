"""The compiled Taylor integrator. docs/engine.md explains it."""

from falsbench.simulation.taylor.simulator import TaylorSimulator

__all__ = ["TaylorSimulator"]
