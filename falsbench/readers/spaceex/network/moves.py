"""Which edges of a network's automata are taken together, and what they then do."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from falsbench.errors import InputError
from falsbench.formulas.condition import all_of, compare
from falsbench.formulas.expression import Expr, substitute, symbol
from falsbench.formulas.intervals import enclose
from falsbench.model.automaton import Option
from falsbench.model.choice import NO_CHOICE, Choice, joined
from falsbench.readers.spaceex.algebra import compared, replaced
from falsbench.readers.spaceex.files.places import listed
from falsbench.readers.spaceex.network.automata import LabelledEdge, SpaceExAutomaton

Move = tuple[tuple[int, LabelledEdge], ...]  # the edges that are taken together, each with its automaton


class Effect(NamedTuple):
    option: Option
    reset: Mapping[str, Expr]
    choice: Choice
    kept: frozenset[str]  # the free variables that may not change in it
    urgent: bool
    origin: Hashable  # what its edges say, which is the same wherever the other automata are

    @property
    def expressions(self) -> list[Expr]:
        return [*compared(self.option.guard), *self.reset.values(), *self.choice.values.values()]

    def substituted(self, values: Mapping[str, Expr]) -> "Effect":
        return self._replace(
            option=self.option._replace(guard=replaced(self.option.guard, values)),
            reset={name: substitute(value, values) for name, value in self.reset.items()},
            choice=self.choice.substituted(values),
        )


def driven_names(automata: Iterable[SpaceExAutomaton]) -> set[str]:
    """The variables that some flow or assignment changes."""
    locations = [location for automaton in automata for location in automaton.locations]
    flowing = {name for location in locations for name in location.flow or ()}
    edges = (edge for location in locations for edge in location.edges)
    return flowing | {name for edge in edges for name in _changes(edge)}


def _changes(edge: LabelledEdge) -> dict[str, Expr]:
    return {
        name: value
        for name, value in edge.reset.items()
        if value is not symbol(name) or name in edge.choice.values
    }


def merged(
    parts: Iterable[tuple[Mapping[str, Expr], Choice, str]], what: str
) -> tuple[dict[str, Expr], Choice]:
    """The values that several automata give, each with its place."""
    usual: dict[str, Expr] = {}
    first: dict[str, tuple[Expr, str]] = {}
    choices = []
    for values, choice, place in parts:
        for name, value in values.items():
            stated = choice.values.get(name, value)
            if first.setdefault(name, (stated, place))[0] is not stated:
                raise InputError(f"{place}: its {what} for {name} contradicts the one at {first[name][1]}")
        usual |= values
        choices.append(choice)
    return usual, joined(choices)


class Moves:
    def __init__(self, automata: Sequence[SpaceExAutomaton], free: Iterable[str]) -> None:
        """`free` names the variables that no flow or assignment drives."""
        self.automata, self._released = automata, {name: symbol(f"{name}'") for name in free}
        self._listeners, self._controllers = defaultdict(list), defaultdict(list)
        for k, automaton in enumerate(automata):
            for label in automaton.alphabet:
                self._listeners[label].append(k)
            for name in automaton.controlled:
                self._controllers[name].append(k)
        self._controlled_free = frozenset(self._released.keys() & self._controllers.keys())
        self._vetoes: list[str] = []
        self._overruled: list[str] = []
        self._effects: dict[Move, Effect | None] = {}

    def among(self, edges: Sequence[Sequence[LabelledEdge]]) -> Iterator[Move]:
        """Of each automaton's given edges, in the order of the file. A label needs all that declare it."""
        for k, own in enumerate(edges):
            for edge in own:
                first, *others = self._listeners[edge.label] if edge.label else [k]
                if first == k:
                    partners = [[(j, e) for e in edges[j] if e.label == edge.label] for j in others]
                    yield from product([(k, edge)], *partners)

    def effect(self, move: Move) -> Effect | None:
        """None if the automata that take part surely never allow the move."""
        if move not in self._effects:
            self._effects[move] = self._effect(move)
        return self._effects[move]

    def notes(self) -> Iterator[str]:
        if self._vetoes:
            yield (
                "A transition cannot fire where it would change a variable that another instance controls "
                f'and leaves as it is: {listed(self._vetoes)}. To allow it, declare controlled="false" there.'
            )
        if self._overruled:
            yield (
                "These have no flow and no attribute `controlled`, so another instance may assign them: "
                f'{listed(self._overruled)}. With controlled="true" there, its transition would be blocked.'
            )

    def _effect(self, move: Move) -> Effect | None:
        guard = all_of(edge.guard for _, edge in move)
        before = all_of([guard, *(self.automata[k].locations[edge.source].invariant for k, edge in move)])
        if (box := enclose(before)) is None:
            return None
        reset, choice = merged(((_changes(edge), edge.choice, edge.place) for _, edge in move), "assignment")
        for name in list(reset):
            if keepers := self._keepers(name, move):
                self._vetoes.append(f"{name} in {self.automata[keepers[0]].name}")
                guard = all_of([guard, compare(reset.pop(name), "==", symbol(name))])
                choice = NO_CHOICE if name in choice.values else choice
            else:
                self._overruled += self._bystanders(name, move)
        after = all_of(self.automata[k].locations[edge.target].invariant for k, edge in move)
        arrival = replaced(after, {**self._released, **reset, **choice.values})
        if enclose(all_of([guard, arrival]), box) is None:
            return None
        written = {name for _, edge in move for name in edge.reset if name in self._released}
        fires = tuple((self.automata[k].name, edge.number) for k, edge in move)
        return Effect(
            Option(guard, fires, move[0][1].label),
            reset,
            choice,
            self._controlled_free | written,
            any(edge.urgent for _, edge in move),
            tuple((k, edge.guard, frozenset(edge.reset.items())) for k, edge in move),
        )

    def _bystanders(self, name: str, move: Move) -> Iterator[str]:
        assigning = {k for k, edge in move if name in edge.reset}
        for k, automaton in enumerate(self.automata):
            if name in automaton.unmarked and k not in assigning:
                yield f"{name} in {automaton.name}"

    def _keepers(self, name: str, move: Move) -> list[int]:
        """The automata that hold a variable at its value: by saying so, or by controlling it in silence."""
        values = {k: edge.reset[name] for k, edge in move if name in edge.reset}
        silent = [k for k in self._controllers.get(name, ()) if k not in values]
        return silent + [k for k, edge in move if k in values and name not in _changes(edge)]
