"""Text that remembers where it was written, so that every refusal can name its place."""

from collections.abc import Iterable
from typing import NamedTuple

MAX_UNKNOWN = 100  # keys or attributes that are ignored with a note
_EXCERPT = 60  # characters


class Text(NamedTuple):
    text: str
    place: str


def excerpt(text: str) -> str:
    words = " ".join(text.split())
    return f'"{words}"' if len(words) <= _EXCERPT else f'"{words[: _EXCERPT - 3]}..."'


def listed(names: Iterable[str], most: int = 8) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")


class Slips:
    """The harmless mistakes of a file, each kind with the places or names that have it."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, None]] = {}

    def add(self, kind: str, where: str) -> None:
        self._found.setdefault(kind, {})[where] = None

    def notes(self) -> list[str]:
        return [f"{kind}: {listed(places)}." for kind, places in self._found.items()]
