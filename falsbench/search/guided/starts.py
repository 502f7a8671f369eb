"""Where in Init a rollout starts."""

from dataclasses import dataclass

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.search.geometry.sets import Piece
from falsbench.search.problem import Problem

# Shares of Init's width.
_RIM = 0.15  # so much around Init is sampled too, and moved onto its faces, where extremes often start
_HAIR = 1e-8  # so far inside a start stays, where a face may be open
_SPREADS = (-1.7, -0.3)  # the powers of ten between which the standard deviation of a neighbour lies
_RADIUS_PER_SPREAD = 2


@dataclass(frozen=True)
class Starts:
    problem: Problem
    rng: np.random.Generator

    def fresh(self) -> tuple[Piece, State]:
        problem, start = self.problem, self.problem.sample_init(self.rng)
        piece = self.piece_of(start)
        low, high = problem.init_box(piece)
        return piece, self._moved(piece, start, _RIM * (2 * start.x - low - high))

    def piece_of(self, start: State) -> Piece:
        pieces = self.problem.init
        return next(each for each in pieces if start.mode in each.mode_set and each.contains(start.x))

    def neighbour(self, piece: Piece, start: State) -> tuple[State, float]:
        """A random one, and a radius for a descent from it that suits its distance."""
        (low, high), spread = self.problem.init_box(piece), 10 ** self.rng.uniform(*_SPREADS)
        change = spread * (high - low) * self.rng.standard_normal(len(low))
        return self._moved(piece, start, change), _RADIUS_PER_SPREAD * spread

    def at(self, piece: Piece, mode: int, x: Array) -> State | None:
        """A point of the piece as a start: in `mode` if its invariant allows, or else in another."""
        system = self.problem.system
        invariant = system.modes[mode].invariant
        if piece.is_box and not (piece.is_closed and system.satisfies(invariant, x)):
            low, high = self.problem.init_box(piece)
            inward = _HAIR * ((low + high) / 2 - x)
            inward[len(system.variables) :] = 0.0  # the range of an input is closed
            x = x + inward
        return State(mode, x) if system.satisfies(invariant, x) else piece.place(x)

    def _moved(self, piece: Piece, start: State, change: Array) -> State:
        """The start changed and brought back into Init, or unchanged if that fails."""
        x = piece.project((start.x + change).clip(*self.problem.init_box(piece)))
        return (None if x is None else self.at(piece, start.mode, x)) or start
