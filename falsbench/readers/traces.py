"""Recorded traces, from a table in memory or a CSV file, and what a formula makes of them."""

import os
import re
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.expression import Expr, symbol, symbols
from falsbench.formulas.numeric import Array
from falsbench.model.inputs import TIME, Signal
from falsbench.readers.sheet import Columns, Sheet
from falsbench.readers.text import formula_text, read_bytes
from falsbench.temporal.formula import Formula
from falsbench.temporal.parser import parse_formula
from falsbench.temporal.samples import Samples
from falsbench.temporal.verdict import Verdict

MAX_TRACE_BYTES = 256 << 20
_UNIT = re.compile(r"\s*\[\D*\]$|\s+\(.*\)$")


class _Table(Protocol):
    @property
    def names(self) -> list[str]: ...

    @property
    def time_name(self) -> str: ...

    def times(self, may_repeat: bool) -> Array: ...

    def __getitem__(self, name: str) -> Array: ...


def monitor(
    formula: str | os.PathLike[str], trace: Any, shape: str = "linear", name: str | None = None
) -> Verdict:
    """Judge a trace by a formula of signal temporal logic.

    `trace` is a DataFrame or a mapping of columns, one of which is `t` or `time`, or the path of a CSV file.
    `formula` may be a Breach file, or its text. `name` picks one of its formulas, in place of the last.
    """
    is_file = isinstance(trace, str | os.PathLike)
    table: _Table = (
        Columns(Sheet(read_bytes(trace, MAX_TRACE_BYTES), str(trace))) if is_file else _Frame(trace)
    )
    parsed = read_formula(formula, _names(table), name=name)
    read = [each for each in symbols(parsed.compared) if each != TIME]
    rows = np.column_stack([table.times(may_repeat=True), *(table[each] for each in read)])
    return Verdict(parsed, Samples([TIME, *read], rows, shape).readings(parsed.compared))


def read_formula(given: object, names: Mapping[str, Expr], **options: Any) -> Formula:
    """From its text, or from the file that it names."""
    where, text = formula_text(given, "formula")
    try:
        return parse_formula(text, names, **options)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_signals(path: str, shapes: Mapping[str, str]) -> tuple[dict[str, Signal], list[str]]:
    """For each input, the column of its name as a signal of its shape. Also the columns that are left."""
    table = Columns(Sheet(read_bytes(path, MAX_TRACE_BYTES), path))
    headings = {name: table.find(name, shapes) for name in shapes}
    for name in (name for name, heading in headings.items() if heading is None):
        raise InputError(f"{path}: no column for the input {name}; found {', '.join(table.names)[:200]}")
    times = table.times(may_repeat=True)
    signals = {name: _signal(times, table[name], shape) for name, shape in shapes.items()}
    return signals, [name for name in table.names if name not in ("", table.time_name, *headings.values())]


def _signal(times: Array, values: Array, shape: str) -> Signal:
    """Rows with one time are a jump. The first of them moves back by less than counts as an instant."""
    is_first, is_last = np.append(True, np.diff(times) > 0), np.append(np.diff(times) > 0, True)
    final = values[times.searchsorted(times, "right") - 1]
    leads_up = is_first & (values != final) & (times > 0) & (shape != "step")
    kept = is_last | leads_up
    return Signal(np.where(leads_up, np.nextafter(times, 0), times)[kept], values[kept], shape)


def _names(table: _Table) -> dict[str, Expr]:
    """A column also goes by its heading without a unit, and by that in lower case."""
    names: dict[str, Expr] = {}
    for spell in (str, lambda text: _UNIT.sub("", text), lambda text: _UNIT.sub("", text).lower()):
        for heading in filter(None, table.names):
            names.setdefault(spell(heading), symbol(TIME if heading == table.time_name else heading))
    return {**names, TIME: symbol(TIME)}


class _Frame:
    """A DataFrame or a mapping of columns. Rows are counted from 0."""

    def __init__(self, table: Any) -> None:
        if not hasattr(table, "items"):
            raise InputError(f"trace: expected a DataFrame, a mapping or a path, not {type(table).__name__}")
        self._columns = [(str(name), column) for name, column in table.items()]
        if isinstance(index_name := getattr(getattr(table, "index", None), "name", None), str):
            self._columns += [(index_name, table.index)] * (index_name not in table)
        self.names = [name for name, _ in self._columns]
        times = [name for name in self.names if _UNIT.sub("", name).lower() == "time"]
        if TIME not in self.names and not times:
            raise InputError(f"trace: no column is called t or time; found {', '.join(self.names)[:200]}")
        self.time_name = TIME if TIME in self.names else times[0]

    def times(self, may_repeat: bool) -> Array:
        times = self[self.time_name]
        if len(falls := np.flatnonzero(times[1:] < times[:-1] if may_repeat else times[1:] <= times[:-1])):
            before, after = times[falls[0] : falls[0] + 2]
            cause = f"times must rise, but {after:.12g} follows {before:.12g}"
            raise InputError(f"trace: row {falls[0] + 1}: {cause}")
        return times

    def __getitem__(self, name: str) -> Array:
        if (count := self.names.count(name)) > 1:
            raise InputError(f"trace: {count} columns are called {name}")
        columns = dict(self._columns)
        try:
            given = np.asarray(columns[name])
            if given.dtype.kind in "mM":
                since = given if given.dtype.kind == "m" else given - given[:1]
                given = since / np.timedelta64(1, "s")
            if given.dtype.kind == "c":
                raise TypeError("they are complex")
            values = np.asarray(given, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"trace: column {name}: expected numbers ({error})") from None
        if values.ndim != 1 or not len(values):
            raise InputError(f"trace: column {name}: expected a list of one or more numbers")
        if len(values) != (count := len(columns[self.time_name])):
            raise InputError(f"trace: there are {count} times, but {len(values)} values of {name}")
        if len(gaps := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"trace: row {gaps[0]}: column {name}: expected a finite number, found {values[gaps[0]]}"
            )
        return values
