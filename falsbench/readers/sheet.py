"""Tables of numbers in CSV files, as spreadsheets and other tools save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.readers.numerals import Numerals, evident_marks, is_numeral
from falsbench.readers.text import lines_of

_SEPARATORS = "\t;,| "  # the first that fits counts: beside a semicolon, a comma is decimal
_NAMED_SEPARATOR = re.compile(r'"?sep=(.)"?$', re.IGNORECASE)
_HEAD_LINES, _HEAD_CHARACTERS = 1000, 1 << 20  # in which the layout of a file must show
_CELLS_AT_ONCE = 100_000  # that are held as text
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z\d.+-][^\sa-z]*")  # such as #N/A, #WERT! and ####


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    width: int  # with them

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def is_marked(self) -> bool:
        """Whether it begins as a comment does."""
        first = self.cells[0]
        return first.startswith(("#", "%", "```")) and not (
            self.cell(1) and _SPREADSHEET_ERROR.fullmatch(first)
        )

    @property
    def numerals(self) -> int:
        return sum(map(is_numeral, self.cells))


class CsvSheet:
    """Rows of text. `head` has the first, among which are the titles and the header."""

    def __init__(self, data: bytes, file: str, is_header: Callable[[list[str]], bool] = bool) -> None:
        self.data, self.file = data, file
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise self.error(None, "this is a workbook; save its sheet as CSV")
        try:
            lines = lines_of(data).readlines(_HEAD_CHARACTERS)[:_HEAD_LINES]
        except UnicodeError as error:
            raise self.error(None, f"not valid text: {error}") from None
        if any("\0" in line for line in lines):
            raise self.error(None, "not a text file")
        named = _NAMED_SEPARATOR.match("".join(lines[:1]))
        self.separator = named[1] if named else _separator(lines, is_header)
        self.head = list(takewhile(lambda row: row.line <= len(lines), self.rows(2 if named else 1)))
        if not any(row.numerals for row in self.head):
            raise self.error(None, "there is no row of numbers" if self.head else "the file is empty")

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.file}{f', line {line}' if line else ''}: {cause}")

    def rows(self, start: int) -> Iterator[Row]:
        """Those that are not empty, from this line on."""
        reader, line = _split(islice(lines_of(self.data), start - 1, None), self.separator), start
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                while cells and not cells[-1]:
                    cells.pop()
                following = start + reader.line_num
                if following > line + 1 and any(map(self._swallows_rows, cells)):
                    raise self.error(
                        line, "a quote opens here, and takes in the rows below; remove or close it"
                    )
                if cells:
                    yield Row(line, cells, len(raw))
                line = following
        except csv.Error as error:
            raise self.error(line, f"not valid CSV: {error}; is a quote left open?") from None
        except UnicodeError as error:
            raise self.error(None, f"not valid text: {error}") from None

    def _swallows_rows(self, cell: str) -> bool:
        return any(_has_numbers(line.split(self.separator)) for line in cell.split("\n")[1:])

    def numerals(self, name: str = "") -> Numerals:
        return Numerals(self.file, self._has_thousands, name)

    @cached_property
    def _has_thousands(self) -> bool:
        return any(
            "." in cell and "," in cell and is_numeral(cell) for row in self.head for cell in row.cells
        )

    def usual_marks(self, start: int) -> set[str]:
        """The decimal marks in the head from this line on. With none to see, a point, but for semicolons."""
        cells = (cell for row in self.head if row.line >= start and not row.is_marked for cell in row.cells)
        return evident_marks(cells) or (set() if self.separator == ";" else {"."})


@dataclass(frozen=True)
class Body:
    """The rows of a sheet from `first` on, of which only the columns in `names` need hold numbers."""

    sheet: CsvSheet
    first: Row
    names: Mapping[int, str]  # by position
    width: int
    why_width: str

    def columns(self) -> list[Array]:
        marks = self.sheet.usual_marks(self.first.line)
        self._check_width(self.first)
        if marks == {"."} and (columns := self._plain_columns()):
            return columns
        numerals = {position: self.sheet.numerals(name) for position, name in self.names.items()}
        rows = self.rows()
        while block := list(islice(rows, 1 + _CELLS_AT_ONCE // self.width)):
            lines = [row.line for row in block]
            for position, column in numerals.items():
                column.extend([row.cell(position) for row in block], lines)
        return [numerals.pop(position).values(marks) for position in self.names]

    def _plain_columns(self) -> list[Array] | None:
        """By numpy's parser, which takes only rows of one width, with plain numbers where they are read."""
        fields = [
            (str(position), float if position in self.names else "U1") for position in range(self.width)
        ]
        with suppress(ValueError):
            table = np.loadtxt(
                lines_of(self.sheet.data),
                np.dtype(fields),
                comments=None,
                delimiter=self.sheet.separator.strip(" ") or None,
                skiprows=self.first.line - 1,
                ndmin=1,
            )
            columns = [table[str(position)] for position in self.names]
            if all(np.isfinite(column).all() for column in columns):
                return columns
        return None

    def rows(self) -> Iterator[Row]:
        for row in self.sheet.rows(self.first.line):
            if not (row.is_marked and self._is_comment(row)):
                self._check_width(row)
                yield row

    def error(self, index: int, cause: str) -> InputError:
        return self.sheet.error(next(islice(self.rows(), index, None)).line, cause)

    def _is_comment(self, row: Row) -> bool:
        """In a column that is not read, # may begin a note, as in `#2 pump on`."""
        return 0 in self.names or not any(is_numeral(row.cell(position)) for position in self.names)

    @cached_property
    def _least_width(self) -> int:
        """Notes at the end of a row may be left out. If a number is, no one knows which."""
        if self.sheet.separator == " ":
            return self.width
        return max((k + 1 for k, cell in enumerate(self.first.cells) if is_numeral(cell)), default=0)

    def _check_width(self, row: Row) -> None:
        separator, found = self.sheet.separator, len(row.cells)
        if separator == "," and row.width > max(self.width, self.first.width) and row.cells[-1].isdigit():
            # A decimal comma may have pushed digits into a column of notes.
            found = found if is_numeral(self.first.cell(found - 1)) else row.width
        if found > self.width or (found if separator == " " else row.width) < self._least_width:
            hint = ""
            if separator == " ":
                hint = "; where spaces separate the columns, put a text with spaces between quotes"
            elif separator == "," and found > self.width:
                hint = "; write decimals with a point, or separate with semicolons"
            raise self.sheet.error(
                row.line, f"expected {self.width} values, {self.why_width}, found {found}{hint}"
            )


def _split(lines: Iterable[str], separator: str):  # type: ignore[no-untyped-def]  # csv does not name its type
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _has_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and any(is_numeral(cell.strip()) for cell in cells)


def _separator(lines: list[str], is_header: Callable[[list[str]], bool]) -> str:
    """A title may fit another one, so that the best fit alone does not decide."""
    fits, headed = dict.fromkeys(_SEPARATORS, 0), {}
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            rows = [cells for line in lines for cells in _split([line], separator)]
            fits[separator] = sum(
                _has_numbers(cells) and not cells[0].startswith(("#", "%")) for cells in rows
            )
            if any(map(_has_numbers, rows)) and any(map(is_header, rows)):
                headed[separator] = fits[separator]
    fits = headed or fits
    return next(separator for separator, fit in fits.items() if 2 * fit >= max(fits.values()))
