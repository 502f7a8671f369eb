"""From results folders to a report folder."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

import pandas as pd

from falsbench.errors import InputError
from falsbench.report.analysis.caveats import model_warnings
from falsbench.report.analysis.claims import verdicts
from falsbench.report.analysis.collection import Collection, Folder, collect
from falsbench.report.analysis.groups import RunGroup
from falsbench.report.analysis.horizons import horizon_warnings
from falsbench.report.assessment import Assessment
from falsbench.report.claims import claims_table
from falsbench.report.documents import Document, Picture
from falsbench.report.figures.canvas import Sheet, house_style, save
from falsbench.report.figures.costs import cost_sheets, series_styles
from falsbench.report.figures.goals import goal_sheets
from falsbench.report.figures.replays import Replays
from falsbench.report.findings import findings, witness_rows
from falsbench.report.goals import goal_figures
from falsbench.report.summary import figures_of, result_tables
from falsbench.report.tables import TextTable, as_latex, for_terminal, show
from falsbench.report.text import counted, spreadsheet

_OWN_FIGURE = re.compile(
    r"(ecdf|costs|goals|ways-\d+|(witnesses|closest)(-why)?|search|effect-\d+-\w*)(-\d+)?\.(png|pdf)"
)


def write_report(
    folders: Folder | Sequence[Folder],
    out: Folder | None = None,
    run_code: bool = False,
    cost: str | None = None,
) -> Path:
    """Print the tables and write the report to `out`, or to `report/` in the first folder. Returns its page.

    Figures that would run a stored Python model or a user's method are left out unless `run_code` is set.
    """
    collection = collect(folders, cost)
    target = collection.sources[0].folder / "report" if out is None else Path(out)
    assessment = Assessment(collection.groups, collection.outline)
    tables, texts = _tables(collection, assessment)
    groups, replays = collection.groups, Replays(collection, run_code)
    found, warnings = findings(groups), collection.warnings + model_warnings(groups)
    has_rivals = len({group.model for group in groups}) < len(groups)
    if not has_rivals:
        _say(line for lines in found.values() for line in lines)
    # A terminal shows the end of the output, so the headline comes last.
    for position, table in enumerate(reversed(tables)):
        if position:
            print(f"\n{for_terminal(table.title)}")
        show(table)
    _say(warnings + ([] if collection.outline.leaderboard else horizon_warnings(groups)))
    by_cost, styles = [group for group in groups if not group.goes_on], series_styles(groups)
    try:
        with house_style():
            drawn = chain(
                replays.search_sheets(),
                cost_sheets(by_cost, styles) if by_cost else (),
                goal_sheets(groups, styles),
                replays.witness_sheets(),
                replays.closest_sheets(),
            )
            pictures = _save_figures(drawn, target / "figures")
        document = Document(
            outline=collection.outline,
            scope=_scope(groups),
            warnings=warnings,
            findings=found,
            tables=tables,
            comparison=assessment.comparison,
            pictures=pictures,
            missing=replays.notes,
            files=["summary.md", *texts],
        )
        texts |= {"summary.md": document.markdown(), "index.html": document.html()}
        for name, text in texts.items():
            (target / name).write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
    except OSError as error:
        raise InputError(f"{target}: cannot write the report: {error.strerror or error}") from None
    _say(replays.notes)
    return target / "index.html"


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(for_terminal(line))


def _tables(collection: Collection, assessment: Assessment) -> tuple[list[TextTable], dict[str, str]]:
    """The tables, the headline first, and the CSV and LaTeX files of them by name."""
    groups, outline = collection.groups, collection.outline
    results, by_cost = result_tables(groups, outline), [group for group in groups if not group.goes_on]
    rows = [goal_figures(group) if group.goes_on else figures_of(group, outline) for group in groups]
    texts = {"summary.csv": _csv(rows), "summary.tex": "\n".join(map(as_latex, results))}
    texts |= {name: _csv(rows) for name, rows in assessment.csv_rows.items()}
    if boards := [*assessment.lead_tables, *assessment.further_tables]:
        texts["leaderboard.tex"] = "\n".join(map(as_latex, boards))
    if witnesses := witness_rows(groups):
        texts["witnesses.csv"] = _csv(witnesses)
    claims = [claims_table(found)] if (found := verdicts(by_cost, outline)) else []
    return [*boards, *claims, *results], texts


def _csv(rows: Sequence[Mapping[str, object]]) -> str:
    frame = pd.DataFrame(rows).map(lambda cell: spreadsheet(cell) if isinstance(cell, str) else cell)
    return frame.to_csv(index=False, lineterminator="\n")


def _save_figures(sheets: Iterable[Sheet], folder: Path) -> list[Picture]:
    folder.mkdir(parents=True, exist_ok=True)
    pictures = []
    for sheet in sheets:
        save(sheet.figure, folder / f"{sheet.name}.png")
        save(sheet.figure, folder / f"{sheet.name}.pdf")
        pictures.append(
            Picture(sheet.name, sheet.title, sheet.caption, round(100 * sheet.figure.get_figwidth()))
        )
    # A figure of an earlier report must not pass for one of these runs.
    for path in folder.iterdir():
        if _OWN_FIGURE.fullmatch(path.name) and all(path.stem != picture.name for picture in pictures):
            path.unlink()
    return pictures


def _scope(groups: Sequence[RunGroup]) -> str:
    runs = counted(sum(len(group.records) for group in groups), "run")
    methods = counted(len({group.series for group in groups}), "method")
    return f"{runs} of {methods} on {counted(len({group.model for group in groups}), 'model')}."
