"""The columns of a trace by their names, from a CSV file or from a table in memory."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from falsbench.errors import InputError, at, unknown
from falsbench.formulas.numeric import Array
from falsbench.limits import MAX_TRACE_ROWS, MAX_TRACE_VALUES, check_count
from falsbench.readers.numerals import is_numeral
from falsbench.readers.sheet import Body, CsvSheet, Row

_INDEX = r"[\[(][\d, ]+[\])]$"  # x[2] has no unit
_UNIT = re.compile(rf"(?:\s+|(?<=\w)(?!{_INDEX}))(\[[^\[]*\]|\((?:[^()]|\([^()]*\))*\))$")
_SECONDS = re.compile(r"(in )?(s|secs?|seconds?|sek)?\.?|-", re.IGNORECASE)
_OTHER_TIME_UNIT = re.compile(
    r"\b([mµμunp]s(ecs?)?|(milli|micro|nano)\w*|min(ute)?s?|h|hrs?|hours?|d|days?)\b", re.IGNORECASE
)


class Columns(ABC):
    """Those that are never asked for may hold text."""

    source: str
    names: list[str]

    def read(self, headings: Sequence[str]) -> Array:
        """The times, and these columns beside them. A time that is repeated marks a jump."""
        headings = [self.time_name, *map(self._heading, headings)]
        rows = np.column_stack(self._numbers(headings))
        times = rows[:, 0]
        for k in np.flatnonzero(times[1:] < times[:-1])[:1]:
            cause = f"times must rise, but {times[k + 1]:.12g} follows {times[k]:.12g}"
            raise self._error_in_row(headings, int(k) + 1, cause)
        return rows

    def find(self, name: str, others: Collection[str] = ()) -> str | None:
        """The heading for a name: itself, or one that differs by a unit, or also by case, as `X [m]` does.

        A heading that is one of the `others` stands for that.
        """
        free = [
            each for each in self.names if each not in others and without_unit(each) not in {*others} - {name}
        ]
        found = (
            [each for each in self.names if each == name]
            or [each for each in free if without_unit(each) == name]
            or [each for each in free if without_unit(each).lower() == name.lower()]
        )
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are called {name}: {', '.join(found)[:200]}")
        return found[0] if found else None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    @cached_property
    def time_name(self) -> str:
        if (position := _time_position(self.names)) is None:
            raise self.error(f"no column is called t or time; found {', '.join(self.names)[:200]}")
        heading = self.names[position]
        self.find(without_unit(heading))  # refuses a second of that name
        for rival in (name for name in self.names if without_unit(name).lower() == "time"):
            # A trace that we write begins with t, and its model may have a variable called time.
            if heading == "t" and (position > 0 or _UNIT.search(rival)):
                raise self.error(f"both t and {rival} may be the time; rename the one that is not")
        if (unit := _UNIT.search(heading)) and not _SECONDS.fullmatch(unit[1][1:-1].strip()):
            raise self._not_in_seconds(heading)
        return heading

    def _not_in_seconds(self, heading: str) -> InputError:
        advice = "convert it, or take its unit away if bounds and models count in that unit too"
        return self.error(f"{heading} is not in seconds; {advice}")

    def _heading(self, name: str) -> str:
        if (heading := self.find(name)) is None:
            raise self.error(unknown("column", name, filter(None, self.names)))
        return heading

    @abstractmethod
    def _numbers(self, headings: list[str]) -> list[Array]: ...

    @abstractmethod
    def _error_in_row(self, headings: list[str], index: int, cause: str) -> InputError: ...


class SavedColumns(Columns):
    """Of a CSV file. Titles may stand above its header, and units or comments below."""

    def __init__(self, data: bytes, file: str) -> None:
        self.source, self._sheet = file, CsvSheet(data, file, _names_time)
        header = self._header()
        self.names = self._headings(header)
        time = self.names.index(self.time_name)
        below = [row for row in self._sheet.head if row.line > header.line]
        if (first := next((row for row in below if _is_sample(row, time)), None)) is None:
            raise self._sheet.error(header.line, "there is no row of numbers below this header")
        self._first = first
        for row in self._sheet.head:
            if header.line - 1 <= row.line < first.line and row is not header:
                self._check_units(row, time, is_above=row.line < header.line)

    def _header(self) -> Row:
        """The last row that names the time before a time follows; a comment only if there is no other."""
        header, time = None, 0
        for row in self._sheet.head:
            if _names_time(headings := self._headings(row)):
                if header is None or header.is_marked or not row.is_marked:
                    header, time = row, _time_position(headings) or 0
            elif header and is_numeral(row.cell(time)) and not row.is_marked:
                break
        top, *_ = rows = self._sheet.head
        if top.numerals == len(top.cells) > 1 and (header is None or len(top.cells) == len(header.cells)):
            raise self._sheet.error(top.line, "expected a header that names the columns, as in t,x,y")
        return header or max(rows, key=lambda row: (not row.numerals, len(row.cells)))

    def _headings(self, row: Row) -> list[str]:
        cells = row.cells
        if self._sheet.separator == " ":
            cells = []
            for cell in row.cells[row.cells[0] in ("#", "%") :]:
                is_unit = cells and (cell.startswith(("(", "[")) or re.search(r"[\[(][^\])]*$", cells[-1]))
                cells.append(f"{cells.pop()} {cell}" if is_unit else cell)
        return [unicodedata.normalize("NFC", cell.lstrip("#% \ufeff")) for cell in cells]

    def _check_units(self, row: Row, time: int, is_above: bool) -> None:
        cells = [cell for cell in row.cells if self._sheet.separator != " " or cell not in ("#", "%")]
        if time < len(cells) and (unit := _OTHER_TIME_UNIT.search(cells[time])):
            is_alone = unit[0] == cells[time].strip("#%([]) ")
            if is_alone or not (is_above or row.is_marked):
                raise self._not_in_seconds(f"{self.time_name} ({unit[0]})")

    def _body(self, headings: list[str]) -> Body:
        names = {self.names.index(heading): heading for heading in headings}
        return Body(self._sheet, self._first, names, len(self.names), "one for each name of the header")

    def _numbers(self, headings: list[str]) -> list[Array]:
        body, data = self._body(headings), self._sheet.data
        rows = max(data.count(b"\n"), data.count(b"\r")) - self._first.line + 1
        with at(self.source):
            check_count(rows, MAX_TRACE_ROWS, "rows")
            check_count(rows * len(body.names), MAX_TRACE_VALUES, "numbers in the columns that are read")
        columns = dict(zip(body.names.values(), body.columns(), strict=True))
        return [columns[heading] for heading in headings]

    def _error_in_row(self, headings: list[str], index: int, cause: str) -> InputError:
        return self._body(headings).error(index, cause)


class FrameColumns(Columns):
    """Of a DataFrame or a mapping. Rows are counted from 0."""

    source = "trace"

    def __init__(self, table: object) -> None:
        if not hasattr(table, "items"):
            raise self.error(f"expected a DataFrame, a mapping or a path, not {type(table).__name__}")
        named = [(str(name), column) for name, column in table.items()]
        index = getattr(table, "index", None)
        if isinstance(index_name := getattr(index, "name", None), str) and index_name not in dict(named):
            named.append((index_name, index))
        self.names, self._columns = [name for name, _ in named], dict(named)

    def _numbers(self, headings: list[str]) -> list[Array]:
        columns = [self._column(heading) for heading in headings]
        for heading, column in zip(headings, columns, strict=True):
            if len(column) != len(columns[0]):
                raise self.error(f"there are {len(columns[0])} times, but {len(column)} values of {heading}")
        return columns

    def _column(self, name: str) -> Array:
        column = self._columns[name]
        try:
            given = np.asarray(column)
            if given.dtype.kind in "mM":
                since = given if given.dtype.kind == "m" else given - given[:1]
                given = since / np.timedelta64(1, "s")
            if given.dtype.kind == "c":
                raise TypeError("they are complex")
            values = np.asarray(given, float)
        except (TypeError, ValueError) as error:
            raise self.error(f"column {name}: expected numbers ({error})") from None
        if values.ndim != 1 or not len(values):
            raise self.error(f"column {name}: expected a list of one or more numbers")
        if np.ma.isMaskedArray(column):
            values = np.where(column.mask, np.nan, values)
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.error(f"row {k}: column {name}: expected a finite number, found {values[k]}")
        return values

    def _error_in_row(self, headings: list[str], index: int, cause: str) -> InputError:
        return self.error(f"row {index}: {cause}")


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def _time_position(headings: list[str]) -> int | None:
    """T is also a temperature, so it counts only in the first column, and if no other speaks of time."""
    bare = [without_unit(heading) for heading in headings]
    lower = [name.lower() for name in bare]
    for name, spellings in (("t", headings), ("time", headings), ("time", lower), ("t", bare)):
        if name in spellings:
            return spellings.index(name)
    return 0 if bare[:1] == ["T"] and not any("time" in name for name in lower) else None


def _names_time(cells: list[str]) -> bool:
    if any(is_numeral(cell.strip()) for cell in cells):
        return False
    return len(cells) > 1 and _time_position([cell.strip().lstrip("#% \ufeff") for cell in cells]) is not None


def _is_sample(row: Row, time: int) -> bool:
    """Also one with a fault, which is then refused. Only units and comments are passed over."""
    if row.is_marked:
        return time > 0 and is_numeral(row.cell(time))
    return row.numerals > 0 or row.cell(time)[:1].isdigit()
