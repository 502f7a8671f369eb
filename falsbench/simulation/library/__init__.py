"""Simulation on scipy's integrators. It shares no integration code with the Taylor engine."""

from falsbench.simulation.library.simulator import ScipySimulator

__all__ = ["ScipySimulator"]
