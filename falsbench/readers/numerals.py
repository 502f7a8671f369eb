"""Numbers as spreadsheets write them: with a decimal point or comma, and maybe with marks for thousands."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array

_MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_TRUTHS = {"true": 1.0, "false": 0.0}
_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?|[-+]?(nan|inf)|#[\w/]+[!?A]", re.IGNORECASE)


class Numerals:
    """The cells of one column or row, read with each decimal mark for as long as that fits them all."""

    def __init__(self, file: str, has_thousands: bool, name: str = "") -> None:
        self._file, self._name = file, name  # a row has no name
        self._readings: dict[str, list[Array]] = {mark: [] for mark in _MARKS}
        self._unclear: dict[str, str] = {}  # by its mark, the first cell such as 1,200, with its place
        self._has_thousands = has_thousands  # whether the file marks any beyond doubt, as in 1,200.5

    def extend(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        found = {mark: _leading_values(cells, mark) for mark in self._readings}
        best = max(found, key=lambda mark: len(found[mark]))
        if (count := len(found[best])) < len(cells):
            raise InputError(self._place(lines, count) + _fault(cells[count], best))
        self._readings = {
            mark: [*self._readings[mark], values] for mark, values in found.items() if len(values) == count
        }
        for other in (_OTHER[mark] for mark in self._readings):
            for k in (k for k, cell in enumerate(cells) if other in cell):
                if _value(cells[k], other) is None:
                    self._has_thousands = True
                elif other not in self._unclear:
                    self._unclear[other] = f"{self._place(lines, k)}: {cells[k]}"

    def values(self, usual_marks: Collection[str]) -> Array:
        """For 1,200 to be 1200, its own column must show the decimal mark. For 1.2, the file may show it."""
        is_settled = len(self._readings) == 1
        for mark, blocks in self._readings.items():
            decimals_fit = is_settled or mark not in self._unclear or {*usual_marks} == {mark}
            thousands_fit = _OTHER[mark] not in self._unclear or (is_settled and self._has_thousands)
            if decimals_fit and thousands_fit:
                return np.concatenate(blocks)
        advice = "save the file with commas between columns, decimal points and no marks for thousands"
        unclear = self._unclear.get(_OTHER[mark]) or self._unclear[mark]
        raise InputError(f"{unclear} may have decimals or thousands; {advice}")

    def _place(self, lines: Sequence[int], k: int) -> str:
        return f"{self._file}, line {lines[k]}: column {self._name or k + 1}"


def is_numeral(cell: str) -> bool:
    """Whether it stands where a number is meant, as NaN and #DIV/0! do too."""
    return bool(_NUMERAL.fullmatch(_plain(cell)))


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    return {
        mark
        for mark, other in _OTHER.items()
        if any(
            mark in cell and _value(cell, mark) is not None and _value(cell, other) is None for cell in marked
        )
    }


def _leading_values(cells: Sequence[str], mark: str) -> Array:
    """Up to the first cell that is no finite number with this decimal mark."""
    if re.fullmatch(rf"[-+0-9eE{mark};]*", text := ";".join(cells)):
        with suppress(ValueError):  # all at once, which is much faster
            values = np.array(text.replace(mark, ".").split(";"), float)
            if len(values) == len(cells) and np.isfinite(values).all():
                return values
    return np.fromiter(takewhile(lambda value: value is not None, (_value(c, mark) for c in cells)), float)


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return " is empty"
    is_mixed = any(_value(cell, other) is not None for other in _MARKS)
    hint = f"; other numbers here have a decimal {_MARKS[mark]}" if is_mixed else ""
    return f": expected a finite number, found {cell[:40]!r}{hint}"


def _value(cell: str, mark: str) -> float | None:
    """With this decimal mark. The other mark, a space or an apostrophe may separate thousands."""
    text, group = _plain(cell), "[,' ]" if mark == "." else "[.' ]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?P<group>{group})[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    if re.fullmatch(rf"[-+]?(?:{whole})(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?", text):
        with suppress(ValueError):
            if math.isfinite(value := float(re.sub(group, "", text).replace(mark, "."))):
                return value
    return _TRUTHS.get(text.lower())


def _plain(cell: str) -> str:
    """Full-width digits, odd spaces and dashes become the usual ones. A superscript does not."""
    if cell.isascii() or any(unicodedata.category(character) == "No" for character in cell):
        return cell
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).replace("’", "'")
