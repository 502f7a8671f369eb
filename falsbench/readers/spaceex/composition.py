"""The product of a network's automata, as far as it can be reached from Init."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from falsbench import limits
from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, Condition, all_of, compare
from falsbench.formulas.expression import Expr, symbol
from falsbench.formulas.intervals import enclose
from falsbench.readers.spaceex.algebra import replaced
from falsbench.readers.spaceex.files.places import listed
from falsbench.readers.spaceex.network.automata import Automaton, Edge, Location
from falsbench.readers.spaceex.sets import LocatedSet

MAX_COMPOSED = 4_096
MAX_STEPS = 250_000  # each is one transition, or one automaton's part in a location, that is looked at

Key = tuple[int, ...]  # the location of each automaton
Move = tuple[tuple[int, Edge], ...]  # the edges that are taken together, each with its automaton
Effect = tuple[Condition, dict[str, Expr], frozenset[str]]  # a jump's `guard`, `reset` and `kept`


@dataclass(frozen=True)
class Jump:
    target: Key
    guard: Condition
    reset: Mapping[str, Expr]
    kept: frozenset[str]  # the free variables that may not change in it
    urgent: bool
    origin: Hashable  # what its edges say, which is the same wherever the other automata are


@dataclass(eq=False)
class Composite:
    name: str
    parts: list[Location]
    invariant: Condition
    flow: dict[str, Expr]
    timeless: bool
    jumps: list[Jump] = field(default_factory=list)

    @property
    def place(self) -> str:
        return max(self.parts, key=lambda part: len(part.edges)).place

    @property
    def locations(self) -> list[str]:
        return [part.name for part in self.parts]


def driven_names(automata: Iterable[Automaton]) -> set[str]:
    """The variables that some flow or assignment changes."""
    locations = [location for automaton in automata for location in automaton.locations]
    flowing = {name for location in locations for name in location.flow or ()}
    edges = (edge for location in locations for edge in location.edges)
    return flowing | {name for edge in edges for name in _changes(edge.reset)}


def _changes(reset: Mapping[str, Expr]) -> dict[str, Expr]:
    return {name: value for name, value in reset.items() if value is not symbol(name)}


def compose(
    automata: Sequence[Automaton], init: LocatedSet, free: Iterable[str], file: str, notes: list[str]
) -> dict[Key, Composite]:
    """`free` names the variables that no flow or assignment drives."""
    network = _Product(automata, init, free, file)
    composites = network.explore()
    if network.vetoes:
        notes.append(
            "A transition cannot fire where it would change a variable that another instance controls and "
            f'leaves as it is: {listed(network.vetoes)}. To allow it, declare controlled="false" there.'
        )
    if network.overruled:
        notes.append(
            "These have no flow and no attribute `controlled`, so another instance may assign them: "
            f'{listed(network.overruled)}. With controlled="true" there, its transition would be blocked.'
        )
    return composites


def _merged(parts: Iterable[tuple[Mapping[str, Expr], str]], what: str) -> dict[str, Expr]:
    merged: dict[str, Expr] = {}
    origin: dict[str, str] = {}
    for values, place in parts:
        for name, value in values.items():
            origin.setdefault(name, place)
            if merged.setdefault(name, value) is not value:
                raise InputError(f"{place}: its {what} for {name} contradicts the one at {origin[name]}")
    return merged


class _Product:
    def __init__(
        self, automata: Sequence[Automaton], init: LocatedSet, free: Iterable[str], file: str
    ) -> None:
        self.automata, self.init, self.file = automata, init, file
        self.released = {name: symbol(f"{name}'") for name in free}
        self.switching = [k for k, automaton in enumerate(automata) if len(automaton.locations) > 1]
        self.listeners, self.controllers = defaultdict(list), defaultdict(list)
        for k, automaton in enumerate(automata):
            for label in automaton.alphabet:
                self.listeners[label].append(k)
            for name in automaton.controlled:
                self.controllers[name].append(k)
        self.controlled_free = frozenset(self.released.keys() & self.controllers.keys())
        self.vetoes: list[str] = []
        self.overruled: list[str] = []
        self.limit = MAX_COMPOSED if len(self.switching) > 1 else limits.MAX_MODES
        self.steps = 0
        self.found: dict[Key, Composite] = {}
        self.waiting: deque[Key] = deque()
        self.impossible: set[Key] = set()
        self.effects: dict[Move, Effect | None] = {}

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
            raise InputError(f"{self.file}: composing the network takes more than {MAX_STEPS:,} steps")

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
            raise InputError(
                f"{self.file}: more than {self.limit:,} locations of the network may be reachable, judged "
                f"from labels, guards and invariants without simulating; {self._advice()}"
            )
        timeless = any(part.flow is None for part in parts)
        flow = {} if timeless else _merged(((part.flow or {}, part.place) for part in parts), "flow")
        name = ".".join(parts[k].title for k in self.switching or [0])
        self.found[key] = Composite(name, parts, invariant, flow, timeless)
        self.waiting.append(key)
        return True

    def _advice(self) -> str:
        """How to get a smaller product."""
        unplaced = [
            self.automata[k].name
            for k in self.switching
            if len(self.init.admitted(k, (location.name for location in self.automata[k].locations))) > 1
        ]
        if unplaced:
            return f"it may help if Init names one first location for: {listed(unplaced)}"
        return f"{len(self.switching)} instances switch, so bind fewer of them, or let them share labels"

    def _moves(self, key: Key) -> Iterator[Move]:
        """In the order of the file. A label needs an edge from every automaton that declares it."""
        parts = self.found[key].parts
        for k, part in enumerate(parts):
            for edge in part.edges:
                first, *others = self.listeners[edge.label] if edge.label else [k]
                if first == k:
                    partners = [[(j, e) for e in parts[j].edges if e.label == edge.label] for j in others]
                    yield from product([(k, edge)], *partners)

    def _jumps(self, key: Key) -> Iterator[Jump]:
        for move in self._moves(key):
            self._step()
            if move not in self.effects:
                self.effects[move] = self._effect(key, move)
            ends = {k: edge.target for k, edge in move}
            target = tuple(ends.get(k, index) for k, index in enumerate(key))
            if (effect := self.effects[move]) and self._reach(target):
                origin = tuple((k, edge.guard, frozenset(edge.reset.items())) for k, edge in move)
                yield Jump(target, *effect, urgent=any(edge.urgent for _, edge in move), origin=origin)

    def _effect(self, key: Key, move: Move) -> Effect | None:
        """None if the automata that take part surely never allow the move."""
        guard = all_of(edge.guard for _, edge in move)
        before = all_of([guard, *(self.automata[k].locations[key[k]].invariant for k, _ in move)])
        if (box := enclose(before)) is None:
            return None
        reset = _merged(((_changes(edge.reset), edge.place) for _, edge in move), "assignment")
        for name in list(reset):
            if keepers := self._keepers(name, move):
                self.vetoes.append(f"{name} in {self.automata[keepers[0]].name}")
                guard = all_of([guard, compare(reset.pop(name), "==", symbol(name))])
            else:
                self.overruled += self._bystanders(name, move)
        after = all_of(self.automata[k].locations[edge.target].invariant for k, edge in move)
        if enclose(all_of([guard, replaced(after, self.released | reset)]), box) is None:
            return None
        written = {name for _, edge in move for name in edge.reset if name in self.released}
        return guard, reset, self.controlled_free | written

    def _bystanders(self, name: str, move: Move) -> Iterator[str]:
        assigning = {k for k, edge in move if name in edge.reset}
        for k, automaton in enumerate(self.automata):
            if name in automaton.unmarked and k not in assigning:
                yield f"{name} in {automaton.name}"

    def _keepers(self, name: str, move: Move) -> list[int]:
        """The automata that hold a variable at its value: by saying so, or by controlling it in silence."""
        values = {k: edge.reset[name] for k, edge in move if name in edge.reset}
        silent = [k for k in self.controllers.get(name, ()) if k not in values]
        return silent + [k for k, value in values.items() if value is symbol(name)]
