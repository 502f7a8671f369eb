"""The rounds of the search by margins, for each goal, and the lengths of their simulations."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, cycle, islice

import numpy as np

from falsbench.evaluation.tally import Goal
from falsbench.search.guided.margins.gates import Gates
from falsbench.search.guided.margins.grid import Grid, Trial
from falsbench.search.guided.margins.search import MarginSearch
from falsbench.search.guided.margins.trials import Prospect, Trials
from falsbench.search.guided.margins.variety import Arrived, SearchForAnother, Visited, stretch_of
from falsbench.search.guided.margins.worst import SearchForTheWorst
from falsbench.search.guided.scales import scales_of
from falsbench.search.guided.starts import fresh_start
from falsbench.temporal.formula import Formula

_FIRST_LENGTH = 60.0  # units of time, where a formula has no time bound and the model no horizon
_ROUNDS_ON_A_STRETCH = 2  # of time, in which there may be no violation

# Of a length, and the best trial of a shorter one.
Begin = Callable[[float, Trial | None], MarginSearch]


def rounds(
    trials: Trials, rng: np.random.Generator, plans: int, without: Collection[str], seeks_time: bool
) -> Iterator[Prospect]:
    problem, goal = trials.problem, trials.simulator.goal
    is_open = problem.property.is_endless and trials.simulator.horizon == math.inf
    first = _first_length(trials, rng)
    if not problem.space.names:  # there is nothing to search but time
        for turn in count(1) if is_open else [1]:
            judged = trials.judge(fresh_start(problem.space, rng)[1], first * turn**2)
            yield Prospect.BLIND
            if goal is Goal.DISTINCT and judged.holds is False:
                return
        return
    # Rollouts see to the guards on the way to a set, and a black box shows none.
    has_gates = (
        trials.simulator.exact_sensitivities and not problem.property.is_set and "gates" not in without
    )
    gates = Gates(trials, rng, plans, without) if has_gates else None
    lengthening = partial(_lengthening, trials, gates, first, is_open, seeks_time)
    if goal is not Goal.DISTINCT:
        kind = SearchForTheWorst if goal is Goal.WORST else MarginSearch
        yield from lengthening(
            lambda length, best: kind(Grid(problem, length), trials, rng, plans, without, best)
        )
        return
    visited = Visited()

    def attempt(clause: Formula) -> Iterator[Prospect]:
        """Until the clause fails."""

        def begin(length: float, best: Trial | None) -> MarginSearch:
            grid = Grid(problem, length, clause)
            return SearchForAnother(clause, visited, grid, trials, rng, plans, without, best)

        with suppress(Arrived):
            yield from lengthening(begin)
        yield Prospect.GAINING

    def attempts(clause: Formula) -> Iterator[Prospect]:
        """A descent tends to the time at which a violation is easiest, so others get their turn too."""
        while True:
            yield from attempt(clause)
            if stretch := stretch_of(clause, first, rng):
                yield from islice(attempt(stretch), _ROUNDS_ON_A_STRETCH)

    for search in cycle([attempts(clause) for clause in trials.simulator.clauses]):
        yield next(search)


def _lengthening(
    trials: Trials, gates: Gates | None, first: float, is_open: bool, seeks_time: bool, begin: Begin
) -> Iterator[Prospect]:
    """An open length doubles if a violation is nearest late; and if it `seeks_time`, anyway."""
    champion = None
    for doublings in count():
        search = begin(first * 2**doublings, champion)
        for turn in count(1):
            prospect = search.take_turn()
            if gates and prospect is not Prospect.GAINING:
                gates.take_turn(search)
            yield prospect
            champion = search.champion
            is_due = seeks_time and turn > 4**doublings
            is_affordable = 2**doublings <= trials.effort.work**2
            if is_open and (is_due or (is_affordable and search.is_late(champion))):
                break


def _first_length(trials: Trials, rng: np.random.Generator) -> float:
    problem = trials.problem
    if not problem.property.is_endless:
        return problem.property.length()
    usual = problem.horizon or _FIRST_LENGTH * scales_of(problem, trials.simulator, rng).unit
    return min(max(usual, 2 * problem.property.formula.lookahead), trials.simulator.horizon)
