"""Wall time to a witness: guided beside the fastest peer, under the budgets of the two experiments."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import Any

import falsbench
from falsbench.model.model import Model
from speed.timing import HEADING, Row, ratio_row

_SEEDS = 20
_ALLOWANCE = 15.0  # seconds on one task, after which a peer is judged by the runs that it has made
_LEAST = 0.5  # the target on each task
_TASKS = (
    "nav16 nav30_p nav30_q nav30_r nav30_s vanderpol brusselator lorenz bouncing_ball room_heating"
    " narrow_gate slow_wear"
)
_PEERS: dict[str, dict[str, Any]] = {name: {"method": name} for name in ("uniform", "annealing", "cmaes")}
_FOR_SETS = {f"{name} max": {"method": name, "norm": "max"} for name in ("annealing", "cmaes")}


@dataclass
class _Runner:
    search: Callable[..., Any]
    runs: int = 0
    successes: int = 0
    seconds: float = 0.0

    def run_next(self) -> None:
        self.runs += 1
        run = self.search(seed=self.runs)
        self.successes, self.seconds = (
            self.successes + (run.witness is not None),
            self.seconds + run.wall_time,
        )

    @property
    def per_success(self) -> float:
        """One that never succeeded is credited with one success."""
        return self.seconds / max(self.successes, 1)


def rows() -> Iterator[Row]:
    yield HEADING
    sets = {name: falsbench.load_model(name) for name in _TASKS.split()}
    yield from _table("the 12 tasks", sets, _PEERS | _FOR_SETS, {"horizons": 5000}, 4)
    requirements = {
        name: falsbench.load_model(model, requirement=name)
        for model in ("at", "cc")
        for name in falsbench.load_model(model).requirements
    }
    peers = _PEERS | {"corners": {"method": "corners"}}
    yield from _table("AT and CC", requirements, peers, {"simulations": 1500}, 2)


def _table(
    title: str,
    models: Mapping[str, Model],
    peers: Mapping[str, Any],
    budget: Mapping[str, Any],
    target: float,
) -> Iterator[Row]:
    times = []
    for name, model in models.items():
        search = partial(falsbench.falsify, model, M=1_000_000, **budget)
        search(seed=0)  # builds the tables
        ours, rivals = _Runner(search), {peer: _Runner(partial(search, **own)) for peer, own in peers.items()}
        fastest = _race(ours, rivals)
        times.append((ours.per_success, rivals[fastest].per_success))
        yield ratio_row(f"`guided`, {name}", fastest, *times[-1], _LEAST)
    mine, theirs = map(geometric_mean, zip(*times, strict=True))
    yield ratio_row(f"Geometric mean of {title}", "the fastest peer", mine, theirs, target)


def _race(ours: _Runner, rivals: Mapping[str, _Runner]) -> str:
    """The fastest peer. Whoever has spent least runs next, so a slow spell of the machine hits all alike.

    A peer stops early once it could not win, even if all its further runs succeeded at no cost.
    """

    def is_done(peer: _Runner) -> bool:
        return peer.runs == _SEEDS or peer.seconds > max(_ALLOWANCE, ours.seconds)

    while True:
        times = {name: peer.per_success for name, peer in rivals.items() if is_done(peer)}
        least = min(times.values(), default=math.inf)
        hopeful = [
            peer
            for peer in rivals.values()
            if not is_done(peer) and peer.seconds / (peer.successes + _SEEDS - peer.runs) < least
        ]
        if not (waiting := hopeful + [ours] * (ours.runs < _SEEDS)):
            return min(times, key=times.__getitem__)
        min(waiting, key=lambda each: each.seconds).run_next()
