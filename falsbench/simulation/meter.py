"""The simulator that a method sees: it counts, enforces the budget, and alone can declare success."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.system import State, System
from falsbench.simulation.boxes.signal_box import SignalBoxSimulator
from falsbench.simulation.choices.rules import SEARCHING, rules_of
from falsbench.simulation.choices.script import Forbidden, Step, described, follow, simulator_of
from falsbench.simulation.confirmation import confirmed, holds_on_scipy, is_reproducible, replayed_afresh
from falsbench.simulation.integrator import Integrator
from falsbench.simulation.judge import Judge, Judged
from falsbench.simulation.limits import longest_duration
from falsbench.simulation.slopes import Slopes
from falsbench.simulation.strictness import delayed, strict_simulators
from falsbench.simulation.trajectory import Derivatives, Simulator, Status, Trajectory

# A proposal runs a little longer than claimed, so that a trajectory which only just arrives ends well inside.
_OVERTIME = 1.02
_ROUNDING = 1e-12  # the share by which a sum of lengths may pass the budget that they were cut to


class SearchOver(BaseException):
    """Unwinds a method once the run is decided. It is no Exception, so `except Exception` lets it pass."""


class Stop(StrEnum):
    """Why the meter ended a run. A limit goes by the name of its setting."""

    WITNESS = "witness"
    SIM_TIME = "budget.sim_time"
    SIMULATIONS = "budget.simulations"
    WALL_TIME = "budget.wall_time"


@dataclass(frozen=True)
class Budget:
    sim_time: float = math.inf
    wall_time: float = math.inf
    simulations: float = math.inf  # gradients included


class Segment(NamedTuple):
    """The trajectory from `start`, of length `duration`."""

    start: State
    duration: float


@dataclass
class Sketch:
    """What a search looked at, kept for a figure: its segments, and the last path that it tried to glue."""

    segments: list[Segment] = field(default_factory=list)
    path: list[Segment] = field(default_factory=list)


class Observer(Protocol):
    """Is shown each forward simulation. No method can tell whether there is one."""

    needs_traces: bool

    def saw(self, start: State, result: Trajectory) -> None: ...
    def saw_judged(self, start: State, judged: Judged) -> None: ...


@dataclass
class Tally:
    sim_time: float = 0.0
    sensitivity_time: float = 0.0  # the part of sim_time that carried sensitivities
    simulations: int = 0  # of a black box, every call
    witness: Segment | None = None
    choices: list[dict[str, Any]] | None = None  # that the witness makes
    violation: Judged | None = None  # the witness, as the monitor judged it
    is_repeatable: bool | None = None  # of a box of signals: whether it gave one answer to one input
    stop: Stop | None = None  # None as long as the meter lets the method go on
    observer: Observer | None = None
    gradients: int = 0  # the exact sensitivities that the method asked for; differences are simulations

    @property
    def count(self) -> int:
        return self.simulations + self.gradients


class Meter:
    """The framework keeps the tally; a method can only read it."""

    def __init__(
        self,
        simulator: Simulator,
        budget: Budget,
        tally: Tally,
        sketch: Sketch | None = None,
        judge: Judge | None = None,
    ) -> None:
        self.system, self.reversible, self.sketch = simulator.system, simulator.reversible, sketch
        self._is_sealed = simulator.system.automaton.is_sealed
        self.exact_sensitivities = simulator.exact_sensitivities and not self._is_sealed
        self._first: tuple[State, float, Judged] | None = None
        self._simulator, self._budget, self._tally = simulator, budget, tally
        self._judge, self._latest_in_unsafe = judge, (-1, b"")
        self._longest = longest_duration(simulator.system.automaton)
        self._deadline = time.monotonic() + budget.wall_time

    @property
    def sim_time(self) -> float:
        return self._tally.sim_time

    def check_time(self) -> None:
        """End the run if its wall time is up. A method calls this in a long computation of its own."""
        if self._tally.witness is None and time.monotonic() > self._deadline:
            self._stop(Stop.WALL_TIME)

    def run(
        self,
        start: State,
        duration: float,
        *,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
    ) -> Trajectory:
        """As `Simulator.run`. It does not return once the budget is spent."""
        if self._is_sealed:
            raise InputError("simulator.run: this model shows only whole simulations; use simulator.judge")
        observer = self._tally.observer if duration > 0 else None
        result = self._run(
            self._simulator,
            start,
            duration,
            observer,
            gradients=int(sensitivity and self.exact_sensitivities),
            sensitivity=sensitivity,
            trace=trace,
            stop_at_unsafe=stop_at_unsafe,
        )
        if result.status is Status.UNSAFE:
            self._latest_in_unsafe = start.mode, np.asarray(start.x, float).tobytes()
        return result

    def judge(self, start: State, duration: float | None = None) -> Judged:
        """Simulate, and monitor the requirement. The run ends here if it is violated from a start in Init.

        `duration` defaults to as much as the requirement needs, or to the horizon.
        """
        if (judge := self._judge) is None:
            raise InputError("simulator.judge needs a requirement; give one with model.requirement=")
        start = State(int(start.mode), self.system.admissible(np.asarray(start.x, float)))
        is_in_init, length = self.system.is_in_init(start), judge.length(duration)
        if self._is_sealed and not is_in_init:
            raise InputError("simulator.judge: this model starts only in Init; take a start from problem.box")
        judged = judge(start, self._run(judge, start, length))
        if is_in_init and self._tally.observer is not None:
            self._tally.observer.saw_judged(start, judged)
        if (
            is_in_init
            and judged.holds is False
            and (violation := self._confirmed(judge, start, length, judged))
        ):
            self._tally.witness, self._tally.violation = Segment(start, violation.time), violation
            self._stop(Stop.WITNESS)
        if isinstance(self._simulator, SignalBoxSimulator):
            self._repeat_the_first(judge, start, length, judged)
            return judged
        return judged.sampled() if self._is_sealed else judged

    def gradient(self, judged: Judged) -> Array:
        """Of the robustness, by each number in the start. It counts as one gradient."""
        return self.slopes(judged).of_robustness()

    def slopes(self, judged: Judged) -> Slopes:
        """Of each expression that the requirement compares, at any time. They count as one gradient."""
        return Slopes(judged, self.derivatives(judged.start, judged.time))

    def derivatives(self, start: State, duration: float) -> Derivatives:
        """Of a simulation already made, in the rows of `system.core`. They count as one gradient."""
        if not (self.exact_sensitivities and isinstance(self._simulator, Integrator)):
            raise InputError("this model has no gradients; see simulator.exact_sensitivities")
        tally = self._tally
        if self._admit(1) < duration:
            self._stop(Stop.SIM_TIME)
        result = self._simulator.differentiate(start, duration, self._deadline)
        tally.gradients += 1
        tally.sim_time += result.effort
        tally.sensitivity_time += result.effort
        if result.status is Status.INTERRUPTED:
            self._stop(Stop.WALL_TIME)
        assert result.derivatives is not None
        return result.derivatives

    def propose(self, start: State, duration: float) -> None:
        """Claim that `start` is in Init and reaches Unsafe within about `duration`.

        One metered simulation decides. If it agrees the run ends here; otherwise the search may go on.
        """
        start = State(int(start.mode), np.array(start.x, dtype=float))
        if not (duration >= 0 and self.system.contains(self.system.init, start)):
            return
        if self._judge and not self.system.unsafe:
            self.judge(start, duration)
            return
        # No method sees this sensitivity, so it does not count as a gradient.
        exact, observer = self.exact_sensitivities, self._tally.observer if duration > 0 else None
        # For a requirement the method's own simulation is the confirmation, and a replay only checks it.
        is_replay = self._judge is not None and self._latest_in_unsafe == (start.mode, start.x.tobytes())
        simulate: Callable[..., Trajectory] = (
            partial(self._simulator.run, deadline=self._deadline)
            if is_replay
            else partial(self._run, self._simulator, observer=observer)
        )
        result = simulate(start, _OVERTIME * duration, sensitivity=exact, stop_at_unsafe=True)
        if (
            result.status is Status.UNSAFE
            and is_reproducible(self._simulator, start, result)
            and self._holds_strictly(start, result.time)
        ):
            self._tally.witness = Segment(start, result.time)
            self._stop(Stop.WITNESS)

    def stay(self, system: System, start: State, duration: float, **wishes: bool) -> Trajectory:
        """As `run`, on one of the systems in which the model's choices are open."""
        assert isinstance(self._simulator, Integrator) and not self._is_sealed
        gradients = int(wishes.get("sensitivity", False))
        return self._run(
            simulator_of(self._simulator, system), start, duration, None, gradients=gradients, **wishes
        )

    def propose_choices(self, start: State, steps: Sequence[Step]) -> None:
        """As `propose`, for a run that makes these choices and then is in Unsafe."""
        rules = rules_of(self.system)
        with suppress(Forbidden):
            legs = list(follow(rules, partial(self.stay, rules.system), start, steps, SEARCHING))
            if legs[-1].is_unsafe and steps[-1].move is None and self.system.is_in_init(start):
                choices = described(rules, steps, legs)
                if holds_on_scipy(self.system, start, choices):
                    self._tally.witness = Segment(start, sum(step.duration for step in steps))
                    self._tally.choices = choices
                    self._stop(Stop.WITNESS)

    def _run(
        self,
        simulator: Simulator,
        start: State,
        duration: float,
        observer: Observer | None = None,
        *,
        gradients: int = 0,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
    ) -> Trajectory:
        if not math.isfinite(duration):
            raise ValueError(f"a simulation needs a finite duration, not {duration}")
        duration = min(duration, self._longest)  # a method may lengthen its simulations without end
        copies = len(start.x) + 1 if sensitivity and not self.exact_sensitivities else 1
        tally, left = self._tally, self._admit(copies + gradients)
        allowed = math.copysign(min(abs(duration), left / copies), duration)
        result = simulator.run(
            start,
            allowed,
            sensitivity=sensitivity,
            trace=trace or (observer is not None and observer.needs_traces),
            stop_at_unsafe=stop_at_unsafe,
            deadline=self._deadline,
        )
        tally.simulations += result.calls
        tally.gradients += gradients
        tally.sim_time += result.effort
        if sensitivity:
            tally.sensitivity_time += result.effort
        if observer is not None:
            observer.saw(start, result)
            if not trace:
                result.trace = None
        if result.status is Status.INTERRUPTED:
            self._stop(Stop.SIMULATIONS if tally.count >= self._budget.simulations else Stop.WALL_TIME)
        cut_short = allowed != duration and result.status is Status.DONE
        # A black box, or a change of integrator, can cost more than the length asked for.
        if cut_short or tally.sim_time > self._budget.sim_time * (1 + _ROUNDING):
            self._stop(Stop.SIM_TIME)
        return result

    def _admit(self, count: int) -> float:
        """End the run unless it may make so many more simulations. Returns the simulated time left."""
        tally = self._tally
        left = self._budget.sim_time - tally.sim_time
        if tally.witness is not None:
            self._stop(Stop.WITNESS)
        if left <= 0:
            self._stop(Stop.SIM_TIME)
        self.check_time()
        if tally.count + count > self._budget.simulations:
            self._stop(Stop.SIMULATIONS)
        return left

    def _confirmed(self, judge: Judge, start: State, length: float, violation: Judged) -> Judged | None:
        if not isinstance(self._simulator, SignalBoxSimulator):
            return confirmed(judge, start, violation, self._deadline)
        again = replayed_afresh(judge, start, length, self._deadline)
        self._tally.is_repeatable = self._tally.is_repeatable is not False and again.agrees_with(violation)
        return violation if again.holds is False else None

    def _repeat_the_first(self, judge: Judge, start: State, length: float, judged: Judged) -> None:
        """Once, after another input could have left something behind in the box. It is counted."""
        if self._tally.is_repeatable is not None or judged.status is not Status.DONE:
            return
        if self._first is None:
            self._first = start, length, judged
            return
        start, length, first = self._first
        self._tally.is_repeatable = judge(start, self._run(judge, start, length)).agrees_with(first)

    def _stop(self, reason: Stop) -> NoReturn:
        self._tally.stop = reason
        raise SearchOver

    def _holds_strictly(self, start: State, duration: float) -> bool:
        """Whether Unsafe is still reached when no strict guard fires on its border, if the model asks."""
        simulators = strict_simulators(self._simulator)
        ends = (self._run(each, start, delayed(duration), stop_at_unsafe=True) for each in simulators)
        return not simulators or any(end.status is Status.UNSAFE for end in ends)
