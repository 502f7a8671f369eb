"""The second look at a witness of a model whose strict comparisons hold to the letter."""

from collections.abc import Callable
from functools import lru_cache
from typing import cast

from falsbench.model.strictness import with_margins
from falsbench.model.system import System
from falsbench.simulation.trajectory import Simulator

_DELAY = 1e-4  # the share by which waiting for margins may make a witness longer


@lru_cache(maxsize=8)
def strict_simulators(simulator: Simulator) -> list[Simulator]:
    """Simulators of the same kind. Unless there are none, a witness must reach Unsafe on one of them."""
    build = cast(Callable[[System], Simulator], type(simulator))
    return [build(system) for system in with_margins(simulator.system)]


def delayed(duration: float) -> float:
    """How long they may take for it."""
    return duration + _DELAY * (duration or 1.0)
