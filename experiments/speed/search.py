"""How much of a search's wall time goes to simulation, and how much to its own bookkeeping."""

import time
from collections.abc import Iterator
from typing import Any

import falsbench
from falsbench.problem.trajectory import Trajectory
from falsbench.simulation.simulator import simulator_for
from speed.timing import Row, duration

_SEEDS = range(1, 21)


class _Stopwatch:
    """It times every integration of a simulator, those for gradients too."""

    def __init__(self, simulator: Any) -> None:
        self._integrate, self.seconds = simulator.integrate, 0.0
        simulator.integrate = self._timed

    def _timed(self, *arguments: Any) -> Trajectory:
        started = time.perf_counter()
        result: Trajectory = self._integrate(*arguments)
        self.seconds += time.perf_counter() - started
        return result


def rows() -> Iterator[Row]:
    yield "Method", "Model", "Wall time a run", "Simulations a run", "Share spent simulating"
    for name in ("nav16", "nav30_q"):
        model = falsbench.load_model(name)
        stopwatch = _Stopwatch(simulator_for(model))
        for method in ("unbounded", "guided"):
            falsbench.falsify(model, method, seed=0)  # builds the tables
            stopwatch.seconds = 0.0
            runs = [falsbench.falsify(model, method, seed=seed) for seed in _SEEDS]
            wall, simulations = sum(run.wall_time for run in runs), sum(run.simulations for run in runs)
            per_run = duration(wall / len(runs)), f"{simulations / len(runs):.0f}"
            yield f"`{method}`", name, *per_run, f"{100 * stopwatch.seconds / wall:.0f} %"
