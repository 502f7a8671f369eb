"""Section 7's bounded method: simulations of fixed length, and local search from those that come near."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.model.system import State
from falsbench.problem.geometry.bounds import Boxes, scale_of
from falsbench.problem.geometry.curve import closest_approach
from falsbench.problem.geometry.distance import Distance
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.geometry.sites import Sites
from falsbench.problem.problem import Problem
from falsbench.search.method import in_time
from falsbench.search.optimizers import Lbfgsb, Optimizer
from falsbench.search.segments.extent import sampling_boxes
from falsbench.search.segments.local_search import LocalSearch
from falsbench.search.settings import (
    HORIZON,
    preload,
    require_count,
    require_flag,
    require_number,
    require_segments,
    require_time_bound,
    time_bound,
)


@dataclass(frozen=True)
class Bounded:
    optimizer: Optimizer = field(default_factory=Lbfgsb)
    T: float | str | None = HORIZON
    M: int = 500
    weight: float = 500.0
    epsilon: float = 0.05
    scaled: bool = True
    literal: bool = False

    def __post_init__(self) -> None:
        require_time_bound(self.T)
        require_count("method.M", self.M)
        require_number("method.weight", self.weight)
        require_number("method.epsilon", self.epsilon)
        require_flag("method.scaled", self.scaled)
        require_flag("method.literal", self.literal)

    def check(self, problem: Problem) -> None:
        require_segments(problem)
        time_bound(self.T, problem)
        preload(*getattr(self.optimizer, "libraries", ()))

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        system, length = problem.system, time_bound(self.T, problem)
        boxes = sampling_boxes(problem, simulator, rng)
        scale = scale_of(system, boxes) if self.scaled else np.ones(len(system.coordinates))
        local_search = LocalSearch(simulator, self.optimizer, scale, self.weight, self.epsilon, self.literal)
        goals = [(piece, Distance(piece, scale)) for piece in problem.unsafe]
        for start, init in _starts(problem.space.sites, boxes, in_time(simulator, range(self.M)), rng):
            run = simulator.run(start, length, trace=True, stop_at_unsafe=True)
            assert run.trace is not None
            if simulator.sketch is not None:
                simulator.sketch.segments.append(Segment(start, run.time))
            approaches = [
                (closest_approach(run.trace, there, distance), piece)
                for piece, distance in goals
                if (there := piece.mode_set.mask(run.trace.modes)).any()
            ]
            if approaches:
                (_, time), unsafe = min(approaches, key=lambda approach: approach[0])
                local_search([Segment(start, time)], init, unsafe)


def _starts(
    sites: Sites, boxes: Boxes, draws: Iterable[int], rng: np.random.Generator
) -> Iterator[tuple[State, Piece]]:
    """Random states in the mode of Init, none twice.

    They go as far as local search lets a start go: beyond an ellipsoid, but not beyond a box.
    """
    seen = set()
    for site in (sites.pick(rng.random()) for _ in draws):
        if (start := sites.random(site, rng)) is None:
            continue
        if ball := sites.parts[site].ball:
            (low,), (high,) = boxes.of_modes([start.mode])
            start.x[ball.columns] = rng.uniform(low[ball.columns], high[ball.columns])
        if (key := (start.mode, start.x.tobytes())) not in seen:
            seen.add(key)
            yield start, sites.parts[site]
