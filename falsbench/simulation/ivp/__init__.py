"""Simulation on scipy's integrators. It shares no integration code with the Taylor engine."""

from falsbench.simulation.ivp.simulator import ScipySimulator

__all__ = ["ScipySimulator"]
