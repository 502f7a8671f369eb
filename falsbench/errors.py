"""The one error that bad input raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user wrote is wrong. The message says where and why; commands exit with 2."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Name this place in the complaints of code that knows none."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    message = f"unknown {kind} {name!r}"
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5):
        return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?"
    if names:
        return f"{message}; known: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}"
    return message
