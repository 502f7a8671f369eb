"""One method against its peers, task by task."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from falsbench.report.analysis.groups import Group, split
from falsbench.report.analysis.outline import Contest
from falsbench.report.analysis.statistics import FEW_SUCCESSES, geometric_mean, ratio
from falsbench.report.summary import FEW_NOTE, ert_cell
from falsbench.report.tables import Table
from falsbench.report.text import MISSING, counted, number, percent


@dataclass(frozen=True)
class Standing:
    champion: Group
    peer: Group | None  # the one with the lowest ERT
    reference: float

    @property
    def lead(self) -> float:
        rivals = [self.peer.ert.value if self.peer else math.nan, self.reference]
        best = min((ert for ert in rivals if not math.isnan(ert)), default=math.nan)
        return ratio(best, self.champion.ert.value)

    def figures(self) -> dict[str, Any]:
        """A row in full precision, as the CSV file has it."""
        champion, peer = self.champion, self.peer
        return {
            "model": champion.model,
            "champion": champion.name,
            "best_peer": peer.name if peer else None,
            "peer_ert": peer.ert.value if peer else math.nan,
            "peer_mean_wall_time": float(peer.column("wall_time").mean()) if peer else math.nan,
            "reference_ert": self.reference,
            "ert": champion.ert.value,
            "ert_low": champion.ert.low,
            "ert_high": champion.ert.high,
            "runs": champion.sample.runs,
            "successes": champion.sample.successes,
            "sensitivity_share": ratio(
                champion.column("sensitivity_time").sum(), champion.sample.costs.sum()
            ),
            "mean_wall_time": float(champion.column("wall_time").mean()),
            "lead": self.lead,
        }


def standings(groups: Sequence[Group], contest: Contest) -> dict[str, list[Standing]]:
    """By variant of the champion: of several, none is picked after the fact."""
    found = []
    for model, rivals in split(groups, lambda group: group.model).items():
        peers = [group for group in rivals if group.first["method"] in contest.peers]
        best = min(peers, key=lambda group: group.ert.value, default=None)
        reference = math.nan if rivals[0].model_changes else contest.reference.get(model, math.nan)
        found += [Standing(g, best, reference) for g in rivals if g.first["method"] == contest.champion]
    return split(found, lambda standing: standing.champion.series)


def leaderboard_table(champion: str, tasks: Sequence[Standing], contest: Contest) -> Table:
    headings = ["Task", "Best own\npeer", "Peer's\nERT", "Reference\nERT", "ERT", "Successes"]
    headings += ["With\nsensitivities", "Wall\n(s)", "Peer's\nwall (s)", "Lead"]
    rows = [_cells(task) for task in tasks]
    leads = {task.champion.model: task.lead for task in tasks if not math.isnan(task.lead)}
    mean = number(geometric_mean(list(leads.values())))
    rows.append(["Geometric mean", *[""] * (len(headings) - 2), mean])
    behind = [model for model, lead in leads.items() if lead <= 1]
    notes = [
        f"{champion} leads on {len(leads) - len(behind)} of {counted(len(leads), 'task')}"
        + (f", and not on {', '.join(behind)}." if behind else "."),
        f"Lead: the lower of the peer's and the reference ERT, over the ERT of {champion}. "
        "With sensitivities: the share of its simulated time that carried them. Wall: mean per run.",
    ]
    if unmeasured := [task.champion.model for task in tasks if math.isnan(task.lead)]:
        notes.append(f"Not in the mean, with no reference and no success of a peer: {', '.join(unmeasured)}.")
    if missing := [model for model in contest.reference if all(t.champion.model != model for t in tasks)]:
        notes.append(f"Warning: the mean lacks tasks on which {champion} did not run: {', '.join(missing)}.")
    if any(task.champion.sample.successes < FEW_SUCCESSES for task in tasks):
        notes.append(FEW_NOTE)
    return Table(f"Leaderboard: {champion}", headings, rows, notes=notes)


def _cells(task: Standing) -> list[str]:
    row = task.figures()
    return [
        row["model"],
        row["best_peer"] or MISSING,
        number(row["peer_ert"]),
        number(row["reference_ert"]),
        ert_cell(task.champion),
        f"{row['successes']}/{row['runs']}",
        percent(row["sensitivity_share"]),
        number(row["mean_wall_time"]),
        number(row["peer_mean_wall_time"]),
        number(row["lead"]),
    ]
