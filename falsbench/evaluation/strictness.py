"""The second look at a witness of a model whose strict comparisons hold to the letter."""

from functools import lru_cache

from falsbench.model.strictness import with_margins
from falsbench.simulation.integrator import Integrator
from falsbench.simulation.protocol import Simulator

_DELAY = 1e-4  # the share by which waiting for margins may make a witness longer


def strict_simulators(simulator: Simulator) -> list[Simulator]:
    """Unless there are none, a witness must reach Unsafe on one of them."""
    return _with_margins(simulator) if isinstance(simulator, Integrator) else []


@lru_cache(maxsize=8)
def _with_margins(simulator: Integrator) -> list[Simulator]:
    return [simulator.with_system(system) for system in with_margins(simulator.system)]


def delayed(duration: float) -> float:
    """How long they may take for it."""
    return duration + _DELAY * (duration or 1.0)
