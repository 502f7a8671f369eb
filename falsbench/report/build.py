"""From results folders to a report folder."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

import pandas as pd

from falsbench.errors import InputError
from falsbench.report.analysis.collection import Folder, collect
from falsbench.report.analysis.horizons import horizon_warnings
from falsbench.report.document.contents import Contents
from falsbench.report.document.formats import Document, Fold
from falsbench.report.document.pictures import draw_pictures, opening_picture
from falsbench.report.figures.replays import Replays
from falsbench.report.findings import witness_rows
from falsbench.report.goals import goal_figures
from falsbench.report.studies import studies_table
from falsbench.report.summary import figures_of
from falsbench.report.tables import as_compact_latex, as_latex, for_terminal, show
from falsbench.report.text import spreadsheet


def write_report(
    folders: Folder | Sequence[Folder],
    out: Folder | None = None,
    run_code: bool = False,
    cost: str | None = None,
) -> Path:
    """Print the tables and write the report to `out`, or to `report/` in the first folder. Returns its page.

    Figures that would run a stored Python model or a user's method are left out unless `run_code` is set.
    `cost` is "simulations", "sim_time" or "wall_time". By default it follows from the runs' budgets.
    """
    collection = collect(folders, cost)
    target = collection.sources[0].folder / "report" if out is None else Path(out)
    contents, replays = Contents(collection), Replays(collection, run_code)
    _print(contents)
    texts = _table_files(contents)
    try:
        pictures = draw_pictures(contents, replays, target / "figures")
        opening = opening_picture(contents, pictures)
        others = {topic: [each for each in own if each is not opening] for topic, own in pictures.items()}
        missing = Fold("Figures that are not drawn", notes=replays.notes, is_open=opening is None)
        document = Document(
            outline=collection.outline,
            answer=contents.answer,
            remarks=contents.remarks,
            warnings=contents.warnings,
            picture=opening,
            scope=contents.scope,
            sections=[*contents.sections(others), *filter(None, [missing])],
            files=["summary.md", *texts],
        )
        texts |= {"summary.md": document.markdown(), "index.html": document.html()}
        for name, text in texts.items():
            (target / name).write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
    except OSError as error:
        raise InputError(f"{target}: cannot write the report: {error.strerror or error}") from None
    _say([*replays.notes, contents.answer, *contents.remarks])
    return target / "index.html"


def _print(contents: Contents) -> None:
    """A terminal shows the end of the output, so the details come first."""
    if not contents.has_rivals:
        _say(chain(*contents.findings.values()))
    leads = contents.assessment.lead_tables[::-1] if contents.groups else []
    for position, table in enumerate([*contents.results, *contents.claims, *leads]):
        if position:
            print(f"\n{for_terminal(table.title)}")
        show(table)
    _say(contents.run_warnings + ([] if leads else horizon_warnings(contents.groups)))
    _say(study.sentence for study in contents.studies if study.sentence != contents.answer)


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(for_terminal(line))


def _table_files(contents: Contents) -> dict[str, str]:
    """The CSV and LaTeX files, by name."""
    groups, studies, outline = contents.groups, contents.studies, contents.collection.outline
    witnesses = [witness_rows(group.model, group.name, record) for group in groups for record in group.solved]
    witnesses += [
        witness_rows(each.task, each.command, record) for each in studies for record in each.records
    ]
    figures = [goal_figures(group) if group.goes_on else figures_of(group, outline) for group in groups]
    sheets = {
        "summary.csv": figures or [study.figures for study in studies],
        "witnesses.csv": list(chain(*witnesses)),
    }
    tables = {"summary.tex": contents.results or [studies_table(studies)]}
    if groups:
        assessment = contents.assessment
        sheets |= assessment.csv_rows
        tables["leaderboard.tex"] = [*assessment.lead_tables, *assessment.further_tables]
        tables["tests.tex"] = contents.tests
    texts = {name: _csv(rows) for name, rows in sheets.items() if rows}
    texts |= {name: "\n".join(map(as_latex, own)) for name, own in tables.items() if own}
    if contents.matrix:
        texts["tasks.tex"] = as_compact_latex(*contents.matrix)
    return dict(sorted(texts.items()))


def _csv(rows: Sequence[Mapping[str, object]]) -> str:
    frame = pd.DataFrame(rows).map(lambda cell: spreadsheet(cell) if isinstance(cell, str) else cell)
    return frame.to_csv(index=False, lineterminator="\n")
