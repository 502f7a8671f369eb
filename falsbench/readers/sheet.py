"""Tables of numbers in CSV files, as spreadsheets and other tools save them."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import Array
from falsbench.readers.text import decode

_SEPARATORS = "\t;,| "  # the first that fits counts: beside a semicolon, a comma is decimal
_SAMPLED_LINES = 60
_NAMED_SEPARATOR = re.compile(r'\A"?sep=(.)"?$', re.IGNORECASE | re.MULTILINE)
_DIGITS = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?|[-+]?(nan|inf)|#[\w/]+[!?A]", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\[.*\]|(?<=\s)\(.*\))$")
_TIME_NAMES = ("t", "time")
_TRUTHS = {"true": 1.0, "false": 0.0}


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end


class Sheet:
    """`rows` run from the first that has numbers. `above` are the titles and headers before it."""

    def __init__(self, data: bytes, file: str) -> None:
        self.file = file
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise self.error(None, "this is a workbook; save its sheet as CSV")
        try:
            text = decode(data)
        except InputError as error:
            raise self.error(None, str(error)) from None
        named = _NAMED_SEPARATOR.match(text)
        text = text[named.end() if named else 0 :]
        self._separator = named[1] if named else _separator(text)
        try:
            rows = list(_rows(text, self._separator))
        except csv.Error as error:
            raise self.error(None, f"not valid CSV: {error}") from None
        if (first := _first_of_numbers(rows)) is None:
            raise self.error(None, "there is no row of numbers" if rows else "the file is empty")
        self.above, self.rows = rows[:first], [row for row in rows[first:] if not _is_comment(row)]

    def error(self, row: Row | None, cause: str) -> InputError:
        return InputError(f"{self.file}{f', line {row.line}' if row else ''}: {cause}")

    def is_number(self, cell: str) -> bool:
        return any(_value(_plain(cell), mark) is not None for mark in ".,")

    def check_width(self, rows: list[Row], width: int, reason: str) -> None:
        for row in rows:
            if (found := len(row.cells)) != width:
                is_split = found > width and self._separator == ","
                hint = "; write decimals with a point, or separate with semicolons" if is_split else ""
                raise self.error(row, f"expected {width} values, {reason}, found {found}{hint}")

    def column(self, rows: list[Row], position: int, name: str = "") -> Array:
        cells = [row.cells[position] if position < len(row.cells) else "" for row in rows]
        if self._decimal_mark == "." and "_" not in "".join(cells):
            with suppress(ValueError):  # all at once, which is much faster
                if np.isfinite(numbers := np.array(cells, float)).all():
                    return numbers
        return np.array([self.number(row, position, name) for row in rows])

    def number(self, row: Row, position: int, name: str = "") -> float:
        cell = row.cells[position] if position < len(row.cells) else ""
        where, text = f"column {name or position + 1}", _plain(cell)
        if not text:
            raise self.error(row, f"{where} is empty")
        if text.lower() in _TRUTHS:
            return _TRUTHS[text.lower()]
        if self._decimal_mark is None and _value(text, ".") != _value(text, ","):
            advice = "save the file with commas between columns, decimal points, and no marks for thousands"
            raise self.error(row, f"{where}: {cell} may have decimals or thousands; {advice}")
        if (value := _value(text, self._decimal_mark or ".")) is None:
            mixed = f"; other numbers here have a decimal {'comma' if self._decimal_mark == ',' else 'point'}"
            hint = mixed if _value(text, ".") is not None or _value(text, ",") is not None else ""
            raise self.error(row, f"{where}: expected a finite number, found {cell[:40]!r}{hint}")
        return value

    @cached_property
    def _decimal_mark(self) -> str | None:
        """By the first number that can be read in one way only. None if `1,200` is all there is to go by."""
        is_unclear = False
        for cell in (cell for row in self.rows for cell in row.cells if "," in cell or "." in cell):
            marks = [mark for mark in ".," if _value(_plain(cell), mark) is not None]
            if len(marks) == 1:
                return marks[0]
            is_unclear = is_unclear or (bool(marks) and ("," in cell or self._separator == ";"))
        return None if is_unclear else "."


@dataclass(frozen=True)
class Columns:
    """A sheet whose header names its columns. Those that are never asked for may hold text."""

    sheet: Sheet

    @cached_property
    def names(self) -> list[str]:
        """Of several rows of headings, such as groups, names and units, the one that names the time."""
        sheet = self.sheet
        headings = [
            [cell.lstrip("#% ") for cell in row.cells if cell not in ("#", "%")] for row in sheet.above
        ]
        timed = [cells for cells in headings if len(cells) > 1 and {*map(_bare, cells)} & {*_TIME_NAMES}]
        if not headings:
            raise sheet.error(sheet.rows[0], "expected a header that names the columns, as in t,x,y")
        names = (timed or headings)[-1]
        if wide := [row for row in sheet.rows if len(row.cells) > len(names)]:
            sheet.check_width(wide, len(names), "one for each name of the header")
        return names

    def find(self, name: str, others: Collection[str] = ()) -> str | None:
        """The heading for a name: itself, or one that differs only by case or by a unit, as `X [m]` does.

        A heading that is one of the `others` stands for that.
        """
        near = [each for each in self.names if _bare(each) == name.lower() and each not in others]
        found = [each for each in self.names if each == name] or near
        if len(found) > 1:
            raise self.sheet.error(self.sheet.above[-1], f"{len(found)} columns are called {name}")
        return found[0] if found else None

    def __getitem__(self, name: str) -> Array:
        if (heading := self.find(name)) is None:
            raise self.sheet.error(None, unknown("column", name, filter(None, self.names)))
        return self.sheet.column(self.sheet.rows, self.names.index(heading), heading)

    @cached_property
    def time_name(self) -> str:
        exact = [name for name in _TIME_NAMES if name in self.names]
        if (heading := next(filter(None, exact or map(self.find, _TIME_NAMES[::-1])), None)) is None:
            raise self.sheet.error(
                None, f"no column is called t or time; found {', '.join(self.names)[:200]}"
            )
        if (unit := _UNIT.search(heading)) and unit[1][1:-1].lower() in ("ms", "us", "µs", "ns"):
            raise self.sheet.error(None, f"{heading} would be read as it stands; convert it, or call it t")
        return heading

    def times(self, may_repeat: bool = False) -> Array:
        """The column `t` or `time`, which must rise. A time that is repeated marks a jump."""
        times = self[self.time_name]
        steps = np.diff(times)
        if len(falls := np.flatnonzero(steps < 0 if may_repeat else steps <= 0)):
            before, after = times[falls[0] : falls[0] + 2]
            cause = f"times must rise, but {after:.12g} follows {before:.12g}"
            raise self.sheet.error(self.sheet.rows[falls[0] + 1], cause)
        return times


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    for raw in reader:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("```"):
            yield Row(reader.line_num, cells)


def _separator(text: str) -> str:
    """A title may fit another one, so that the best fit alone does not decide."""
    sample = "".join(islice(io.StringIO(text), _SAMPLED_LINES))
    fits = dict.fromkeys(_SEPARATORS, 0)
    for separator in fits:
        with suppress(csv.Error):
            rows = _rows(sample, separator)
            fits[separator] = sum(len(row.cells) > 1 and _count_numbers(row) > 0 for row in rows)
    return next(separator for separator, fit in fits.items() if 2 * fit >= max(fits.values()))


def _first_of_numbers(rows: list[Row]) -> int | None:
    """One number may belong to a title, as in `Run, 7`. Right above the others, it is a row with a fault."""
    first = next((k for least in (2, 1) for k, row in enumerate(rows) if _count_numbers(row) >= least), None)
    while first and _count_numbers(rows[first - 1]):
        first -= 1
    return first


def _is_comment(row: Row) -> bool:
    """A spreadsheet's errors, such as #N/A and #DIV/0!, are none."""
    return bool(re.match(r"%|#(?![A-Z/0]+[!?]?$|#+$)", row.cells[0]))


def _count_numbers(row: Row) -> int:
    return 0 if _is_comment(row) else sum(bool(_DIGITS.fullmatch(_plain(cell))) for cell in row.cells)


def _plain(cell: str) -> str:
    """Full-width digits, odd spaces and dashes become the usual ones. A superscript does not."""
    if cell.isascii() or any(unicodedata.category(character) == "No" for character in cell):
        return cell
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).replace("’", "'")


def _value(text: str, mark: str) -> float | None:
    """With this decimal mark. The other mark, a space or an apostrophe may separate thousands."""
    group = "[,' ]" if mark == "." else "[.' ]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    if not re.fullmatch(rf"[-+]?(?:{whole})(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?", text):
        return None
    with suppress(ValueError):
        if math.isfinite(value := float(re.sub(group, "", text).replace(mark, "."))):
            return value
    return None


def _bare(heading: str) -> str:
    return _UNIT.sub("", heading).lower() if not re.search(r"\w\[\d+\]$", heading) else heading.lower()
