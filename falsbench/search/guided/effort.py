"""The work that a run has done, of which `method.M` is the limit."""

import math
from dataclasses import dataclass

_SAMPLES_PER_UNIT = 500


def work_of(samples: int) -> float:
    """A simulation counts as one unit, and a long one as several."""
    return 1 + samples / _SAMPLES_PER_UNIT


class Spent(Exception):
    """The search has done all the work that it may."""


@dataclass
class Effort:
    limit: float = math.inf
    work: float = 0.0
    time_by_margins: float = 0.0  # the simulated time that has gone into that strategy

    def check(self) -> None:
        """Before a simulation."""
        if self.work >= self.limit:
            raise Spent
