"""What a report says in words and tables, and the sections into which that is sorted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from falsbench.report.analysis.caveats import model_warnings
from falsbench.report.analysis.claims import verdicts
from falsbench.report.analysis.collection import Collection
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.assessment import Assessment
from falsbench.report.claims import claims_table
from falsbench.report.document.formats import Fold, Picture
from falsbench.report.findings import (
    Exhibit,
    closest_exhibits,
    closest_lines,
    witness_exhibits,
    witness_lines,
)
from falsbench.report.matrix import matrix_table
from falsbench.report.studies import StoredStudy, stored_studies
from falsbench.report.summary import result_tables
from falsbench.report.tables import TextTable
from falsbench.report.text import counted

_FEW_METHODS = 4
_FEW_TASKS = 3  # up to so many, what concerns one of them is not folded away


class Topic(StrEnum):
    """The titles of the sections that may have pictures."""

    STUDIES = "Studies"
    WITNESSES = "Counterexamples"
    CLOSEST = "Searches that found none"
    LEADS = "Leads in detail"
    SUCCESS = "Success against cost"
    COSTS = "Cost of each run"
    EFFECTS = "Effect of settings"
    GOALS = "Progress towards other goals"
    SEARCH = "How one run searched"


@dataclass(frozen=True)
class Contents:
    collection: Collection

    @property
    def groups(self) -> list[RunGroup]:
        return self.collection.groups

    @cached_property
    def by_cost(self) -> list[RunGroup]:
        return [group for group in self.groups if not group.goes_on]

    @cached_property
    def has_rivals(self) -> bool:
        return len(by_model(self.groups)) < len(self.groups)

    @cached_property
    def assessment(self) -> Assessment:
        return Assessment(self.groups, self.collection.outline)

    @cached_property
    def studies(self) -> list[StoredStudy]:
        return stored_studies(self.collection.studies)

    @property
    def answer(self) -> str:
        return self.assessment.sentence if self.groups else self.studies[0].sentence

    @property
    def remarks(self) -> Sequence[str]:
        return self.assessment.remarks if self.groups else ()

    @property
    def scope(self) -> str:
        runs = counted(sum(len(group.records) for group in self.groups), "run")
        methods = counted(len({group.series for group in self.groups}), "method")
        searches = [f"{runs} of {methods} on {counted(len(by_model(self.groups)), 'task')}"] * bool(
            self.groups
        )
        studies = [f"{len(self.studies)} {'studies' if self.studies[1:] else 'study'}"] * bool(self.studies)
        return ", and ".join(searches + studies) + "."

    @cached_property
    def witnesses(self) -> list[Exhibit]:
        return witness_exhibits(self.groups) + [study.witness for study in self.studies if study.witness]

    @cached_property
    def closest(self) -> list[Exhibit]:
        return closest_exhibits(self.groups)

    @cached_property
    def findings(self) -> dict[Topic, list[str]]:
        return {
            Topic.WITNESSES: list(witness_lines(self.witnesses)),
            Topic.CLOSEST: list(closest_lines(self.groups, self.closest)),
        }

    @cached_property
    def results(self) -> list[TextTable]:
        return result_tables(self.groups, self.collection.outline) if self.groups else []

    @cached_property
    def claims(self) -> list[TextTable]:
        return [claims_table(found)] if (found := verdicts(self.by_cost, self.collection.outline)) else []

    @cached_property
    def matrix(self) -> list[TextTable]:
        return [matrix_table(self.groups, self.assessment)] if self.has_rivals else []

    @property
    def tests(self) -> list[TextTable]:
        """For print: among many methods, only the pairs on which the marks of the matrix rest."""
        assessment, on_task = self.assessment, by_model(self.groups)
        if not (table := assessment.test_table):
            return []
        rows = [
            row
            for row, duel in zip(table.rows, assessment.duels, strict=True)
            if len(on_task[duel.first.model]) <= _FEW_METHODS
            or "best" in map(assessment.places.get, (duel.first, duel.second))
        ]
        note = "Only the pairs with the best method of a task are shown. tests.csv has all."
        return [
            replace(table, rows=rows, names=3, notes=[*table.notes, *[note] * (len(rows) < len(table.rows))])
        ]

    @cached_property
    def run_warnings(self) -> list[str]:
        """Of the folders and the models."""
        return self.collection.warnings + model_warnings(self.groups)

    @property
    def warnings(self) -> list[str]:
        """With those of the details, which must not be folded away with them."""
        of_tables = [note for table in self.results for note in table.notes if _is_warning(note)]
        comparison = self.assessment.comparison if self.has_rivals else None
        return list(
            dict.fromkeys([*self.run_warnings, *of_tables, *(comparison.warnings if comparison else ())])
        )

    def sections(self, pictures: Mapping[Topic, Sequence[Picture]]) -> list[Fold]:
        """Those that bear on the answer are open, and come first."""
        tasks = len(by_model(self.groups))
        shows_matrix, shows_findings = (
            self.has_rivals and tasks > 1,
            not self.has_rivals and tasks <= _FEW_TASKS,
        )
        results = [
            replace(table, notes=[n for n in table.notes if not _is_warning(n)]) for table in self.results
        ]
        leads = [*self.assessment.lead_tables, *self.assessment.further_tables] if self.groups else []

        def about(topic: Topic) -> Fold:
            return Fold(topic, pictures=pictures[topic])

        sections = [
            *(Fold(table.title, [table], is_open=True) for table in self.claims),
            *(Fold(table.title, [table], is_open=shows_matrix) for table in self.matrix),
            replace(
                about(Topic.STUDIES),
                lines=[s.sentence for s in self.studies if s.sentence != self.answer],
                is_open=True,
            ),
            *(
                replace(about(topic), lines=lines, is_open=shows_findings)
                for topic, lines in self.findings.items()
            ),
            Fold("Results", results, is_open=not shows_matrix),
            Fold("Notes", lines=self.collection.outline.notes, is_open=True),
            replace(about(Topic.LEADS), tables=leads),
            self._comparison(),
            *map(about, (Topic.SUCCESS, Topic.COSTS, Topic.EFFECTS, Topic.GOALS, Topic.SEARCH)),
        ]
        return sorted(filter(None, sections), key=lambda section: not section.is_open)

    def _comparison(self) -> Fold:
        title = "Comparison of pairs of methods"
        if not (self.has_rivals and (comparison := self.assessment.comparison)):
            return Fold(title)
        parts = [Fold(heading, lines=lines) for heading, lines in comparison.sections.items()]
        if len(parts) == 1:
            return Fold(title, lines=parts[0].lines, notes=[comparison.method_note])
        return Fold(title, parts=parts, notes=[comparison.method_note])


def _is_warning(note: str) -> bool:
    return note.startswith("Warning")
