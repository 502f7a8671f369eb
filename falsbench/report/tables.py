"""A table of plain text cells, and its forms for the terminal, Markdown and LaTeX."""

import math
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rich.cells import cell_len

from falsbench.report.text import MISSING, latex, markdown, printable

Figures = dict[str, Any]  # a row of a CSV file: names and numbers in full precision, by column
_ASIDE = re.compile(r" (?=[\[(])")
_LATEX_ROWS, _LATEX_DOUBLE_ROWS = 32, 20  # that fit a page, across which a `tabular` cannot break
_LATEX_LEVEL_COLUMNS = 7  # beyond that, the headings of a compact table are turned
# It shrinks to the page, with room left for a caption, in a document that has loaded graphicx.
_FITTED = r"""{\footnotesize\setlength{\tabcolsep}{2.5pt}\sbox0{%
TABULAR}%
\ifdefined\resizebox
\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
\ifdim\dimexpr\ht0+\dp0>0.88\textheight\sbox0{\resizebox*{!}{0.88\textheight}{\usebox0}}\fi
\fi\noindent\usebox0}
"""
_MARKDOWN_MARKS = {"best": "**<ins>{}</ins>**", "tied": "**{}**"}
_LATEX_MARKS = {"best": r"\underline{{\textbf{{{}}}}}", "tied": r"\textbf{{{}}}"}


@dataclass(frozen=True)
class TextTable:
    """A line break in a heading is where it may wrap. Some columns of `names` go before the figures."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    names: int = 2
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)  # "best" or "tied", by row and column

    def is_text(self, column: int) -> bool:
        return column < self.names

    def parts(self, row: int, column: int) -> tuple[str, str]:
        """A cell's figure, and what stands in brackets behind it."""
        cell = self.rows[row][column]
        figure, *aside = [cell] if self.is_text(column) else _ASIDE.split(cell, maxsplit=1)
        return figure, "".join(aside)

    @property
    def heading_rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(heading.rpartition("\n")[::2] for heading in self.headings), strict=True))

    @cached_property
    def section_starts(self) -> set[int]:
        """The rows with a rule above: where the task changes, unless each has a single row."""
        starts = {row for row in range(1, len(self.rows)) if self.rows[row][0] != self.rows[row - 1][0]}
        return starts if len(starts) < len(self.rows) - 1 else set()


def for_terminal(text: str) -> str:
    """Without control characters, and in what the output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    plain = printable(text).replace("∞", "inf").replace(MISSING, "-")
    return plain.encode(encoding, "backslashreplace").decode(encoding)


def show(table: TextTable) -> None:
    """A table too wide for the terminal comes in parts, each with the names. A pipe gets whole rows."""
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    rows = [[for_terminal(cell) for cell in cells] for cells in (*table.heading_rows, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    parts = [[*range(table.names)]]
    for column in range(table.names, len(widths)):
        if len(parts[-1]) > table.names and sum(widths[k] + 2 for k in parts[-1]) + widths[column] > room:
            parts.append([*range(table.names)])
        parts[-1].append(column)

    def padded(cell: str, column: int) -> str:
        padding = " " * (widths[column] - cell_len(cell))
        return cell + padding if table.is_text(column) else padding + cell

    for part in parts if table.rows else []:
        upper, lower, *lines = ("  ".join(padded(row[k], k) for k in part).rstrip() for row in rows)
        lines = ["\n" * (row in table.section_starts) + line for row, line in enumerate(lines)]
        print(upper, lower, "-" * cell_len(lower), *lines, "", sep="\n")
    for note in table.notes:
        print(for_terminal(note))


def as_markdown(table: TextTable) -> str:
    """Without its title."""

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    def cell(row: int, column: int) -> str:
        if not (mark := table.marks.get((row, column))):
            return markdown(table.rows[row][column])
        figure, aside = map(markdown, table.parts(row, column))
        return f"{_MARKDOWN_MARKS[mark].format(figure)} {aside}".rstrip()

    columns = range(len(table.headings))
    lines = [
        line([markdown(heading.replace("\n", " ")) for heading in table.headings]),
        line([":--" if table.is_text(column) else "--:" for column in columns]),
        *(line([cell(row, column) for column in columns]) for row in range(len(table.rows))),
    ]
    return "\n\n".join(["\n".join(lines), *map(markdown, table.notes)])


def as_latex(table: TextTable) -> str:
    """A `tabular`, with intervals below their figures to save width. Notes are comments.

    A long table comes as several, between which a page may break.
    """
    rows = [list(_latex_rows(table, row)) for row in range(len(table.rows))]
    step = _LATEX_DOUBLE_ROWS if any(row[1:] for row in rows) else _LATEX_ROWS
    headings = [_latex_row(map(latex, cells)) for cells in table.heading_rows]
    parts = [
        _tabular(table, headings, ["\n\\addlinespace\n".join("\n".join(row) for row in rows[k : k + step])])
        for k in range(0, max(len(rows), 1), step)
    ]
    return _comments(table, "package booktabs") + "\\par\\medskip\n".join(parts)


def as_compact_latex(table: TextTable) -> str:
    """One `tabular` with a line to a row, its marks, and what is in parentheses as a superscript."""

    def heading(column: int) -> str:
        lines = r"\\".join(map(latex, table.headings[column].split("\n")))
        has_intervals = any("[" in cells[column] for cells in table.rows)
        if table.is_text(column) or has_intervals or len(table.headings) <= _LATEX_LEVEL_COLUMNS:
            return rf"\shortstack[{'l' if table.is_text(column) else 'r'}]{{{lines}}}"
        return rf"\rotatebox{{90}}{{\shortstack[l]{{{lines}}}}}"

    def cell(row: int, column: int) -> str:
        figure, aside = map(latex, table.parts(row, column))
        marked = _LATEX_MARKS.get(table.marks.get((row, column), ""), "{}").format(figure)
        if aside.startswith("("):
            return rf"{marked}\textsuperscript{{{aside}}}"
        return f"{marked} {aside}".rstrip()

    columns = range(len(table.headings))
    rows = [_latex_row(cell(row, column) for column in columns) for row in range(len(table.rows))]
    tabular = _tabular(table, [_latex_row(map(heading, columns))], rows)
    return _comments(table, "packages booktabs and graphicx") + tabular


def _latex_rows(table: TextTable, row: int) -> Iterator[str]:
    figures, asides = zip(*(table.parts(row, column) for column in range(len(table.headings))), strict=True)
    yield _latex_row(map(latex, figures))
    if any(asides):
        yield _latex_row(map(latex, asides))


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(table: TextTable, headings: Sequence[str], rows: Sequence[str]) -> str:
    columns = "".join("l" if table.is_text(column) else "r" for column in range(len(table.headings)))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *headings, r"\midrule", *rows, r"\bottomrule"]
    return _FITTED.replace("TABULAR", "\n".join([*lines, r"\end{tabular}"]))


def _comments(table: TextTable, needs: str) -> str:
    return "".join(f"% {latex(text)}\n" for text in (f"{table.title}. Needs the {needs}.", *table.notes))
