"""Guards as targets. Margins show nothing of a violation that waits behind a guard which no trial passes."""

from collections import deque
from collections.abc import Collection, Iterator

import numpy as np

from falsbench.formulas.condition import Condition, all_of, atoms, compare, is_set, mode_flag
from falsbench.formulas.expression import walk
from falsbench.formulas.numeric import Array
from falsbench.model.core import Core
from falsbench.search.guided.margins.grid import Grid, Trial
from falsbench.search.guided.margins.search import MarginSearch
from falsbench.search.guided.margins.trials import Trials
from falsbench.temporal.formula import Formula, Op

_SHARE = 0.15  # of the work, unless no margin has ever moved
_COST = 4.0  # the work that a guard is expected to take
_MOST_LOOKS = 10  # at guards in one turn, for one that is missed
_TOUCHING = 1e-6  # of a margin's spread: a transition fires at the border of its guard


class Gates:
    def __init__(
        self, trials: Trials, rng: np.random.Generator, plans: int, without: Collection[str]
    ) -> None:
        self._trials, self._rng, self._plans, self._without = trials, rng, plans, without
        self._unpassed: deque[Condition] | None = None
        self._spent = 0.0

    def take_turn(self, search: MarginSearch) -> None:
        """A descent from the search's latest trial toward a guard. If it passes, the search goes on there."""
        effort, origin, grid = self._trials.effort, search.latest, search.grid
        if not search.is_blind and self._spent + _COST > _SHARE * effort.work:
            return
        assert origin.judged is not None
        if self._unpassed is None:
            guards = list(dict.fromkeys(_guards(origin.judged.core)))
            self._unpassed = deque(guards[position] for position in self._rng.permutation(len(guards)))
        for _ in range(min(_MOST_LOOKS, len(self._unpassed))):
            guard, before = self._unpassed.popleft(), effort.work
            own = Grid(grid.problem, grid.length, _never(guard, grid.length))
            toward = _TowardGuard(own, self._trials, self._rng, self._plans, self._without, origin)
            if toward.has_passed:
                continue
            toward.take_turn()
            self._spent += effort.work - before
            if toward.has_passed:
                search.offer(toward.champion)
            else:
                self._unpassed.append(guard)
            return


class _TowardGuard(MarginSearch):
    @property
    def has_passed(self) -> bool:
        return self.shortfall(self.champion) == 0

    def scaled(self, trial: Trial) -> Array:
        return trial.margins / self.scale + _TOUCHING


def _guards(core: Core) -> Iterator[Condition]:
    """Those of transitions, each in its mode; and either side of each `if` and the like."""
    for part in core.parts:
        for mode in part.modes:
            is_there = [is_set(mode_flag(part.name, mode.name))] if len(part.modes) > 1 else []
            guards = (each.guard for each in mode.transitions if any(atoms(each.guard)))
            yield from (all_of([guard, *is_there]) for guard in guards)
    assigned = [value for timer in core.timers for value in timer.reset.values()]
    for node in walk([*(core.flow or {}).values(), *assigned, *core.observed]):
        if node.op == "switch":
            yield from (compare(node.args[0], relation, 0) for relation in "<>")


def _never(condition: Condition, length: float) -> Formula:
    holds = Formula(Op.COMPARISON, "", condition=condition)
    return Formula(Op.ALWAYS, "", (Formula(Op.NOT, "", (holds,)),), high=length)
