"""The steps of a test. Each runs in one process, and what it gives depends on its arguments alone."""

import base64
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

from threadpoolctl import threadpool_limits

from falsbench.errors import InputError, at, unknown
from falsbench.evaluation.api import recording_of, simulate
from falsbench.evaluation.evaluator import Evaluator, shared_length
from falsbench.evaluation.goals.whole import whole_property
from falsbench.evaluation.meter import Meter
from falsbench.evaluation.verification import broken_assumption, misfit
from falsbench.model.model import Model
from falsbench.problem.any_pieces import on_pieces_of
from falsbench.problem.problem import Problem
from falsbench.problem.property import Judged
from falsbench.problem.scenario import Scenario
from falsbench.readers.scenarios import read_scenario
from falsbench.search.guided import Guided
from falsbench.search.method import Method
from falsbench.simulation.boxes.signal_box import SignalBoxSimulator
from falsbench.simulation.choices.script import Forbidden
from falsbench.studies.testing.briefs import Brief, Evidence, StepResult, Tell
from falsbench.studies.testing.jury import Jury
from falsbench.studies.testing.premises import premises_of
from falsbench.studies.testing.reach import Reach
from falsbench.studies.testing.suite import choose, loaded, requirement_of
from falsbench.sweep.case import Outcome
from falsbench.sweep.config.budget import WALL_TIME_ALONE
from falsbench.sweep.endings import EARLY, total
from falsbench.sweep.execution.logbook import described
from falsbench.sweep.execution.progress import Ticker
from falsbench.sweep.execution.search import Search, describe_exception
from falsbench.sweep.storage.record import Witness

_TELL_EVERY = 0.5  # seconds
_NAMES_OFFERED = 1000  # components have more modes than could be listed


class _Hearing:
    """Has the jury judge a step's simulations, and now and then tells what it has found."""

    def __init__(self, brief: Brief, tell: Tell) -> None:
        self._jury = Jury({check.name: choose(brief.subject, check.choice) for check in brief.jurors})
        self._reach = Reach(loaded(brief.subject)) if brief.watches_reach else None
        self._tell, self._ticker, self._count = tell, Ticker(_TELL_EVERY), 0

    def __call__(self, judged: Judged, scenario: Scenario | None = None) -> None:
        self._count += 1
        if judged.trajectory.trace is not None:
            self._jury.hear(judged, scenario)
            if self._reach:
                self._reach.see(judged)
        if self._ticker.is_due():
            self._tell(deepcopy(self.result()))

    def result(self) -> StepResult:
        reached = sorted(self._reach.reached) if self._reach else []
        return StepResult(self._count, evidence=self._jury.evidence, reached=reached)

    def result_of(self, outcome: Outcome) -> StepResult:
        return replace(
            self.result(),
            simulations=outcome.simulations,
            gradients=outcome.gradients,
            sim_time=outcome.sim_time,
            witness=outcome.witness,
            stopped_by=outcome.stopped_by,
            is_repeatable=outcome.repeatable is not False,
        )


def replay(brief: Brief, tell: Tell, *, witness: Witness, file: str) -> StepResult:
    """A kept scenario. It is stale if the model no longer allows it."""
    chosen, hearing = brief.chosen, _Hearing(brief, tell)
    with at(file), _released(chosen):
        _, scenario = read_scenario(chosen, Scenario.read(witness).as_dict())
        _check_names(chosen, scenario)
        if stale := misfit(chosen, scenario):
            return StepResult(text=stale)
        try:
            judged = _replayed(brief, scenario, hearing)
        except Forbidden as error:
            return StepResult(simulations=1, text=str(error))
        result = replace(hearing.result(), sim_time=judged.trajectory.effort)
        if judged.holds is not False and chosen.assumed_of_outputs is not None:
            result.simulations += 1
            result.text = broken_assumption(chosen, scenario) or ""
    return result


def search(brief: Brief, tell: Tell, *, simulations: int, seed: int, as_formula: bool) -> StepResult:
    """For a violation of the requirement."""
    model, hearing = brief.model(as_formula), _Hearing(brief, tell)
    if model.unsafe:
        return _searched_set(brief, hearing, simulations, seed)
    result = hearing.result_of(_searched(model, hearing, simulations, seed))
    if result.witness and brief.chosen.unsafe:  # the witness of a set must end inside it
        return replace(result, witness=confirm(brief, tell, witness=result.witness).witness)
    return result


def exercise(brief: Brief, tell: Tell, *, premise: str, simulations: int, seed: int) -> StepResult:
    """For a simulation in which a premise holds."""
    model = brief.model(as_formula=True)
    premises = {each.text: each for each in premises_of(requirement_of(model).formula, model.horizon)}
    never = premises[premise].never
    # By its name, the requirement keeps what it assumes of the inputs.
    aim = requirement_of(model)._replace(formula=never, is_endless=never.is_endless and not model.horizon)
    hearing = _Hearing(brief, tell)
    outcome = _searched(replace(model, requirement=aim), hearing, simulations, seed)
    return replace(hearing.result_of(outcome), witness=None, stopped_by="")


def confirm(brief: Brief, tell: Tell, *, witness: Witness) -> StepResult:
    """That a scenario violates the requirement in the model as its author wrote it."""
    scenario = Scenario.read(witness)
    model = on_pieces_of(brief.chosen, scenario)
    fitted, apart = scenario.on_pieces(model.inputs)
    if apart:  # a kept one, whose times the model's inputs no longer have: no search can take it
        judged = _judged(model, scenario)
        found = scenario.as_dict() | described(judged) if judged.holds is False else None
        result = StepResult(1, witness=cast(Witness | None, found))
    elif model.leaves_choices and model.searches_choices:
        result = _shrunk(brief.chosen, witness, simulations=1)
    else:
        outcome = _outcome(model, _Proposal(fitted), simulations=1, seed=1)
        result = StepResult(outcome.simulations, sim_time=outcome.sim_time, witness=outcome.witness)
    if result.witness:
        result.witness.setdefault("robustness", witness["robustness"])
    return result


def simplify(brief: Brief, tell: Tell, *, witness: Witness, simulations: int) -> StepResult:
    result = _shrunk(brief.chosen, witness, max(simulations - 1, 1))
    if result.witness and "robustness" not in result.witness:  # a search for Unsafe tells none
        result.witness["robustness"] = min(
            _judged(brief.chosen, Scenario.read(result.witness)).robustness, 0.0
        )
        result.simulations += 1
    return result


def draw(brief: Brief, tell: Tell, *, witness: Witness) -> StepResult:
    """What it reaches counts too: it may be a counterexample that was put together from pieces."""
    from falsbench.report import plot_trajectory

    reach = Reach(loaded(brief.subject))
    with _released(model := brief.chosen), TemporaryDirectory() as folder:
        try:
            result = simulate(model, scenario=Scenario.read(witness).as_dict(), trace=True)
            plot_trajectory(model, result, file := Path(folder, "figure.png"))
            reach.see(Evaluator(result.recording.simulator, whole_property(model)).of(result.recording))
        except Exception as error:  # whatever the model does this time, the verdicts stand
            return StepResult(error=describe_exception(error))
        return StepResult(text=base64.b64encode(file.read_bytes()).decode(), reached=sorted(reach.reached))


def _shrunk(model: Model, witness: Witness, simulations: int) -> StepResult:
    """It has no witness if the second integrator finds no violation."""
    from falsbench.studies.shrinking import shrink  # slow to load, and a test that passes needs none

    with _released(model), threadpool_limits(1):
        try:
            shrunk = shrink(model, Scenario.read(witness).as_dict(), simulations=simulations, quiet=True)
        except (InputError, Forbidden) as error:
            return StepResult(simulations=1, text=str(error))
    return StepResult(shrunk.simulations, witness=cast(Witness, shrunk.witness), text=shrunk.summary)


def _judged(model: Model, scenario: Scenario) -> Judged:
    with _released(model):
        recording = recording_of(model, scenario)
        return Evaluator(recording.simulator, whole_property(model)).of(recording)


def _check_names(model: Model, scenario: Scenario) -> None:
    """A file that names what the model no longer has is not stale, but wrong."""
    for kind, names, known in (
        ("variable", scenario.state, model.variables),
        ("input", scenario.inputs, model.inputs),
        ("mode", filter(None, [scenario.mode]), model.system.mode_index),
    ):
        if gone := [name for name in names if name not in known]:
            raise InputError(
                f"{unknown(kind, gone[0], islice(known, _NAMES_OFFERED))}. Edit the file, or delete it"
            )


def _replayed(brief: Brief, scenario: Scenario, hearing: _Hearing) -> Judged:
    """For the whole time: after a change of the design, a fault may come later than it did."""
    model = brief.model(as_formula=True)
    if not scenario.choices:
        scenario = replace(scenario, duration=max(scenario.duration, shared_length(model)))
    hearing(judged := _judged(model, scenario), scenario)
    return judged


def _searched_set(brief: Brief, hearing: _Hearing, simulations: int, seed: int) -> StepResult:
    """Much of it is pieces of trajectories, which the jury does not see. It gets the closest one whole."""
    outcome = _searched(brief.model(as_formula=False), hearing, max(simulations - 1, 1), seed)
    if outcome.closest and simulations > 1:
        with suppress(Forbidden):
            _replayed(brief, Scenario.read(outcome.closest), hearing)
        outcome = replace(outcome, simulations=outcome.simulations + 1)
    result, endings = hearing.result_of(outcome), outcome.endings or {}
    own = result.evidence.setdefault(brief.check.name, Evidence())
    own.judged = max(own.judged, total(endings))
    own.in_doubt |= {status: ending["count"] for status, ending in endings.items() if status in EARLY}
    return result


def _searched(model: Model, hearing: _Hearing, simulations: int, seed: int) -> Outcome:
    return _outcome(model, Guided(M=max(simulations, Guided.M or 0)), simulations, seed, hearing)


def _outcome(
    model: Model, method: Method, simulations: int, seed: int, hearing: _Hearing | None = None
) -> Outcome:
    budget = {"simulations": simulations, "wall_time": math.inf if model.horizon else WALL_TIME_ALONE}
    with _released(model), threadpool_limits(1):
        return Search(model, method, "test", budget, within_horizon=True).run(method, seed, watcher=hearing)


@dataclass(frozen=True)
class _Proposal:
    """A method that tries one scenario."""

    scenario: Scenario
    takes_requirements = takes_endless_inputs = True

    def __call__(self, problem: Problem, simulator: Meter, rng: object) -> None:
        simulator.judge(self.scenario.start(problem.system), self.scenario.duration)


@contextmanager
def _released(*models: Model) -> Iterator[None]:
    """Each model of an FMU has a process, and a test makes several for each requirement."""
    try:
        yield
    finally:
        for model in models:
            if isinstance(simulator := model.cache.get("simulator"), SignalBoxSimulator):
                simulator.close()
