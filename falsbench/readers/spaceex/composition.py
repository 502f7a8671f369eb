"""The product of a small network's automata, as far as it can be reached from Init."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from falsbench import limits
from falsbench.formulas.condition import FALSE, Condition, all_of
from falsbench.formulas.expression import Expr
from falsbench.formulas.intervals import enclose
from falsbench.model.choice import Choice
from falsbench.readers.spaceex.network.automata import Location
from falsbench.readers.spaceex.network.moves import Effect, Moves, merged
from falsbench.readers.spaceex.sets import LocatedSet

# Beyond these, the instances stay apart. Stored witnesses rely on MAX_COMPOSED and MAX_STEPS.
MAX_COMPOSED, MAX_WITH_CHOICES = 4_096, 64
MAX_STEPS = 250_000  # each is one transition, or one automaton's part in a location, that is looked at

Key = tuple[int, ...]  # the location of each automaton


class ProductEdge(NamedTuple):
    target: Key
    effect: Effect


@dataclass(eq=False)
class Composite:
    name: str
    parts: list[Location]
    invariant: Condition
    flow: dict[str, Expr]
    choice: Choice
    timeless: bool
    jumps: list[ProductEdge] = field(default_factory=list)

    @property
    def place(self) -> str:
        return max(self.parts, key=lambda part: len(part.edges)).place

    @property
    def locations(self) -> list[str]:
        return [part.name for part in self.parts]


class _TooLarge(Exception):
    pass


def compose(moves: Moves, init: LocatedSet) -> dict[Key, Composite] | None:
    """None if it is too large."""
    with suppress(_TooLarge):
        return _Product(moves, init).explore()
    return None


class _Product:
    def __init__(self, moves: Moves, init: LocatedSet) -> None:
        self.moves, self.automata, self.init = moves, moves.automata, init
        self.switching = [k for k, automaton in enumerate(self.automata) if len(automaton.locations) > 1]
        locations = [location for automaton in self.automata for location in automaton.locations]
        has_choices = any(
            at.choice.values or any(edge.choice.values for edge in at.edges) for at in locations
        )
        most = MAX_WITH_CHOICES if has_choices else MAX_COMPOSED
        self.limit = most if len(self.switching) > 1 else limits.MAX_MODES
        self.steps = 0
        self.found: dict[Key, Composite] = {}
        self.waiting: deque[Key] = deque()
        self.impossible: set[Key] = set()

    def explore(self) -> dict[Key, Composite]:
        # With no product to fear every location is kept, so that a simulation can start in any.
        every = product(*(range(len(automaton.locations)) for automaton in self.automata))
        for key in self._starts(self.init) if len(self.switching) > 1 else every:
            self._reach(key)
        while self.waiting:
            key = self.waiting.popleft()
            self.found[key].jumps.extend(self._jumps(key))
        return dict(sorted(self.found.items()))

    def _step(self, count: int = 1) -> None:
        self.steps += count
        if self.steps > MAX_STEPS:
            raise _TooLarge

    def _starts(self, init: LocatedSet) -> Iterator[Key]:
        """Chooses one automaton's location after another, and gives up where Init is surely empty."""
        stack: list[tuple[Key, Condition, Mapping]] = [((), init.condition, enclose(init.condition) or {})]
        while stack:
            key, condition, box = stack.pop()
            if len(key) == len(self.automata):
                yield key
                continue
            for index, location in enumerate(self.automata[len(key)].locations):
                self._step()
                rest = init.given(condition, len(key), location.name)
                if rest != FALSE and (narrowed := enclose(location.invariant, box)) is not None:
                    stack.append(((*key, index), rest, narrowed))

    def _reach(self, key: Key) -> bool:
        """Adds a composite location, unless its invariants surely contradict each other."""
        if key in self.found or key in self.impossible:
            return key in self.found
        self._step(len(key))
        parts = [automaton.locations[index] for automaton, index in zip(self.automata, key, strict=True)]
        invariant = all_of(part.invariant for part in parts)
        if enclose(invariant) is None:
            self.impossible.add(key)
            return False
        if len(self.found) == self.limit:
            raise _TooLarge
        timeless = any(part.flow is None for part in parts)
        flows = ((part.flow or {}, part.choice, part.place) for part in parts if not timeless)
        name = ".".join(parts[k].title for k in self.switching or [0])
        self.found[key] = Composite(name, parts, invariant, *merged(flows, "flow"), timeless)
        self.waiting.append(key)
        return True

    def _jumps(self, key: Key) -> Iterator[ProductEdge]:
        for move in self.moves.among([part.edges for part in self.found[key].parts]):
            self._step()
            ends = {k: edge.target for k, edge in move}
            target = tuple(ends.get(k, index) for k, index in enumerate(key))
            if (effect := self.moves.effect(move)) and self._reach(target):
                yield ProductEdge(target, effect)
