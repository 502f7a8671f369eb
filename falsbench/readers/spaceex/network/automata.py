"""One instance of a base component, with its formulas parsed."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import FALSE, Condition, all_of
from falsbench.formulas.expression import Expr
from falsbench.model.choice import NO_CHOICE, Choice
from falsbench.readers.spaceex.files import formulas
from falsbench.readers.spaceex.files.markup import Element
from falsbench.readers.spaceex.files.places import Slips
from falsbench.readers.spaceex.network.instances import ComponentInstance


@dataclass(frozen=True, eq=False)
class LabelledEdge:
    source: int
    target: int
    label: str | None
    guard: Condition
    reset: Mapping[str, Expr]  # as written, even where it says that a variable keeps its value
    urgent: bool
    place: str
    number: int  # among the component's transitions in the file, from 1
    choice: Choice  # of the reset


@dataclass(frozen=True, eq=False)
class Location:
    name: str
    title: str  # the name, with the id if another location has that name too
    invariant: Condition
    flow: Mapping[str, Expr] | None  # None: no time passes
    edges: list[LabelledEdge]
    place: str
    choice: Choice  # of the flow


@dataclass(frozen=True, eq=False)
class SpaceExAutomaton:
    name: str
    locations: list[Location]
    alphabet: frozenset[str]
    controlled: frozenset[str]  # these change in a jump only if this automaton takes part and assigns them
    unmarked: frozenset[str]  # these lack the attribute `controlled`, and have no flow here to stand for it


def name_of(location: Element) -> str:
    return location.attributes.get("name") or location["id"]


def parse_automaton(
    instance: ComponentInstance, constants: Collection[str], slips: Slips
) -> SpaceExAutomaton:
    elements, names = instance.component.by("location", "id"), instance.names
    uses = Counter(map(name_of, elements.values()))
    locations = []
    for key, element in elements.items():
        name = name_of(element)
        owner = f"location {name} in {instance.name}"
        invariant = formulas.condition(element.formula("invariant", owner), names)
        flow = formulas.flow(element.formula("flow", owner), names, constants)
        title = name if uses[name] == 1 else f"{name}_{key}"
        place = f"{element.place}: {owner}"
        if flow is None or flow.room == FALSE:
            locations.append(Location(name, title, invariant, None, [], place, NO_CHOICE))
        else:
            invariant = all_of([invariant, flow.room])
            locations.append(Location(name, title, invariant, flow.usual, [], place, flow.choice))
    position = {key: index for index, key in enumerate(elements)}
    for number, element in enumerate(instance.component.all("transition"), 1):
        if element["target"] not in position:
            raise InputError(f"{element.place}: {unknown('location id', element['target'], position)}")
        if element["source"] not in position:
            slips.add("Transitions from a location that does not exist are left out", element.place)
            continue
        source, target = locations[position[element["source"]]], position[element["target"]]
        owner = f"transition {source.title} -> {locations[target].title} in {instance.name}"
        label = element.formula("label", owner)
        guard = formulas.condition(element.formula("guard", owner), names)
        reset = formulas.assignment(element.formula("assignment", owner), names, constants)
        source.edges.append(
            LabelledEdge(
                position[element["source"]],
                target,
                instance.labels.get(label.text),
                all_of([guard, reset.room]),
                reset.usual,
                element.choice("asap", "false", "true") == "true",
                f"{element.place}: {owner}",
                number,
                reset.choice,
            )
        )
    # Published models leave `controlled` out where an instance only reads what another one assigns.
    unmarked = instance.marked(None)
    flowing = unmarked.intersection(name for location in locations for name in location.flow or ())
    alphabet = frozenset(instance.labels.values())
    return SpaceExAutomaton(
        instance.name, locations, alphabet, instance.marked(True) | flowing, unmarked - flowing
    )
