"""A finished report as a web page and as Markdown. All of its text is plain: each format escapes it."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from falsbench.report.analysis.outline import Outline
from falsbench.report.pages import render
from falsbench.report.tables import TextTable, as_markdown
from falsbench.report.text import counted, markdown, printable


class Picture(NamedTuple):
    name: str
    title: str
    caption: str
    width: int  # in CSS pixels


@dataclass(frozen=True)
class Fold:
    """Its contents are shown in the order of these fields. Unless it `is_open`, a click unfolds them."""

    title: str
    tables: Sequence[TextTable] = ()
    lines: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    parts: Sequence["Fold"] = ()
    notes: Sequence[str] = ()
    is_open: bool = False

    def __bool__(self) -> bool:
        return any((self.tables, self.lines, self.pictures, self.parts, self.notes))


@dataclass(frozen=True)
class Document:
    outline: Outline
    answer: str
    remarks: Sequence[str]  # that qualify it
    warnings: Sequence[str]
    picture: Picture | None  # of the answer
    scope: str
    sections: Sequence[Fold]
    files: Sequence[str]

    def html(self) -> str:
        return render("document/index.html", vars(self))

    def markdown(self) -> str:
        blocks = [f"# {markdown(self.outline.title)}", f"**{markdown(self.answer)}**"]
        blocks += [markdown(" ".join(self.remarks))] * bool(self.remarks)
        if len(self.warnings) > 1:
            blocks += _section(Fold(counted(len(self.warnings), "warning"), notes=self.warnings))
        else:
            blocks += map(markdown, self.warnings)
        blocks += [*(_picture(self.picture) if self.picture else ()), markdown(self.scope)]
        if command := self.outline.command:
            blocks += ["The experiment's command:", "    " + " ".join(command.split())]
        return "\n\n".join([*blocks, *(block for each in self.sections for block in _section(each))]) + "\n"


def _section(section: Fold) -> Iterator[str]:
    if section.is_open:
        yield f"## {markdown(section.title)}"
    else:
        yield f"<details><summary>{html.escape(printable(section.title), quote=False)}</summary>"
    for table in section.tables:
        if table.title != section.title:
            yield f"### {markdown(table.title)}"
        yield as_markdown(table)
    if section.lines:
        yield "\n".join(f"- {markdown(line)}" for line in section.lines)
    for picture in section.pictures:
        yield from _picture(picture)
    for part in section.parts:
        yield from _section(part)
    yield from map(markdown, section.notes)
    if not section.is_open:
        yield "</details>"


def _picture(picture: Picture) -> list[str]:
    return [f"![{picture.name}](figures/{picture.name}.png)", markdown(f"{picture.title}. {picture.caption}")]
