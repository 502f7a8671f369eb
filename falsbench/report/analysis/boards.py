"""Who is set against whom: a champion against its rivals, task by task."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from falsbench.report.analysis.duels import Wins
from falsbench.report.analysis.groups import RunGroup, by_model, natural, varying
from falsbench.report.analysis.horizons import witnesses_beyond
from falsbench.report.analysis.leads import Lead, best_of_rivals, lead_over, mean_lead
from falsbench.report.analysis.outline import Contest
from falsbench.report.analysis.units import Unit, in_words
from falsbench.report.text import listed
from falsbench.sweep.storage.record import split

BOTH_SOLVED = "the tasks that both sides solved"
_PARTS_LEFT_OUT = "method.without"


@dataclass(frozen=True)
class TaskLead:
    champion: RunGroup
    rivals: Sequence[RunGroup]
    wins: Wins = field(repr=False)
    unit: Unit | None = None  # None is the report's, which is that of the tests

    @property
    def task(self) -> str:
        return self.champion.model

    @cached_property
    def best_rival(self) -> RunGroup:
        return self.rivals[best_of_rivals([rival.effort(self.unit) for rival in self.rivals])]

    @cached_property
    def lead(self) -> Lead:
        efforts = [rival.effort(self.unit) for rival in self.rivals]
        return lead_over(self.champion.effort(self.unit), efforts) if efforts else Lead()

    @property
    def verdict(self) -> Literal["leads", "behind", "undecided"]:
        if any((rival, self.champion) in self.wins for rival in self.rivals):
            return "behind"
        return "leads" if all((self.champion, rival) in self.wins for rival in self.rivals) else "undecided"

    @property
    def late_witnesses(self) -> int:
        """Those of the champion that some rival was not allowed to find."""
        return max((witnesses_beyond(self.champion, rival) for rival in self.rivals), default=0)


@dataclass(frozen=True)
class Board:
    entries: Sequence[TaskLead]  # wherever the champion ran
    against: str  # what the rivals are called together
    subsets: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of the tasks, by name

    @property
    def champion(self) -> str:
        return self.entries[0].champion.series

    @cached_property
    def tasks(self) -> list[TaskLead]:
        """Those with a rival, and with a success on either side."""
        return [e for e in self.entries if e.rivals and any(g.solved for g in (e.champion, *e.rivals))]

    @property
    def rivals(self) -> list[str]:
        return sorted({rival.series for task in self.tasks for rival in task.rivals}, key=natural)

    @property
    def cost(self) -> str:
        return in_words(task.unit or task.champion.unit for task in self.tasks)

    @property
    def caption(self) -> str:
        opponent = "the best of " * (len(self.rivals) > 1) + listed(self.rivals)
        return (
            f"A lead is the ERT of {opponent}, divided by that of {self.champion}, in {self.cost}. "
            f"Above 1, a counterexample is cheaper with {self.champion}."
        ) + " It saw a black box, so no rival counts that used derivatives." * self.entries[
            0
        ].champion.is_opaque

    @cached_property
    def mean(self) -> Lead:
        return _mean(self.tasks)

    @cached_property
    def members(self) -> dict[str, list[TaskLead]]:
        """Of each further mean. Bounds leave the mean of all tasks open on a side, so one is without them."""
        named = {name: [t for t in self.tasks if t.task in own] for name, own in self.subsets.items()}
        exact = [task for task in self.tasks if task.lead.relation == "="]
        return named | ({BOTH_SOLVED: exact} if 0 < len(exact) < len(self.tasks) else {})

    @cached_property
    def means(self) -> dict[str, Lead]:
        return {name: _mean(tasks) for name, tasks in self.members.items()}

    def counted_in(self, unit: Unit) -> "Board":
        if all(entry.champion.unit is unit for entry in self.entries):
            return self
        return replace(self, entries=[replace(entry, unit=unit) for entry in self.entries])


def _mean(tasks: Sequence[TaskLead]) -> Lead:
    return mean_lead([task.lead for task in tasks if task.lead.is_known])


def is_named(group: RunGroup, names: Collection[str]) -> bool:
    return any(name in names for name in (group.first["method"], group.first["label"], group.series))


class Field:
    """The runs that are judged by their cost, from which boards are drawn."""

    def __init__(self, groups: Sequence[RunGroup], wins: Wins) -> None:
        self.groups, self._wins = [group for group in groups if not group.goes_on], wins
        self._on_task = by_model(self.groups)
        # Over all tasks, since a run that succeeds at once may not have asked for a derivative yet.
        self._informed = {group.series for group in self.groups if group.used_derivatives}

    def boards(self, contest: Contest, names: Collection[str], against: str) -> list[Board]:
        """One for each champion, and for each variant of it: of several, none is picked after the fact."""
        champions = (g for name in contest.champions for g in self.groups if is_named(g, [name]))
        entries = (self.entry(group, self.rivals_of(group, names)) for group in dict.fromkeys(champions))
        by_series = split(entries, lambda entry: entry.champion.series)
        return [Board(own, against, contest.means) for own in by_series.values()]

    def rivals_of(self, champion: RunGroup, names: Collection[str] = ()) -> list[RunGroup]:
        """Those named, or else all other methods, unless they knew more. A variant must be named in full."""
        own = champion.first["method"]
        return [
            group
            for group in self._on_task[champion.model]
            if (is_named(group, set(names) - {own}) if names else group.first["method"] != own)
            and group is not champion
            and not (champion.is_opaque and not group.is_opaque and group.series in self._informed)
        ]

    def entry(self, champion: RunGroup, rivals: Iterable[RunGroup]) -> TaskLead:
        return TaskLead(champion, [rival for rival in rivals if rival.has_searched], self._wins)

    def ablations(self, subsets: Mapping[str, Sequence[str]]) -> list[Board]:
        """A full method against each variant of it that differs only in leaving parts out."""
        pairs = [
            (full, variant)
            for rivals in self._on_task.values()
            for variant in rivals
            if variant.settings.get(_PARTS_LEFT_OUT)
            for full in rivals
            if full.first["method"] == variant.first["method"]
            and not full.settings.get(_PARTS_LEFT_OUT)
            and varying([full, variant]) == [_PARTS_LEFT_OUT]
        ]
        return [
            Board([self.entry(full, [variant]) for full, variant in own], name, subsets)
            for (_, name), own in split(pairs, lambda pair: (pair[0].series, pair[1].series)).items()
        ]
