"""How often the 95 % interval of ERT holds the true ERT, on synthetic runs. docs/reports.md has the table."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

from falsbench.report.analysis.statistics import Sample, expected_running_time

RUNS = (10, 40, 100)
TRIALS = 1000


class Costs(NamedTuple):
    """A run is stuck with the chance `stuck`. It fails if it is stuck, or would need more than `limit`."""

    need: Any  # a distribution of scipy.stats
    limit: float = math.inf
    stuck: float = 0.0
    is_budget: bool = True  # otherwise the limit is the method's own, and the records do not state it

    @property
    def ert(self) -> float:
        if self.limit == math.inf:
            return float(self.need.mean())
        finishes = self.need.cdf(self.limit)
        success = (1 - self.stuck) * finishes
        mean_success = integrate.quad(self.need.ppf, 0, finishes)[0] / finishes
        return float(mean_success + self.limit * (1 - success) / success)

    def draw(self, runs: int, rng: np.random.Generator) -> Sample:
        needs = np.where(rng.random(runs) < self.stuck, math.inf, self.need.rvs(runs, random_state=rng))
        budget = self.limit if self.is_budget else math.inf
        return Sample(np.minimum(needs, self.limit), needs < self.limit, budget)


KINDS = {
    "Exponential, budget 0.7: half fail": Costs(stats.expon(), 0.7),
    "Exponential, budget 3: 5 % fail": Costs(stats.expon(), 3),
    "Exponential, budget 10": Costs(stats.expon(), 10),
    "Exponential, no budget": Costs(stats.expon()),
    "Log-normal with sigma 1, budget 20": Costs(stats.lognorm(1), 20),
    "Log-normal with sigma 2, no budget": Costs(stats.lognorm(2)),
    "Pareto with index 1.5, budget 100": Costs(stats.pareto(1.5), 100),
    "Pareto with index 1.5, no budget": Costs(stats.pareto(1.5)),
    "Uniform from 0.99 to 1.01, budget 2": Costs(stats.uniform(0.99, 0.02), 2),
    "Exponential; 1 % fail at the budget of 100": Costs(stats.expon(), 100, 0.01),
    "Exponential; 3 % fail at the budget of 100": Costs(stats.expon(), 100, 0.03),
    "Exponential; 8 % fail at the budget of 100": Costs(stats.expon(), 100, 0.08),
    "Exponential; 3 % fail at the budget of 5000": Costs(stats.expon(), 5000, 0.03),
    "Exponential; 3 % give up at 100, no budget": Costs(stats.expon(), 100, 0.03, is_budget=False),
    "Exponential; 3 % give up at 5000, no budget": Costs(stats.expon(), 5000, 0.03, is_budget=False),
}


def measure(costs: Costs, runs: int, trials: int) -> tuple[float, float]:
    """The share of intervals that hold the truth, and the median of the upper end over the lower."""
    rng, truth = np.random.default_rng(0), costs.ert
    _, low, high = np.array([expected_running_time(costs.draw(runs, rng)) for _ in range(trials)]).T
    return float(np.mean((low <= truth) & (truth <= high))), float(np.median(high / low))


if __name__ == "__main__":
    print("| Costs |", " | ".join(f"{runs} runs" for runs in RUNS), "|\n|---|" + "--:|" * len(RUNS))
    for name, costs in KINDS.items():
        cells = (measure(costs, runs, TRIALS) for runs in RUNS)
        texts = (f"{100 * share:.1f} % ({width:.{1 if width < 10 else 0}f})" for share, width in cells)
        print(f"| {name} |", " | ".join(texts), "|", flush=True)
