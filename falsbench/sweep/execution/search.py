"""One method on one model, checked and ready for any seed."""

import math
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from inspect import signature
from itertools import product
from types import SimpleNamespace
from typing import cast

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.evaluation.api import recording_of
from falsbench.evaluation.evaluator import Evaluator
from falsbench.evaluation.goals.whole import whole_property
from falsbench.evaluation.tally import Budget, Found, Goal, Sketch, Stop, Tally
from falsbench.formulas.domain import defined_everywhere
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.problem import kernels
from falsbench.problem.any_pieces import pieces_chosen
from falsbench.problem.formulation import formulated
from falsbench.problem.problem import problem_of
from falsbench.problem.property import Judged, property_of
from falsbench.problem.scenario import Scenario
from falsbench.search.method import Method, run_method
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.choices.script import Forbidden
from falsbench.simulation.choices.transcript import scenario_of
from falsbench.simulation.integrator import Wants
from falsbench.simulation.simulator import simulator_for
from falsbench.sweep.case import Outcome
from falsbench.sweep.execution.gauge import Gauge
from falsbench.sweep.execution.logbook import Closest, Logbook, Summary, described
from falsbench.sweep.execution.progress import Listener, Progress
from falsbench.sweep.storage.record import GOALS, STOPS, Witness

# Past budget.wall_time, the closest trajectory is looked for during this share of it, up to so many seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 1.0
# Of a larger model, only what a method asks for is prepared.
_WARM_COORDINATES, _WARM_MODES = 30, 1000
# Once it has freed a block of so many bytes, glibc keeps smaller ones for reuse. Until then it returns the
# arrays of each simulation to the system, and waits for new pages in the next. See mallopt(3).
_LARGE_BLOCK = 16 << 20


class Search:
    def __init__(
        self,
        model: Model,
        method: Method,
        name: str,
        budget: Mapping[str, float | None],
        goal: str = Goal.FIRST,
        within_horizon: bool = False,
    ) -> None:
        """Raises InputError if the method cannot search this model.

        Simulations end at the horizon if that is asked for, and with the goals `worst` and `own`.
        """
        if goal not in tuple(Goal):
            raise InputError(f"goal: {unknown('goal', str(goal), GOALS)}")
        self._goal = Goal(goal)
        ends = model.horizon if within_horizon or goal in (Goal.WORST, Goal.OWN) else None
        self.requirement = model.requirement and model.requirement.name
        self._budget = Budget(
            **{key: limit or math.inf for key, limit in {**budget, "horizon": ends}.items()}
        )
        problem_of(model)  # what is wrong with the model is so for every method
        try:
            signature(method).bind("problem", "simulator", "rng")
        except TypeError:
            raise InputError(f"method {name}: it must be callable as (problem, simulator, rng)") from None
        simulator_for(model)
        try:
            self._own_model, self._model = model, formulated(model, self._flags(method))
            self._problem, self._simulator = problem_of(self._model), simulator_for(self._model)
            self._check(method)
        except InputError as error:
            raise InputError(f"method {name} on {model.name}: {error}") from None
        self._gauge = Gauge(self._problem)
        self._own_property = (property_of if goal == Goal.FIRST else whole_property)(model)

    def _flags(self, method: Method) -> object:
        """A tree of choices stops at Unsafe, and has no line between two runs. So inputs make the choices."""
        if self._goal not in (Goal.WORST, Goal.DISTINCT):
            return method
        names = "takes_requirements", "takes_endless_inputs", "T", "pieces"
        return SimpleNamespace(**{name: getattr(method, name, None) for name in names})

    def _check(self, method: Method) -> None:
        if not getattr(method, "takes_requirements", False):
            if self._model.is_sealed:
                raise InputError(
                    "it needs the model's state, which this model does not show. Use guided or cmaes, or a"
                    " method that has takes_requirements = True"
                )
            if not self._problem.property.is_set:
                raise InputError(
                    "it searches for a set of states, and so takes only requirements of the form"
                    f" always(CONDITION), not {self.requirement:.200}. Use guided or cmaes; a method of your"
                    " own that calls simulator.judge sets takes_requirements = True"
                )
        for hook, subject in (("check", self._problem), ("check_simulator", self._simulator)):
            try:
                getattr(method, hook, lambda _: None)(subject)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"its {hook} raised {error!r}") from error

    def warm_up(self) -> None:
        """Have the engine prepare the model, or the first method of a sweep would pay that for all."""
        system = self._problem.system
        is_small = len(system.coordinates) <= _WARM_COORDINATES and sum(system.numbering.sizes) <= _WARM_MODES
        if is_small and hasattr(self._simulator, "run_many"):
            start = State(0, np.zeros(len(system.coordinates)))
            for sensitivity, stops in product((False, True), repeat=2):
                self._simulator.run(start, 0.0, sensitivity=sensitivity, stop_at_unsafe=stops)
        if not self._problem.property.is_set and hasattr(self._simulator, "run_many"):
            from falsbench.simulation.taylor import journal

            journal.load()
        # The monitor and the distances are compiled too.
        is_box = self._model.black_box or self._model.signal_box
        if not self._problem.space.unmet and self._model.requirement and not is_box:
            start = self._problem.sample_init(np.random.default_rng(0))
            described(Evaluator(self._simulator, self._problem.property)(start, 0.0))
        if self._problem.property.is_set:
            kernels.load()

    def run(
        self,
        method: Method,
        seed: int,
        *,
        sketch: Sketch | None = None,
        catch: bool = False,
        listener: Listener | None = None,
        watcher: Callable[[Judged], None] | None = None,
    ) -> Outcome:
        """With `catch`, whatever the method raises becomes a crashed outcome that keeps its costs.

        The `watcher` is shown each judged simulation from Init.
        """
        simulator = self._simulator
        if self._model.black_box:
            simulator = BlackBoxSimulator(self._model, self._budget.simulations)
        tally, summary, error = Tally(goal=self._goal, watcher=watcher), Summary(), None
        known: dict[int, tuple[Found, Witness]] = {}  # describing a witness may take a replay

        def witnesses() -> list[Witness]:
            known.update(
                {id(each): (each, self._witness(each)) for each in tally.found if id(each) not in known}
            )
            return [known[id(each)][1] for each in tally.found]

        def tell(closest: dict[str, object] | None) -> None:
            if listener is not None:
                listener(Progress(tally.count, closest, witnesses(), tally.answer, _words(tally, closest)))

        tally.observer = logbook = Logbook(self._gauge, simulator, listener and tell, self._budget.horizon)
        np.empty(_LARGE_BLOCK, np.uint8)
        started = time.perf_counter()
        limit = self._budget.wall_time
        last_moment = time.monotonic() + limit + min(_GRACE_SHARE * limit, _GRACE_SECONDS)
        try:
            try:
                run_method(method, self._problem, simulator, seed, self._budget, tally, sketch)
            finally:
                wall_time = time.perf_counter() - started
            summary = logbook.close(wants_closest=tally.witness is None, deadline=last_moment)
        except BaseException as raised:
            if isinstance(raised, KeyboardInterrupt) and self._goal is not Goal.FIRST:
                tell(logbook.least_robust_so_far())
            if not catch:
                raise
            error = describe_exception(raised)
        found = [] if error and tally.stop is not Stop.WITNESS else witnesses()
        witness, closest = next(iter(found), None), summary.closest and self._closest(summary.closest)
        stopped_by = "error" if error and not witness else str(tally.stop or "method")
        best = witness or closest
        return Outcome(
            status=STOPS[Stop.WITNESS if witness else stopped_by].status,
            sim_time=float(tally.sim_time),
            sensitivity_time=float(tally.sensitivity_time),
            simulations=tally.simulations,
            gradients=tally.gradients,
            wall_time=wall_time,
            witness=witness,
            error=None if witness else error,
            stopped_by=stopped_by,
            endings=summary.endings,
            closest=closest,
            repeatable=tally.is_repeatable,
            idle_premises=None if witness else summary.idle_premises,
            witnesses=found if self._goal is Goal.DISTINCT else None,
            milestones=[list(each) for each in tally.milestones] or None,
            answer=tally.answer,
            pieces=pieces_chosen(self._own_model, best.get("inputs", {}) if best else {}) or None,
        )

    def _witness(self, found: Found) -> Witness:
        _, scenario, violation, clause = found
        is_plain_set = self.requirement is None and self._problem.property.is_set
        if violation is None or violation.trajectory.trace is None:
            findings = self._findings(scenario)
        else:
            findings = self._described(violation)
            if clause and violation.verdict and "explanation" in findings:
                findings["explanation"] = violation.verdict.explainer.reason(clause)
        if violation and is_plain_set and self._simulator.has_equations:
            evaluator = Evaluator(self._simulator, self._problem.property)
            if evaluator.only_touches(violation.start, violation.time):
                findings["explanation"] = "this visit to Unsafe lasts no time"
        return cast(Witness, scenario.as_dict() | findings)

    def _described(self, judged: Judged) -> dict[str, object]:
        """Of a search for Unsafe, only the goal `worst` tells a robustness."""
        if self.requirement:
            return described(judged)
        return {"robustness": judged.robustness} if self._goal is Goal.WORST else {}

    def _closest(self, closest: Closest) -> Witness | None:
        scenario = Scenario.of(self._problem.system, closest.start, closest.duration)
        if self._model.is_steered:
            run = self._simulator.run(closest.start, closest.duration)
            scenario = scenario_of(self._model, closest.start, run)
            try:
                recording_of(self._own_model, scenario).follow(Wants())
            except Forbidden:  # its last jump has led out of an invariant
                return None
        if "robustness" in closest.findings or self._model.black_box:  # a box is never called uncounted
            return cast(Witness, scenario.as_dict() | closest.findings)
        deadline = time.monotonic() + _GRACE_SECONDS
        findings = closest.findings | self._findings(scenario, deadline)
        compared = (
            self._problem.property.formula.observed if self.requirement and not scenario.choices else ()
        )
        if any(defined_everywhere(expr, {}) is not expr for expr in compared):
            # A comparison may lose its value only after the closest approach.
            whole = replace(scenario, duration=max(self._model.horizon or 0.0, scenario.duration))
            if undefined := self._findings(whole, deadline).get("undefined"):
                findings["undefined"] = undefined
        return cast(Witness, scenario.as_dict() | findings)

    def _findings(self, scenario: Scenario, deadline: float = math.inf) -> dict[str, object]:
        """What the monitor says of a trajectory that was searched as one toward Unsafe."""
        if self.requirement is None and (self._goal is not Goal.WORST or self._model.black_box):
            return {}
        with suppress(Forbidden):
            recording = recording_of(self._own_model, scenario, deadline)
            evaluator = Evaluator(recording.simulator, self._own_property)
            return self._described(evaluator.of(recording))
        return {}


def _words(tally: Tally, closest: object) -> str:
    if tally.goal is Goal.DISTINCT and tally.found:
        return f"{len(tally.found)} {'way' if len(tally.found) == 1 else 'ways'} of failing"
    return tally.words or "a counterexample" * bool(tally.found and not closest)


def describe_exception(error: BaseException) -> str:
    """The cause on the first line, and then the innermost calls, by module and not by path."""
    calls = [
        f"  {frame.f_globals.get('__name__')}, line {line}, in {frame.f_code.co_name}"
        for frame, line in list(traceback.walk_tb(error.__traceback__))[1:][-8:]
    ]
    return "\n".join([f"{type(error).__name__}: {' '.join(str(error).split())[:2000]}", *calls])
