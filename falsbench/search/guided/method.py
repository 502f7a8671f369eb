"""The whole of guided is `Search.run`. docs/guided.md follows it step by step."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from falsbench.errors import InputError
from falsbench.evaluation.meter import Meter
from falsbench.formulas.numeric import Array
from falsbench.problem.problem import Problem
from falsbench.search.guided import kernels
from falsbench.search.guided.archive import Archive, Archives, leverage_of_init
from falsbench.search.guided.choices.tree import Tree
from falsbench.search.guided.coverage import CoverageShare, require_share
from falsbench.search.guided.descent import (
    WINDOW,
    Approach,
    Descent,
    Obstacle,
    Outcome,
    first_deviation,
    scaled_by_reach,
)
from falsbench.search.guided.guards import Guards
from falsbench.search.guided.horizon import Horizon
from falsbench.search.guided.rollout import Rollout, Rollouts, Spent
from falsbench.search.guided.scales import scales_of
from falsbench.search.guided.starts import Starts
from falsbench.search.guided.target import Target
from falsbench.search.guided.temporal import search as temporal
from falsbench.search.settings import require_choice, require_count

_OVERHEAD = 0.25  # of the usual length of a rollout, which any try is taken to cost
_ROLLOUTS_FIRST = 10  # as work; if they succeed, the witness needs no choices
_PLANS, _PLANS_IF_SLOW = 2, 8  # simulations of a box, or with no time bound, are taken to be slow
_STAY = 0.5  # the work of one, which is a part of a trajectory


@dataclass(frozen=True)
class Parts:
    """What an ablation replaces."""

    descend: Callable[[Descent, Rollout, Target, float, float | None], Outcome] = Descent.__call__
    fresh_share: float = 0.3  # of the tries, which begin at a new start
    rarity: int = 1
    leverage: Callable[[Problem, Rollout, Target], Array | float] = leverage_of_init
    rescale: Callable[[Descent, Target, Approach], Target] = scaled_by_reach
    guards_per_mode: int = 1  # the most that one round aims at
    find_obstacle: Callable[[Rollout, Rollout], Obstacle | None] = first_deviation


WITHOUT: dict[str, Callable[[Parts], Parts]] = {
    "descent": partial(replace, descend=lambda descent, rollout, *_: Outcome(rollout, 0)),
    "memory": partial(replace, fresh_share=1.0),
    "rarity": partial(replace, rarity=0),
    "leverage": partial(replace, leverage=lambda problem, rollout, target: 1.0),
    "reach": partial(replace, rescale=lambda descent, target, approach: target),
    "gates": partial(replace, guards_per_mode=0),
    "avoidance": partial(replace, find_obstacle=lambda rollout, trial: None),
}


@dataclass(frozen=True)
class Guided:
    takes_requirements: ClassVar = True
    takes_endless_inputs: ClassVar = True
    makes_choices: ClassVar = True
    M: int | None = 10_000
    coverage: float = 0.02
    without: Sequence[str] = ()
    plans: int | None = None

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        with np.errstate(all="ignore"), suppress(Spent):
            if not problem.property.is_set:
                is_slow = problem.system.automaton.outputs or problem.property.is_endless
                plans = self.plans or (_PLANS_IF_SLOW if is_slow else _PLANS)
                runs = temporal.Runs(simulator, self.M or math.inf, problem.property.is_endless)
                temporal.search(problem, runs, rng, plans, {*temporal.PARTS} - {*self.without})
            else:
                Search(self, problem, simulator, rng).run()

    def check(self, problem: Problem) -> None:
        own, kind = (
            (temporal.PARTS, "this requirement") if not problem.property.is_set else (WITHOUT, "Unsafe")
        )
        if strange := [part for part in self.without if part not in own]:
            raise InputError(
                f"method.without: the parts of a search for {kind} are {', '.join(own)}, not {strange[0]}"
            )
        if self.plans and problem.property.is_set:
            raise InputError(
                "method.plans: it is for a temporal requirement, and a search for Unsafe makes none"
            )
        if problem.property.is_set:
            kernels.load()

    def __post_init__(self) -> None:
        if self.M is not None:
            require_count("method.M", self.M)
        if self.plans is not None:
            require_count("method.plans", self.plans)
        require_share(self.coverage)
        if isinstance(self.without, str) or not isinstance(self.without, Sequence):
            raise InputError("method.without: expected a list, such as [gates]")
        for part in self.without:
            require_choice("method.without", part, [*WITHOUT, *temporal.PARTS])

    @property
    def parts(self) -> Parts:
        parts = Parts()
        for name in self.without:
            parts = WITHOUT[name](parts)
        return parts


class Search:
    """The state of one run."""

    def run(self) -> None:
        """It ends when a rollout enters Unsafe, or the budget is spent."""
        while self.archives.unsafe:
            self.coverage.take_turn()
            self.make_choices()
            unsafe = self.archives.unsafe[self.rng.integers(len(self.archives.unsafe))]
            if longest := self.horizon.extend():
                self.archives.file_longest(longest)
                rollout, steps = self.descend(longest, unsafe)
            else:
                rollout, steps = self.revisit(unsafe)
            if not steps:
                before = self.simulator.sim_time
                self.pass_guards(rollout, unsafe)
                self.guards.spent += self.simulator.sim_time - before

    def __init__(
        self, settings: Guided, problem: Problem, simulator: Meter, rng: np.random.Generator
    ) -> None:
        self.parts, self.simulator, self.rng = settings.parts, simulator, rng
        self.problem = problem
        self.tree: Tree | None = None
        self.scales = scales = scales_of(problem, simulator, rng)
        self.rollouts = rollouts = Rollouts(simulator, settings.M or math.inf)
        self.starts, self.archives = (
            Starts(problem, rng),
            Archives(problem, scales, partial(self.parts.leverage, problem)),
        )
        self.horizon = Horizon(rollouts, self.starts, scales.unit)
        self.guards = Guards(rollouts, problem, scales.sizes, rng)
        rescale, find_obstacle = self.parts.rescale, self.parts.find_obstacle
        self.descent = Descent(
            rollouts, self.starts, self.guards, self.archives.file, scales, rescale, find_obstacle
        )
        self.coverage = CoverageShare(settings.coverage, problem, simulator, rng, scales)

    def make_choices(self) -> None:
        """After the first rollouts the tree gets as much work as they do; or all, where it is exact."""
        if not self.problem.searches_choices or self.rollouts.work < _ROLLOUTS_FIRST:
            return
        self.tree = self.tree or Tree(self.starts, self.simulator, self.scales.unit)
        while self.tree.is_linear or _STAY * self.tree.stays < self.rollouts.work / 2:
            before = self.tree.stays
            self.tree.grow()
            self.rollouts.charge(_STAY * (self.tree.stays - before))

    def revisit(self, archive: Archive, new: Rollout | None = None) -> Outcome:
        """Choose a cell, and descend in it: from a new rollout, from its best one, or from near that."""
        usual_length = self.simulator.sim_time / self.rollouts.work
        cell = archive.choose(self.scales.unit + _OVERHEAD * usual_length, self.parts.rarity)
        length = self.descent.length_for(cell.time)
        if self.rng.random() < self.parts.fresh_share:
            if new:
                return self.descend(self.rollouts.prolong(new, length), archive)
            return self.descend(self.rollouts.simulate(*self.starts.fresh(), length), archive)
        if cell.is_new:
            cell.is_new = False
            return self.descend(cell.rollout, archive, cell.time)
        start, radius = self.starts.neighbour(cell.rollout.piece, cell.rollout.start)
        return self.descend(
            self.rollouts.simulate(cell.rollout.piece, start, length), archive, cell.time, radius
        )

    def descend(
        self, rollout: Rollout, archive: Archive, time: float | None = None, radius: float | None = None
    ) -> Outcome:
        """On the approach near `time`, or else on the closest one."""
        target = archive.target
        self.archives.file(rollout, target.edge)
        time = archive.time_of_closest(rollout) if time is None else time
        outcome = self.parts.descend(self.descent, rollout, target, time, radius)
        self.archives.file(outcome.rollout, target.edge)
        self.guards.are_the_only_way &= bool(target.edge) or not outcome.steps
        return outcome

    def pass_guards(self, rollout: Rollout, unsafe: Archive) -> None:
        """Steer through one missed guard after another, until a descent toward Unsafe can begin."""
        for _ in range(self.parts.guards_per_mode * sum(self.simulator.system.numbering.sizes)):
            if (guard := self.guards.choose(rollout, unsafe.hops)) is None:
                return
            rollout, _ = self.revisit(self.archives.of_guard(guard, rollout), rollout)
            if guard.edge not in rollout.edges:
                return
            rollout, steps = self.descend(self.rollouts.prolong(rollout, WINDOW * rollout.time), unsafe)
            if steps:
                return
