"""What a simulation with sensitivities costs, in plain ones, for a leaderboard's `sensitivity_cost`.

    python experiments/sensitivity_cost.py MODEL...

A report must not depend on the machine that writes it, so it takes these figures from its experiment.
"""

import math
import sys
import time
from functools import partial

import numpy as np

import falsbench
from falsbench.model.model import Model
from falsbench.problem.problem import Problem
from falsbench.simulation.simulator import simulator_for

_STARTS, _ROUNDS = 64, 15


def sensitivity_cost(model: Model) -> float:
    """Processor time for each unit of simulated time, with over without. The two take turns."""
    if model.horizon is None:
        raise SystemExit(f"{model.name} has no horizon, which is the length of the simulations to time")
    problem, simulator, rng = Problem(model), simulator_for(model), np.random.default_rng(0)
    starts = [problem.sample_init(rng) for _ in range(_STARTS)]
    best = {False: math.inf, True: math.inf}
    for sensitivity in [False, True] * _ROUNDS:
        began = time.process_time()
        run = partial(simulator.run, sensitivity=sensitivity, trace=True, stop_at_unsafe=True)
        simulated = sum(run(start, model.horizon).effort for start in starts)
        best[sensitivity] = min(best[sensitivity], (time.process_time() - began) / simulated)
    return best[True] / best[False]


if __name__ == "__main__":
    for model in map(falsbench.load_model, sys.argv[1:]):
        print(f"{model.name}: {sensitivity_cost(model):.2f}", flush=True)
