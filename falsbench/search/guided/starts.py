"""Where in Init a rollout starts."""

from dataclasses import dataclass

import numpy as np

from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.problem import Problem

# Shares of Init's width.
_RIM = 0.15  # so much around Init is sampled too, and moved onto its faces, where extremes often start
_SPREADS = (-1.7, -0.3)  # the powers of ten between which the standard deviation of a neighbour lies
_RADIUS_PER_SPREAD = 2


@dataclass(frozen=True)
class Starts:
    problem: Problem
    rng: np.random.Generator

    def fresh(self) -> tuple[Piece, State]:
        space, start = self.problem.space, self.problem.sample_init(self.rng)
        piece = space.piece_of(start)
        low, high = space.box(piece)
        return piece, space.project(piece, start.mode, start.x + _RIM * (2 * start.x - low - high)) or start

    def neighbour(self, piece: Piece, start: State) -> tuple[State, float]:
        """A random one, and a radius for a descent from it that suits its distance."""
        (low, high), spread = self.problem.init_box(piece), 10 ** self.rng.uniform(*_SPREADS)
        x = start.x + spread * (high - low) * self.rng.standard_normal(len(low))
        return self.problem.space.project(piece, start.mode, x) or start, _RADIUS_PER_SPREAD * spread
