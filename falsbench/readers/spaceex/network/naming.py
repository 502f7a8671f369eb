"""The ways to write a dotted name."""

from collections import defaultdict
from collections.abc import Iterable

from falsbench.errors import InputError, unknown
from falsbench.readers.spaceex.files.places import listed


class Names:
    """A name is written in full, with or without the system's id before it, or by an ending that only it has.

    Those in `lesser` give way where an ending also fits another.
    """

    def __init__(self, names: Iterable[str], system: str, lesser: Iterable[str] = ()) -> None:
        self.system = system
        full, weak = list(names), set(lesser)
        endings = defaultdict(list)
        for name in full:
            parts = [system, *name.split(".")]
            for start in range(len(parts)):
                endings[".".join(parts[start:])].append(name)
        self.meanings = {
            ending: [name for name in found if name not in weak] or found for ending, found in endings.items()
        } | {name: [name] for name in full}

    def resolve(self, kind: str, written: str) -> str:
        found = self.meanings.get(written)
        if not found:
            raise InputError(unknown(kind, written, self.meanings))
        if len(found) > 1:
            raise InputError(f"{written!r} is ambiguous; write one of {listed(found)}")
        return found[0]

    def short(self, name: str) -> str:
        """The last part alone if that is enough, or else the full name."""
        last = name.rpartition(".")[2]
        return last if self.meanings[last] == [name] else name
