"""The tables of runs for the goals `worst` and `distinct`, which are judged by what they found."""

from collections.abc import Iterator, Sequence

import numpy as np

from falsbench.report.analysis.caveats import crash_warnings, identity_warnings
from falsbench.report.analysis.groups import RunGroup
from falsbench.report.tables import Figures, TextTable
from falsbench.report.text import number, precise
from falsbench.sweep.storage.record import simulation_count, split

_TITLES = {"worst": "Least robustness found", "distinct": "Ways of failing found"}
_LEGENDS = {
    "worst": "Each run counts with the least robustness that it found, and lower is better.",
    "distinct": "Each run counts with the number of ways of failing that it found, and more is better.",
}
_COSTS = "Last gain: the median number of simulations after which a run got no better. Wall: mean per run."


def goal_figures(group: RunGroup) -> Figures:
    best, median, poorest = group.spread
    gains = [milestones[-1][0] for record in group.records if (milestones := record.get("milestones"))]
    return {
        "model": group.model,
        "method": group.first["method"],
        "label": group.name,
        "goal": group.goal,
        "runs": len(group.records),
        "successes": len(group.solved),
        "crashes": len(group.crashed),
        "best": best,
        "median": median,
        "poorest": poorest,
        "median_last_gain": float(np.median(gains)) if gains else np.nan,
        "mean_simulations": float(np.mean([simulation_count(record) for record in group.records])),
        "mean_wall_time": float(group.column("wall_time").mean()),
        "identity": group.first["identity"],
    }


def goal_tables(groups: Sequence[RunGroup]) -> Iterator[TextTable]:
    """One for each of these goals that some group has."""
    for goal, own in split((group for group in groups if group.goes_on), lambda group: group.goal).items():
        rows = [_cells(goal_figures(group)) for group in own]
        notes = [f"{_LEGENDS[goal]} {_COSTS}", *identity_warnings(own), *crash_warnings(own)]
        yield TextTable(_TITLES[goal], list(rows[0]), [list(row.values()) for row in rows], notes)


def _cells(row: Figures) -> dict[str, str]:
    what = "robustness" if row["goal"] == "worst" else "ways"
    return {
        "Task": row["model"],
        "Method": row["label"],
        "Runs": str(row["runs"]),
        "Falsified": str(row["successes"]),
        **{f"{key.capitalize()}\n{what}": precise(row[key]) for key in ("best", "median", "poorest")},
        "Last\ngain": precise(row["median_last_gain"]),
        "Mean\nsimulations": number(row["mean_simulations"]),
        "Wall\n(s)": number(row["mean_wall_time"]),
        "Crashes": str(row["crashes"]),
    }
