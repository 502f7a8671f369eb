"""Multistart local descent, on the derivatives that the simulator gives."""

from falsbench.search.peers.gradient.multistart import Gradient

__all__ = ["Gradient"]
