"""A champion against its peers and against all other methods, task by task."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from falsbench.report.analysis.groups import SIM_TIME, SIMULATIONS, RunGroup, by_model, cost_name
from falsbench.report.analysis.horizons import witnesses_beyond
from falsbench.report.analysis.outline import Contest
from falsbench.report.analysis.statistics import geometric_mean, ratio
from falsbench.report.tables import Figures, TextTable
from falsbench.report.text import MISSING, counted, number, percent
from falsbench.sweep.storage.record import split

_LEADS = {
    "lead": "Lead",
    "lead_over_all": "Lead\nover all",
    "lead_over_non_champions": "Lead over\nnon-champions",
    "lead_in_simulations": "Lead in\nsimulations",
    "lead_with_sensitivities": "Lead with\nsensitivities",
    "lead_in_wall_time": "Lead in\nwall time",
}
_RELIABLE = 0.9  # the share of its runs with which a method counts as solving a task
_OVERVIEW_LEGEND = (
    "Leads are geometric means over the tasks; the tables of each champion explain them. A task is a model "
    "with a known counterexample. ERT over best other: the champion's ERT over the lowest of any other "
    "method that ran, on the task where that is highest. Solved: the tasks on which at least {} of the runs "
    "succeeded. ERT is in {}."
)
_LEGEND = (
    "A lead says how many times cheaper a counterexample is. Lead: the lower of the best peer's and the "
    "reference ERT, over the ERT of {0}, in {1}. Over all: every other method counts as a peer. Over "
    "non-champions: all but the champions do. In simulations: against the peer that needs fewest, with a "
    "gradient counted as one. With sensitivities: simulations that carried them are charged at their "
    "measured cost. In wall time: against the fastest peer."
)
_DETAILS_LEGEND = (
    "With sensitivities: the share of the simulated time of {0} that carried them. Their cost: that of a "
    "simulation with them, in plain ones. Wall: the seconds of all runs per success."
)

Measure = Callable[[RunGroup], float]


def _ert(group: RunGroup) -> float:
    return group.ert.value


def _wall_per_success(group: RunGroup) -> float:
    return _per_success(group, float(group.column("wall_time").sum()))


def _simulations_per_success(group: RunGroup) -> float:
    return _per_success(group, float(sum(map(SIMULATIONS.cost, group.records))))


def _per_success(group: RunGroup, total: float) -> float:
    return total / group.sample.successes if group.solved else math.inf


@dataclass(frozen=True)
class Standing:
    """A champion on one task. A figure that is not known is NaN."""

    champion: RunGroup
    peers: Sequence[RunGroup]
    others: Sequence[RunGroup]  # all but the champion and its variants, and so the peers too
    reference: float
    sensitivity_cost: float
    second_hand: float
    champions: Sequence[str]  # the methods, with its own among them

    def charged_ert(self, group: RunGroup) -> float:
        if group.unit is SIMULATIONS:
            plain, with_them = group.column("simulations"), group.column("gradients")
        else:
            plain, with_them = group.column("sim_time"), group.column("sensitivity_time")
        return _per_success(group, float(plain.sum() + (self.sensitivity_cost - 1) * with_them.sum()))

    @property
    def is_task(self) -> bool:
        """Whether a counterexample is known, which it is not of a control."""
        return not math.isnan(self.reference) or any(g.solved for g in (self.champion, *self.others))

    def lead(self, rivals: Sequence[RunGroup], measure: Measure, reference: float = math.nan) -> float:
        known = [cost for cost in (*map(measure, rivals), reference) if not math.isnan(cost)]
        return ratio(min(known, default=math.nan), measure(self.champion))

    @cached_property
    def figures(self) -> Figures:
        champion, peers = self.champion, self.peers
        peer, other = (min(rivals, key=_ert, default=None) for rivals in (peers, self.others))
        fastest = min(peers, key=_wall_per_success, default=None)
        plain = [group for group in self.others if group.first["method"] not in self.champions]
        is_charged = not math.isnan(self.sensitivity_cost)
        return {
            "model": champion.model,
            "champion": champion.name,
            "best_peer": peer and peer.name,
            "peer_ert": _ert(peer) if peer else math.nan,
            "peer_mean_wall_time": float(peer.column("wall_time").mean()) if peer else math.nan,
            "reference_ert": self.reference,
            "ert": champion.ert.value,
            "ert_low": champion.ert.low,
            "ert_high": champion.ert.high,
            "runs": champion.sample.runs,
            "successes": champion.sample.successes,
            "sensitivity_share": ratio(
                champion.column("sensitivity_time").sum(), champion.column("sim_time").sum()
            ),
            "mean_wall_time": float(champion.column("wall_time").mean()),
            "lead": self.lead(peers, _ert, self.reference),
            "best_other": other and other.name,
            "other_ert": _ert(other) if other else math.nan,
            "lead_over_all": self.lead(self.others, _ert, self.reference) if other else math.nan,
            "sensitivity_cost": self.sensitivity_cost,
            "lead_with_sensitivities": (
                self.lead(peers, self.charged_ert, self.reference) if is_charged else math.nan
            ),
            "wall_time_per_success": _wall_per_success(champion),
            "fastest_peer": fastest and fastest.name,
            "peer_wall_time_per_success": _wall_per_success(fastest) if fastest else math.nan,
            "lead_in_wall_time": self.lead(peers, _wall_per_success),
            "witnesses_beyond_horizon": max((witnesses_beyond(champion, p) for p in peers), default=0),
            "ert_over_best_other": ratio(_ert(champion), _ert(other)) if other else math.nan,
            "cost": champion.unit.key,
            "second_hand_ert": self.second_hand,
            "lead_over_non_champions": (
                self.lead(plain, _ert, self.reference) if len(plain) < len(self.others) else math.nan
            ),
            "lead_in_simulations": (
                self.lead(peers, _simulations_per_success) if champion.unit is SIM_TIME else math.nan
            ),
        }


def standings(groups: Sequence[RunGroup], contest: Contest) -> dict[str, list[Standing]]:
    """By champion, and by variant of it: of several, none is picked after the fact."""
    found = []
    for name in contest.champions:
        for model, rivals in by_model(groups).items():
            others = [group for group in rivals if group.first["method"] != name]
            peers = [group for group in others if group.first["method"] in contest.peers]
            references = contest.reference if rivals[0].unit is SIM_TIME else contest.reference_simulations
            reference, cost, second_hand = (
                math.nan if rivals[0].model_changes else figures.get(model, math.nan)
                for figures in (references, contest.sensitivity_cost, contest.second_hand)
            )
            for group in (group for group in rivals if group not in others):
                is_alike = group.settings.get("model.opaque") and group.unit is SIMULATIONS
                published = second_hand if is_alike else math.nan
                found.append(Standing(group, peers, others, reference, cost, published, contest.champions))
    return split(found, lambda standing: standing.champion.series)


def overview_table(champions: Mapping[str, Sequence[Standing]]) -> TextTable:
    """A row for each champion: its leads over all tasks, and where it does worst."""
    cells = []
    for champion, standing in champions.items():
        rows = [task.figures for task in standing if task.is_task]
        leads, excess = _known(rows, "lead"), _known(rows, "ert_over_best_other")
        solved = sum(row["successes"] / row["runs"] >= _RELIABLE for row in rows)
        cells.append(
            {
                "Champion": champion,
                "Lowest\nlead on": min(leads, key=leads.__getitem__, default=MISSING),
                "Lowest\nlead": number(min(leads.values(), default=math.nan)),
                **_mean_leads(rows),
                "ERT over\nbest other": number(max(excess.values(), default=math.nan)),
                "Solved": f"{solved}/{len(rows)}",
            }
        )
    tasks = list(chain(*champions.values()))
    notes = [_OVERVIEW_LEGEND.format(percent(_RELIABLE), cost_name(task.champion for task in tasks))]
    if late := dict.fromkeys(t.champion.model for t in tasks if t.figures["witnesses_beyond_horizon"]):
        notes.append(f"Warning: the leads on {', '.join(late)} are not on equal terms, as those tables say.")
    return _table("Overview", cells, notes)


def leaderboard_table(champion: str, tasks: Sequence[Standing], contest: Contest) -> TextTable:
    rows = [task.figures for task in tasks]
    cells = [
        {
            "Task": row["model"],
            "Best own\npeer": row["best_peer"] or MISSING,
            "Peer's\nERT": number(row["peer_ert"]),
            "Reference\nERT": number(row["reference_ert"]),
            "ERT": number(row["ert"]),
            "Published\n(second-hand)": number(row["second_hand_ert"]),
            "Successes": f"{row['successes']}/{row['runs']}",
            **{heading: number(row[key]) for key, heading in _LEADS.items()},
        }
        for row in rows
    ]
    sets = {
        f"Mean of {name}": [row for row in rows if row["model"] in own] for name, own in contest.means.items()
    }
    for name, members in {"Geometric mean": rows, **sets}.items():
        cells.append({**dict.fromkeys(cells[0], ""), "Task": name, **_mean_leads(members)})
    return _table(f"Leaderboard: {champion}", cells, _notes(champion, tasks, contest))


def details_table(champion: str, tasks: Sequence[Standing]) -> TextTable:
    """What the further leads are made of."""
    cells = [
        {
            "Task": row["model"],
            "Best other\nmethod": row["best_other"] or MISSING,
            "Its\nERT": number(row["other_ert"]),
            "ERT over\nits ERT": number(row["ert_over_best_other"]),
            "With\nsensitivities": percent(row["sensitivity_share"]),
            "Their\ncost": number(row["sensitivity_cost"]),
            "Wall\n(s)": number(row["wall_time_per_success"]),
            "Fastest peer's\nwall (s)": number(row["peer_wall_time_per_success"]),
        }
        for row in (task.figures for task in tasks)
    ]
    return _table(f"Behind the leads of {champion}", cells, [_DETAILS_LEGEND.format(champion)])


def _table(title: str, cells: Sequence[Mapping[str, str]], notes: Sequence[str]) -> TextTable:
    """Without the columns of figures that hold none."""
    headings = [h for k, h in enumerate(cells[0]) if k < 2 or {row[h] for row in cells} - {MISSING, ""}]
    return TextTable(title, headings, [[row[heading] for heading in headings] for row in cells], notes)


def _known(rows: Sequence[Figures], key: str) -> dict[str, float]:
    return {row["model"]: row[key] for row in rows if not math.isnan(row[key])}


def _finite(rows: Sequence[Figures], key: str) -> dict[str, float]:
    """A lead over rivals that never succeed has no size, and would swamp any mean."""
    return {model: lead for model, lead in _known(rows, key).items() if lead < math.inf}


def _mean_leads(rows: Sequence[Figures]) -> dict[str, str]:
    return {
        heading: number(geometric_mean(list(_finite(rows, key).values()))) for key, heading in _LEADS.items()
    }


def _losses(rows: Sequence[Figures]) -> Iterator[str]:
    """A mean hides them."""
    for key, heading in _LEADS.items():
        lost = [
            f"{model} ({number(ratio(1, lead))})" for model, lead in _known(rows, key).items() if lead < 1
        ]
        if lost:
            yield f"{' '.join(heading.split())}: behind, by the factor in brackets, on {', '.join(lost)}."


def _notes(champion: str, tasks: Sequence[Standing], contest: Contest) -> list[str]:
    rows = [task.figures for task in tasks]
    leads, models = _finite(rows, "lead"), [row["model"] for row in rows]
    behind = [model for model, lead in leads.items() if lead <= 1]
    notes = [
        f"{champion} leads on {len(leads) - len(behind)} of {counted(len(leads), 'task')}"
        + (f", and not on {', '.join(behind)}." if behind else "."),
        *_losses(rows),
        _LEGEND.format(champion, cost_name(task.champion for task in tasks)),
    ]
    if counting := [row["model"] for row in rows if row["cost"] == SIMULATIONS.key]:
        where = "" if len(counting) == len(rows) else f" on {', '.join(counting)}"
        notes.append(f"ERT is in simulations{where}, where a reference in simulated time does not apply.")
    if unmeasured := [model for model in models if model not in leads]:
        notes.append(f"Not in the mean, with no reference and no success of a peer: {', '.join(unmeasured)}.")
    for key, heading in _LEADS.items():
        if (known := _finite(rows, key)) and (lacking := [model for model in leads if model not in known]):
            notes.append(
                f"Warning: the mean of the {' '.join(heading.lower().split())} lacks {', '.join(lacking)}."
            )
    if late := [f"{row['model']} ({count})" for row in rows if (count := row["witnesses_beyond_horizon"])]:
        notes.append(
            f"Warning: some witnesses of {champion} lie beyond the horizon to which the peers were held, "
            f"so these leads are not on equal terms: {', '.join(late)}."
        )
    named = [*contest.reference, *contest.reference_simulations, *chain(*contest.means.values())]
    if missing := [model for model in dict.fromkeys(named) if model not in models]:
        notes.append(f"Warning: the mean lacks tasks on which {champion} did not run: {', '.join(missing)}.")
    return notes
