"""The samples of a trace."""

from array import array
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.shapes import SAME_INSTANT
from falsbench.problem.trajectory import Trace
from falsbench.simulation.integrator import Wants

_PER_LONG_STEP = 4


class Recorder:
    """At every step and event, or at the wished times alone, or none."""

    def __init__(self, wants: Wants) -> None:
        self.at_each_step = wants.trace and wants.times is None
        self._wants, self._wanted = wants, deque([] if wants.times is None else wants.times.tolist())
        self._modes: list[int] = []
        # Flat, since an array for each sample would take many times the memory of its numbers.
        self._times, self._states, self._rates, self._sensitivities = (array("d") for _ in range(4))

    @property
    def is_full(self) -> bool:
        return len(self._times) >= self._wants.most_samples

    def times_within(self, origin: float, start: float, end: float, needs_more: bool) -> Iterator[float]:
        """Those before the end of a part of a step, all counted from `origin`."""
        if self.at_each_step and needs_more:
            yield from (start + (end - start) * k / _PER_LONG_STEP for k in range(1, _PER_LONG_STEP))
        # A wished time at the end waits for the state after the events there.
        while self._wanted and self._wanted[0] < (origin + end) * (1 - SAME_INSTANT):
            yield max(self._wanted.popleft() - origin, start)

    def add(self, time: float, mode: int, x: Array, rate: Array, sensitivity: Array | None) -> None:
        self._modes.append(mode)
        self._times.append(time)
        self._states.frombytes(x.tobytes())
        self._rates.frombytes(rate.tobytes())
        if sensitivity is not None:
            self._sensitivities.frombytes(sensitivity.tobytes())

    def trace(self, size: int, width: int, mode_type: np.dtype[Any]) -> Trace | None:
        if not self._wants.trace and self._wants.times is None:
            return None
        return Trace(
            np.asarray(self._times),
            np.array(self._modes, mode_type),
            np.reshape(self._states, (-1, size)),
            np.reshape(self._rates, (-1, size)),
            np.reshape(self._sensitivities, (-1, size, width)) if self._wants.sensitivity else None,
        )
