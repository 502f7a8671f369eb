"""`initially` and `forbidden`: conditions on the variables and on where each instance is."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from falsbench import limits
from falsbench.errors import InputError, at, unknown
from falsbench.formulas.condition import FALSE, Condition, all_of
from falsbench.formulas.expression import Expr, const, symbol
from falsbench.formulas.intervals import enclose
from falsbench.model.inputs import TIME
from falsbench.model.sets import Region
from falsbench.readers.spaceex.algebra import limits_on, replaced, without
from falsbench.readers.spaceex.files import formulas
from falsbench.readers.spaceex.files.places import Text, listed
from falsbench.readers.spaceex.network.automata import name_of
from falsbench.readers.spaceex.network.instances import ComponentInstance, UnfoldedSystem
from falsbench.readers.spaceex.network.naming import Names

_LOCATION_TEST = re.compile(r"\bloc\s*\(([^()]*)\)\s*(==|!=|=)\s*([^\s&|()]+)")


@dataclass(frozen=True)
class LocatedSet:
    """In `condition`, each `loc(a)==m` is a symbol that is 1 or 0.

    `tests` gives, by the position of an instance, the location that each of its symbols asks for.
    """

    condition: Condition
    tests: Mapping[int, Mapping[str, str]]
    place: str

    def given(self, condition: Condition, instance: int, location: str) -> Condition:
        asked = self.tests.get(instance, {})
        return replaced(condition, {test: const(wanted == location) for test, wanted in asked.items()})

    def admitted(self, instance: int, locations: Iterable[str]) -> list[str]:
        """The locations of an instance that the set does not rule out."""
        return [each for each in locations if self.given(self.condition, instance, each) != FALSE]

    def at(self, locations: Sequence[str]) -> Condition:
        condition = self.condition
        for instance in self.tests:
            condition = self.given(condition, instance, locations[instance])
        return condition


def parse_set(source: Text, names: Names, meaning: Mapping[str, Expr], network: UnfoldedSystem) -> LocatedSet:
    """A `t` that the model does not declare is the time since the start."""
    scope, instances = {TIME: symbol(TIME)}, network.instances
    scope |= {written: meaning[found[0]] for written, found in names.meanings.items()}
    paths = [instance.name for instance in instances]
    instance_names = Names(paths, names.system)
    tests: dict[int, dict[str, str]] = defaultdict(dict)

    def as_comparison(test: re.Match[str]) -> str:
        written = test[1].strip()
        numbered = [path for path in paths if written and path.rstrip("0123456789_") == written]
        if written in instance_names.meanings or not numbered:
            return of_one(written, test)
        # Whichever of them was meant, the set is then no larger than the author's.
        network.slips.add(
            "A name of no instance is taken for all that have it with a number", f"loc({written})"
        )
        return f"({' & '.join(of_one(path, test) for path in numbered)})"

    def of_one(written: str, test: re.Match[str]) -> str:
        location = test[3]
        index = paths.index(instance_names.resolve("instance", written)) if written else _only(instances)
        known = [name_of(element) for element in instances[index].component.all("location")]
        if location not in known:
            raise InputError(f"loc({written}): {unknown('location', location, known)}")
        stand_in = f"_loc{index}_{known.index(location)}"
        scope[stand_in] = symbol(f"loc({paths[index]})=={location}")
        tests[index][scope[stand_in].data] = location
        return f"({stand_in} {'<=' if test[2] == '!=' else '>'} 0)"

    with at(source.place):
        limits.check_count(source.text.count("loc"), limits.MAX_TOKENS // 5, "locations in one condition")
        text = _LOCATION_TEST.sub(as_comparison, source.text)
        for written in re.findall(formulas.NAME, text):
            if written in names.meanings:
                names.resolve("variable", written)
    return LocatedSet(formulas.condition(Text(text, source.place), scope), dict(tests), source.place)


def _only(instances: Sequence[ComponentInstance]) -> int:
    several = [k for k, instance in enumerate(instances) if len(instance.component.all("location")) > 1]
    if len(instances) > 1 and len(several) != 1:
        raise InputError(f"loc() must name one of {listed(instance.name for instance in instances)}")
    return several[0] if several else 0


def regions(conditions: Mapping[str, Condition], variables: Sequence[str]) -> tuple[Region, ...]:
    """A set from its condition in every mode."""
    names, distinct = set(variables), set(conditions.values())
    by_mode = [(None, distinct.pop())] if len(distinct) == 1 else conditions.items()
    found = []
    for mode, condition in by_mode:
        sides = [atom for atom in limits_on(names, condition) if atom.relation != ">"]
        if condition != FALSE and (box := enclose(all_of(sides))) is not None:
            found.append(Region(mode, box, where=without(condition, sides)))
    return tuple(found)
