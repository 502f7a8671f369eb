"""How long a simulation of a box of signals may be. All its samples are kept, and monitored."""

import os
import sys
from functools import cache

from falsbench.errors import InputError
from falsbench.model.model import Model

# So many steps, and so many steps times signals, fit in so many bytes, also in a replay with half the step.
_STEPS, _VALUES, _BYTES = 1_000_000, 15_000_000, 4_000_000 << 10


def check_size(model: Model, steps: int) -> None:
    signals = max(len(model.inputs) + len(model.recorded) + len(model.variables), 1)
    most = min(_STEPS, _VALUES // signals) * max(_memory() / _BYTES, 1.0)
    if steps > most:
        raise InputError(
            f"{model.name}: a simulation would have {steps:,} steps of {signals:,} signals, and the limit"
            f" with this machine's memory is {int(most):,} steps; give a longer model.step="
        )


@cache
def _memory() -> float:
    """The bytes that this process may use."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    allowed, _ = resource.getrlimit(resource.RLIMIT_AS)
    return installed if allowed == resource.RLIM_INFINITY else min(installed, allowed)
