"""A table of plain text cells, and its forms for the terminal, Markdown and LaTeX."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from falsbench.report.text import MISSING, latex, markdown, printable


@dataclass(frozen=True)
class Table:
    """A line break in a heading is where it may wrap. Two columns of names go before the figures."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def is_text(self, column: int) -> bool:
        return column < 2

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


def show(table: Table) -> None:
    from rich import box, console, table as rich_table  # isort: skip

    drawn = rich_table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(table.headings):
        drawn.add_column(heading, justify="left" if table.is_text(column) else "right", overflow="fold")
    for row, cells in enumerate(table.rows):
        if row in table.section_starts:
            drawn.add_row()
        drawn.add_row(*map(for_terminal, cells))
    screen = console.Console(markup=False, emoji=False, highlight=False)
    if not screen.is_terminal:
        screen.width = 10_000  # a file or a pipe gets each row on one line
    for line in screen.render_lines(drawn, pad=False):
        print("".join(segment.text for segment in line).rstrip())
    for note in table.notes:
        print(for_terminal(note))


def as_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        line([markdown(heading.replace("\n", " ")) for heading in table.headings]),
        line([":--" if table.is_text(column) else "--:" for column in range(len(table.headings))]),
        *(line([markdown(cell) for cell in cells]) for cells in table.rows),
    ]
    return "\n\n".join([f"## {markdown(table.title)}", "\n".join(lines), *map(markdown, table.notes)])


def as_latex(table: Table) -> str:
    """A bare `tabular`, to put in one's own float. Its notes are comments."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex, cells)) + r" \\"

    columns = "".join("l" if table.is_text(column) else "r" for column in range(len(table.headings)))
    upper, lower = zip(*(heading.rpartition("\n")[::2] for heading in table.headings), strict=True)
    lines = [f"% {latex(text)}" for text in (f"{table.title}. Needs the package booktabs.", *table.notes)]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(upper), line(lower), r"\midrule"]
    for row, cells in enumerate(table.rows):
        lines += [r"\addlinespace", line(cells)] if row in table.section_starts else [line(cells)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
