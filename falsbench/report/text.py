"""Numbers as people read them, and users' text made harmless for each format."""

import math
import re
import unicodedata
from collections.abc import Sequence

MISSING = "–"

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*-`"},  # after \\ or beside each other they are syntax
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "∞": r"$\infty$",
    MISSING: "--",
}
_LATEX_LETTERS = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿČčĎďĚěŁłŇňŘřŠšŤťŮůŽž"


def number(value: float) -> str:
    """Three significant digits, or all before the point."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "∞" if value > 0 else "-∞"
    if not 99.95 <= abs(value) < 1e12:
        return f"{value:#.3g}" if value else "0"
    return f"{value:.0f}" if abs(value) < 9999.5 else f"{value:,.0f}"


def with_interval(value: float, low: float, high: float) -> str:
    return number(value) + ("" if math.isnan(low) else f" [{number(low)}, {number(high)}]")


def p_value(p: float) -> str:
    return MISSING if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.2g}"


def precise(value: float) -> str:
    """Six significant digits, for values that differ little."""
    return f"{value + 0.0:.6g}" if math.isfinite(value) else number(value)


def percent(share: float) -> str:
    """Only all is 100 %, and only none is 0 %."""
    if math.isnan(share):
        return MISSING
    digits = 0
    while 0 < share < 1 and digits < 4 and round(100 * share, digits) in (0, 100):
        digits += 1
    return f"{100 * share:.{digits}f} %"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "sh")) else "s")


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def some_of(names: Sequence[str], most: int = 8) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest} more" if rest > 0 else "")


def printable(text: object) -> str:
    """One line, with control characters and changes of direction spelled out."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in str(text))


def shortened(text: str, length: int) -> str:
    """Cut in the middle, as names tend to differ at their ends."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def markdown(text: str) -> str:
    # An underscore inside a word is no emphasis, and brackets are no link unless "(" or ":" follows.
    special = r"[\\`*<>|&~#$!@]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(:]|:(?=//)|(?<=www)\.|^[-+=]"
    escaped = re.sub(special, r"\\\g<0>", printable(text).strip())
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", escaped)


def latex(text: str) -> str:
    """A character that pdfLaTeX's default fonts may lack is given by its code point."""
    return "".join(
        _LATEX.get(c, c if c.isascii() or c in _LATEX_LETTERS else f"(U+{ord(c):04X})")
        for c in unicodedata.normalize("NFC", printable(text))
    )


def spreadsheet(text: str) -> str:
    """With an apostrophe in front of what a spreadsheet would take for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
