"""One instance of a base component, with its formulas parsed."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import Condition
from falsbench.formulas.expression import Expr
from falsbench.readers.spaceex.files import formulas
from falsbench.readers.spaceex.files.markup import Element
from falsbench.readers.spaceex.network.instances import Instance


@dataclass(frozen=True, eq=False)
class Edge:
    target: int
    label: str | None
    guard: Condition
    reset: Mapping[str, Expr]  # as written, even where it says that a variable keeps its value
    urgent: bool
    place: str


@dataclass(frozen=True, eq=False)
class Location:
    name: str
    title: str  # the name, with the id if another location has that name too
    invariant: Condition
    flow: Mapping[str, Expr] | None  # None: no time passes
    edges: list[Edge]
    place: str


@dataclass(frozen=True, eq=False)
class Automaton:
    name: str
    locations: list[Location]
    alphabet: frozenset[str]
    controlled: frozenset[str]  # these change in a jump only if this automaton takes part and assigns them
    unmarked: frozenset[str]  # these lack the attribute `controlled`, and have no flow here to stand for it


def name_of(location: Element) -> str:
    return location.attributes.get("name") or location["id"]


def parse_automaton(instance: Instance, constants: Collection[str]) -> Automaton:
    elements, names = instance.component.by("location", "id"), instance.names
    uses = Counter(map(name_of, elements.values()))
    locations = []
    for key, element in elements.items():
        name = name_of(element)
        owner = f"location {name} in {instance.name}"
        invariant = formulas.condition(element.formula("invariant", owner), names)
        flow = formulas.flow(element.formula("flow", owner), names, constants)
        title = name if uses[name] == 1 else f"{name}_{key}"
        locations.append(Location(name, title, invariant, flow, [], f"{element.place}: {owner}"))
    position = {key: index for index, key in enumerate(elements)}
    for element in instance.component.all("transition"):
        for end in (element["source"], element["target"]):
            if end not in position:
                raise InputError(f"{element.place}: {unknown('location id', end, position)}")
        source, target = locations[position[element["source"]]], position[element["target"]]
        owner = f"transition {source.title} -> {locations[target].title} in {instance.name}"
        label = element.formula("label", owner)
        if label.text and label.text not in instance.labels:
            raise InputError(f"{label.place}: {unknown('label', label.text, instance.labels)}")
        source.edges.append(
            Edge(
                target,
                instance.labels.get(label.text),
                formulas.condition(element.formula("guard", owner), names),
                formulas.assignment(element.formula("assignment", owner), names, constants),
                element.choice("asap", "false", "true") == "true",
                f"{element.place}: {owner}",
            )
        )
    # Published models leave `controlled` out where an instance only reads what another one assigns.
    unmarked = instance.marked(None)
    flowing = unmarked.intersection(name for location in locations for name in location.flow or ())
    alphabet = frozenset(instance.labels.values())
    return Automaton(instance.name, locations, alphabet, instance.marked(True) | flowing, unmarked - flowing)
