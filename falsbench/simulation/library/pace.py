"""The limits that make every simulation end."""

from falsbench.simulation.trajectory import Status

_LEAST_PROGRESS = 1e-6


class Stalled(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Pace:
    """Allows `limit` units of work, as long as each `window` of them adds a millionth to the time so far."""

    def __init__(self, status: Status, window: int, limit: int) -> None:
        self._status, self._window, self._limit = status, window, limit
        self._count, self._mark = 0, 0.0

    def spend(self, time: float) -> None:
        self._count += 1
        if self._count % self._window == 0:
            if self._count >= self._limit or time - self._mark <= _LEAST_PROGRESS * time:
                raise Stalled(self._status)
            self._mark = time
