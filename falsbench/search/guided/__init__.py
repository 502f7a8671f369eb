"""The default method. docs/guided.md explains it."""

from falsbench.search.guided.method import Guided

__all__ = ["Guided"]
