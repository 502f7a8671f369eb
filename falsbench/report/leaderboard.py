"""Leads as tables, and as the rows of leads.csv and leaderboard.csv."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from falsbench.report.analysis.boards import Board, Field, TaskLead, is_named
from falsbench.report.analysis.groups import RunGroup, natural
from falsbench.report.analysis.leads import Lead
from falsbench.report.analysis.outline import Contest
from falsbench.report.analysis.statistics import FEWEST_RUNS, ratio
from falsbench.report.analysis.units import SIM_TIME, SIMULATIONS, UNITS, WALL_TIME, Unit
from falsbench.report.tables import Figures, TextTable
from falsbench.report.text import MISSING, listed, number, printable
from falsbench.sweep.storage.record import split

_ALL_TASKS = "all tasks"
_VERDICTS = ("leads", "undecided", "behind")
_VERDICT_LEGEND = (
    "The verdict is that of compare: leads if it is shown to beat every rival, and behind if a rival is "
    "shown to beat it. The tests allow for their number, so they ask for more than an interval does."
)
_BOUND_LEGENDS = {
    ">": "> marks a lower bound: no rival succeeded, and each is credited with one success for all it spent.",
    "<": "< marks an upper bound: the champion never succeeded, and is credited with one success.",
}
_STATED = {
    "reference": ("Reference\n(sim. time)", "Reference: an ERT from elsewhere."),
    "reference_simulations": ("Reference\n(simulations)", "Reference: an ERT from elsewhere."),
    "second_hand": ("Published\n(simulations)", "Published: second-hand, for a black box."),
    "sensitivity_cost": (
        "Cost of\nsensitivities",
        "Cost of sensitivities: such a simulation, in plain ones.",
    ),
}

Measure = Callable[[RunGroup], float]


def lead_table(board: Board) -> TextTable:
    headings = ["Task", "Best\nrival", "Rival's\nERT", "ERT", "Successes", "Lead", "Verdict"]
    rows = [
        [
            task.task,
            task.best_rival.name if task.best_rival.solved else MISSING,
            number(task.best_rival.ert.value),
            number(task.champion.ert.value),
            f"{task.champion.sample.successes}/{task.champion.sample.runs}",
            str(task.lead),
            task.verdict,
        ]
        for task in board.tasks
    ]
    means = {f"Mean of {name}": lead for name, lead in board.means.items()}
    if len(board.tasks) > 1:
        means = {"Geometric mean": board.mean, **means}
    rows += [[name, "", "", "", "", str(lead), ""] for name, lead in means.items()]
    notes = [board.caption, _legend([task.lead for task in board.tasks]), *_caveats(board)]
    return TextTable(f"Lead of {board.champion}", headings, rows, notes)


def means_table(title: str, boards: Sequence[Board]) -> TextTable:
    """A row for each board, with its means and the count of each verdict."""
    names = list(dict.fromkeys(name for board in boards for name in board.means))
    headings = ["Method", "Against", "Mean\nlead", *(f"Mean of\n{name}" for name in names)]
    rows = [
        [board.champion, board.against, str(board.mean)]
        + [str(board.means.get(name, Lead())) for name in names]
        + [str(sum(task.verdict == verdict for task in board.tasks)) for verdict in _VERDICTS]
        for board in boards
    ]
    notes = [
        f"A lead is the ERT of the best rival, divided by that of the method, in {boards[0].cost}. The means "
        "are geometric, and the last three columns count tasks. leads.csv has the lead on each.",
        *(
            f"{b.champion} against {b.against}: {listed(b.rivals)}."
            for b in boards
            if b.rivals != [b.against]
        ),
        _legend([task.lead for board in boards for task in board.tasks]),
    ]
    return TextTable(title, headings + [verdict.capitalize() for verdict in _VERDICTS], rows, notes)


def _legend(leads: Sequence[Lead]) -> str:
    has_interval = [not math.isnan(lead.low) for lead in leads if lead.is_known]
    bounds = [legend for sign, legend in _BOUND_LEGENDS.items() if any(x.relation == sign for x in leads)]
    parts = ["Brackets: 95 % intervals, which allow for picking the best rival."] * any(has_interval)
    parts += [f"An interval takes {FEWEST_RUNS} runs of each method."] * (not all(has_interval))
    parts += bounds + ["With bounds on both sides there is no mean."] * (len(bounds) > 1)
    return " ".join([*parts, _VERDICT_LEGEND])


def _caveats(board: Board) -> Iterator[str]:
    tasks, names = board.tasks, {task.task for task in board.tasks}
    others = [entry for entry in board.entries if entry.task not in names]
    absent = {
        t.task: tuple(sorted(set(board.rivals) - {r.series for r in t.rivals}, key=natural)) for t in tasks
    }
    where = {
        "Left out, as no rival searched there": [entry.task for entry in others if not entry.rivals],
        "Left out, as neither side succeeded": [entry.task for entry in others if entry.rivals],
        "Not in the mean, as one side spent nothing": [task.task for task in tasks if not task.lead.is_known],
        **{
            f"Warning: {listed(rivals)} did not run, or only crashed, on": own
            for rivals, own in split(absent, absent.__getitem__).items()
            if rivals
        },
        f"Warning: some witnesses of {board.champion} lie beyond the horizon to which rivals were held, so "
        "these leads are not on equal terms": [f"{t.task} ({n})" for t in tasks if (n := t.late_witnesses)],
        **{
            f"Warning: the mean of {name} lacks": [task for task in own if task not in names]
            for name, own in board.subsets.items()
        },
    }
    return (f"{opening}: {', '.join(own)}." for opening, own in where.items() if own)


def stated_table(contest: Contest) -> TextTable | None:
    """The figures that the experiment's file gives."""
    columns = {key: figures for key in _STATED if (figures := getattr(contest, key))}
    if not columns:
        return None
    rows = [
        [printable(task), *(number(figures.get(task, math.nan)) for figures in columns.values())]
        for task in sorted(set(chain(*columns.values())), key=natural)
    ]
    legend = " ".join(dict.fromkeys(_STATED[key][1] for key in columns))
    notes = [f"These runs do not reproduce them, so they enter no lead. {legend}"]
    return TextTable(
        "Figures from elsewhere", ["Task", *(_STATED[key][0] for key in columns)], rows, notes, names=1
    )


def lead_rows(board: Board) -> Iterator[Figures]:
    """Of leads.csv: each task and each mean, in every unit. Only the report's unit has verdicts."""
    for unit in UNITS.values():
        own = board.counted_in(unit)
        means = {_ALL_TASKS: (own.tasks, own.mean)} | {k: (own.members[k], x) for k, x in own.means.items()}
        for task in own.tasks:
            verdict = task.verdict if task.champion.unit is unit else None
            best = task.best_rival.name if task.best_rival.solved else None
            yield _lead_row(own, unit, [task], task.lead) | {
                "task": task.task,
                "best_rival": best,
                "verdict": verdict,
            }
        for name, (tasks, lead) in means.items():
            yield _lead_row(own, unit, tasks, lead) | {"mean_of": name}


def _lead_row(board: Board, unit: Unit, tasks: Sequence[TaskLead], lead: Lead) -> Figures:
    return {
        "champion": board.champion,
        "against": board.against,
        "cost": unit.key,
        "task": None,
        "mean_of": None,
        "tasks": sum(task.lead.is_known for task in tasks),
        "lead": lead.value,
        "bound": lead.bound,
        "lead_low": lead.low,
        "lead_high": lead.high,
        "best_rival": None,
        "verdict": None,
        "rivals": "; ".join(sorted({rival.series for task in tasks for rival in task.rivals}, key=natural)),
    }


def standing_row(entry: TaskLead, field: Field, contest: Contest) -> Figures:
    """Of leaderboard.csv, which keeps every column that a release wrote. A figure not known is NaN."""
    champion, peers, others = entry.champion, entry.rivals, field.rivals_of(entry.champion)
    plain = [group for group in others if not is_named(group, contest.champions)]
    is_counting = champion.unit is SIMULATIONS

    def stated(figures: str) -> float:
        return math.nan if champion.model_changes else getattr(contest, figures).get(entry.task, math.nan)

    def ert(group: RunGroup | None, unit: Unit | None = None) -> float:
        return group.effort(unit).ert.value if group else math.nan

    def wall(group: RunGroup | None) -> float:
        return ert(group, WALL_TIME)

    def charged(group: RunGroup) -> float:
        plain, extra = ("simulations", "gradients") if is_counting else ("sim_time", "sensitivity_time")
        surcharge = (stated("sensitivity_cost") - 1) * group.column(extra).sum()
        return ratio(group.column(plain).sum() + surcharge, group.sample.successes)

    def lead(rivals: Sequence[RunGroup], measure: Measure = ert) -> float:
        return ratio(min(map(measure, rivals), default=math.nan), measure(champion))

    peer, other = (min(rivals, key=ert, default=None) for rivals in (peers, others))
    fastest = min(peers, key=wall, default=None)
    references = {SIM_TIME: stated("reference"), SIMULATIONS: stated("reference_simulations")}
    return {
        "model": entry.task,
        "champion": champion.name,
        "best_peer": peer and peer.name,
        "peer_ert": ert(peer),
        "peer_mean_wall_time": float(peer.column("wall_time").mean()) if peer else math.nan,
        "reference_ert": references.get(champion.unit, math.nan),
        "ert": champion.ert.value,
        "ert_low": champion.ert.low,
        "ert_high": champion.ert.high,
        "runs": champion.sample.runs,
        "successes": champion.sample.successes,
        "sensitivity_share": ratio(*(champion.column(key).sum() for key in ("sensitivity_time", "sim_time"))),
        "mean_wall_time": float(champion.column("wall_time").mean()),
        "lead": lead(peers),
        "best_other": other and other.name,
        "other_ert": ert(other),
        "lead_over_all": lead(others),
        "sensitivity_cost": stated("sensitivity_cost"),
        "lead_with_sensitivities": math.nan if champion.unit is WALL_TIME else lead(peers, charged),
        "wall_time_per_success": wall(champion),
        "fastest_peer": fastest and fastest.name,
        "peer_wall_time_per_success": wall(fastest),
        "lead_in_wall_time": lead(peers, wall),
        "witnesses_beyond_horizon": entry.late_witnesses,
        "ert_over_best_other": ratio(ert(champion), ert(other)),
        "cost": champion.unit.key,
        "second_hand_ert": stated("second_hand") if champion.is_opaque and is_counting else math.nan,
        "lead_over_non_champions": lead(plain) if len(plain) < len(others) else math.nan,
        "lead_in_simulations": lead(peers, lambda group: ert(group, SIMULATIONS)),
        "lead_low": entry.lead.low,
        "lead_high": entry.lead.high,
        "verdict": entry.verdict if peers else None,
    }
