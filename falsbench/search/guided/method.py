"""The main loop of guided, and its settings. docs/guided.md follows it step by step."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from falsbench.errors import InputError
from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Goal
from falsbench.problem.problem import Problem
from falsbench.problem.property import MOST_TRACED
from falsbench.search.guided.choices.tree import Tree
from falsbench.search.guided.coverage import CoverageShare, require_share
from falsbench.search.guided.effort import Effort, Spent
from falsbench.search.guided.margins import kernels as of_margins
from falsbench.search.guided.margins import search as by_margins
from falsbench.search.guided.margins.rounds import rounds
from falsbench.search.guided.margins.trials import Prospect, Trials
from falsbench.search.guided.rollouts import kernels
from falsbench.search.guided.rollouts import search as by_rollouts
from falsbench.search.guided.scales import Scales, scales_of
from falsbench.search.settings import require_choice, require_count

# A part that made no gain is gone, and leaving it out changes nothing.
_PARTS_OF_ROLLOUTS = (*by_rollouts.PARTS, "leverage")
_HEAD_START = 10.0  # the work of rollouts before the tree's; if they succeed, the witness needs no choices
_WORK_OF_A_STAY = 0.5  # which is a part of a trajectory
_PLANS = 8
# The share of the work that margins get, where that of rollouts is 1.
_SHARES = {Prospect.GAINING: 8.0, Prospect.STALLED: 3.0, Prospect.BLIND: 0.1}
_SHARE_FOR_A_GOAL = 0.5  # that they get where only the goal calls for them

# Each `next` explores once and descends, and gives the share of the work that this strategy should get.
Strategy = Iterator[float]


@dataclass(frozen=True)
class Guided:
    takes_requirements: ClassVar = True
    takes_endless_inputs: ClassVar = True
    takes_goals: ClassVar = True
    makes_choices: ClassVar = True
    M: int | None = 10_000
    coverage: float = 0.02
    without: Sequence[str] = ()
    plans: int | None = None
    pieces: int = 200

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        with np.errstate(all="ignore"), suppress(Spent):
            GuidedRun(self, problem, simulator, rng).search()

    def check(self, problem: Problem) -> None:
        own = _parts(problem.property.is_set, _has_margins(problem))
        kind = "Unsafe" if problem.property.is_set else "this requirement"
        if strange := [part for part in self.without if part not in own]:
            raise InputError(
                f"method.without: the parts of a search for {kind} are {', '.join(own)}, not {strange[0]}"
            )
        if self.plans and not _has_margins(problem):
            raise InputError(
                "method.plans: it is for a temporal requirement or for inputs, and this search has neither"
            )
        if _has_rollouts(problem):
            kernels.load()
        if _has_margins(problem):
            of_margins.load()

    def __post_init__(self) -> None:
        if self.M is not None:
            require_count("method.M", self.M)
        if self.plans is not None:
            require_count("method.plans", self.plans)
        require_count("method.pieces", self.pieces)
        require_share(self.coverage)
        if isinstance(self.without, str) or not isinstance(self.without, Sequence):
            raise InputError("method.without: expected a list, such as [gates]")
        for part in self.without:
            require_choice("method.without", part, _parts(has_rollouts=True, has_margins=True))


def _parts(has_rollouts: bool, has_margins: bool) -> list[str]:
    """Each once, though the two searches share some."""
    return list(dict.fromkeys([*_PARTS_OF_ROLLOUTS * has_rollouts, *by_margins.PARTS * has_margins]))


class GuidedRun:
    def __init__(
        self, settings: Guided, problem: Problem, simulator: Meter, rng: np.random.Generator
    ) -> None:
        self._settings, self._problem, self._simulator, self._rng = settings, problem, simulator, rng
        self._effort = Effort(settings.M or math.inf)

    def search(self) -> None:
        """The strategy with the least work for its share goes next, until the property is violated."""
        effort, queue = self._effort, self._strategies()
        while queue:
            strategy, before = min(queue, key=queue.__getitem__), effort.work
            if (share := next(strategy, None)) is None:
                del queue[strategy]
            else:
                queue[strategy] += (effort.work - before) / share

    def _strategies(self) -> dict[Strategy, float]:
        """Those that suit the problem, each with the work that it lets the others do first."""
        problem, queue = self._problem, dict[Strategy, float]()
        if problem.property.is_set and not problem.unsafe:
            return queue
        if _has_margins(problem) or self._simulator.goal in (Goal.WORST, Goal.DISTINCT):
            names_modes = any(piece.names_modes for piece in problem.unsafe)  # margins show no way to a mode
            queue[self._by_margins()] = _HEAD_START if names_modes else 0.0
        if _has_rollouts(problem):
            queue[self._by_rollouts()] = 0.0
        if problem.property.is_set and problem.searches_choices:
            queue[self._by_choices()] = _HEAD_START
        return queue

    def _by_rollouts(self) -> Strategy:
        """They stop at Unsafe, so they find no worse violation. A new search may find another."""
        given, simulator = (self._problem, self._simulator, self._rng), self._simulator
        while not (simulator.violations and simulator.goal is Goal.WORST):
            search = by_rollouts.RolloutSearch(*given, self._effort, self._scales, self._settings.without)
            coverage, has_arrived = CoverageShare(self._settings.coverage, *given, self._scales), False
            while not has_arrived:
                before = simulator.violations
                coverage.take_turn()
                search.take_turn()
                has_arrived = simulator.violations > before
                yield 1.0
                has_arrived |= bool(simulator.violations) and simulator.goal is Goal.WORST

    def _by_margins(self) -> Strategy:
        problem, settings = self._problem, self._settings
        automaton, is_endless = problem.system.automaton, problem.property.is_endless
        # Beyond the horizon finite inputs do nothing new, and rollouts see to what more time brings.
        keeps_to_horizon = problem.horizon and _has_rollouts(problem) and not automaton.has_endless_inputs
        seeks_time = is_endless and not keeps_to_horizon
        trials = Trials(problem, self._simulator, self._effort)
        for prospect in rounds(trials, self._rng, settings.plans or _PLANS, settings.without, seeks_time):
            yield _SHARES[prospect] if _has_margins(problem) else _SHARE_FOR_A_GOAL

    def _by_choices(self) -> Strategy:
        """The tree gets all the work where its repairs are exact."""
        tree = Tree(self._problem, self._simulator, self._rng, self._scales.unit)
        while True:
            self._effort.check()
            before = tree.stays
            tree.grow()
            self._effort.work += _WORK_OF_A_STAY * (tree.stays - before)
            yield math.inf if tree.is_linear else 1.0

    @cached_property
    def _scales(self) -> Scales:
        return scales_of(self._problem, self._simulator, self._rng)


def _has_rollouts(problem: Problem) -> bool:
    """They need the state, and keep all coordinates of each sample."""
    system = problem.system
    is_sealed = system.automaton.is_sealed
    return problem.property.is_set and not is_sealed and len(system.coordinates) <= MOST_TRACED


def _has_margins(problem: Problem) -> bool:
    has_free_inputs = any(low < high for low, high in (each.range for each in problem.system.inputs.values()))
    model = problem.property.model
    return has_free_inputs or bool(model.formula_inputs and model.uncertain) or not _has_rollouts(problem)
