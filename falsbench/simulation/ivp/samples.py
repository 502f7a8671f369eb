"""The samples of a trace."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.integrator import Wishes
from falsbench.simulation.trajectory import Trace

_PER_LONG_STEP = 4


class Samples:
    """At every step and event, or at the wished times alone, or none."""

    def __init__(self, wishes: Wishes) -> None:
        self.at_each_step = wishes.trace and wishes.times is None
        self._wishes, self._wanted = wishes, deque([] if wishes.times is None else wishes.times.tolist())
        self._rows: list[tuple[Any, ...]] = []

    def times_within(self, origin: float, start: float, end: float, is_long: bool) -> Iterator[float]:
        """Those before the end of a part of a step, all counted from `origin`."""
        if self.at_each_step and is_long:
            yield from (start + (end - start) * k / _PER_LONG_STEP for k in range(1, _PER_LONG_STEP))
        # A wished time at the end waits for the state after the events there.
        while self._wanted and self._wanted[0] < (origin + end) * (1 - SAME_INSTANT):
            yield max(self._wanted.popleft() - origin, start)

    def add(self, time: float, mode: int, x: Array, rate: Array, sensitivity: Array | None) -> None:
        self._rows.append((time, mode, x, rate, sensitivity))

    def trace(self, size: int, mode_type: np.dtype[Any]) -> Trace | None:
        if not self._wishes.trace and self._wishes.times is None:
            return None
        times, modes, states, rates, sensitivities = zip(*self._rows, strict=True) if self._rows else [()] * 5
        return Trace(
            np.array(times),
            np.array(modes, mode_type),
            np.reshape(states, (-1, size)),
            np.reshape(rates, (-1, size)),
            np.array(sensitivities) if self._wishes.sensitivity else None,
        )
