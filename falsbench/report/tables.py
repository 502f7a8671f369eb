"""A table of plain text cells, and its forms for the terminal, Markdown and LaTeX."""

import math
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rich.cells import cell_len

from falsbench.report.text import MISSING, latex, markdown, printable

Figures = dict[str, Any]  # a row of a CSV file: names and numbers in full precision, by column


@dataclass(frozen=True)
class TextTable:
    """A line break in a heading is where it may wrap. Two columns of names go before the figures."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def is_text(self, column: int) -> bool:
        return column < 2

    @property
    def heading_rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(heading.rpartition("\n")[::2] for heading in self.headings), strict=True))

    @cached_property
    def section_starts(self) -> set[int]:
        """The rows with a rule above: where the model changes, unless each has a single row."""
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
    parts = [[0, 1]]
    for column in range(2, len(widths)):
        if len(parts[-1]) > 2 and sum(widths[k] + 2 for k in parts[-1]) + widths[column] > room:
            parts.append([0, 1])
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
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        line([markdown(heading.replace("\n", " ")) for heading in table.headings]),
        line([":--" if table.is_text(column) else "--:" for column in range(len(table.headings))]),
        *(line([markdown(cell) for cell in cells]) for cells in table.rows),
    ]
    return "\n\n".join([f"## {markdown(table.title)}", "\n".join(lines), *map(markdown, table.notes)])


def as_latex(table: TextTable) -> str:
    """A bare `tabular`, with intervals below their figures to save width. Notes are comments."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex, cells)) + r" \\"

    columns = "".join("l" if table.is_text(column) else "r" for column in range(len(table.headings)))
    lines = [f"% {latex(text)}" for text in (f"{table.title}. Needs the package booktabs.", *table.notes)]
    lines += [r"{\footnotesize\setlength{\tabcolsep}{3pt}%", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [*map(line, table.heading_rows), r"\midrule"]
    for row, cells in enumerate(table.rows):
        pairs = [(cell, "", "") if table.is_text(k) else cell.partition(" [") for k, cell in enumerate(cells)]
        intervals = [bracket.strip() + rest for _, bracket, rest in pairs]
        lines += [r"\addlinespace"] if row else []
        lines += [line([figure for figure, _, _ in pairs]), *([line(intervals)] if any(intervals) else [])]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", ""])
