"""Two methods on one task, tested against each other. Every verdict of a report rests on these tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

from falsbench.errors import InputError, unknown
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.analysis.horizons import witnesses_beyond
from falsbench.report.analysis.leads import Lead, lead_over
from falsbench.report.analysis.significance import holm, least_p, rank_test, success_test
from falsbench.report.analysis.statistics import ALPHA

Place = Literal["best", "tied", "behind"]


@dataclass(frozen=True)
class Duel:
    """`first` is the one whose runs tend to win; `chance` is how often."""

    first: RunGroup
    second: RunGroup
    chance: float
    p_rank: float
    p_success: float | None  # None where all runs of both ended alike, which leaves nothing to test
    p_rank_alone: float  # before the correction for the other tests

    @property
    def winner(self) -> RunGroup | None:
        return self.first if self.p_rank < ALPHA else None

    @property
    def is_decided(self) -> bool:
        """Whether `first` wins, and is no worse in ERT: rare but dear failures do not show in the ranks."""
        return bool(self.winner) and (self.first.goes_on or self.first.ert.value <= self.second.ert.value)

    @property
    def is_unequal(self) -> bool:
        """Whether `first` has witnesses that `second` was not allowed to find."""
        return witnesses_beyond(self.first, self.second) > 0

    @property
    def gain(self) -> Lead:
        """The ERT of `second` over that of `first`."""
        return Lead() if self.first.goes_on else lead_over(self.first.effort(), [self.second.effort()])


Wins = Mapping[tuple[RunGroup, RunGroup], Duel]  # the decided duels, by winner and loser


def run_duels(groups: Sequence[RunGroup], baseline: str | None = None) -> list[Duel]:
    """With p values corrected as one family, so that a whole report errs in at most 5 % of cases."""
    bases = set(groups) if baseline is None else _baselines(groups, baseline)
    duels = [
        _duel(first, second)
        for rivals in by_model(groups).values()
        for first, second in combinations(sorted(rivals, key=lambda group: group.standing), 2)
        if first in bases or second in bases
    ]
    corrected = iter(holm(list(_p_values(duels))))
    return [
        replace(duel, p_rank=next(corrected), p_success=None if duel.p_success is None else next(corrected))
        for duel in duels
    ]


def _p_values(duels: Sequence[Duel]) -> Iterator[float]:
    return (p for duel in duels for p in (duel.p_rank, duel.p_success) if p is not None)


def _baselines(groups: Sequence[RunGroup], name: str) -> set[RunGroup]:
    found = [group for group in groups if name in (group.name, group.series)] or [
        group for group in groups if name in (group.first["method"], group.first["label"])
    ]
    if not found:
        raise InputError(f"--baseline: {unknown('method', name, dict.fromkeys(g.name for g in groups))}")
    return set(found)


def _duel(first: RunGroup, second: RunGroup) -> Duel:
    chance, p_rank = rank_test(first.ranking, second.ranking)
    if chance < 0.5:
        first, second, chance = second, first, 1 - chance
    mixed = 0 < first.sample.successes + second.sample.successes < first.sample.runs + second.sample.runs
    p_success = success_test(first.sample, second.sample) if mixed and not first.goes_on else None
    return Duel(first, second, chance, p_rank, p_success, p_rank)


def are_runs_too_few(duels: Sequence[Duel]) -> bool:
    """Whether no test could have passed the correction, however far apart the methods are."""
    least = min((least_p(duel.first.sample, duel.second.sample) for duel in duels), default=0.0)
    return least * len(list(_p_values(duels))) >= ALPHA


def wins_of(duels: Sequence[Duel]) -> Wins:
    return {(duel.first, duel.second): duel for duel in duels if duel.is_decided}


def places(groups: Sequence[RunGroup], wins: Wins) -> dict[RunGroup, Place]:
    """On each task with something to rank. Tied is whatever the best is not shown to beat."""
    found: dict[RunGroup, Place] = {}
    for rivals in by_model(groups).values():
        least = min(group.standing for group in rivals)
        best = [group for group in rivals if group.standing == least]
        if len(rivals) > 1 and any(group.ranking.successes for group in rivals):
            for group in rivals:
                is_beaten = any((other, group) in wins for other in best)
                found[group] = "behind" if is_beaten else "best" if group in best else "tied"
    return found
