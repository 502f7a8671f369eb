"""From a configuration to runs, and from runs to stored records."""

from falsbench.sweep.repeat import rerun

__all__ = ["rerun"]
