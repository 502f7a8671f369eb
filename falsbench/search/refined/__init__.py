"""Algorithm 1 with better parts. It borrows the rollouts, targets and descent of `guided`."""

from falsbench.search.refined.method import Refined

__all__ = ["Refined"]
