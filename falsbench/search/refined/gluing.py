"""Multiple shooting in which guards are constraints, and a segment ends where it is nearest the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.curve import Moment
from falsbench.problem.geometry.sets import Piece
from falsbench.search.guided.rollouts.kernels import Margins
from falsbench.search.guided.rollouts.motion import Motion, motion_at
from falsbench.search.guided.rollouts.steering import ClosestApproach, Steering
from falsbench.search.guided.rollouts.target import Destination, Edge, Target
from falsbench.search.optimizers import damped_step
from falsbench.search.refined.graph import GraphLeg

_MAX_STEPS, _MAX_STALLS = 40, 2
_MOST_UNKNOWNS = 1000  # beyond, a step takes too long to be interrupted in time
_OVERTIME = 1.1  # of a link's duration, for which it is simulated
_INSET = 0.2  # of a guard's width: so far inside it a start is kept
_HAIR = 1e-9  # and where it has no width, this share of the scale
_DEPTH, _MOST_DEPTH = (
    0.2,
    0.8,
)  # how far inside Unsafe to aim: of the path's error, and of the way to its middle
_LEAST_ERROR = 0.05  # that this depth goes by
_CLOSED = 0.01  # the sum of gaps below which one simulation does as well as several
# Shares of the cost.
_LEAST_PROMISE, _LEAST_GAIN = 0.03, 0.1
# The damping, in units of the cost, and its factors after a step that went as promised, badly, or wrong.
_FIRST_DAMPING, _CAUTIOUS = 0.1, 1.0
_RELIEF, _STRAIN, _BOOST = 0.25, 3.0, 8.0
_GOOD, _FAIR = 0.6, 0.25  # the gain, over what was promised


class Link(NamedTuple):
    """A segment of the shooting problem. The first starts in `piece`, and so does one that has an `edge`."""

    piece: Piece
    start: State
    duration: float
    edge: Edge | None = None  # the transition that it begins with


class Chain(NamedTuple):
    """Links, with the approach of each to the next, and of the last to Unsafe."""

    links: list[Link]
    approaches: list[ClosestApproach]

    @property
    def distances(self) -> Array:
        return np.maximum([moment.distance for _, moment in self.approaches], 0.0)

    @property
    def cost(self) -> float:
        return float(self.distances @ self.distances)

    @property
    def duration(self) -> float:
        return sum(moment.time for _, moment in self.approaches)


class _Start(NamedTuple):
    """The start of a link, as the goal of the one before."""

    x: Array
    scale: Array
    edge: Edge | None
    radius: float = 0.0

    def along(self, states: Array, rates: Array) -> Margins:
        gaps, rates = (states - self.x) / self.scale, rates / self.scale
        return Margins.of(np.hstack([gaps, -gaps]), np.hstack([rates, -rates]))


def room_in_guard(piece: Piece, scale: Array) -> tuple[Array, Array]:
    """Limits well inside a guard's own, so that the link before need not hit the start exactly."""
    width = piece.high - piece.low
    inset = np.where(np.isfinite(width), _INSET * width, _HAIR * scale)
    return piece.low + inset, piece.high - inset


@dataclass(frozen=True)
class Gluing:
    steering: Steering
    scale: Array

    def __call__(self, legs: Sequence[GraphLeg], unsafe: Target) -> Chain | None:
        """Levenberg-Marquardt steps, until the gaps close or progress is poor. None if it cannot begin."""
        links, unsafe = self.links(legs), unsafe.rescaled(self.scale)
        if len(links) * (len(self.scale) + 1) > _MOST_UNKNOWNS:
            return None
        chain, damping, stalls = self._simulate(links, unsafe), _FIRST_DAMPING, 0
        motions: list[Motion] = []
        for _ in range(_MAX_STEPS):
            if chain is None or stalls > _MAX_STALLS or chain.distances.sum() < _CLOSED:
                break
            motions = motions or [motion_at(self.steering.rollouts, *each) for each in chain.approaches]
            links, promised = self._step(chain, motions, unsafe, damping * chain.cost)
            if not promised > _LEAST_PROMISE * chain.cost:
                break
            if (trial := self._simulate(links, unsafe, chain.cost)) is None:
                damping, stalls = max(_BOOST * damping, _CAUTIOUS), stalls + 1
                continue
            gained = chain.cost - trial.cost
            damping *= _RELIEF if gained > _GOOD * promised else 1 if gained > _FAIR * promised else _STRAIN
            chain, motions, stalls = trial, [], stalls + 1 if gained < _LEAST_GAIN * chain.cost else 0
        return chain

    def links(self, legs: Sequence[GraphLeg]) -> list[Link]:
        """The legs, cut at each jump through a guard that had to be aimed at."""
        links, guards = list[Link](), self.steering.guards
        for rollout, first, last in legs:
            times, modes, states, *_ = rollout.trace
            link, since = Link(rollout.piece, State(int(modes[first]), states[first]), 0.0), times[first]
            for position in guards.aimed_jumps(rollout, np.nextafter(times[last], math.inf)):
                edge, sample = rollout.edges[position], int(times.searchsorted(rollout.jump_times[position]))
                if first <= sample < last and modes[sample] == edge.source:
                    if sample > first or not links:
                        links.append(link._replace(duration=times[sample] - since))
                    guard, since = guards.passed(rollout, position), times[sample]
                    link = Link(guard.piece, State(edge.source, states[sample]), 0.0, edge)
            links.append(link._replace(duration=times[last] - since))
        return links

    def _simulate(self, links: Sequence[Link], unsafe: Target, limit: float = math.inf) -> Chain | None:
        """None as soon as the cost reaches `limit`, which saves the simulations of the rest."""
        steering, chain = self.steering, Chain([], [])
        goals: list[Destination] = [
            *(_Start(link.start.x, self.scale, link.edge) for link in links[1:]),
            unsafe,
        ]
        for link, goal in zip(links, goals, strict=True):
            if chain.links and link.edge is None:
                link = link._replace(start=self._in_mode_of(chain.approaches[-1], link.start))
            rollout = steering.rollouts.simulate(
                link.piece, link.start, _OVERTIME * link.duration + steering.shortest
            )
            if not (moment := steering.closest_near(rollout, goal, link.duration) or rollout.closest(goal)):
                return None
            chain.approaches.append(approach := steering.follow(ClosestApproach(rollout, moment), goal))
            chain.links.append(link._replace(duration=approach.moment.time))
            if not chain.cost < limit:
                return None
        return chain

    def _in_mode_of(self, before: ClosestApproach, start: State) -> State:
        """A link goes on in the mode in which the one before arrives, if that mode's invariant allows."""
        system, mode = (
            self.steering.rollouts.simulator.system,
            int(before.rollout.trace.modes[before.moment.after]),
        )
        return State(mode, start.x) if system.satisfies(system.modes[mode].invariant, start.x) else start

    def _step(
        self, chain: Chain, motions: Sequence[Motion], unsafe: Target, damping: float
    ) -> tuple[list[Link], float]:
        """The links after a damped step, and the gain that the linear model promises for it.

        The unknowns are, for each link, the changes of its start and of its duration, between -1 and 1.
        """
        units, low, high = self._limits(chain.links)
        gaps, end = self._gaps(chain), chain.approaches[-1].moment
        margins, normals = unsafe.margins(end.x), unsafe.normals(end.x)
        slopes = self._slopes(motions, units, normals)
        if not (np.isfinite(slopes).all() and np.isfinite(margins).all()):
            return chain.links, 0.0
        depth = _DEPTH * max(math.sqrt(chain.cost) + unsafe.radius, _LEAST_ERROR)
        errors = np.append(gaps, margins - np.minimum(_MOST_DEPTH * unsafe.depths(margins, normals), depth))
        # A margin counts only while it falls short, before the step or after it.
        counts = (errors < 0) | (np.arange(len(errors)) < len(gaps))
        check_time = self.steering.rollouts.simulator.check_time
        while True:
            step = damped_step(errors[counts], slopes[counts], damping, low.ravel(), high.ravel(), check_time)
            if not (newly := ~counts & (errors + slopes @ step < 0)).any():
                break
            counts |= newly
        after = np.append(gaps, margins) + slopes @ step
        left = np.sum(after[: len(gaps)] ** 2) + max(float(unsafe.distance(after[len(gaps) :])), 0.0) ** 2
        changes = step.reshape(len(motions), -1)
        moved = [
            self._moved(link, k == 0, changes[k, :-1] * units[k], changes[k, -1] * _freedom(motion, approach))
            for k, (link, approach, motion) in enumerate(zip(*chain, motions, strict=True))
        ]
        return moved, chain.cost - left

    def _gaps(self, chain: Chain) -> Array:
        ends = [moment.x for _, moment in chain.approaches[:-1]]
        starts = [link.start.x for link in chain.links[1:]]
        return (np.subtract(ends, starts).reshape(-1, len(self.scale)) / self.scale).ravel()

    def _limits(self, links: Sequence[Link]) -> tuple[Array, Array, Array]:
        """A row for each link: the unit of each coordinate of its start, and the limits of its unknowns."""
        units = np.tile(self.scale, (len(links), 1))
        high = np.ones((len(links), len(self.scale) + 1))
        low = -high
        for k, link in enumerate(links):
            if k == 0:
                least, most = self.steering.space.box(link.piece)
                units[k] = np.where(most > least, most - least, 1.0)
            elif link.edge:
                least, most = room_in_guard(link.piece, self.scale)
            else:
                continue
            low[k, :-1], high[k, :-1] = np.clip((np.array([least, most]) - link.start.x) / units[k], -1, 1)
        return units, low, high

    def _slopes(self, motions: Sequence[Motion], units: Array, normals: Array) -> Array:
        """Of the gaps, and then of the margins of Unsafe, by the unknowns."""
        size, count = len(self.scale), len(motions)
        ends = [
            np.column_stack([m.by_start * unit, m.by_time]) for m, unit in zip(motions, units, strict=True)
        ]
        gaps, margins = (
            np.zeros((count - 1, size, count, size + 1)),
            np.zeros((len(normals), count, size + 1)),
        )
        for k, end in enumerate(ends[:-1]):
            gaps[k, :, k], gaps[k, :, k + 1, :-1] = end / self.scale[:, None], -np.eye(size)
        margins[:, -1] = normals @ ends[-1]
        return np.vstack([part.reshape(-1, count * (size + 1)) for part in (gaps, margins)])

    def _moved(self, link: Link, is_first: bool, change: Array, delay: float) -> Link:
        start: State | None = State(link.start.mode, link.start.x + change)
        if is_first or link.edge:
            x = link.piece.project(link.start.x + change)
            start = None if x is None else State(link.start.mode, x)
        if is_first and start:
            start = self.steering.space.project(link.piece, *start)
        return link._replace(start=start or link.start, duration=max(link.duration + delay, 0.0))


def _freedom(motion: Motion, approach: ClosestApproach) -> float:
    """The time by which the approach may slide."""
    moment: Moment = approach.moment
    speed = float(np.linalg.norm(approach.rollout.trace.rates[moment.after]))
    return float(np.linalg.norm(motion.by_time)) / speed if 0 < speed < math.inf else 0.0
