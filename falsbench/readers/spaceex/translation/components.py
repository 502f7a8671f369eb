"""A large network as components side by side, whose combinations of locations are never written out."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from types import MappingProxyType

from falsbench.errors import InputError
from falsbench.formulas.condition import (
    FALSE,
    And,
    Atom,
    Condition,
    all_of,
    any_of,
    is_set,
    mode_flag,
    negate,
)
from falsbench.formulas.expression import Expr, add, substitute
from falsbench.model.automaton import Component, Mode, Partner, Transition
from falsbench.model.choice import Choice, joined
from falsbench.model.sets import Region
from falsbench.model.strictness import StrictMode
from falsbench.readers.document.regions import conjuncts
from falsbench.readers.spaceex.algebra import compared, names_in, replaced
from falsbench.readers.spaceex.network.automata import Location
from falsbench.readers.spaceex.network.moves import Move, Moves, merged
from falsbench.readers.spaceex.sets import LocatedSet, regions
from falsbench.readers.spaceex.translation.firing import transition_of
from falsbench.readers.spaceex.translation.roles import Declarations, Roles

MAX_MOVES = 50_000


class Components:
    """Each instance with several locations is a component. The others are folded into the first."""

    modes: Mapping[str, Mode] = MappingProxyType({})

    def __init__(self, moves: Moves, declared: Declarations, file: str) -> None:
        self._moves, self._automata = moves, moves.automata
        switching = [k for k, automaton in enumerate(self._automata) if len(automaton.locations) > 1] or [0]
        self._part_of = {k: part for part, k in enumerate(switching)}
        self._locations = [
            (k, at) for k, automaton in enumerate(self._automata) for at in automaton.locations
        ]
        edges = [[edge for at in automaton.locations for edge in at.edges] for automaton in self._automata]
        if len(found := list(islice(moves.among(edges), MAX_MOVES + 1))) > MAX_MOVES:
            raise InputError(f"{file}: its labels combine the transitions in more than {MAX_MOVES:,} ways")
        exprs = [expr for move in found if (effect := moves.effect(move)) for expr in effect.expressions]
        exprs += [expr for _, at in self._locations for expr in _expressions(at)]
        always = all_of(at.invariant for k, at in self._locations if k not in self._part_of)
        self.roles = Roles(declared, exprs, [all_of([always, at.invariant]) for _, at in self._locations])
        self._definitions, self._always = self.roles.reduced(always)
        self._invariants = {at: self._invariant(k, at) for k, at in self._locations}
        self._readers = self._readers_of_variables()
        self._shared = self._shared_variables()
        self.flow, self.choice = self._flow([at for _, at in self._locations], shared=True)
        self._transitions: dict[Location, list[Transition]] = defaultdict(list)
        for move in found:
            self._add(move)
        self.components = tuple(
            Component(self._automata[k].name, tuple(self._mode(k, at) for at in self._automata[k].locations))
            for k in switching
        )

    def regions(self, located: LocatedSet) -> tuple[Region, ...]:
        condition = replaced(self._with_flags(located.condition, located), self._definitions)
        self.roles.require_defined(compared(condition), located.place)
        return regions({"": condition}, self.roles.variables)

    def notes(self) -> Iterator[str]:
        yield "The network is large, so its instances stay apart as components."

    def _with_flags(self, condition: Condition, located: LocatedSet) -> Condition:
        if not isinstance(condition, Atom):
            join = all_of if isinstance(condition, And) else any_of
            return join(self._with_flags(part, located) for part in condition.parts)
        for k, tests in located.tests.items():
            if not tests.keys().isdisjoint(names_in(condition)):
                locations = self._automata[k].locations
                admitted = [at for at in locations if located.given(condition, k, at.name) != FALSE]
                if len(admitted) in (0, len(locations)):
                    return all_of([]) if admitted else FALSE
                return is_set(add(self._flag(k, at) for at in admitted))
        return condition

    def _flag(self, k: int, location: Location) -> Expr:
        return mode_flag(self._automata[k].name, _name(location))

    def _invariant(self, k: int, location: Location) -> Condition:
        if k not in self._part_of:
            return self._always
        definitions, invariant = self.roles.reduced(replaced(location.invariant, self._definitions))
        if definitions:
            raise InputError(
                f"{location.place}: the invariant defines {next(iter(definitions))}; in a network this large,"
                " only an instance with one location may define an output"
            )
        self.roles.require_defined(compared(invariant), location.place)
        return invariant

    def _readers_of_variables(self) -> dict[str, set[int]]:
        """The automata whose invariants read each."""
        readers = defaultdict(set)
        for k, at in self._locations:
            for name in names_in(self._invariants[at]):
                readers[name].add(k)
        return readers

    def _shared_variables(self) -> set[str]:
        """Those whose rate is not the matter of one component. It is then the same in every location."""
        owners = defaultdict(set)
        for k, at in self._locations:
            for name in at.flow or ():
                owners[name].add(k)
        self.roles.held += [
            name for name in self.roles.variables if name not in owners and name not in self.roles.constants
        ]
        return {name for name, own in owners.items() if len(own) > 1 or not own <= self._part_of.keys()}

    def _flow(self, locations: list[Location], shared: bool) -> tuple[dict[str, Expr], Choice]:
        """Of the shared variables, or of the others."""
        parts = []
        for at in locations:
            own = {name: rate for name, rate in (at.flow or {}).items() if (name in self._shared) == shared}
            if len(kinds := {name in own for name in at.choice.values}) > 1:
                raise InputError(
                    f"{at.place}: its limits tie a rate that several instances give to one of its own"
                )
            parts.append((own, at.choice if True in kinds else joined([]), at.place))
        rates, choice = merged(parts, "flow")
        rates = {name: substitute(rate, self._definitions) for name, rate in rates.items()}
        choice = choice.substituted(self._definitions)
        self.roles.require_defined([*rates.values(), *choice.values.values()], locations[0].place)
        return rates, choice

    def _mode(self, k: int, location: Location) -> Mode:
        invariant = all_of([self._invariants[location], *[self._always] * (self._part_of[k] == 0)])
        is_frozen = any(at.flow is None for j, at in self._locations if j not in self._part_of)
        rates, choice = self._flow([location], shared=False)
        own = (
            name for at in self._automata[k].locations for name in at.flow or () if name not in self._shared
        )
        if location.flow is not None:
            self.roles.held += [
                f"{name} in {location.title}" for name in dict.fromkeys(own) if name not in rates
            ]
        transitions = tuple(self._transitions[location])
        return StrictMode(
            _name(location), rates, invariant, transitions, {}, is_frozen or location.flow is None, choice
        )

    def _add(self, move: Move) -> None:
        """To the first component that takes part, or else to each location of the first of all."""
        if (effect := self._moves.effect(move)) is None:
            return
        effect = effect.substituted(self._definitions)
        self.roles.require_defined(effect.expressions, move[0][1].place)
        ways = {
            k: (self._automata[k].locations[edge.source], self._automata[k].locations[edge.target])
            for k, edge in move
        }
        if not (effect.reset or effect.urgent) and all(source is target for source, target in ways.values()):
            return  # it would fire for ever
        before = all_of(self._invariants[source] for source, _ in ways.values())
        after = all_of(
            [
                *(self._invariants[target] for _, target in ways.values()),
                *self._of_bystanders(ways, effect.reset),
            ]
        )
        ways = {k: way for k, way in ways.items() if k in self._part_of}
        leader, *others = ways or self._part_of.keys()
        others = others if ways else []
        partners = tuple(Partner(self._part_of[k], *map(_name, ways[k])) for k in others)
        there = all_of(is_set(self._flag(k, ways[k][0])) for k in others)
        for source, target in (
            [ways[leader]] if ways else [(at, at) for at in self._automata[leader].locations]
        ):
            if transition := transition_of(effect, _name(target), before, after, self.roles, all_of([])):
                guard = all_of([there, transition.guard])
                self._transitions[source].append(replace(transition, guard=guard, partners=partners))

    def _of_bystanders(self, taking_part: Collection[int], changed: Collection[str]) -> Iterator[Condition]:
        """What the invariants of the other automata ask of the variables that a move changes."""
        for k in sorted({k for name in changed for k in self._readers.get(name, ()) if k not in taking_part}):
            for at in self._automata[k].locations:
                parts = conjuncts(self._invariants[at])
                asked = all_of(part for part in parts if any(name in changed for name in names_in(part)))
                yield any_of([negate(is_set(self._flag(k, at))), asked]) if k in self._part_of else asked


def _name(location: Location) -> str:
    return location.title.replace(".", "_")  # dots join the modes of components


def _expressions(location: Location) -> list[Expr]:
    return [*compared(location.invariant), *(location.flow or {}).values(), *location.choice.values.values()]
