"""Guards as targets: to get through one that rollouts miss, and to keep to the right side of one."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.mode_set import ModeSet
from falsbench.model.sets import Region
from falsbench.model.system import System
from falsbench.problem.geometry.curve import Moment
from falsbench.problem.geometry.modes import Hops, hops_to
from falsbench.problem.geometry.sets import Piece, pieces
from falsbench.problem.problem import Problem
from falsbench.search.guided.rollouts.motion import motion_at
from falsbench.search.guided.rollouts.rollout import Rollout, Rollouts
from falsbench.search.guided.rollouts.step import Constraint
from falsbench.search.guided.rollouts.target import Edge, Target

_KEEP = 0.1  # of its margin, which a step may not use up
_SAFE_DEPTH = 0.5  # of the way to a guard's middle: a step may use up all margin beyond that
_DETOUR = 4  # so much less often is a guard tried that leads no nearer to Unsafe's mode
# Of the simulated time, for guards: as a rule, and for a rollout that goes on short of Unsafe's mode.
_SHARE, _SHARE_IF_SHORT = 0.02, 0.2
_PATIENCE = 3  # rounds without a step toward Unsafe, before guards count as the only way
_COST = 3  # rollouts that a guard is expected to take
_INSIDE, _OUTSIDE = 1e-8, 1e-9  # the least margin and the least distance that are off a border


class Guards:
    def __init__(self, rollouts: Rollouts, problem: Problem, sizes: Array, rng: np.random.Generator) -> None:
        self._rollouts, self._sizes, self._rng, self._system = rollouts, sizes, rng, problem.system
        goals = ModeSet.around(problem.system.numbering, [piece.mode_set for piece in problem.unsafe])
        self._hops = hops_to(problem.system, goals)
        self.are_the_only_way = True  # until a descent toward Unsafe has taken a step
        self.spent = 0.0  # the simulated time that has gone into guards
        self._tries: Counter[Edge] = Counter()
        self._aimed: set[Edge] = set()  # those that no rollout took by chance, or that lead to Unsafe's mode
        self._asked = 0
        self._targets: dict[Edge, list[Target]] = {}

    def targets(self, edge: Edge) -> list[Target]:
        if edge not in self._targets:
            self._targets[edge] = [Target(p, self._sizes, edge) for p in _guard_pieces(self._system, edge)]
        return self._targets[edge]

    def choose(self, rollout: Rollout, hops: Hops) -> Target | None:
        """A missed guard: a rare one, and toward Unsafe. None once guards have had their share of the time.

        `hops` lead to the mode that Unsafe names. If the rollout got there, guards are tried ever less often.
        """
        needed = bool(hops[rollout.trace.modes].min())
        share = _SHARE_IF_SHORT if needed else _SHARE
        self._asked += 1
        is_stuck = self.are_the_only_way and (needed or self._asked > _PATIENCE)
        is_urgent = is_stuck or (needed and not rollout.is_open)
        if not is_urgent and self.spent + _COST * rollout.time > share * self._rollouts.sim_time:
            return None
        visited, system = dict.fromkeys(rollout.trace.modes.tolist()), self._system
        fewest = min(self._hops[mode] for mode in visited)
        taken = set(rollout.edges)
        missed = [edge for mode in visited for edge in _exits(system, mode) if edge not in taken]

        def familiarity(edge: Edge) -> float:
            count = 1 + self._tries[edge] + (0 if needed else self._rollouts.taken[edge])
            return count * (1 if self._hops[edge.target] < fewest else _DETOUR) + self._rng.random()

        if not missed:
            return None
        edge = min(missed, key=familiarity)
        if not needed and self._rng.random() * (self._tries[edge] + self._rollouts.taken[edge]) > 1:
            return None
        self._tries[edge] += 1
        if needed or not self._rollouts.taken[edge]:
            self._aimed.add(edge)
        return self.targets(edge)[self._rng.integers(len(self.targets(edge)))]

    def aimed_jumps(self, rollout: Rollout, until: float) -> list[int]:
        """The position of the first jump by each guard that had to be aimed at, before that time."""
        firsts = sorted(
            map(rollout.edges.index, self._aimed.intersection(rollout.edges) if self._aimed else ())
        )
        return [position for position in firsts if rollout.jump_times[position] < until]

    def passed(self, rollout: Rollout, position: int) -> Target:
        """The piece of its guard through which an aimed jump went."""
        x = rollout.trace.states[rollout.trace.times.searchsorted(rollout.jump_times[position])]
        return min(
            self.targets(rollout.edges[position]),
            key=lambda target: float(target.distance(target.margins(x))),
        )

    def constraints_to_keep(self, rollout: Rollout, position: int) -> Iterator[Constraint]:
        """What keeps one of the rollout's jumps inside its guard."""
        sample = int(rollout.trace.times.searchsorted(rollout.jump_times[position]))
        x, target = rollout.trace.states[sample], self.passed(rollout, position)
        margins, normals = target.margins(x), target.normals(x)
        moment = Moment(0.0, rollout.jump_times[position], x, sample, sample, 1.0)
        slopes = normals @ motion_at(self._rollouts, rollout, moment).by_start
        spare = margins - np.minimum(_SAFE_DEPTH * target.depths(margins, normals), (1 - _KEEP) * margins)
        inside = target.is_limit & (margins > _INSIDE)
        yield from map(Constraint, slopes[inside], -spare[inside])

    def constraints_to_avoid(
        self, rollout: Rollout, edge: Edge, since: float, until: float
    ) -> Iterator[Constraint]:
        """What keeps the rollout outside a guard that it misses in that time."""
        for target in self.targets(edge):
            if (moment := rollout.closest(target, since, until)) and moment.distance > _OUTSIDE:
                away = np.minimum(target.margins(moment.x), 0) / (moment.distance + target.radius)
                slope = away @ target.normals(moment.x) @ motion_at(self._rollouts, rollout, moment).by_start
                yield Constraint(slope, -(1 - _KEEP) * moment.distance)


@lru_cache(maxsize=1 << 14)
def _guard_pieces(system: System, edge: Edge) -> list[Piece]:
    if edge.position is None:
        return []
    return pieces(system, [Region(where=system.modes[edge.source].transitions[edge.position].guard)])


@lru_cache(maxsize=1 << 12)
def _exits(system: System, mode: int) -> list[Edge]:
    """The mode's transitions that lead to a mode and can be aimed at."""
    transitions = enumerate(system.modes[mode].transitions)
    edges = (Edge(mode, system.mode_index[t.target], position) for position, t in transitions if t.target)
    return [edge for edge in edges if _guard_pieces(system, edge)]
