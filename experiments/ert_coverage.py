"""How often the 95 % intervals of ERT and of a lead hold the truth, and how wide they are, on synthetic runs.

docs/statistics.md quotes from its tables.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import integrate, stats

from falsbench.formulas.numeric import Array
from falsbench.report.analysis.leads import Outlay, lead_over, mean_lead
from falsbench.report.analysis.statistics import Estimate, Flags, ert_interval

TRIALS = 1000
TASKS = 12  # in a mean
MEANS = 200  # trials of a mean, whose tasks are the trials of a single lead

Kind = TypeVar("Kind")


class Costs(NamedTuple):
    """A run is stuck with the chance `stuck`. It fails if it is stuck, or would need more than `limit`."""

    need: Any  # a distribution of scipy.stats
    limit: float = math.inf
    stuck: float = 0.0

    @property
    def ert(self) -> float:
        if self.limit == math.inf:
            return float(self.need.mean())
        finishes = self.need.cdf(self.limit)
        success = (1 - self.stuck) * finishes
        mean_success = integrate.quad(self.need.ppf, 0, finishes)[0] / finishes
        return float(mean_success + self.limit * (1 - success) / success)

    def draw(self, trials: int, runs: int, rng: np.random.Generator) -> tuple[Array, Flags]:
        needs = self.need.rvs((trials, runs), random_state=rng)
        needs[rng.random(needs.shape) < self.stuck] = math.inf
        return np.minimum(needs, self.limit), needs < self.limit

    def efforts(self, trials: int, runs: int, rng: np.random.Generator) -> list[Outlay]:
        costs, solved = self.draw(trials, runs, rng)
        spent = costs.sum(axis=1)
        with np.errstate(divide="ignore"):
            figures = np.transpose([spent, spent / solved.sum(axis=1), *ert_interval(costs, solved)])
        return [Outlay(Estimate(*ert), total) for total, *ert in figures.tolist()]


def exponential(mean: float, limit: float = math.inf) -> Costs:
    return Costs(stats.expon(scale=mean), limit)


KINDS = {
    "Exponential": exponential(1),
    "Exponential, and half fail": exponential(1, 0.7),
    "Nearly constant": Costs(stats.uniform(0.99, 0.02)),
    "Log-normal with sigma 1": Costs(stats.lognorm(1)),
    "Log-normal with sigma 2": Costs(stats.lognorm(2)),
    "Exponential, and 3 % fail at 100 times its mean": Costs(stats.expon(), 100, 0.03),
}
# The champion goes first.
CONTESTS = {
    "One rival": [exponential(1), exponential(3)],
    "Seven equal rivals": [exponential(1), *[exponential(3)] * 7],
    "Four rivals, each twice as dear as the last": [
        exponential(1),
        *(exponential(3 * 2**k) for k in range(4)),
    ],
    "Four equal rivals that mostly fail": [exponential(1, 5), *[exponential(15, 5)] * 4],
    "Four equal rivals, all log-normal with sigma 1": [Costs(stats.lognorm(1))] * 5,
}


class Coverage(NamedTuple):
    share: float  # of the intervals that hold the truth
    width: float  # the median of the upper end over the lower

    def __str__(self) -> str:
        return f"{100 * self.share:.0f} % ({self.width:.{1 if self.width < 10 else 0}f})".replace("inf", "∞")


def coverage(truth: float, intervals: Iterable[tuple[float, float]]) -> Coverage:
    low, high = np.transpose(list(intervals))
    return Coverage(float(np.mean((low <= truth) & (truth <= high))), float(np.median(high / low)))


def of_ert(costs: Costs, runs: int, trials: int = TRIALS) -> Coverage:
    efforts = costs.efforts(trials, runs, np.random.default_rng(0))
    return coverage(costs.ert, ((effort.ert.low, effort.ert.high) for effort in efforts))


def of_lead(methods: Sequence[Costs], runs: int, means: int = MEANS) -> tuple[Coverage, Coverage]:
    """On one task, and of the geometric mean over several."""
    rng, truth = np.random.default_rng(0), min(rival.ert for rival in methods[1:]) / methods[0].ert
    trials = zip(*(costs.efforts(means * TASKS, runs, rng) for costs in methods), strict=True)
    leads = [lead_over(champion, rivals) for champion, *rivals in trials]
    pooled = [mean_lead(leads[start : start + TASKS]) for start in range(0, len(leads), TASKS)]
    single, mean = (coverage(truth, ((lead.low, lead.high) for lead in own)) for own in (leads, pooled))
    return single, mean


def _print(
    headings: Sequence[str], kinds: Mapping[str, Kind], cells: Callable[[Kind], list[Coverage]]
) -> None:
    print(f"| {' | '.join(headings)} |\n|---|" + "--:|" * (len(headings) - 1))
    for name, kind in kinds.items():
        print(f"| {name} | {' | '.join(map(str, cells(kind)))} |", flush=True)
    print()


def main() -> None:
    counts = (3, 5, 10, 40)
    _print(["Costs", *(f"{n} runs" for n in counts)], KINDS, lambda kind: [of_ert(kind, n) for n in counts])
    headings = ["Rivals", "One task, 10 runs", "Mean, 10 runs", "One task, 40 runs", "Mean, 40 runs"]
    _print(headings, CONTESTS, lambda methods: [*of_lead(methods, 10), *of_lead(methods, 40)])


if __name__ == "__main__":
    main()
