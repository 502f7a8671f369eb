"""Phrases that several commands use."""

from collections.abc import Iterable

from falsbench.sweep.endings import EARLY

SHOWN = 12  # items of a list, before the rest is left out

ENDINGS = {"done": "the whole time was simulated", **EARLY}


def some(texts: Iterable[str], separator: str = ", ", most: int = SHOWN) -> str:
    listed = list(texts)
    return separator.join(listed[:most] + ["..."] * (len(listed) > most))
