"""Records as flat rows."""

from __future__ import annotations

import csv
import json
import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, TextIO

from falsbench.sweep.storage.record import FIELDS, Record, flatten
from falsbench.sweep.storage.store import open_results

if TYPE_CHECKING:
    import pandas

_WHOLE = ("witness", "closest", "endings")


def load_results(folder: str | os.PathLike[str], *more: str | os.PathLike[str]) -> pandas.DataFrame:
    """One row for each run. `witness`, `closest` and `endings` are whole, and in a column for each part."""
    records = []
    for results in map(open_results, (folder, *more)):
        records += results.records
        if results.damaged:
            warnings.warn(results.damage_note(), stacklevel=2)
    return as_table(records)


def as_table(records: Sequence[Record]) -> pandas.DataFrame:
    import pandas

    rows = [_row(record) | {field: record.get(field) for field in _WHOLE} for record in records]
    return pandas.DataFrame(rows, columns=_columns(rows))


def write_csv(records: Sequence[Record], file: TextIO) -> None:
    rows = [_row(record) for record in records]
    columns = _columns(rows)
    # The csv module quotes a lone carriage return only if it is part of the line end.
    writer = csv.writer(file, lineterminator="\r\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _row(record: Record) -> dict[str, object]:
    witness = record["witness"] or {"mode": None, "duration": None}
    closest, endings = record.get("closest") or {"distance": None}, record.get("endings") or {}
    settings = {key: value for key, value in record["settings"].items() if value}
    nested = {"witness": witness, "closest": closest, "endings": endings, "settings": settings}
    return flatten({**dict.fromkeys(FIELDS), **record, **nested})


def _columns(rows: Sequence[dict[str, object]]) -> list[str]:
    order = {field: position for position, field in enumerate(FIELDS)}
    names = dict.fromkeys(name for row in rows for name in row)
    return sorted(names, key=lambda name: order.get(name.partition(".")[0], len(order)))


def _cell(value: object) -> object:
    if isinstance(value, list):
        return json.dumps(value)
    # A spreadsheet would run such a text as a formula.
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r"))
    ):
        return f"'{value}"
    return value
