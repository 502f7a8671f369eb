"""The few loops of the search that are compiled. Their arrays must be contiguous."""

from falsbench.search.guided.kernels import samples, steps


def load() -> None:
    """Ahead of any run, so that none is charged for it."""
    samples.load()
    steps.load()
