"""From composite locations, whose transitions may fire, to modes, whose transitions must."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from falsbench.errors import InputError
from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import FALSE, Atom, Condition, all_of, compare
from falsbench.formulas.expression import ZERO, Expr, add, substitute, symbols
from falsbench.formulas.intervals import Box
from falsbench.model.automaton import Mode, Transition
from falsbench.model.inputs import Input
from falsbench.model.sets import Region
from falsbench.model.strictness import StrictMode
from falsbench.readers.spaceex.algebra import (
    compared,
    conjuncts,
    is_strict,
    names_in,
    possible_part,
    replaced,
    without,
)
from falsbench.readers.spaceex.composition import Composite, Jump, Key
from falsbench.readers.spaceex.files.places import listed
from falsbench.readers.spaceex.sets import LocatedSet, regions
from falsbench.readers.spaceex.translation.firing import branching, is_forced
from falsbench.readers.spaceex.translation.signals import eliminate, implied_limits, input_ranges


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
        make_inputs: Callable[[Box], dict[str, Input]],
    ) -> None:
        self.composites, self.constants = composites, constants
        read = set(symbols(expr for composite in composites.values() for expr in _expressions(composite)))
        signals = [name for name in names if name in free and name in read]
        self.ranges = input_ranges([composite.invariant for composite in composites.values()], signals)
        self.inputs = make_inputs(self.ranges)
        self.stepped = {name for name, signal in self.inputs.items() if signal.pieces > 1}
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
            self._require_defined(compared(condition), f"{located.place}: in location {composite.name}")
            conditions[composite.name] = condition
        return regions(conditions, self.variables)

    def notes(self) -> Iterator[str]:
        pieces = {name: signal.pieces for name, signal in self.inputs.items()}
        inputs = [f"{name} ({'one piece' if n == 1 else f'{n} pieces'})" for name, n in pieces.items()]
        for names, note in (
            (
                self.unforced,
                "These transitions fire as early as they can. SpaceEx allows other firing times, or not to "
                "fire at all, and such later jumps are never searched: {}.",
            ),
            (
                list(branching(self.modes.values())),
                "Where several transitions can fire at once, the first in the file does, and the other "
                "branches are never searched. That may happen in: {}.",
            ),
            (
                inputs,
                "Free variables that an invariant bounds are inputs: {}. SpaceEx lets them change at any "
                "time, but a change within a piece is never searched.",
            ),
            (
                self.held,
                "With no flow, a variable keeps its value, and other values are never searched, though "
                "SpaceEx lets it change: {}.",
            ),
            (self.idle_loops, "Self-loops that change nothing are left out, in: {}."),
            (self.outputs, "Outputs are replaced by their definitions in the invariants: {}."),
            (
                self.continuous,
                "A transition cannot fire where it would make a controlled output jump: {}. "
                'To allow it, declare the output controlled="false".',
            ),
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
        transitions: list[Transition] = []
        for jump in composite.jumps:
            if jump.target == key and not jump.reset and not jump.urgent:  # it would fire for ever
                self.idle_loops.append(composite.name)
            elif transition := self._transition(key, jump):
                if not (jump.urgent or composite.timeless or is_forced(transition.guard, invariant, flow)):
                    self.unforced.append(f"{composite.name} -> {transition.target}")
                transitions.append(transition)
        return StrictMode(composite.name, flow, invariant, tuple(transitions), timeless=composite.timeless)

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

    def _transition(self, key: Key, jump: Jump) -> Transition | None:
        """It fires once its guard holds, and the target's invariant would after the reset. None if never."""
        definitions, invariant = self.definitions[key], self.invariants[key]
        reset = {name: substitute(value, definitions) for name, value in jump.reset.items()}
        guard = replaced(jump.guard, definitions)
        self._require_defined([*compared(guard), *reset.values()], self.composites[key].place)
        # A trajectory is within the source's invariant when it jumps, and needs no second test of that,
        # unless it has just met a strict border, or an input has just taken its next value.
        doubtful = [
            part
            for part in conjuncts(invariant)
            if is_strict(part) or self.stepped.intersection(names_in(part))
        ]
        arrival = without(replaced(self.invariants[jump.target], reset), conjuncts(invariant))
        guard = all_of([guard, arrival, *doubtful, *self._continuity(key, jump, reset)])
        if is_strict(guard):
            guard = possible_part(guard, invariant)
        target = self.composites[jump.target].name
        if guard == FALSE:
            return None
        return Transition(guard, target, reset, eager=jump.urgent, origin=jump.origin)

    def _continuity(self, key: Key, jump: Jump, reset: Mapping[str, Expr]) -> Iterator[Condition]:
        """An output that the jump may not change must have the same value before and after it."""
        before, after = self.definitions[key], self.definitions[jump.target]
        for name in before:
            if name in jump.kept and name in after:
                weights, offset = linear(substitute(after[name], reset) - before[name])
                if weights or offset:
                    self.continuous.append(name)
                    yield compare(add(weight * term for term, weight in weights.items()), "==", -offset)

    def _require_defined(self, exprs: Sequence[Expr], place: str) -> None:
        if loose := self.outputs and [name for name in symbols(exprs) if name in self.outputs]:
            raise InputError(
                f"{place}: {loose[0]} has no flow, and the invariant neither defines it nor bounds it on "
                'both sides; bound it there, give it a flow, or declare it dynamics="const"'
            )
