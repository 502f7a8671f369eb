"""The main table: one row per task and method."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import SupportsFloat

import numpy as np

from falsbench.report.analysis.caveats import cost_warnings, crash_warnings, identity_warnings
from falsbench.report.analysis.groups import RunGroup, cost_name, group_runs
from falsbench.report.analysis.outline import Outline, Published, check_outline
from falsbench.report.analysis.paper import default_outline
from falsbench.report.analysis.statistics import FEW_SUCCESSES, FEWEST_RUNS, mean_cost, success_rate
from falsbench.report.analysis.units import SIM_TIME, SIMULATIONS, unit_named
from falsbench.report.goals import goal_tables
from falsbench.report.tables import Figures, TextTable, show
from falsbench.report.text import MISSING, number, percent, with_interval
from falsbench.sweep.storage.record import Record, best_of

_PAPERS_RATE, _PAPERS_MEAN, _CUT_SHORT = "Paper's\nrate", "Paper's\nmean", "Cut\nshort"


def print_table(
    records: Iterable[Record], experiment: Mapping[str, object] | None = None, cost: str | None = None
) -> None:
    """Print the table of these records, and write nothing."""
    stated = check_outline(experiment)
    cost = stated.cost if cost is None else cost
    groups = group_runs(records, unit=None if cost is None else unit_named(cost))
    for table in result_tables(groups, default_outline(groups) if experiment is None else stated):
        show(table)


def result_tables(groups: Sequence[RunGroup], outline: Outline) -> list[TextTable]:
    """That of the costs, and one for each other goal."""
    by_cost, others = [group for group in groups if not group.goes_on], list(goal_tables(groups))
    return [summary_table(by_cost, outline), *others] if by_cost or not others else others


def figures_of(group: RunGroup, outline: Outline) -> Figures:
    sample, rate, paper = group.sample, success_rate(group.sample), _published(group, outline)
    times = [SIM_TIME.cost(record) for record in group.solved]
    counts, mean = [SIMULATIONS.cost(record) for record in group.solved], mean_cost(sample)
    closest = best_of(group.closest) if group.closest else None
    return {
        "model": group.model,
        "method": group.first["method"],
        "label": group.name,
        "optimizer": group.first["optimizer"],
        "runs": sample.runs,
        "successes": sample.successes,
        "exhausted": sample.runs - sample.successes - len(group.crashed),
        "crashes": len(group.crashed),
        "success_rate": rate.value,
        "success_low": rate.low,
        "success_high": rate.high,
        "mean_sim_time": _average(np.mean, times),
        "median_sim_time": _average(np.median, times),
        "ert": group.ert.value,
        "ert_low": group.ert.low,
        "ert_high": group.ert.high,
        "few_successes": sample.successes < FEW_SUCCESSES,
        "mean_wall_time": float(group.column("wall_time").mean()),
        "paper_success_rate": paper.success,
        "paper_mean_sim_time": paper.mean_sim_time,
        "identity": group.first["identity"],
        "mean_low": mean.low,
        "mean_high": mean.high,
        "closest_distance": closest.get("distance", math.nan) if closest else math.nan,
        "closest_robustness": closest.get("robustness", math.nan) if closest else math.nan,
        "cost": group.unit.key,  # what ERT and the interval of the mean are counted in
        "mean_simulations": _average(np.mean, counts),
        "median_simulations": _average(np.median, counts),
        "mean_cost": mean.value,
        "median_cost": _average(np.median, sample.costs[sample.solved].tolist()),
        "cut_short": group.cut_short,
    }


def _average(kind: Callable[[Sequence[float]], SupportsFloat], values: Sequence[float]) -> float:
    return float(kind(values)) if values else math.nan


def _published(group: RunGroup, outline: Outline) -> Published:
    return next((entry for entry in outline.published if group.is_meant_by(entry.where)), Published({}))


def _cells(group: RunGroup, outline: Outline, is_mixed: bool) -> dict[str, str]:
    """`is_mixed` if the table has rows in different units."""
    row, unit = figures_of(group, outline), group.unit
    mean = with_interval(row["mean_cost"], row["mean_low"], row["mean_high"])
    low, high = (percent(row[end]).removesuffix(" %") for end in ("success_low", "success_high"))
    return {
        "Task": group.model,
        "Method": group.name,
        "Runs": str(row["runs"]),
        "Successes": str(row["successes"]),
        "Success\nrate": percent(row["success_rate"]) + f" [{low}, {high}]" * (low != MISSING),
        _PAPERS_RATE: percent(row["paper_success_rate"]),
        **({"Cost\nin": unit.heading, "Mean": mean} if is_mixed else {f"Mean\n{unit.heading}": mean}),
        _PAPERS_MEAN: number(row["paper_mean_sim_time"] if unit is SIM_TIME else math.nan),
        "Median": number(row["median_cost"]),
        "ERT": with_interval(*group.ert),
        _CUT_SHORT: str(row["cut_short"]),
        "Wall\n(s)": number(row["mean_wall_time"]),
        "Crashes": str(row["crashes"]),
    }


def summary_table(groups: Sequence[RunGroup], outline: Outline) -> TextTable:
    is_mixed = len({group.unit for group in groups}) > 1
    rows = [_cells(group, outline, is_mixed) for group in groups]
    is_shown = {
        _PAPERS_RATE: any(_published(group, outline).where for group in groups),
        _PAPERS_MEAN: any(row[_PAPERS_MEAN] != MISSING for row in rows),
        _CUT_SHORT: any(group.cut_short for group in groups),
    }
    headings = [heading for heading in (rows[0] if rows else ()) if is_shown.get(heading, True)]
    warnings = identity_warnings(groups) + crash_warnings(groups) + cost_warnings(groups)
    cells = [[row[heading] for heading in headings] for row in rows]
    return TextTable("Results", headings, cells, notes=[_legend(groups), *warnings])


def _legend(groups: Sequence[RunGroup]) -> str:
    cost, runs = cost_name(groups), [group.sample.runs for group in groups]
    parts = {
        f"Mean and median: {cost} of the successes alone. ERT: {cost} of all runs per success.": True,
        "A gradient counts as one more simulation.": any(
            group.unit is SIMULATIONS and any(record.get("gradients") for record in group.records)
            for group in groups
        ),
        "Brackets: 95 % intervals.": any(count > 1 for count in runs),
        "That of ERT does not allow for rare runs far dearer than any seen.": any(
            count >= FEWEST_RUNS for count in runs
        ),
        f"ERT has one from {FEWEST_RUNS} runs on.": any(1 < count < FEWEST_RUNS for count in runs),
        "Cut short: runs that the budget of another unit stopped. They are censored, and their cost counts "
        "in ERT.": any(group.cut_short for group in groups),
        "Wall: mean per run.": True,
    }
    return " ".join(part for part, applies in parts.items() if applies)
