"""Section 7's bounded method: simulations of fixed length, and local search from those that come near."""

from dataclasses import dataclass, field

import numpy as np

from falsbench.search.approach import closest_approach
from falsbench.search.bounds import Boxes, fill_ends, sampling_boxes, scale_of
from falsbench.search.distance import Distance
from falsbench.search.local_search import LocalSearch
from falsbench.search.optimizers import Lbfgsb, Optimizer
from falsbench.search.problem import Problem
from falsbench.search.sampling import init_sites
from falsbench.search.settings import (
    HORIZON,
    require_count,
    require_flag,
    require_number,
    require_time_bound,
    time_bound,
)
from falsbench.search.shooting import start_limits
from falsbench.simulation.meter import Meter, Segment


@dataclass(frozen=True)
class Bounded:
    optimizer: Optimizer = field(default_factory=Lbfgsb)
    T: float | str | None = HORIZON
    M: int = 500
    weight: float = 500.0
    epsilon: float = 0.05
    scaled: bool = True

    def __post_init__(self) -> None:
        require_time_bound(self.T)
        require_count("method.M", self.M)
        require_number("method.weight", self.weight)
        require_number("method.epsilon", self.epsilon)
        require_flag("method.scaled", self.scaled)

    def check(self, problem: Problem) -> None:
        time_bound(self.T, problem)

    def __call__(self, problem: Problem, simulator: Meter, rng: np.random.Generator) -> None:
        system, length = problem.system, time_bound(self.T, problem)
        boxes, sites = sampling_boxes(problem, simulator, rng), init_sites(problem)
        scale = scale_of(system, boxes) if self.scaled else np.ones(len(system.coordinates))
        local_search = LocalSearch(simulator, self.optimizer, scale, self.weight, self.epsilon)
        goals = [
            (piece, np.isin(np.arange(len(system.modes)), piece.modes), Distance(piece, scale))
            for piece in problem.unsafe
        ]
        # Starts range over the mode of Init in the coordinates that local search lets go beyond Init.
        limits = Boxes(*np.array([start_limits(part) for part in sites.parts]).transpose(1, 0, 2))
        wide = fill_ends(limits, boxes.low[sites.modes], boxes.high[sites.modes])

        for site in (int(rng.integers(len(sites))) for _ in range(self.M)):
            if (start := sites.random(site, rng)) is None:
                continue
            if ball := sites.parts[site].ball:
                low, high = wide.low[site, ball[0]], wide.high[site, ball[0]]
                start.x[ball[0]] = low + (high - low) * rng.random(len(low))
            run = simulator.run(start, length, trace=True, stop_at_unsafe=True)
            assert run.trace is not None
            if simulator.sketch is not None:
                simulator.sketch.segments.append(Segment(start, run.time))
            approaches = [
                (closest_approach(run.trace, there, distance), piece)
                for piece, lies_in, distance in goals
                if (there := lies_in[run.trace.modes]).any()
            ]
            if approaches:
                (_, time), unsafe = min(approaches, key=lambda approach: approach[0])
                local_search([Segment(start, time)], sites.parts[site], unsafe)
