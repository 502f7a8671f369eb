"""What a report says about which method is better. Its sentences, tables and files share their tests."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

from falsbench.report import headline
from falsbench.report.analysis.boards import Board, Field, is_named
from falsbench.report.analysis.claims import verdicts
from falsbench.report.analysis.comparison import TOO_FEW_RUNS, Comparison, compare_groups
from falsbench.report.analysis.duels import Duel, Place, are_runs_too_few, places, wins_of
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.analysis.outline import Contest, Outline
from falsbench.report.analysis.units import UNITS
from falsbench.report.leaderboard import lead_rows, lead_table, means_table, standing_row, stated_table
from falsbench.report.tables import Figures, TextTable
from falsbench.report.text import listed, p_value, percent

_PEERS = "peers"
_TESTS_LEGEND = (
    "Wins: the share of pairs of runs that the first method wins, where an undecided pair counts half "
    "(Vargha and Delaney's A)."
)
_RATIO_LEGEND = (
    "ERT ratio: the second's over the first's, with a 95 % interval where the runs allow. It is a bound if "
    "one of them never succeeded."
)


class Assessment:
    places_legend = (
        "Tied are the methods that the tests of compare do not show the best to beat. With few seeds and "
        "many tests, even a far dearer method may be tied."
    )

    def __init__(self, groups: Sequence[RunGroup], outline: Outline) -> None:
        self._groups, self._contest = groups, outline.leaderboard or Contest(champions=())
        has_rivals = len(by_model(groups)) < len(groups)
        self.comparison: Comparison | None = compare_groups(groups) if has_rivals else None
        self.duels = self.comparison.duels if self.comparison else []
        self._claims = verdicts([group for group in groups if not group.goes_on], outline)
        self._wins = wins_of(self.duels)
        self.places: dict[RunGroup, Place] = places(groups, self._wins)
        self._field = Field(groups, self._wins)
        self.ablations = [board for board in self._field.ablations(self._contest.means) if board.tasks]
        self._standings = self._field.boards(self._contest, self._contest.peers, _PEERS)
        self.boards = self._worth_showing(self._standings)

    def _worth_showing(self, boards: Sequence[Board]) -> list[Board]:
        """A variant that lacks a part is no champion beside the full method."""
        variants = {board.against for board in self.ablations}
        return [board for board in boards if board.tasks and board.champion not in variants]

    @cached_property
    def _further_boards(self) -> list[Board]:
        sets = self._contest.rivals.items()
        return self._worth_showing(
            [b for name, own in sets for b in self._field.boards(self._contest, own, name)]
        )

    @property
    def _is_ablation(self) -> bool:
        """Whether the runs hold nothing but that."""
        names = {name for board in self.ablations for name in (board.champion, board.against)}
        return bool(names) and all(group.series in names for group in self._groups)

    @property
    def sentence(self) -> str:
        return self._openings[0]

    @cached_property
    def _openings(self) -> list[str]:
        """The answers to what was asked, beginning with the experiment's own question."""
        claims = [headline.of_claims(self._claims)] if self._claims else []
        if self.boards:
            return [*map(headline.of_board, self.boards), *claims]
        if self._is_ablation:
            return [*claims, headline.of_ablations(self.ablations)]
        return [
            *claims,
            headline.of_places(self.places) if self.places else headline.of_findings(self._groups),
        ]

    @cached_property
    def remarks(self) -> list[str]:
        """What a reader of the sentence must know as well."""
        remarks = self._openings[1:]
        for board in self.boards:
            remarks += [*headline.other_units(board), *self._stronger_outsiders(board)]
        if self.places and not self.boards and not self._is_ablation:
            remarks += self._qualifications_of_the_leader()
        tasks = by_model(self._field.groups)
        unsolved = [task for task, own in tasks.items() if not any(group.solved for group in own)]
        if 0 < len(unsolved) < len(tasks):
            remarks.append(f"No run found a counterexample on {headline.some(unsolved)}.")
        return [*remarks, *[TOO_FEW_RUNS] * are_runs_too_few(self.duels), *self._unmet_wishes()]

    def _stronger_outsiders(self, board: Board) -> Iterator[str]:
        """A choice of peers must not hide a method that beats the champion."""
        beaten = [
            (other.series, entry.task)
            for entry in board.entries
            for other in self._field.rivals_of(entry.champion)
            if other not in entry.rivals and (other, entry.champion) in self._wins
        ]
        if beaten:
            methods, tasks = zip(*beaten, strict=True)
            names = listed(list(dict.fromkeys(methods)))
            yield f"Outside these rivals, {names} beat {board.champion} on {headline.some(tasks)}."

    def _qualifications_of_the_leader(self) -> Iterator[str]:
        name = headline.leader(self.places)
        victories = [duel for duel in self._wins.values() if duel.first.series == name]
        if late := [duel.first.model for duel in victories if duel.is_unequal]:
            yield f"The terms were not equal on {headline.some(late)}: rivals were held to a horizon."
        entries = [
            self._field.entry(group, [other for other in rivals if other is not group])
            for rivals in by_model(self._field.groups).values()
            for group in rivals
            if group.series == name
        ]
        board = Board(entries, _PEERS)
        worse = [unit.short for unit in UNITS.values() if board.counted_in(unit).mean.high < 1]
        if worse and not board.mean.high < 1:
            yield f"The unit matters: in {listed(worse)}, {name} costs more than the best other method."

    def _unmet_wishes(self) -> Iterator[str]:
        """Of the experiment's leaderboard."""
        contest = self._contest
        named = dict.fromkeys(chain(contest.champions, contest.peers, *contest.rivals.values()))
        if absent := [name for name in named if not any(is_named(g, [name]) for g in self._field.groups)]:
            yield f"Warning: the leaderboard names {listed(absent)}, with no runs for goal=first."
        if self._standings and not self.boards and not self.ablations:
            yield "There is no lead: that takes a rival's runs on a task that one side solved."

    @cached_property
    def lead_tables(self) -> list[TextTable]:
        ablation = (
            [means_table("Each variant against the full method", self.ablations)] if self.ablations else []
        )
        return [*map(lead_table, self.boards), *ablation]

    @cached_property
    def further_tables(self) -> list[TextTable]:
        further = self._further_boards
        tables = [means_table("Against other sets of rivals", further) if further else None]
        return [table for table in (*tables, stated_table(self._contest)) if table]

    @cached_property
    def test_table(self) -> TextTable | None:
        if not self.comparison:
            return None
        columns = {
            "Task": [duel.first.model for duel in self.duels],
            "First": [duel.first.name for duel in self.duels],
            "Second": [duel.second.name for duel in self.duels],
            "Wins": [percent(duel.chance) for duel in self.duels],
            "p of\nranks": [p_value(duel.p_rank) for duel in self.duels],
        }
        notes = [_TESTS_LEGEND]
        if self._field.groups:
            columns |= {
                "ERT\nratio": [str(duel.gain) for duel in self.duels],
                "Successes": [f"{_successes(duel.first)}, {_successes(duel.second)}" for duel in self.duels],
                "p of\nsuccesses": [p_value(_p_success(duel)) for duel in self.duels],
            }
            notes.append(_RATIO_LEGEND)
        rows = list(zip(*columns.values(), strict=True))
        return TextTable("Tests and effect sizes", list(columns), rows, [*notes, self.comparison.method_note])

    @cached_property
    def csv_rows(self) -> dict[str, list[Figures]]:
        entries = [entry for board in self._standings for entry in board.entries]
        boards = [*self.boards, *self._further_boards, *self.ablations]
        files = {
            "leaderboard.csv": [standing_row(entry, self._field, self._contest) for entry in entries],
            "leads.csv": [row for board in boards for row in lead_rows(board)],
            "tests.csv": list(map(_test_row, self.duels)),
        }
        return {name: rows for name, rows in files.items() if rows}


def _successes(group: RunGroup) -> str:
    return f"{group.sample.successes}/{group.sample.runs}"


def _p_success(duel: Duel) -> float:
    return math.nan if duel.p_success is None else duel.p_success


def _test_row(duel: Duel) -> Figures:
    first, second, gain = duel.first, duel.second, duel.gain
    verdict = "ahead on unequal terms" if duel.is_unequal else "better"
    return {
        "task": first.model,
        "first": first.name,
        "second": second.name,
        "ranked_by": first.goal if first.goes_on else first.unit.key,
        "verdict": verdict if duel.is_decided else "better in ranks only" if duel.winner else "undecided",
        "wins": duel.chance,
        "p_ranks": duel.p_rank,
        "p_ranks_uncorrected": duel.p_rank_alone,
        "ert_ratio": gain.value,
        "bound": gain.bound,
        "ert_ratio_low": gain.low,
        "ert_ratio_high": gain.high,
        "first_successes": first.sample.successes,
        "first_runs": first.sample.runs,
        "second_successes": second.sample.successes,
        "second_runs": second.sample.runs,
        "p_successes": _p_success(duel),
    }
