"""Chooses the peers' defaults by successive halving, on seeds that no comparison uses.

    python experiments/tune_peers.py gradient bayes optuna nevergrad pieces

Each round runs the candidates that are left on new seeds, and keeps the cheapest third. A candidate's cost
is the geometric mean over the tasks of what its runs have cost. A failure costs twice its budget.
"""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from statistics import fmean, geometric_mean
from typing import NamedTuple

import falsbench
from falsbench.model.model import Model

Settings = Mapping[str, object]


class Task(NamedTuple):
    model: str
    requirement: str | None = None
    instance: int | None = None


class Round(NamedTuple):
    seeds: range
    budget: int  # horizons for a set, and simulations for a requirement, as in the comparisons


SETS = (
    "nav16 nav30_p nav30_q nav30_r nav30_s vanderpol brusselator lorenz bouncing_ball room_heating"
    " narrow_gate slow_wear"
)
REQUIREMENTS = "AT1 AT2 AT51 AT52 AT53 AT54 AT6a AT6b AT6c AT6abc CC1 CC2 CC3 CC4 CC5 CCx"
TASKS = [*map(Task, SETS.split()), *(Task(name[:2].lower(), name) for name in REQUIREMENTS.split())]
INSTANCE_1 = [task._replace(instance=1) for task in TASKS if task.requirement]
ROUNDS = (Round(range(1000, 1001), 100), Round(range(1001, 1003), 150))
PIECES = (3, 6, 12, 25)
PENALTY = 2


def varied(first: Settings, *changes: Settings) -> list[Settings]:
    return [{**first, **change} for change in ({}, *changes)]


CANDIDATES: dict[str, list[Settings]] = {
    "gradient": varied(
        {"samples": 2, "corners": 0.5, "hopping": 0.3, "radius": 1.0, "patience": 3, "planes": 2},
        {"planes": 1},
        {"planes": 4},
        {"radius": 0.4},
        {"samples": 5},
        {"hopping": 0.0},
        {"patience": 5},
    ),
    "bayes": varied(
        {"initial": 12, "memory": 60, "patience": 1.0, "exploration": 1.0, "scores": "distances"},
        {"scores": "ranks"},
        {"initial": 5},
        {"patience": 2.0},
        {"exploration": 0.2},
    ),
    "optuna": [
        {"sampler": "TPESampler", "trials": 300, "patience": 20, "options": {"n_startup_trials": 10}},
        {"sampler": "TPESampler", "trials": 100, "patience": 8, "options": {"n_startup_trials": 5}},
        {"sampler": "CmaEsSampler", "trials": 1000, "patience": 20, "options": {"sigma0": 0.3}},
        {"sampler": "NSGAIISampler", "trials": 1000, "patience": 20, "options": {"population_size": 10}},
    ],
    "nevergrad": varied(
        {"algorithm": "NGOpt", "trials": 1000, "patience": 20, "sigma": 0.3},
        {"trials": 200},
        {"algorithm": "NgIohTuned"},
        {"algorithm": "CMA"},
        {"algorithm": "TwoPointsDE"},
        {"algorithm": "OnePlusOne"},
        {"algorithm": "Cobyla"},
    ),
}


@cache
def model_of(task: Task) -> Model:
    return falsbench.load_model(task.model, requirement=task.requirement, instance=task.instance)


def cost(method: str, settings: Settings, task: Task, seed: int, budget: int) -> float:
    model, unit = model_of(task), "simulations" if task.requirement else "horizons"
    run = falsbench.falsify(model, method, seed=seed, **{unit: budget}, **settings)  # type: ignore[arg-type]
    if run.witness is None:
        return PENALTY * budget
    return run.simulations + run.gradients if task.requirement else run.sim_time / (model.horizon or 1.0)


def tune(method: str, candidates: Sequence[Settings], tasks: Sequence[Task], rounds: Sequence[Round]) -> None:
    costs: list[dict[Task, list[float]]] = [defaultdict(list) for _ in candidates]
    ranking = list(range(len(candidates)))

    def mean(candidate: int) -> float:
        return geometric_mean(map(fmean, costs[candidate].values()))

    for seeds, budget in rounds:
        print(f"{method}: seeds {seeds[0]} to {seeds[-1]}, budget {budget}")
        for candidate in ranking:
            settings, began = candidates[candidate], time.process_time()
            for task in tasks:
                costs[candidate][task] += [cost(method, settings, task, seed, budget) for seed in seeds]
            print(f"{mean(candidate):8.1f} {time.process_time() - began:6.0f} s  {settings}", flush=True)
        ranking = sorted(ranking, key=mean)[: math.ceil(len(ranking) / 3)]
    print(f"{method}: the best is {candidates[ranking[0]]}")
    for task, own in costs[ranking[0]].items():
        print(f"  {task.requirement or task.model}: {' '.join(f'{each:.3g}' for each in own)}")


def main() -> None:
    for name in sys.argv[1:]:
        if name == "pieces":  # one method with derivatives, and one for all those without
            for method in ("gradient", "cmaes"):
                tune(method, [{"pieces": count} for count in PIECES], INSTANCE_1, ROUNDS)
        else:
            tune(name, CANDIDATES[name], TASKS, ROUNDS)


if __name__ == "__main__":
    main()
