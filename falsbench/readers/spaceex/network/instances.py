"""A network of components, unfolded into instances of base components over the system's own names."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from falsbench import limits
from falsbench.errors import InputError, at, unknown
from falsbench.formulas.expression import Expr, symbol, walk
from falsbench.model.inputs import TIME
from falsbench.readers.spaceex.files.formulas import NAME, expression
from falsbench.readers.spaceex.files.markup import Element
from falsbench.readers.spaceex.files.places import Slips, Text, listed

MAX_INSTANCES = 2_000
MAX_NESTING = 32
MAX_MAP_SIZE = 200  # operands in what a map stands for, which can double with each level of nesting
MAX_UNFOLDED = 20_000_000  # characters of formulas, counting a component once for each of its instances
_ELEMENT_SIZE = 20  # characters that an element counts for, besides its text
_FORMULAS = ("invariant", "flow", "guard", "assignment")
_TIME, _RATE_OF_TIME = re.compile(r"(?<![\w.])t(?![\w.])"), re.compile(r"(?<![\w.])t\s*'")


@dataclass(frozen=True)
class ComponentInstance:
    path: str  # the dotted names of the binds that lead to it; empty for the system itself
    component: Element
    names: Mapping[str, Expr]
    labels: Mapping[str, str]

    @property
    def name(self) -> str:
        return self.path or self.component["id"]

    def marked(self, controlled: bool | None) -> frozenset[str]:
        """The variables whose attribute `controlled` has this value; None for those that lack it."""
        params = (param for param in self.component.all("param") if not _is_label(param))
        meanings = (self.names[param["name"]] for param in params if _controlled(param) is controlled)
        return frozenset(meaning.data for meaning in meanings if meaning.op == "symbol")


@dataclass
class UnfoldedSystem:
    """Names are full: `osc.osci.y` is the local `y` of the instance `osc.osci`."""

    instances: list[ComponentInstance] = field(default_factory=list)
    declared: dict[str, str] = field(default_factory=dict)  # every variable and constant, with its place
    constants: set[str] = field(default_factory=set)
    mapped: dict[str, float] = field(default_factory=dict)  # constants that a bind gives a number
    slips: Slips = field(default_factory=Slips)


def system_of(root: Element, setting: Text | None) -> str:
    """The component that the cfg names, or else the only one that no other binds."""
    components = root.by("component", "id")
    if setting:
        if setting.text not in components:
            raise InputError(f"{setting.place}: {unknown('component', setting.text, components)}")
        return setting.text
    bound = {bind["component"] for component in components.values() for bind in component.all("bind")}
    tops = [name for name in components if name not in bound]
    if len(tops) != 1:
        choice = f"set `system` in the cfg to one of {listed(tops)}" if tops else "no component stands on top"
        raise InputError(f"{root.place}: which component is the system? {choice}")
    return tops[0]


def unfold(root: Element, system: str, meaning: Mapping[str, Expr]) -> UnfoldedSystem:
    """`meaning` gives what a full name stands for; one that it lacks stands for itself."""
    unfolding = _Unfolding(root.by("component", "id"), meaning)
    unfolding.visit(unfolding.components[system], "", {}, {}, (system,))
    return unfolding.network


def _joined(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name


def _is_label(param: Element) -> bool:
    return param.choice("type", "real", "label") == "label"


def _is_local(param: Element) -> bool:
    return param.choice("local", "false", "true") == "true"


def _controlled(param: Element) -> bool | None:
    return param.choice("controlled", "true", "false") == "true" if "controlled" in param.attributes else None


def _is_constant(param: Element) -> bool:
    return param.choice("dynamics", "any", "const", "explicit") == "const"


def _kind(param: Element) -> tuple[bool, ...]:
    if _is_label(param):
        return (True,)
    return False, _is_local(param), _is_constant(param), _controlled(param) is False


def _distinct_maps(bind: Element, child: Element) -> dict[str, Element]:
    """A parameter that is declared twice is often mapped twice too."""
    found: dict[str, Element] = {}
    known = {*(param["name"] for param in child.all("param")), *_labels_used(child)}
    for entry in bind.all("map"):
        if found.setdefault(entry["key"], entry).text != entry.text and entry["key"] in known:
            raise InputError(f"{entry.place}: a second <map> with key {entry['key']!r}")
    return found


def _labels_used(component: Element) -> list[str]:
    return [label.text for each in component.all("transition") for label in each.all("label") if label.text]


def _mentions_time(component: Element) -> bool:
    owners = *component.all("location"), *component.all("transition")
    return any(_TIME.search(each.text) for owner in owners for tag in _FORMULAS for each in owner.all(tag))


def _size(element: Element) -> int:
    return _ELEMENT_SIZE + sum(map(len, element.chunks)) + sum(map(_size, element.children))


class _Unfolding:
    def __init__(self, components: Mapping[str, Element], meaning: Mapping[str, Expr]) -> None:
        self.components, self.meaning, self.network = components, meaning, UnfoldedSystem()
        self.visits = self.size = 0

    def visit(
        self,
        component: Element,
        path: str,
        names: dict[str, Expr],
        labels: dict[str, str],
        lineage: tuple[str, ...],
    ) -> None:
        """`names` and `labels` hold what the bind mapped. The other parameters belong to this instance."""
        self._count(component, len(lineage))
        for name, param in self._params(component).items():
            if _is_label(param):
                labels.setdefault(name, _joined(path, name))
                continue
            if any(param.attributes.get(side, "1") != "1" for side in ("d1", "d2")):
                raise InputError(
                    f"{param.place}: {name} is a vector or matrix (d1, d2), which is not supported"
                )
            if name not in names:
                names[name] = self._declare(_joined(path, name), param)
            if _is_constant(param) and names[name].op == "symbol":
                self.network.constants.add(names[name].data)
        for name in _labels_used(component):
            if name not in labels:
                labels[name] = _joined(path, name)
                self.network.slips.add("Labels that are not declared are local", labels[name])
        if TIME not in names and _mentions_time(component):
            names[TIME] = self._undeclared_time(component)
        binds = component.by("bind", "as")
        if bool(binds) == bool(component.all("location")) or (binds and component.all("transition")):
            raise InputError(f"{component.place}: component {lineage[-1]!r} needs either locations or binds")
        if not binds:
            self.network.instances.append(ComponentInstance(path, component, names, labels))
        for name, bind in binds.items():
            child, below = bind["component"], _joined(path, name)
            if child not in self.components:
                raise InputError(f"{bind.place}: {unknown('component', child, self.components)}")
            if child in lineage:
                raise InputError(f"{bind.place}: component {child!r} binds itself")
            mapped_names, mapped_labels = self._maps(bind, below, names, labels)
            self.visit(self.components[child], below, mapped_names, mapped_labels, (*lineage, child))

    def _params(self, component: Element) -> dict[str, Element]:
        found: dict[str, Element] = {}
        for param in component.all("param"):
            if (first := found.setdefault(param["name"], param)) is param:
                continue
            if _kind(first) != _kind(param):
                raise InputError(
                    f"{param.place}: a second <param> with name {param['name']!r}, and unlike the first"
                )
            self.network.slips.add("Parameters that are declared twice alike count once", param["name"])
        return found

    def _undeclared_time(self, component: Element) -> Expr:
        """One `t` for the network: the system's own, or a variable, or else the time since the start."""
        self.network.slips.add(
            "`t` is not declared, and is taken to be one clock for all, in", component["id"]
        )
        flows = (flow.text for location in component.all("location") for flow in location.all("flow"))
        if any(map(_RATE_OF_TIME.search, flows)):
            self.network.declared.setdefault(TIME, component.place)
        return self.meaning.get(TIME, symbol(TIME))

    def _count(self, component: Element, depth: int) -> None:
        self.visits += 1
        self.size += _size(component)
        for count, limit, what in (
            (self.visits, MAX_INSTANCES, "instances"),
            (depth, MAX_NESTING, "levels of binds"),
            (self.size, MAX_UNFOLDED, "characters when unfolded"),
        ):
            if count > limit:
                raise InputError(f"{component.place}: the network has more than {limit:,} {what}")

    def _declare(self, name: str, param: Element) -> Expr:
        if name in self.network.declared:
            raise InputError(f"{param.place}: two variables are named {name!r}")
        self.network.declared[name] = param.place
        if len(self.network.declared) - len(self.network.mapped) > limits.MAX_VARIABLES:
            raise InputError(f"{param.place}: the network has more than {limits.MAX_VARIABLES:,} variables")
        return self.meaning.get(name, symbol(name))

    def _maps(
        self, bind: Element, path: str, names: Mapping[str, Expr], labels: dict[str, str]
    ) -> tuple[dict[str, Expr], dict[str, str]]:
        child = self.components[bind["component"]]
        params, maps, slips = self._params(child), _distinct_maps(bind, child), self.network.slips
        mapped_names, mapped_labels = {}, {}
        for key, entry in maps.items():
            if key in params and not _is_label(params[key]):
                with at(f"{entry.place}: map of {key} in {path}"):
                    mapped_names[key] = self._value(entry.text, _joined(path, key), params[key], names)
            elif key in params or key in _labels_used(child):
                if entry.text not in labels:
                    if entry.text in names or not re.fullmatch(NAME, entry.text):
                        raise InputError(
                            f"{entry.place}: map of {key} in {path}: {unknown('label', entry.text, labels)}"
                        )
                    labels[entry.text] = _joined(path.rpartition(".")[0], entry.text)
                    slips.add("Labels that are not declared are local", labels[entry.text])
                mapped_labels[key] = labels[entry.text]
            elif entry.text in names or not re.fullmatch(NAME, entry.text):
                raise InputError(f"{entry.place}: {unknown('parameter', key, params)}")
            else:
                slips.add("Maps of a label that the component does not have are left out", _joined(path, key))
        for key, param in params.items():
            if key in maps or _is_local(param):
                continue
            if key in names or key in labels:
                raise InputError(
                    f"{bind.place}: {path} has no map for {key!r}, so it may or may not be the network's "
                    f"{key!r}; map it, or declare it local"
                )
            self.network.slips.add("Parameters that no bind maps are local", _joined(path, key))
        return mapped_names, mapped_labels

    def _value(self, text: str, name: str, param: Element, names: Mapping[str, Expr]) -> Expr:
        value = expression(text, names)
        if sum(len(node.args) for node in walk([value])) > MAX_MAP_SIZE:
            raise InputError(f"it stands for an expression of more than {MAX_MAP_SIZE} operands")
        if name in self.meaning:
            return self.meaning[name]
        if value.op != "const" or self.meaning:  # once constants have values, more maps look like numbers
            return value
        self.network.mapped[name] = value.data
        self.network.constants.add(name)
        return self._declare(name, param)
