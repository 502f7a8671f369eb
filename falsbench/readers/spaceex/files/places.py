"""Text that remembers where it was written, so that every refusal can name its place."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from falsbench.errors import InputError

MAX_UNKNOWN = 100  # keys or attributes that are ignored with a note
_EXCERPT = 60  # characters


class Text(NamedTuple):
    text: str
    place: str


@contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def excerpt(text: str) -> str:
    words = " ".join(text.split())
    return f'"{words}"' if len(words) <= _EXCERPT else f'"{words[: _EXCERPT - 3]}..."'


def listed(names: Iterable[str], most: int = 8) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")
