"""Phrases that several commands use."""

from collections.abc import Iterable

SHOWN = 12  # items of a list, before the rest is left out

ENDINGS = {
    "done": "the whole time was simulated",
    "left_invariant": "the invariant broke, with no transition to take",
    "zeno": "jumps go on without time passing",
    "diverged": "the state blew up, or left the domain of a function",
    "sliding": "the state would have to slide along several borders that act on each other",
    "crashed": "the FMU's process died",
    "hung": "the FMU got no further",
    "failed": "the box reported an error",
    "stopped": "the box ended before the time was up",
}


def some(texts: Iterable[str], separator: str = ", ", most: int = SHOWN) -> str:
    listed = list(texts)
    return separator.join(listed[:most] + ["..."] * (len(listed) > most))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
