"""The simulator that a method sees: it counts, enforces the budget, and alone can declare success."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from falsbench.errors import InputError
from falsbench.evaluation.evaluator import Evaluator, shared_length
from falsbench.evaluation.slopes import Slopes
from falsbench.evaluation.tally import Budget, Found, SearchOver, Sketch, Stop, Tally
from falsbench.evaluation.verification import misfit, verify_witness
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.model.system import State, System
from falsbench.model.ticks import longest_duration
from falsbench.problem.property import MOST_TRACED, Judged, property_of
from falsbench.problem.scenario import Scenario
from falsbench.problem.space import space_of
from falsbench.problem.trajectory import Derivatives, Status, Trajectory, in_coordinates
from falsbench.simulation.boxes.signal_box import SignalBoxSimulator
from falsbench.simulation.choices.rules import SEARCHING, rules_of
from falsbench.simulation.choices.script import Forbidden, Step, described, follow, simulator_of
from falsbench.simulation.choices.transcript import scenario_of
from falsbench.simulation.integrator import Integrator
from falsbench.simulation.protocol import Simulator
from falsbench.temporal.formula import Formula

# A proposal runs a little longer than claimed, so that a trajectory which only just arrives ends well inside.
_OVERTIME = 1.02
_ROUNDING = 1e-12  # the share by which a sum of lengths may pass the budget that they were cut to


class Meter:
    """The framework keeps the tally; a method can only read it.

    Every simulation that a method asks for is counted. The checks of a violation, which none sees, are not.
    """

    def __init__(
        self, simulator: Simulator, budget: Budget, tally: Tally, sketch: Sketch | None = None
    ) -> None:
        model = simulator.system.automaton
        assert isinstance(model, Model)
        self.system, self.reversible, self.sketch = simulator.system, simulator.reversible, sketch
        self.exact_sensitivities = simulator.exact_sensitivities and not model.is_sealed
        self._model, self._simulator, self._budget, self._tally = model, simulator, budget, tally
        self._deadline = time.monotonic() + budget.wall_time
        self._evaluator = Evaluator(simulator, property_of(model), self._deadline)
        self._judging = self._evaluator  # that of `judge`
        self.goal, self.horizon = tally.goal, budget.horizon
        # For a method that goes on after a violation:
        self.violations = 0
        self.least_robust: Judged | None = None  # with the goal `worst`
        self.patience = math.inf  # likewise: a run with a witness ends after so many simulations without gain
        self.clauses: Sequence[Formula] = ()  # with the goal `distinct`
        self._latest_in_unsafe: Judged | None = None  # of what `run` gave
        # A method may lengthen its simulations without end.
        self._longest = min(longest_duration(model), budget.horizon)
        self._shortest = shared_length(model)
        self._first_answer: Judged | None = None  # of a box of signals

    @property
    def sim_time(self) -> float:
        return self._tally.sim_time

    @property
    def count(self) -> int:
        """The simulations and gradients so far."""
        return self._tally.count

    @property
    def left(self) -> float:
        """The simulations that the budget still allows."""
        return self._budget.simulations - self._tally.count

    def tell(self, answer: Mapping[str, object], words: str = "") -> None:
        """The method's own result so far, for the record, for lines of progress and for an interrupt."""
        self._tally.answer, self._tally.words = answer, words
        if self._tally.observer is not None:
            self._tally.observer.got_on(is_news=True)

    def check_time(self) -> None:
        """End the run if its wall time is up. A method calls this in a long computation of its own."""
        if self._tally.stop is not Stop.WITNESS and time.monotonic() > self._deadline:
            self._stop(Stop.WALL_TIME)

    def run(
        self,
        start: State,
        duration: float,
        *,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
        most_samples: float = math.inf,
    ) -> Trajectory:
        """As `Simulator.run`. It does not return once the budget is spent.

        With a `trace`, equations are simulated only until that has about `most_samples`, and are then done.
        """
        if self._model.is_sealed:
            raise InputError("simulator.run: this model shows only whole simulations; use simulator.judge")
        start, observer = self._repaired(start), self._tally.observer if duration > 0 else None
        duration = min(duration, self._longest)
        is_traced = trace or (observer is not None and observer.needs_traces)
        result, allowed = self._run(
            self._simulator, start, duration, sensitivity, is_traced, stop_at_unsafe, most_samples
        )
        if observer is not None:
            observer.saw(start, result)
        is_full = result.trace is not None and len(result.trace.times) >= most_samples
        self._check(result, allowed != duration and not is_full)
        if result.status is Status.UNSAFE:
            self._latest_in_unsafe = self._kept(start, result)
        if not trace:
            result.trace = result.core_trace = None
        return result

    def judge(self, start: State, duration: float | None = None, *, trace: bool = True) -> Judged:
        """Simulate, and judge by the property. The run ends here if that is violated from a start in Init.

        `duration` defaults to as much as the property needs, or to the horizon. Without a `trace` a set is
        judged faster, but the result has no robustness.
        """
        start = State(int(start.mode), self.system.admissible(np.asarray(start.x, float)))
        if self._model.is_sealed and not self.system.is_in_init(start):
            raise InputError("simulator.judge: this model starts only in Init; take a start from problem.box")
        start = self._repaired(start)
        length = max(self._evaluator.property.length(duration), self._shortest)
        judged = self._judge(start, length, self._judging, trace=trace)
        self._conclude(judged)
        if self._model.signal_box is not None:
            self._ask_again(judged)
            return judged
        return judged.sampled() if self._model.is_sealed else judged

    def propose(self, start: State, duration: float) -> None:
        """Claim that `start` is in Init and violates within about `duration`. If so, the run ends here.

        One more simulation decides, unless the latest that ended in Unsafe was from this very start.
        """
        start = self._repaired(State(int(start.mode), np.array(start.x, dtype=float)))
        if not (duration >= 0 and self._allows(start)):
            return
        if not self._evaluator.property.is_set:
            self.judge(start, duration)
            return
        known, self._latest_in_unsafe = self._latest_in_unsafe, None
        if known and known.start.mode == start.mode and np.array_equal(known.start.x, start.x):
            self._conclude(known)
        else:  # no method sees this sensitivity, so it does not count as a gradient
            length, exact = _OVERTIME * duration, self.exact_sensitivities
            self._conclude(self._judge(start, length, self._evaluator, trace=False, sensitivity=exact))

    def gradient(self, judged: Judged) -> Array:
        """Of the robustness, by each number in the start. It counts as one gradient."""
        return self.slopes(judged).of_robustness()

    def slopes(self, judged: Judged) -> Slopes:
        """Of each of the result's margins, at any time. They count as one gradient."""
        return Slopes(judged, self.derivatives(judged.start, judged.time))

    def derivatives(self, start: State, duration: float) -> Derivatives:
        """Of a simulation already made, in the rows of `system.core`. They count as one gradient."""
        if not (self.exact_sensitivities and isinstance(self._simulator, Integrator)):
            raise InputError("this model has no gradients; see simulator.exact_sensitivities")
        if self._admit(1, duration) < duration:
            self._stop(Stop.SIM_TIME)
        result = self._simulator.differentiate(start, duration, self._deadline)
        self._charge(replace(result, calls=0), sensitivity=True, gradients=1)
        if result.status is Status.INTERRUPTED:
            self._stop(Stop.WALL_TIME)
        assert result.derivatives is not None
        return result.derivatives

    def stay(
        self, system: System, start: State, duration: float, *, sensitivity: bool = False, trace: bool = False
    ) -> Trajectory:
        """As `run`, on one of the systems in which the model's choices are open."""
        assert isinstance(self._simulator, Integrator) and not self._model.is_sealed
        duration = min(duration, self._longest)
        result, allowed = self._run(
            simulator_of(self._simulator, system), start, duration, sensitivity, trace
        )
        self._check(result, allowed != duration)
        return result

    def propose_choices(self, start: State, steps: Sequence[Step]) -> None:
        """As `propose`, for a run that makes these choices and then is in Unsafe."""
        rules = rules_of(self.system)
        with suppress(Forbidden):
            legs = list(follow(rules, partial(self.stay, rules.system), start, steps, SEARCHING))
            if legs[-1].is_unsafe and steps[-1].move is None:
                duration = sum(step.duration for step in steps)
                scenario = Scenario.of(self.system, start, duration, described(rules, steps, legs))
                if duration <= self.horizon and self._is_verified(scenario):
                    self._accept(Found(start, scenario))

    def finish(self) -> None:
        """For the framework, once the method has ended."""

    def ended_at_a_violation(self) -> bool:
        """For the framework: whether the method has returned because it took the run for decided."""
        return False

    def _judge(
        self, start: State, duration: float, by: Evaluator, *, trace: bool = True, sensitivity: bool = False
    ) -> Judged:
        duration = min(duration, self._longest)
        observer, allowed = self._tally.observer, self._admit(1, duration)
        shows_trace = observer is not None and observer.needs_traces and len(start.x) <= MOST_TRACED
        judged = by(start, allowed, trace=trace or shows_trace, sensitivity=sensitivity)
        run = judged.trajectory
        self._charge(run, sensitivity=sensitivity)
        if observer is not None and judged.property.is_set and duration > 0:
            is_shown = shows_trace or (trace and not self.system.inputs)
            observer.saw(
                start, in_coordinates(self.system, run if is_shown else replace(run, trace=None), start.x)
            )
        self._check(run, allowed != duration)
        if observer is not None and not judged.property.is_set and self._is_from_init(start):
            observer.saw_judged(start, judged)
        if self._tally.watcher is not None and self._allows(start):
            self._tally.watcher(judged)
        return judged

    def _is_from_init(self, start: State) -> bool:
        """A sealed model is simulated from nowhere else."""
        return self._model.is_sealed or self.system.is_in_init(start)

    def _repaired(self, start: State) -> State:
        """No simulation is spent on inputs that break their constraints."""
        return space_of(self._model).repaired(start) if self._model.constrains_inputs else start

    def _kept(self, start: State, run: Trajectory) -> Judged:
        """Without all that the method could change."""
        start, end = State(start.mode, np.array(start.x, float)), State(run.end.mode, run.end.x.copy())
        jumps, transitions = tuple(run.jumps), tuple(run.transitions)
        bare = Trajectory(run.status, run.time, end, run.rate, None, jumps, None, run.effort, transitions)
        return Judged(self._evaluator.property, start, self.system.core(self.system.degrees), bare, False)

    def _allows(self, start: State) -> bool:
        """Whether a violation from here would count."""
        return self.system.is_in_init(start)

    def _conclude(self, judged: Judged) -> None:
        """End the run if this is a violation from Init that stands up to the checks."""
        is_violation = judged.holds is False and self._allows(judged.start)
        if is_violation and (found := self._checked(judged, self._evaluator)):
            self._accept(found)

    def _checked(self, violation: Judged, by: Evaluator) -> Found | None:
        """A box of signals must repeat a violation."""
        start, tally = violation.start, self._tally
        if isinstance(self._simulator, SignalBoxSimulator):
            is_whole = violation.status is Status.DONE
            again = by.afresh(start, violation.time if is_whole else by.property.length())
            tally.is_repeatable = tally.is_repeatable is not False and again.agrees_with(violation)
            if again.holds is not False:
                return None
        if (confirmed := by.confirmed(violation)) is None:
            return None
        scenario = scenario_of(self._model, start, confirmed.trajectory)
        return Found(start, scenario, confirmed) if self._is_verified(scenario) else None

    def _is_verified(self, scenario: Scenario) -> bool:
        """The times of choices are fixed, so errors may add up: they must hold on the second integrator."""
        model = self._model.origin or self._model
        if model.constrains_inputs and misfit(model, scenario):  # it may hold less than its start did
            return False
        return scenario.choices is None or verify_witness(model, scenario.as_dict()).holds

    def _accept(self, found: Found) -> NoReturn:
        self._tally.found = [found]
        self._stop(Stop.WITNESS)

    def _ask_again(self, judged: Judged) -> None:
        """The first answer of a box of signals is repeated, once, and counted."""
        tally = self._tally
        if tally.is_repeatable is not None or judged.status is not Status.DONE:
            return
        if (first := self._first_answer) is None:  # another input must have its turn in between
            self._first_answer = judged
            return
        allowed = self._admit(1, first.time)
        again = self._evaluator(first.start, allowed)
        self._charge(again.trajectory)
        self._check(again.trajectory, allowed != first.time)
        tally.is_repeatable = again.agrees_with(first)

    def _run(
        self,
        simulator: Simulator,
        start: State,
        duration: float,
        sensitivity: bool,
        trace: bool,
        stop_at_unsafe: bool = False,
        most_samples: float = math.inf,
    ) -> tuple[Trajectory, float]:
        """The trajectory, and the duration that the budget allowed it."""
        gradients = int(sensitivity and self.exact_sensitivities)
        copies = len(start.x) + 1 if sensitivity and not gradients else 1  # for finite differences
        allowed = self._admit(copies + gradients, duration, copies)
        is_limited = most_samples < math.inf and isinstance(simulator, Integrator)
        result = simulator.run(
            start,
            allowed,
            sensitivity=sensitivity,
            trace=trace,
            stop_at_unsafe=stop_at_unsafe,
            deadline=self._deadline,
            **{"most_samples": most_samples} if is_limited else {},
        )
        self._charge(result, sensitivity=sensitivity, gradients=gradients)
        return result, allowed

    def _admit(self, count: int, duration: float, copies: int = 1) -> float:
        """End the run unless it may make so many more simulations. Returns the duration it affords."""
        if not math.isfinite(duration):
            raise ValueError(f"a simulation needs a finite duration, not {duration}")
        tally = self._tally
        left = self._budget.sim_time - tally.sim_time
        if tally.stop is Stop.WITNESS:
            self._stop(Stop.WITNESS)
        if left <= 0:
            self._stop(Stop.SIM_TIME)
        self.check_time()
        if tally.count + count > self._budget.simulations:
            self._stop(Stop.SIMULATIONS)
        return math.copysign(min(abs(duration), left / copies), duration)

    def _charge(self, result: Trajectory, *, sensitivity: bool = False, gradients: int = 0) -> None:
        tally = self._tally
        tally.simulations += result.calls
        tally.gradients += gradients
        tally.sim_time += result.effort
        tally.sensitivity_time += result.effort * sensitivity

    def _check(self, result: Trajectory, is_cut_short: bool) -> None:
        """End the run if the budget has ended this simulation."""
        tally, budget = self._tally, self._budget
        if result.status is Status.INTERRUPTED:
            self._stop(Stop.SIMULATIONS if tally.count >= budget.simulations else Stop.WALL_TIME)
        # A black box, or a change of integrator, can cost more than the length asked for.
        is_overdrawn = tally.sim_time > budget.sim_time * (1 + _ROUNDING)
        if is_overdrawn or (is_cut_short and result.status is Status.DONE):
            self._stop(Stop.SIM_TIME)

    def _stop(self, reason: Stop) -> NoReturn:
        self._tally.stop = reason
        raise SearchOver
