"""From composite locations, whose transitions may fire, to modes, whose transitions must."""

from collections import Counter
from collections.abc import Iterator, Mapping
from types import MappingProxyType

from falsbench.errors import InputError
from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import TRUE, Atom, Condition, all_of, compare
from falsbench.formulas.expression import ZERO, Expr, add, substitute
from falsbench.model.automaton import Component, Mode, Transition
from falsbench.model.choice import NO_CHOICE
from falsbench.model.sets import Region
from falsbench.model.strictness import StrictMode
from falsbench.readers.document.regions import conjuncts
from falsbench.readers.spaceex.algebra import compared, names_in, replaced
from falsbench.readers.spaceex.composition import Composite, Key
from falsbench.readers.spaceex.files.places import listed
from falsbench.readers.spaceex.network.moves import Effect
from falsbench.readers.spaceex.sets import LocatedSet, regions
from falsbench.readers.spaceex.translation.firing import branching, is_forced, transition_of
from falsbench.readers.spaceex.translation.roles import Declarations, Roles


def _expressions(composite: Composite) -> Iterator[Expr]:
    yield from compared(composite.invariant)
    yield from (*composite.flow.values(), *composite.choice.values.values())
    for _, effect in composite.jumps:
        yield from effect.expressions


class Translation:
    """Of a small network, with a mode for each composite location."""

    components: tuple[Component, ...] = ()
    flow: Mapping[str, Expr] = MappingProxyType({})
    choice = NO_CHOICE

    def __init__(self, composites: Mapping[Key, Composite], declared: Declarations) -> None:
        self.composites = composites
        exprs = (expr for composite in composites.values() for expr in _expressions(composite))
        self.roles = Roles(declared, exprs, [composite.invariant for composite in composites.values()])
        self.definitions: dict[Key, dict[str, Expr]] = {}
        self.invariants: dict[Key, Condition] = {}
        for key, composite in composites.items():
            self.definitions[key], self.invariants[key] = self.roles.reduced(composite.invariant)
        self.idle_loops: list[str] = []
        self.unforced: list[str] = []
        self.continuous: list[str] = []
        self.modes = {composite.name: self._mode(key) for key, composite in composites.items()}
        if len(self.modes) < len(composites):
            ((name, _),) = Counter(composite.name for composite in composites.values()).most_common(1)
            place = next(composite.place for composite in composites.values() if composite.name == name)
            raise InputError(f"{place}: two modes would be named {name!r}; rename a location")

    def regions(self, located: LocatedSet) -> tuple[Region, ...]:
        conditions = {}
        for key, composite in self.composites.items():
            condition = replaced(located.at(composite.locations), self.definitions[key])
            self.roles.require_defined(compared(condition), f"{located.place}: in location {composite.name}")
            conditions[composite.name] = condition
        return regions(conditions, self.roles.variables)

    def notes(self) -> Iterator[str]:
        for names, note in (
            (self.unforced, "These transitions may fire later than they first can, or not at all: {}."),
            (list(branching(self.modes.values())), "Several transitions may be able to fire at once in: {}."),
            (self.idle_loops, "Self-loops that change nothing are left out, in: {}."),
            (
                self.continuous,
                "A transition cannot fire where it would make a controlled output jump: {}. "
                'To allow it, declare the output controlled="false".',
            ),
        ):
            if names:
                yield note.format(listed(names))

    def _mode(self, key: Key) -> Mode:
        composite, invariant = self.composites[key], self.invariants[key]
        rates = {name: substitute(rate, self.definitions[key]) for name, rate in composite.flow.items()}
        choice = composite.choice.substituted(self.definitions[key])
        self.roles.require_defined(
            [*compared(invariant), *rates.values(), *choice.values.values()], composite.place
        )
        if not composite.timeless:
            self._hold(composite, invariant, rates)
        flow = {name: rates.get(name, ZERO) for name in self.roles.variables}
        transitions: list[Transition] = []
        for target, effect in composite.jumps:
            if target == key and not effect.reset and not effect.urgent:  # it would fire for ever
                self.idle_loops.append(composite.name)
            elif transition := self._transition(key, target, effect):
                if not (effect.urgent or composite.timeless or is_forced(transition.guard, invariant, flow)):
                    self.unforced.append(f"{composite.name} -> {transition.target}")
                transitions.append(transition)
        return StrictMode(composite.name, flow, invariant, tuple(transitions), {}, composite.timeless, choice)

    def _hold(self, composite: Composite, invariant: Condition, rates: Mapping[str, Expr]) -> None:
        """Keeping its value is one of the things that SpaceEx allows a variable with no flow."""
        held = [
            name for name in self.roles.variables if name not in rates and name not in self.roles.constants
        ]
        self.roles.held += [f"{name} in {composite.name}" for name in held]
        for part in conjuncts(invariant):
            names = names_in(part) if isinstance(part, Atom) and part.relation == "==" else []
            tied = [name for name in held if name in names]
            if tied and any(rates.get(name, ZERO) is not ZERO for name in names):
                raise InputError(
                    f"{composite.place}: the invariant defines {tied[0]}, which has a flow or an assignment "
                    "elsewhere; an output must be one everywhere, so give it a flow here"
                )

    def _transition(self, key: Key, target: Key, effect: Effect) -> Transition | None:
        """None if it can never fire."""
        definitions = self.definitions[key]
        effect = effect.substituted(definitions)
        self.roles.require_defined(effect.expressions, self.composites[key].place)
        continuity = all_of(self._continuity(key, target, effect))
        if continuity != TRUE:  # it is worked out for the usual values
            effect = effect._replace(choice=NO_CHOICE)
        name, before, after = self.composites[target].name, self.invariants[key], self.invariants[target]
        return transition_of(effect, name, before, after, self.roles, continuity)

    def _continuity(self, key: Key, target: Key, effect: Effect) -> Iterator[Condition]:
        """An output that the jump may not change must have the same value before and after it."""
        before, after = self.definitions[key], self.definitions[target]
        reset = effect.reset
        for name in before:
            if name in effect.kept and name in after:
                weights, offset = linear(substitute(after[name], reset) - before[name])
                if weights or offset:
                    self.continuous.append(name)
                    yield compare(add(weight * term for term, weight in weights.items()), "==", -offset)
