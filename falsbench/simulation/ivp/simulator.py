"""The rules of a hybrid trajectory, on top of scipy's steps."""

import math
from collections import Counter
from collections.abc import Hashable
from functools import lru_cache
from time import monotonic

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.reversal import reverse
from falsbench.model.system import State, System
from falsbench.simulation.ivp.crossings import Event
from falsbench.simulation.ivp.delays import Delays
from falsbench.simulation.ivp.dynamics import Branch, Dynamics
from falsbench.simulation.ivp.pace import Loop, Pace, Stalled
from falsbench.simulation.ivp.stepping import TOLERANCES, Step, Stepper
from falsbench.simulation.ivp.watch import Watch
from falsbench.simulation.trajectory import Jump, Status, Trace, Trajectory

_TIME_ROUNDING = 8 * float(np.finfo(float).eps)
_UNSAFE_DEPTH = 1e-3  # how far the fastest coordinate moves on inside Unsafe, relative to its size
_UNSAFE_SHARE = 0.01  # of the simulation's length, which it spends there at most
_MOMENT = 0.01  # of the time so far
_SAMPLES_PER_LONG_STEP = 4


class ScipySimulator:
    """`method` is DOP853, Radau, LSODA, or `auto`: DOP853, and LSODA wherever the flow turns out stiff."""

    reversible = True
    exact_sensitivities = True

    def __init__(self, system: System, method: str = "DOP853") -> None:
        if method not in TOLERANCES:
            raise InputError(unknown("integrator", method, TOLERANCES))
        self.system, self.method = system, method
        self._reversed: System | None = None
        self._dynamics = lru_cache(maxsize=4096)(Dynamics)

    def __reduce__(self) -> tuple[type, tuple[System, str]]:
        return ScipySimulator, (self.system, self.method)

    def run(
        self,
        start: State,
        duration: float,
        *,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
        deadline: float = math.inf,
    ) -> Trajectory:
        system = self.system
        if duration < 0:
            system = self._reversed = self._reversed or reverse(system)
        with np.errstate(all="ignore"):
            return _Run(
                self, system, start, abs(duration), sensitivity, trace, stop_at_unsafe, deadline
            ).finish()


class _Run:
    """One trajectory in the making. A method that may end it returns the status, and otherwise None."""

    def __init__(
        self,
        simulator: ScipySimulator,
        system: System,
        start: State,
        length: float,
        sensitivity: bool,
        trace: bool,
        stop_at_unsafe: bool,
        deadline: float,
    ) -> None:
        self.method, self.system, self.length = simulator.method, system, float(length)
        self.dynamics_of = lambda mode: simulator._dynamics(system, mode, stop_at_unsafe)
        self.time, self.mode, self.x = 0.0, int(start.mode), np.array(start.x, dtype=float)
        self.sensitivity = np.eye(len(self.x)) if sensitivity else None
        self.deadline, self.delays = deadline, Delays(len(self.x))
        self.due: Counter[Hashable] = Counter()  # transitions that others have gone before at this instant
        self.blur = np.zeros(len(self.x))  # what the rounding of an event's time does to the state
        self.watch = Watch(self.dynamics_of(self.mode), self.x, self.blur)
        self.is_inside_unsafe = False
        self.jumps: list[Jump] = []
        self.transitions: list[int] = []
        self.samples: list[tuple[float, int, Array, Array, Array | None]] | None = [] if trace else None
        self.work = Pace(Status.DIVERGED, window=5000, limit=300_000, floor=1e-7 * self.length)
        self.switches = Pace(Status.ZENO, window=1000, limit=100_000)
        self.loop = Loop(system.units)

    def finish(self) -> Trajectory:
        self._sample()
        try:
            status = self._settle() if np.isfinite(self.x).all() else Status.DIVERGED
            while status is None:
                status = self._flow()
        except Stalled as stalled:
            status = stalled.status
        time = self.length if status is Status.DONE else float(self.time)
        end, rate = State(self.mode, self.x), self.watch.branch.rate(self.x)
        return Trajectory(
            status, time, end, rate, self.sensitivity, self.jumps, self._trace(), time, self.transitions
        )

    @property
    def _is_over(self) -> bool:
        return self.time >= self.length * (1 - _TIME_ROUNDING)

    @property
    def _is_busy(self) -> bool:
        """Whether this mode was last left only a moment ago."""
        left = next((jump.time for jump in reversed(self.jumps) if jump.source == self.mode), 0.0)
        return left > (1 - _MOMENT) * self.time

    def _flow(self) -> Status | None:
        """Follow the present branch until it or the mode changes, or the trajectory enters Unsafe."""
        watch, branch = self.watch, self.watch.branch
        origin, carried, span = self.time, self.sensitivity, self.length - self.time

        def move(step: Step, start: float, end: float) -> None:
            count = _SAMPLES_PER_LONG_STEP if step.is_long and self.samples is not None else 1
            for remaining in reversed(range(count if end > start else 0)):
                time = end - (end - start) * remaining / count
                self.x, since_origin = step.at(time)
                self.time = self.length if time == span else min(origin + time, self.length)
                self.sensitivity = None if carried is None else since_origin @ carried
                self._sample()

        for step in Stepper(branch, self.method, carried is not None).steps(self.x, span):
            start = step.start
            while event := watch.next_event(step, start, self._spend):
                if self.is_inside_unsafe:
                    move(step, start, (start + event.time) / 2)
                    return Status.UNSAFE
                move(step, start, event.time)
                if event.row is None:
                    return self._stop(origin)
                status = self._meet(event, origin)
                if status or self.watch is not watch or watch.branch is not branch or self.is_inside_unsafe:
                    return status
                start = event.time
                self._spend()
            move(step, start, step.end)
            self._spend()
        return self._stop(origin)

    def _stop(self, origin: float) -> Status | None:
        """Time is up, or the flow cannot go on. A transition may still be due."""
        if self.is_inside_unsafe:
            return Status.UNSAFE
        watch, branch = self.watch, self.watch.branch
        status = self._meet(None, origin)
        if status or self.watch is not watch or watch.branch is not branch:
            return status
        # A tank that drains as sqrt(x) stays empty, but steps only approach that edge of the domain.
        settled = np.where(np.abs(self.x) <= BORDER * self.system.units, 0.0, self.x)
        moved = settled != self.x
        if not moved.any() or branch.rate(settled)[moved].any():
            return Status.DIVERGED
        self.x = settled
        self._spend()
        return None

    def _meet(self, event: Event | None, origin: float) -> Status | None:
        watch, branch = self.watch, self.watch.branch
        rate = np.nan_to_num(branch.rate(self.x), posinf=0.0, neginf=0.0)
        self.blur = _TIME_ROUNDING * (self.time - origin) * np.abs(rate)
        if not watch.arrive(self.x, self.blur, event) and event is None and self._is_over:
            return Status.UNSAFE if watch.holds_now(watch.dynamics.unsafe) else Status.DONE
        if watch.fell_back() and self._is_busy:
            return Status.ZENO  # the bounces have become too low to tell from the border
        self.due.clear()
        self.delays = Delays(len(self.x))
        if watch.branch is not branch:
            self._pass_kinks(branch)
        return self._settle()

    def _pass_kinks(self, branch: Branch) -> None:
        """One at a time, since each has a delay of its own."""
        if self.sensitivity is not None:
            for row, following in self.watch.branches_since(branch):
                delay = self.delays.of_crossing(branch, [row], self.x, self.sensitivity)
                self._switch(branch.rate(self.x), None, following.rate(self.x), delay)
                branch = following
        self._note_switch()

    def _settle(self) -> Status | None:
        """Take all the transitions of this instant, and see whether time can pass after them."""
        while (position := self.watch.firing(self.due)) is not None:
            if self.watch.holds_now(self.watch.dynamics.unsafe):
                return Status.UNSAFE
            if status := self._jump(position):
                return status
        watch, mode, unsafe = self.watch, self.watch.dynamics.mode, self.watch.dynamics.unsafe
        is_allowed, will_be_allowed = watch.holds_now(mode.invariant), watch.holds_after(mode.invariant)
        can_flow = will_be_allowed and (is_allowed or watch.is_entering) and not mode.timeless
        leads_inside = can_flow and not self._is_over and watch.holds_after(unsafe)
        if watch.holds_now(unsafe) and (self.time == 0 or not leads_inside):
            return Status.UNSAFE
        if np.isnan(watch.now).any():
            return Status.DIVERGED
        if self._is_over:
            return Status.DONE if is_allowed or will_be_allowed else Status.LEFT_INVARIANT
        if leads_inside:
            self._enter_unsafe()
        return None if can_flow else Status.LEFT_INVARIANT

    def _enter_unsafe(self) -> None:
        speed = np.abs(self.watch.branch.rate(self.x)) / np.maximum(np.abs(self.x), self.system.units)
        stay = np.fmin(_UNSAFE_DEPTH / speed.max(), _UNSAFE_SHARE * self.length)
        self.is_inside_unsafe, self.length = True, min(self.length, self.time + float(stay))

    def _jump(self, position: int) -> Status | None:
        watch, branch = self.watch, self.watch.branch
        transition = watch.dynamics.mode.transitions[position]
        if transition.target is None:
            return Status.LEFT_INVARIANT
        reset, before = branch.reset(position), self.x
        after = reset(before)
        if not np.isfinite(after).all():
            return Status.DIVERGED
        if self.due[transition.identity]:
            self.due[transition.identity] -= 1
            self.loop = Loop(self.system.units)  # it cannot come again, so no loop leads through it
        self.due.update(watch.momentary(after=position))
        source, self.mode, self.x = self.mode, self.system.mode_index[transition.target], after
        self.jumps.append(Jump(float(self.time), source, self.mode))
        self.transitions.append(position)
        self.watch = Watch(self.dynamics_of(self.mode), after, self.blur)
        if self.sensitivity is not None:
            rows = watch.on_border(transition.guard) if self.time else []
            delay = self.delays.of_jump(transition, branch, rows, before, self.sensitivity)
            self._switch(branch.rate(before), reset.jacobian(before), self.watch.branch.rate(after), delay)
        self._note_switch()
        return Status.ZENO if self.loop.is_closed(self.time, State(self.mode, after)) else None

    def _switch(self, before: Array, reset_jacobian: Array | None, after: Array, delay: Array) -> None:
        """Saltation: a neighbour that switches `delay` later follows the rates `before` for that long."""
        if self.sensitivity is not None:
            moved = self.sensitivity + np.outer(np.nan_to_num(before), delay)
            moved = moved if reset_jacobian is None else reset_jacobian @ moved
            self.sensitivity = moved - np.outer(np.nan_to_num(after), delay)

    def _note_switch(self) -> None:
        self._sample()
        self.switches.spend(self.time)
        self._spend()

    def _spend(self) -> None:
        self.work.spend(self.time)
        if monotonic() > self.deadline:
            raise Stalled(Status.INTERRUPTED)

    def _sample(self) -> None:
        if self.samples is not None:
            self.samples.append(
                (self.time, self.mode, self.x, self.watch.branch.rate(self.x), self.sensitivity)
            )

    def _trace(self) -> Trace | None:
        if self.samples is None:
            return None
        times, modes, states, rates, sensitivities = map(np.array, zip(*self.samples, strict=True))
        return Trace(times, modes, states, rates, None if self.sensitivity is None else sensitivities)
