"""From composite locations, whose transitions may fire, to modes, whose transitions must."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, Atom, Condition, all_of
from falsbench.formulas.expression import ZERO, Expr, substitute, symbols
from falsbench.model.automaton import Mode, Transition
from falsbench.model.sets import Region
from falsbench.readers.spaceex.algebra import compared, conjuncts, names_in, replaced, without
from falsbench.readers.spaceex.composition import Composite, Jump, Key
from falsbench.readers.spaceex.files.places import listed
from falsbench.readers.spaceex.firing import is_forced
from falsbench.readers.spaceex.sets import LocatedSet, regions
from falsbench.readers.spaceex.signals import eliminate, implied_limits, input_ranges


def _expressions(composite: Composite) -> Iterator[Expr]:
    yield from compared(composite.invariant)
    yield from composite.flow.values()
    for jump in composite.jumps:
        yield from compared(jump.guard)
        yield from jump.reset.values()


class Translation:
    """Each of `names`, which lack a value, becomes a variable, an input or an output, or is unused."""

    def __init__(
        self,
        composites: Mapping[Key, Composite],
        names: Sequence[str],
        free: Collection[str],
        constants: Collection[str],
        in_sets: Collection[str],
    ) -> None:
        self.composites, self.constants = composites, constants
        read = set(symbols(expr for composite in composites.values() for expr in _expressions(composite)))
        signals = [name for name in names if name in free and name in read]
        self.ranges = input_ranges([composite.invariant for composite in composites.values()], signals)
        self.outputs = dict.fromkeys(name for name in signals if name not in self.ranges)
        idle = {*free, *constants} - read - set(in_sets)
        self.unused = [name for name in names if name in idle]
        self.variables = tuple(name for name in names if name not in idle and name not in signals)
        self.definitions: dict[Key, dict[str, Expr]] = {}
        self.invariants: dict[Key, Condition] = {}
        for key, composite in composites.items():
            self.definitions[key], rest = eliminate(composite.invariant, self.outputs)
            self.invariants[key] = without(rest, implied_limits(rest, self.ranges))
        self.held: list[str] = []
        self.idle_loops: list[str] = []
        self.unforced: list[str] = []
        self.modes = {composite.name: self._mode(key) for key, composite in composites.items()}
        if len(self.modes) < len(composites):
            ((name, _),) = Counter(composite.name for composite in composites.values()).most_common(1)
            place = next(composite.place for composite in composites.values() if composite.name == name)
            raise InputError(f"{place}: two modes would be named {name!r}; rename a location")

    def regions(self, located: LocatedSet) -> tuple[Region, ...]:
        conditions = {}
        for key, composite in self.composites.items():
            condition = replaced(located.at(composite.locations), self.definitions[key])
            self._require_defined(compared(condition), f"{located.place}: in location {composite.name}")
            conditions[composite.name] = condition
        return regions(conditions, self.variables)

    def notes(self) -> Iterator[str]:
        for names, note in (
            (self.unforced, "SpaceEx allows other firing times than the first, which are not searched: {}."),
            (self.idle_loops, "Self-loops that change nothing are left out, in: {}."),
            (self.outputs, "Outputs are replaced by their definitions in the invariants: {}."),
            (self.ranges, "Free variables that an invariant bounds are inputs: {}."),
            (self.held, "With no flow, a variable keeps its value, though SpaceEx lets it change: {}."),
            (
                [name for name in self.variables if name in self.constants],
                "Constants without a single value are variables that do not change: {}.",
            ),
            (self.unused, "Names that nothing uses are left out: {}."),
        ):
            if names:
                yield note.format(listed(names))

    def _mode(self, key: Key) -> Mode:
        composite, invariant = self.composites[key], self.invariants[key]
        rates = {name: substitute(rate, self.definitions[key]) for name, rate in composite.flow.items()}
        self._require_defined([*compared(invariant), *rates.values()], composite.place)
        if not composite.timeless:
            self._hold(composite, invariant, rates)
        flow = {name: rates.get(name, ZERO) for name in self.variables}
        transitions = []
        for jump in composite.jumps:
            if jump.target == key and not jump.reset:  # it would fire for ever
                self.idle_loops.append(composite.name)
            elif (transition := self._transition(key, jump)).guard != FALSE:
                transitions.append(transition)
                if not (jump.urgent or composite.timeless or is_forced(transition.guard, invariant, flow)):
                    self.unforced.append(f"{composite.name} -> {transition.target}")
        return Mode(composite.name, flow, invariant, tuple(transitions), timeless=composite.timeless)

    def _hold(self, composite: Composite, invariant: Condition, rates: Mapping[str, Expr]) -> None:
        """Keeping its value is one of the things that SpaceEx allows a variable with no flow."""
        held = [name for name in self.variables if name not in rates and name not in self.constants]
        self.held += [f"{name} in {composite.name}" for name in held]
        for part in conjuncts(invariant):
            names = names_in(part) if isinstance(part, Atom) and part.relation == "==" else []
            tied = [name for name in held if name in names]
            if tied and any(rates.get(name, ZERO) is not ZERO for name in names):
                raise InputError(
                    f"{composite.place}: the invariant defines {tied[0]}, which has a flow or an assignment "
                    "elsewhere; an output must be one everywhere, so give it a flow here"
                )

    def _transition(self, key: Key, jump: Jump) -> Transition:
        """It fires once its guard holds, and the target's invariant would after the reset."""
        definitions = self.definitions[key]
        reset = {name: substitute(value, definitions) for name, value in jump.reset.items()}
        # What the source's invariant says already needs no second test.
        arrival = without(replaced(self.invariants[jump.target], reset), conjuncts(self.invariants[key]))
        guard = replaced(jump.guard, definitions)
        self._require_defined([*compared(guard), *reset.values()], self.composites[key].place)
        return Transition(all_of([guard, arrival]), self.composites[jump.target].name, reset)

    def _require_defined(self, exprs: Sequence[Expr], place: str) -> None:
        if loose := self.outputs and [name for name in symbols(exprs) if name in self.outputs]:
            raise InputError(
                f"{place}: {loose[0]} has no flow, and the invariant neither defines it nor bounds it on "
                'both sides; bound it there, give it a flow, or declare it dynamics="const"'
            )
