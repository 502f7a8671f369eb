"""The rules of a hybrid trajectory, on top of scipy's steps."""

import numpy as np

from falsbench.formulas.numeric import BORDER
from falsbench.model.system import State
from falsbench.problem.trajectory import Status, Trajectory
from falsbench.simulation.ivp.crossings import Event
from falsbench.simulation.ivp.delay.stepping import DelayedStepper
from falsbench.simulation.ivp.derivatives import TracedDerivatives
from falsbench.simulation.ivp.instant import Instant
from falsbench.simulation.ivp.pace import Stalled
from falsbench.simulation.ivp.stepping import SolverStep, Stepper
from falsbench.simulation.ivp.watch import BorderWatch

_TIME_ROUNDING = 8 * float(np.finfo(float).eps)
_UNSAFE_DEPTH = 1e-3  # how far the fastest coordinate moves on inside Unsafe, relative to its size
_UNSAFE_SHARE = 0.01  # of the simulation's length, which it spends there at most
_MOMENT = 0.01  # of the time so far
_GROWTH = 2  # after a tick, the first step may be so many times as long as the longest before it


class ScipyRun(Instant):
    """One trajectory in the making: the flow from each instant to the next."""

    def finish(self) -> Trajectory:
        try:
            if self._follow_resets():
                self.watch = BorderWatch(self.dynamics, self.x, self.rounding, range(len(self.core.parts)))
            if not self._is_no_state:
                self._end_event()
            status = self._settle() if np.isfinite(self.x).all() else Status.DIVERGED
            while status is None:
                status = self._flow()
        except Stalled as stalled:
            status = (
                Status.DIVERGED if stalled.status is Status.GAVE_UP and self._is_at_edge else stalled.status
            )
        time = self.length if status is Status.DONE else float(self.time)
        end, trace = (
            State(self.mode, self.x),
            self.recorder.trace(len(self.x), self.width, self.numbering.dtype),
        )
        return Trajectory(
            status,
            time,
            end,
            self.watch.branch.rate(self.x),
            self.sensitivity,
            self.jumps,
            trace,
            time,
            self.transitions,
            derivatives=TracedDerivatives(trace, self.events) if trace and self.events else None,
        )

    @property
    def _is_over(self) -> bool:
        return self.time >= self.length * (1 - _TIME_ROUNDING)

    @property
    def _is_at_edge(self) -> bool:
        """Whether the flow leads out of its own domain within the tolerance of the state."""
        rate = self.watch.branch.rate
        ahead = self.x + BORDER * np.maximum(np.abs(self.x), self.core.units) * np.sign(rate(self.x))
        return not np.isfinite(rate(ahead)).all()

    @property
    def _is_busy(self) -> bool:
        """Whether this mode was last left only a moment ago."""
        left = next((jump.time for jump in reversed(self.jumps) if jump.source == self.mode), 0.0)
        return left > (1 - _MOMENT) * self.time

    def _flow(self) -> Status | None:
        """Follow the present branch until it or the mode changes, a tick comes, or it enters Unsafe."""
        if self.recorder.is_full and not self._is_over:
            self.length = self.time
            return self._settle()
        stepper = self._stepper()
        watch, branch, next_time = self.watch, self.watch.branch, self.agenda.next_time
        stop = min(self.length, next_time)
        origin, span = self.time, stop - self.time

        def place(step: SolverStep, time: float) -> None:
            self.x, self.sensitivity = step.at(time)
            self.time = stop if time == span else min(origin + time, stop)

        def move(step: SolverStep, start: float, end: float) -> None:
            if end > start:
                # Two events may both be on one border, and tell nothing of the side between them.
                is_cut = (start, end) != (step.start, step.end)
                for time in self.recorder.times_within(origin, start, end, step.is_long or is_cut):
                    place(step, time)
                    self._add_sample()
                place(step, end)
                self._sample()

        first_step, self.first_step, longest = min(self.first_step, span) or None, 0.0, 0.0
        for step in stepper.steps(self.x, span, first_step):
            self._expect_arrival()
            start, longest = step.start, max(longest, step.end - step.start)
            while event := watch.next_event(step, start, self._spend):
                if self.is_inside_unsafe:
                    move(step, start, (start + event.time) / 2)
                    return Status.UNSAFE
                move(step, start, event.time)
                if event.row is None:
                    return self._stop(origin)
                status = self._meet(event, origin)
                is_changed = self.watch is not watch or watch.branch is not branch or watch.crossed
                if status or is_changed or self.is_inside_unsafe or self.agenda.next_time != next_time:
                    return status
                start = event.time
                self._spend()
            move(step, start, step.end)
            self._spend()
            if self.recorder.is_full:
                self.length = self.time
                break
        self.first_step = _GROWTH * longest if self.agenda.is_due(self.time) else 0.0
        return self._stop(origin)

    def _stepper(self) -> Stepper:
        branch = self.watch.branch
        if self.lines is None:
            return Stepper(branch, self.method, self.sensitivity)
        self.lines.go_on(self.time, branch, self.x, self.sensitivity, self.timing)
        self._expect_arrival()
        return DelayedStepper(branch, self.method, self.sensitivity, self.lines, self.time)

    def _stop(self, origin: float) -> Status | None:
        """A set time has come, or the flow cannot go on. A transition may still be due."""
        if self.is_inside_unsafe:
            return Status.UNSAFE
        watch, branch, is_tick = self.watch, self.watch.branch, self.agenda.is_due(self.time)
        status = self._meet(None, origin)
        if status or is_tick or self.watch is not watch or watch.branch is not branch:
            return status
        # A tank that drains as sqrt(x) stays empty, but steps only approach that edge of the domain.
        settled = np.where(np.abs(self.x) <= BORDER * self.core.units, 0.0, self.x)
        moved = settled != self.x
        if not moved.any() or branch.rate(settled)[moved].any():
            return Status.DIVERGED
        self.x = settled
        self._spend()
        return None

    def _meet(self, event: Event | None, origin: float) -> Status | None:
        watch, branch = self.watch, self.watch.branch
        if self.lines:
            self.lines.stop(branch, self.x, self.sensitivity)
        rate = np.nan_to_num(branch.rate(self.x), posinf=0.0, neginf=0.0)
        self.rounding = _TIME_ROUNDING * (self.time - origin) * np.abs(rate)
        is_eventful = watch.arrive(self.x, self.rounding, event) or event or self.agenda.is_due(self.time)
        if not is_eventful and self._is_over:
            return Status.UNSAFE if watch.is_unsafe(watch.now) else Status.DONE
        if watch.fell_back() and self._is_busy:
            return Status.ZENO  # the bounces have become too low to tell from the border
        self._begin_instant()
        if watch.branch is not branch or watch.crossed:
            self._end_event()
        return self._settle()

    def _settle(self) -> Status | None:
        """Take all the ticks and transitions of this instant, and see whether time can pass after them."""
        if self.agenda.is_due(self.time):
            if not self._is_no_state and self.watch.is_unsafe(self.watch.now):
                return Status.UNSAFE
            self._tick()
        while (position := self.watch.firing(self.due, self.looking, self.x)) is not None:
            if self.watch.is_unsafe(self.watch.now):
                return Status.UNSAFE
            if status := self._jump(position):
                return status
        watch, dynamics = self.watch, self.watch.dynamics
        is_allowed, will_be_allowed = dynamics.allows(watch.now), dynamics.allows(watch.after)
        can_flow = will_be_allowed and (is_allowed or watch.is_entering) and not dynamics.timeless
        leads_inside = can_flow and not self._is_over and watch.is_unsafe(watch.after)
        if watch.is_unsafe(watch.now) and (self.time == 0 or not leads_inside):
            return Status.UNSAFE
        if np.isnan(watch.now).any():
            return Status.DIVERGED
        if self._is_over:
            return Status.DONE if is_allowed or will_be_allowed else Status.LEFT_INVARIANT
        if leads_inside:
            self._enter_unsafe()
        return None if can_flow else Status.LEFT_INVARIANT

    def _enter_unsafe(self) -> None:
        speed = np.abs(self.watch.branch.rate(self.x)) / np.maximum(np.abs(self.x), self.core.units)
        dwell = np.fmin(_UNSAFE_DEPTH / speed.max(), _UNSAFE_SHARE * self.length)
        end = min(self.time + float(dwell), (self.time + self.agenda.next_time) / 2)
        self.is_inside_unsafe, self.length = True, min(self.length, end)
