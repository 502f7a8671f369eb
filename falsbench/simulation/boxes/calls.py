"""Calls of a Python box, each within a time limit.

A call runs in the process of the search, where a box may keep a log or a connection, and an alarm interrupts
it. Native code may never look at the alarm. A sweep then kills its worker, and makes the run again `apart`.
"""

import _signal  # type: ignore[import-not-found]
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, MutableSequence
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from falsbench.model.boxes import TIMEOUT, TimeLimited
from falsbench.model.model import Model
from falsbench.problem.trajectory import Status

# A call shows no progress. So where no timeout is given, it may take so many times as long as the longest
# that has returned, and until one has, so many seconds.
_PATIENCE, _FIRST_TIMEOUT = 20.0, 60.0
_OVERTIME = 1.0  # seconds past the run's deadline, in which a call that is under way may still return
_RINGING = 0.5  # seconds from one alarm to the next, for a box that catches the first
_MOMENT = 1e-3  # seconds, by which no timer errs

# The monotonic time by which the present call must end, or infinity. A worker shares it with its sweep.
due: MutableSequence[float] = [math.inf]
_forks: "dict[Calls, _Fork] | None" = None


class Lost(Exception):
    """A box gave no answer."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class _Overdue(BaseException):
    """No Exception, so that a box's `except Exception` lets it pass."""


class Calls:
    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._timeout = function.timeout if isinstance(function, TimeLimited) else None
        self._longest: float | None = None

    @classmethod
    def of(cls, model: Model, function: Callable[..., object]) -> "Calls":
        """One for all simulators of a model, which so share what it has seen."""
        calls: Calls = model.cache.setdefault("calls", cls(function))
        return calls

    def __call__(self, deadline: float, *arguments: object) -> Any:
        started = time.monotonic()
        usual = _FIRST_TIMEOUT if self._longest is None else max(TIMEOUT, _PATIENCE * self._longest)
        timeout, left = self._timeout or usual, max(deadline - started, 0.0) + _OVERTIME
        try:
            answer = self._call(arguments, min(timeout, left))
        except _Overdue:
            if left < timeout:
                raise Lost(Status.INTERRUPTED, "the run's time was up") from None
            advice = "" if self._timeout else "; if it needs longer, give the model a timeout"
            raise Lost(Status.HUNG, f"it did not return within {timeout:.3g} s{advice}") from None
        self._longest = max(self._longest or 0.0, time.monotonic() - started)
        return answer

    def _call(self, arguments: tuple[object, ...], seconds: float) -> Any:
        if _forks is not None:
            if self not in _forks or not _forks[self].is_alive:
                _forks[self] = _Fork(self._function)
            return _forks[self].call(arguments, seconds)
        due[0] = time.monotonic() + seconds
        try:
            if hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
                return _under_alarm(self._function, arguments, seconds)
            return self._function(*arguments)
        finally:
            due[0] = math.inf


def _under_alarm(function: Callable[..., object], arguments: tuple[object, ...], seconds: float) -> Any:
    """The program or the box may use the alarm too. Its handler is served, and its timer goes on after."""
    started, has_rung, is_running = time.monotonic(), False, True

    def ring(*signal_and_frame: Any) -> None:
        nonlocal has_rung
        if time.monotonic() < started + seconds:
            if callable(other_handler):
                other_handler(*signal_and_frame)
        elif is_running:
            has_rung = True
            raise _Overdue

    # `signal.signal` tries to make an enum of each handler, which takes longer than a quick box does.
    other_handler = _signal.signal(signal.SIGALRM, ring)
    delay, interval = signal.setitimer(signal.ITIMER_REAL, seconds + _MOMENT, _RINGING)
    try:
        return function(*arguments)
    finally:
        is_running = False
        rest = max(delay - (time.monotonic() - started), _MOMENT) if delay else 0.0
        signal.setitimer(signal.ITIMER_REAL, 0.0)
        _signal.signal(signal.SIGALRM, _signal.SIG_DFL if other_handler is None else other_handler)
        if rest:
            signal.setitimer(signal.ITIMER_REAL, rest, interval)
        if has_rung:  # whatever the box has made of the interruption
            raise _Overdue


@contextmanager
def apart() -> Iterator[None]:
    """Meanwhile each box runs in a copy of this process, which is killed if it hangs."""
    global _forks
    forks: dict[Calls, _Fork] = {}
    _forks = forks
    try:
        yield
    finally:
        _forks = None
        for fork in forks.values():
            fork.close()


class _Fork:
    def __init__(self, function: Callable[..., object]) -> None:
        self._connection, theirs = Pipe()
        self._pid, self.is_alive = os.fork(), True
        if not self._pid:
            self._connection.close()
            _serve(function, theirs)
        theirs.close()

    def call(self, arguments: tuple[object, ...], seconds: float) -> Any:
        try:
            self._connection.send((arguments, seconds + _RINGING))
            if not self._connection.poll(seconds):
                self.close()
                raise _Overdue
            answer, error = self._connection.recv()
        except (EOFError, OSError):
            self.close()
            raise Lost(Status.CRASHED, "its process died") from None
        if error is not None:
            raise error
        return answer

    def close(self) -> None:
        if self.is_alive:
            self.is_alive = False
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            self._connection.close()


def _serve(function: Callable[..., object], connection: Connection) -> NoReturn:
    import cloudpickle

    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # the alarm ends a hang even if the worker is gone by then
    with suppress(BaseException):
        while True:
            arguments, seconds = connection.recv()
            signal.setitimer(signal.ITIMER_REAL, seconds)
            try:
                reply = cloudpickle.dumps((function(*arguments), None))
            except (Exception, SystemExit) as error:
                reply = cloudpickle.dumps((None, error))
            signal.setitimer(signal.ITIMER_REAL, 0.0)
            sys.stdout.flush()
            connection.send_bytes(reply)
    os._exit(0)
