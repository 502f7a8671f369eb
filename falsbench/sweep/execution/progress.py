"""How far a run on a requirement has got, for those whose simulations take long."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

EVERY = 5.0  # seconds between two lines on one run


class Progress(NamedTuple):
    simulations: int
    closest: dict[str, Any]  # as in a record

    def __str__(self) -> str:
        return f"{self.simulations} simulations, best robustness {self.closest['robustness']:.6g}"


Listener = Callable[[Progress], None]


class Ticker:
    """Tells when a run is due for a line. A short run gets none."""

    def __init__(self, every: float = EVERY) -> None:
        self._every, self._latest = every, time.monotonic()

    def is_due(self) -> bool:
        if is_due := time.monotonic() - self._latest >= self._every:
            self._latest = time.monotonic()
        return is_due
