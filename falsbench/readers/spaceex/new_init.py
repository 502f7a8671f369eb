"""What the user's Init keeps of the cfg's `initially`, which also holds constants and locations."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from falsbench.formulas.condition import all_of, any_of, compare, negate
from falsbench.formulas.expression import symbol
from falsbench.formulas.intervals import enclose, is_empty
from falsbench.readers.document.regions import conjuncts
from falsbench.readers.spaceex.algebra import names_in, within
from falsbench.readers.spaceex.files.places import listed
from falsbench.readers.spaceex.network.automata import SpaceExAutomaton
from falsbench.readers.spaceex.sets import LocatedSet


def keep_constants(new: LocatedSet, old: LocatedSet, constants: Collection[str]) -> LocatedSet:
    """A constant that the new Init does not mention keeps its value or range."""
    mentioned, box = set(names_in(new.condition)), enclose(old.condition) or {}
    kept = {name: interval for name, interval in box.items() if name in constants and name not in mentioned}
    # A box forgets strict ends, gaps, and ties between constants.
    ranged = {name for name, (low, high) in kept.items() if low < high}
    finer = (part for part in conjuncts(old.condition) if ranged.issuperset(names_in(part)))
    return replace(new, condition=all_of([new.condition, within(kept), *finer]))


def keep_locations(
    new: LocatedSet, old: LocatedSet, automata: Sequence[SpaceExAutomaton], free: set[str], notes: list[str]
) -> LocatedSet:
    """An instance keeps its first locations if their invariants admit all of the new Init."""
    tests, parts = {}, [new.condition]
    for instance in old.tests:
        locations = automata[instance].locations
        admitted = old.admitted(instance, (each.name for each in locations))
        first = [each for each in locations if each.name in admitted]
        if len(first) == len(locations):
            continue
        inside = any_of(
            all_of(part for part in conjuncts(each.invariant) if free.isdisjoint(names_in(part)))
            for each in first
        )
        titles = listed(each.title for each in first)
        if is_empty(all_of([new.condition, negate(inside)])):
            tests[instance] = {f"loc({instance})=={each.name}": each.name for each in first}
            parts.append(any_of(compare(symbol(test), ">", 0) for test in tests[instance]))
            notes.append(f"The new Init starts in {titles}, like the one it replaces.")
        else:
            notes.append(f"The new Init reaches beyond {titles}, so it starts wherever an invariant holds.")
    return LocatedSet(all_of(parts), tests, new.place)
