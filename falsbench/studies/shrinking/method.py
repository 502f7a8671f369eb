"""Shrinking, as a method: it runs the passes, and keeps the simplest witness that stands up to the checks."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from falsbench.errors import InputError
from falsbench.evaluation.goals.own import StudyMeter
from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import SearchOver
from falsbench.evaluation.verification import verify_witness
from falsbench.model.model import Model
from falsbench.problem.any_pieces import on_pieces_of
from falsbench.problem.formulation import for_replay
from falsbench.problem.problem import Problem
from falsbench.problem.property import property_of
from falsbench.problem.scenario import Scenario
from falsbench.problem.space import space_of
from falsbench.report.text import counted
from falsbench.studies.shrinking.attempts import Attempt, Attempts
from falsbench.studies.shrinking.changes import Changes
from falsbench.studies.shrinking.stays import with_fewer_stays
from falsbench.studies.shrinking.values import ended_soon, put_to_rest, round_off

_LATER = 2.0  # times its duration: how long a simpler scenario may take to violate, if there is no horizon
_FOR_THE_END = 10  # simulations
_FOR_VALUES, _FOR_A_VALUE, _MOST_FOR_VALUES = 20, 8, 0.4  # simulations, and a share of the budget


@dataclass(frozen=True)
class Shrink:
    scenario: Mapping[str, object]

    takes_requirements = takes_endless_inputs = makes_choices = True

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        restated = problem.system.automaton
        assert isinstance(restated, Model) and isinstance(simulator, StudyMeter)
        scenario = Scenario.read(self.scenario)
        model = on_pieces_of(restated.origin or restated, scenario)
        given = _whole(model, scenario)
        attempts = Attempts(model, simulator, partial(_tell, simulator))
        first = attempts.run(given if given.choices else replace(given, duration=_length(model, given)))
        is_finished = False
        with suppress(SearchOver):
            is_finished = bool(first.witness) and _simplify(attempts, _length(model, given))
        # The monitor may miss a violation that the checks accept, or see an earlier one that they do not.
        for attempt in [*_fallbacks(attempts.history), first._replace(witness=given)]:
            assert attempt.witness is not None
            if simulator.keep(attempt.witness):
                _tell(simulator, attempt, is_finished and attempt is attempts.best)
                return
        raise InputError(f"there is nothing to shrink: {verify_witness(model, given.as_dict()).reason}")


def _whole(model: Model, scenario: Scenario) -> Scenario:
    """With all that it left to defaults, and on the pieces of the model."""
    space = space_of(for_replay(model, scenario))
    start = scenario.start(space.system)
    if objection := space.objection(start):
        raise InputError(f"the model does not allow this scenario: {objection}")
    return Scenario.of(space.system, start, scenario.duration, scenario.choices)


def _length(model: Model, scenario: Scenario) -> float:
    """For which each candidate is simulated."""
    own = property_of(model)
    if own.is_endless and not model.horizon:
        return _LATER * scenario.duration
    return max(own.length(), scenario.duration)


def _simplify(attempts: Attempts, length: float) -> bool:
    """Whether each value that is not at rest has been found to be needed."""
    changes, knobs, is_finished = Changes(attempts), attempts.knobs, False
    for_values = _FOR_VALUES + _FOR_A_VALUE * (len(knobs.variables) + len(knobs.inputs))
    with attempts.spending(attempts.left - min(_FOR_THE_END, attempts.left / 2)):
        with attempts.spending(attempts.left - min(for_values, _MOST_FOR_VALUES * attempts.left)):
            _lessen_stays(attempts, length)
            if attempts.best.intricacy.changes:
                changes.hold_after(ended_soon(attempts).duration)
                changes.lessen()
        with attempts.spending(attempts.left * (1 - _MOST_FOR_VALUES)):
            put_to_rest(attempts)
            is_finished = True
        round_off(attempts)
        put_to_rest(attempts)
        is_finished = True
    with attempts.spending(attempts.left):
        attempts.adopt(attempts.best._replace(witness=(ended := ended_soon(attempts))))
        held = attempts.allowed(changes.held(ended, ended.duration))
        if held and held != ended and attempts.ends_in_violation(held):
            attempts.adopt(Attempt(held, knobs.intricacy(held), witness=held))
    return is_finished


def _lessen_stays(attempts: Attempts, length: float) -> None:
    """None at all, and else fewer, by ever smaller blocks."""
    attempts.simplifies([replace(attempts.best.scenario, choices=None, duration=length)])
    size = attempts.best.intricacy.stays
    while size:
        for first in reversed(range(0, attempts.best.intricacy.stays, max(size // 2, 1))):
            attempts.simplifies(with_fewer_stays(attempts.best.scenario, first, first + size))
        size = (size + 1) // 2 if size > 1 else 0


def _fallbacks(history: list[Attempt]) -> Iterator[Attempt]:
    """The latest, and then ever fewer of the earlier ones, down to the first."""
    back = 1
    while back < len(history):
        yield history[-back]
        back *= 2
    yield from history[:1]


def _tell(meter: StudyMeter, attempt: Attempt, is_finished: bool = False) -> None:
    assert attempt.witness is not None
    answer = {"scenario": attempt.witness.as_dict(), "finished": is_finished}
    meter.tell(answer, f"a witness with {counted(attempt.intricacy.changes, 'change')} of input")
