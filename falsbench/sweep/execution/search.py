"""One method on one model, checked and ready for any seed."""

import math
import time
import traceback
from collections.abc import Mapping
from inspect import signature
from itertools import product
from typing import Any

import numpy as np

from falsbench.errors import InputError
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.search.method import Method, run_method
from falsbench.search.problem import Problem
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.judge import Judge
from falsbench.simulation.meter import Budget, Sketch, Tally
from falsbench.simulation.simulator import simulator_for
from falsbench.sweep.case import Outcome
from falsbench.sweep.execution.gauge import Gauge
from falsbench.sweep.execution.logbook import Logbook, Summary, described
from falsbench.sweep.execution.progress import Listener, Progress
from falsbench.sweep.storage.record import STOPS

# Past budget.wall_time, the closest trajectory is looked for during this share of it, up to so many seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 1.0
# Of a larger model, only what a method asks for is prepared.
_WARM_COORDINATES, _WARM_MODES = 30, 1000


class Search:
    def __init__(self, model: Model, budget: Mapping[str, float | None]) -> None:
        if "problem" not in model.cache:
            model.cache["problem"] = Problem(model)
        self._problem: Problem = model.cache["problem"]
        self._simulator = simulator_for(model)
        self._budget = Budget(**{name: limit or math.inf for name, limit in budget.items()})
        self._model, self._name, self._gauge = model, model.name, Gauge(self._problem)

    @property
    def requirement(self) -> str | None:
        return self._model.requirement and self._model.requirement.name

    def check(self, method: Method, name: str) -> None:
        """Raise InputError if the method cannot search this model."""
        try:
            signature(method).bind("problem", "simulator", "rng")
        except TypeError:
            raise InputError(f"method {name}: it must be callable as (problem, simulator, rng)") from None
        if self._model.has_endless_inputs and not getattr(method, "takes_endless_inputs", False):
            raise InputError(
                f"method {name} on {self._name}: it needs a finite number of pieces, not .inf. Use guided, or"
                " give model.inputs.NAME.pieces=; a method of your own sets takes_endless_inputs = True"
            )
        if self._problem.is_temporal and not getattr(method, "takes_requirements", False):
            if self._model.is_sealed:
                raise InputError(
                    f"method {name} on {self._name}: it needs the model's state, which this model does not"
                    " show. Use guided or cmaes, or a method that has takes_requirements = True"
                )
            assert self._problem.requirement is not None
            raise InputError(
                f"method {name} on {self._name}: it searches for Unsafe, and so takes only requirements of"
                f" the form always(CONDITION), not {self._problem.requirement.name:.200}. Use guided or"
                " cmaes; a method of your own that calls simulator.judge sets takes_requirements = True"
            )
        for hook, subject in (("check", self._problem), ("check_simulator", self._simulator)):
            try:
                getattr(method, hook, lambda _: None)(subject)
            except InputError as error:
                raise InputError(f"method {name} on {self._name}: {error}") from None
            except Exception as error:
                raise InputError(f"method {name} on {self._name}: its {hook} raised {error!r}") from error

    def warm_up(self) -> None:
        """Have the engine prepare the model, or the first method of a sweep would pay that for all."""
        system = self._problem.system
        is_small = len(system.coordinates) <= _WARM_COORDINATES and sum(system.numbering.sizes) <= _WARM_MODES
        if is_small and hasattr(self._simulator, "run_many"):
            start = State(0, np.zeros(len(system.coordinates)))
            for sensitivity, stops in product((False, True), repeat=2):
                self._simulator.run(start, 0.0, sensitivity=sensitivity, stop_at_unsafe=stops)
        if self._problem.is_temporal and hasattr(self._simulator, "run_many"):
            from falsbench.simulation.taylor import journal

            journal.load()
        # The monitor is compiled too.
        if self._model.requirement and not (self._model.black_box or self._model.signal_box):
            start = self._problem.sample_init(np.random.default_rng(0))
            described(Judge(self._simulator, self._model.horizon).simulate(start, 0.0))

    def run(
        self,
        method: Method,
        seed: int,
        *,
        sketch: Sketch | None = None,
        catch: bool = False,
        listener: Listener | None = None,
    ) -> Outcome:
        """With `catch`, whatever the method raises becomes a crashed outcome that keeps its costs."""
        simulator = self._simulator
        if self._model.black_box:
            simulator = BlackBoxSimulator(self._model, self._budget.simulations)
        tally, summary, error = Tally(), Summary(), None
        tell = None if listener is None else lambda closest: listener(Progress(tally.count, closest))
        tally.observer = logbook = Logbook(self._gauge, simulator, tell)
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
            if not catch:
                raise
            error = describe_exception(raised)
        witness, closest = self._witness(tally), summary.closest
        if closest and "robustness" not in closest and not self._model.black_box:
            start = self._problem.system.start_of(closest)
            closest |= self._replayed(start, closest["duration"], time.monotonic() + _GRACE_SECONDS)
        stopped_by = "error" if error and not witness else str(tally.stop or "method")
        return Outcome(
            status=STOPS[stopped_by].status,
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
        )

    def _witness(self, tally: Tally) -> dict[str, Any] | None:
        if tally.witness is None:
            return None
        witness = {**self._problem.system.describe(*tally.witness), "duration": float(tally.witness.duration)}
        if tally.choices:
            return witness | {"choices": tally.choices}
        return witness | (described(tally.violation) if tally.violation else self._replayed(*tally.witness))

    def _replayed(self, start: State, duration: float, deadline: float = math.inf) -> dict[str, Any]:
        """What the monitor says of a trajectory that was searched as one toward Unsafe."""
        if self._model.requirement is None:
            return {}
        judge = Judge(simulator_for(self._model), self._model.horizon)
        return described(judge.simulate(start, duration, deadline=deadline))


def describe_exception(error: BaseException) -> str:
    """The cause on the first line, and then the innermost calls, by module and not by path."""
    calls = [
        f"  {frame.f_globals.get('__name__')}, line {line}, in {frame.f_code.co_name}"
        for frame, line in list(traceback.walk_tb(error.__traceback__))[1:][-8:]
    ]
    return "\n".join([f"{type(error).__name__}: {' '.join(str(error).split())[:2000]}", *calls])
