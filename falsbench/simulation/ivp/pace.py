"""The limits that make every simulation end."""

import numpy as np

from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.system import State
from falsbench.problem.trajectory import LEAST_PROGRESS, Status


class Stalled(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Pace:
    """Allows `limit` units of work, while each `window` of them gains `floor` and a millionth of the time."""

    def __init__(self, status: Status, window: int, limit: int, floor: float = 0.0) -> None:
        self._status, self._window, self._limit, self._floor = status, window, limit, floor
        self._count, self._mark = 0, 0.0

    def spend(self, time: float) -> None:
        self._count += 1
        if self._count % self._window == 0:
            if self._count >= self._limit:
                raise Stalled(Status.GAVE_UP)
            if time - self._mark <= max(LEAST_PROGRESS * time, self._floor):
                raise Stalled(self._status)
            self._mark = time


class Loop:
    """Tells endless jumps sooner than their pace does: they lead back to the same state at the same time."""

    def __init__(self, units: Array) -> None:
        self._units, self._count = units, 0
        self._time, self._state = 0.0, State(-1, units)

    def is_closed(self, time: float, state: State) -> bool:
        if state.mode == self._state.mode and time - self._time <= BORDER * time:
            play = BORDER * np.maximum(np.abs(state.x), self._units)
            if np.all(np.abs(state.x - self._state.x) <= play):
                return True
        self._count += 1
        if self._count.bit_count() == 1:  # ever further apart, so that a loop of any length is seen
            self._time, self._state = time, state
        return False
