"""The method that `mine` runs at each value: it begins with the worst scenario of another value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.problem.problem import Problem
from falsbench.problem.property import Judged
from falsbench.search.guided import Guided

# A start as shares of its ranges, since these may move with the parameter. Its keys are those of `_place_of`.
Place = Mapping[str, Any]

_PATIENCE = 10  # simulations, beside those for slopes, in which a violation must get worse


@dataclass(frozen=True)
class Probe:
    """Its answer is the place of its least robust start."""

    takes_requirements: ClassVar = True
    takes_endless_inputs: ClassVar = True
    takes_goals: ClassVar = True
    pieces: ClassVar = Guided.pieces
    first: Place | None = None
    searches: bool = True

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        try:
            if self.first is not None:
                _try(problem, simulator, self.first)
            if self.searches:
                differences = 0 if simulator.exact_sensitivities else len(problem.space.names)
                simulator.patience = _PATIENCE + 2 * differences
                Guided(M=None)(problem, simulator, rng)
        finally:
            if simulator.least_robust is not None:
                simulator.tell(_place_of(problem, simulator.least_robust))

    def check(self, problem: Problem) -> None:
        Guided().check(problem)


def _place_of(problem: Problem, judged: Judged) -> Place:
    length = _length(problem, judged.time)
    space, (mode, x) = problem.space.until(length), judged.start
    piece = space.piece_of(judged.start)
    low, high = space.box(piece)
    x = space.lengthened(piece, judged.start).x[: len(low)]
    shares = np.divide(x - low, high - low, out=np.full(len(x), 0.5), where=low < high)
    return {
        "piece": list(space.pieces).index(piece),
        "mode": int(mode),
        "length": length,
        "shares": shares.tolist(),
    }


def _try(problem: Problem, simulator: Meter, place: Place) -> None:
    """Unless the parameter has changed the very shape of the space."""
    length = _length(problem, place["length"])
    space = problem.space.until(length)
    if place["piece"] >= len(space.pieces):
        return
    piece, shares = space.pieces[place["piece"]], np.array(place["shares"])
    low, high = space.box(piece)
    fits = len(shares) == len(low) and place["mode"] in piece.mode_set
    if fits and (start := space.project(piece, place["mode"], (1 - shares) * low + shares * high)):
        simulator.judge(start, length)


def _length(problem: Problem, otherwise: float) -> float:
    is_open = problem.property.is_endless and problem.horizon is None
    return float(otherwise if is_open else problem.property.length())
