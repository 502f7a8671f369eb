"""The variant of the paper's algorithm for which Theorem 1 holds, run one new state at a time."""

from functools import cache, partial

import numpy as np

from falsbench.errors import InputError
from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.model.system import State
from falsbench.problem.geometry.distance import SetDistance
from falsbench.problem.problem import Problem
from falsbench.search.guided.scales import Scales
from falsbench.search.optimizers import LevenbergMarquardt
from falsbench.search.segments.exploration import Exploration
from falsbench.search.segments.graph import ExactGraph
from falsbench.search.segments.local_search import LocalSearch, merged
from falsbench.search.segments.sampling import invariant_parts
from falsbench.search.settings import require_number

_WEIGHT, _EPSILON = 500.0, 0.05  # as in section 7
_LENGTH = 5.0  # of a segment, in units of time
_FIRST_SEARCH = 4  # segments
_EVALUATIONS = 20  # for the first local search, and so many more for each later one


def require_share(coverage: float) -> None:
    require_number("method.coverage", coverage, zero=True)
    if coverage >= 1:
        raise InputError(f"method.coverage: expected a share below 1, not {coverage}")


class CoverageShare:
    """Runs `Coverage` on a share both of the simulated time and of the simulations.

    A short search never builds it. A model with a delay gets no share: its segments would lack their past.
    """

    def __init__(
        self, share: float, problem: Problem, simulator: Meter, rng: np.random.Generator, scales: Scales
    ) -> None:
        self._share, self._simulator = 0.0 if problem.system.has_delays else share, simulator
        self._coverage = cache(partial(Coverage, problem, simulator, rng, scales))
        self._length, self._time, self._count = _LENGTH * scales.unit, 0.0, 0

    def take_turn(self) -> None:
        simulator = self._simulator
        most_time, most_count = self._share * simulator.sim_time, self._share * simulator.count
        while self._time + self._length <= most_time and self._count + 1 <= most_count:
            time, count = simulator.sim_time, simulator.count
            self._coverage()()
            self._time += max(simulator.sim_time - time, self._length)
            self._count += max(simulator.count - count, 1)


class Coverage:
    def __init__(self, problem: Problem, simulator: Meter, rng: np.random.Generator, scales: Scales) -> None:
        sizes, length = scales.sizes, _LENGTH * scales.unit
        self._rng, self._sizes, self._parts = rng, sizes, invariant_parts(problem.system)
        self._centre = np.mean(problem.init_box(problem.init[0]), axis=0)
        self._to_init, self._to_unsafe = SetDistance(problem.init, sizes), SetDistance(problem.unsafe, sizes)
        self._graph = ExactGraph(self._to_init, self._to_unsafe, sizes)
        self._points = Exploration(simulator, self._graph, length, 0.0)
        self._simulator, self._searches = simulator, 0

    def __call__(self) -> None:
        """Simulate from one more state. Each time that the segments have doubled, glue the cheapest path."""
        if (state := self.sample()) is not None:
            self._points.add_state(state)
        if len(self._graph.arcs) >= _FIRST_SEARCH << self._searches:
            self._searches += 1
            if path := self._graph.cheapest_path():
                arcs = merged([self._graph.arcs[position] for position in path.arcs])
                optimizer = LevenbergMarquardt(evaluations=_EVALUATIONS * self._searches)
                LocalSearch(self._simulator, optimizer, self._sizes, _WEIGHT, _EPSILON)(
                    [Segment(arc.start, arc.duration) for arc in arcs],
                    self._to_init.nearest(*arcs[0].start),
                    self._to_unsafe.nearest(*arcs[-1].end),
                )

    def sample(self) -> State | None:
        """Any open part of any mode has a chance, also where its invariant sets no limit.

        The tails are exponential. Heavier ones reach states where a flow can be very slow to simulate.
        """
        part = self._parts[self._rng.integers(len(self._parts))]
        x = self._centre + self._sizes * np.arcsinh(self._rng.standard_cauchy(len(self._sizes))) / 2
        bounded = np.isfinite(part.high - part.low)
        x[bounded] = self._rng.uniform(part.low[bounded], part.high[bounded])
        inside = part.project(x, self._sizes)
        return None if inside is None or part.mode is None else State(part.mode, inside)
