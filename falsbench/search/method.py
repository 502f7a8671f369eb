"""What a method is, and how the framework runs one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Budget, SearchOver, Sketch, Tally
from falsbench.problem.problem import Problem
from falsbench.simulation.protocol import Simulator

# A method simulates through the meter, calls its `propose`, and returns when it gives up. One that has a
# `check(problem)` attribute is asked before any run, and raises InputError if it cannot search the problem.
# Its flags say what it takes, and `problem/formulation.py` restates a model that asks more.
Method = Callable[[Problem, Meter, np.random.Generator], None]
Item = TypeVar("Item")


def in_time(simulator: Meter, items: Iterable[Item]) -> Iterator[Item]:
    """For a loop that may go on without simulating: the run ends within it once the wall time is up."""
    for item in items:
        simulator.check_time()
        yield item


def run_method(
    method: Method,
    problem: Problem,
    simulator: Simulator,
    seed: int,
    budget: Budget,
    tally: Tally,
    sketch: Sketch | None = None,
) -> None:
    """Fill `tally`, which stays true if the method raises."""
    with suppress(SearchOver):
        method(problem, Meter(simulator, budget, tally, sketch), np.random.default_rng(seed))
