"""A model file with the key `simulink`, as an ordinary model file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

from falsbench.errors import InputError, at, unknown
from falsbench.readers.document.yaml_tree import LinedDict
from falsbench.readers.entry import Entry
from falsbench.readers.named_files import NamedFiles
from falsbench.readers.simulink.document import DocumentWriter, quoted
from falsbench.readers.simulink.equations import leaves
from falsbench.readers.simulink.hierarchy import Node, hierarchy_of
from falsbench.readers.simulink.ports import PLACE_KEYS, Tap, driven_sources, listed_taps, own_taps
from falsbench.readers.simulink.project import Project
from falsbench.readers.simulink.propagation import Propagation
from falsbench.readers.simulink.rates import CONTINUOUS
from falsbench.readers.simulink.signals import Wire, array
from falsbench.readers.simulink.solver import SolverSettings
from falsbench.readers.simulink.terms import Scalar, Term

_QUESTIONS = ("requirements", "unsafe", "assume", "define")  # they read signals
_PASSED_ON = ("format", "name", "description", *_QUESTIONS, "instances", "integrator")
_KEYS = ("workspace", "parameters", "inputs", "outputs", "horizon", "step", *_PASSED_ON)
_CALLBACKS = ("LoadFcn", "InitFcn", "StartFcn")  # of a block, which may set variables
_STOPPING = ("Stop", "Assertion", "simulink/Assertion", "simulink/Check")  # how their kinds begin
_MOST_LISTED = 60  # faults in one message


@dataclass(frozen=True)
class SimulinkOverrides:
    """As for any model file. `questions` are the formulas of a command, which may read signals too."""

    parameters: Mapping[str, object] = field(default_factory=dict)
    inputs: Mapping[str, object] = field(default_factory=dict)
    workspace: object = None
    horizon: object = None
    step: object = None
    questions: tuple[str | None, ...] = ()


class SimulinkModel:
    """It is made even if the model is refused, so that `check` can tell all about it."""

    def __init__(self, root: Entry, overrides: SimulinkOverrides, files: NamedFiles) -> None:
        self._top = top = root.fields(["simulink"], _KEYS)
        changes = {
            key: Entry(value, root.file, f"model.{key}")
            for key, value in vars(overrides).items()
            if value and key != "questions"
        }
        self.file, self._asked = top["simulink"].file_name(), [text for text in overrides.questions if text]
        self._parameters = _entries(top.get("parameters")) | _entries(changes.get("parameters"))
        self._inputs = _entries(top.get("inputs"))
        self._changed_inputs = _entries(changes.get("inputs"))
        given = [
            own.file_name()
            for part in (top, changes)
            if "workspace" in part
            for own in part["workspace"].one_or_more()
        ]
        horizon, step = (
            own.positive({}) if own else None for own in map((top | changes).get, ("horizon", "step"))
        )
        self.project = Project(
            self.file, given, {name: _pin(name, own) for name, own in self._parameters.items()}, files
        )
        with at(self.file):
            self.root = hierarchy_of(self.project)
            self.solver = SolverSettings(self.project.diagram.settings, self.root.workspace, horizon, step)
        placed = {
            name: own for name, own in self._changed_inputs.items() if own.mapping().keys() & PLACE_KEYS
        }
        self.driven = driven_sources(self.root, self._changed_inputs | self._inputs | placed)
        self._listed = list(listed_taps(self.root, _entries(top.get("outputs"))))
        self.taps = [*self._listed, *own_taps(self.root)]
        wires = {source: partial(_input, name) for name, source in self.driven.items()}
        self.propagation = Propagation(self.root, self.solver, wires)
        with at(self.file):
            self.propagation.run([tap.source for tap in self.taps])

    def document(self) -> dict[str, object]:
        """Without the overrides of inputs, which the reader of model files applies."""
        if faults := self.faults(self.needed):
            more = [f"and {len(faults) - _MOST_LISTED} more"] * (len(faults) > _MOST_LISTED)
            raise InputError(
                "\n  ".join([f"{self.file}: some blocks are refused:", *faults[:_MOST_LISTED], *more])
            )
        self._refuse_unused_parameters()
        inputs, top = self._input_entries(), self._top
        defined = _entries(top.get("define"))
        with at(self.file):
            writer = DocumentWriter(self.signals, self.propagation.tasks, [*self._own_names, *defined])
            keys = writer.keys()
        kept = {
            name: own for name, own in self._parameters.items() if _is_searched(own) or self._is_asked(name)
        }
        merged = {
            "parameters": _lined(kept, keys.pop("parameters", {})),
            "inputs": _lined(inputs, {}),
            "define": _lined(defined, keys.pop("define", {})),
        }
        head: dict[str, Entry] = {key: top[key] for key in ("format", "name", "description") if key in top}
        tail = {key: top[key] for key in _PASSED_ON if key in top and key not in (*head, "define")}
        body = {key: own for key, own in merged.items() if own} | {"horizon": self.solver.horizon} | keys
        document = _lined(head, body)
        for key, entry in tail.items():
            document[key], document.lines[key] = entry.value, entry.line or 0
        return document

    @property
    def input_overrides(self) -> dict[str, object]:
        return _lined(self._by_element(self._changed_inputs), {})

    @cached_property
    def signals(self) -> dict[str, Scalar]:
        """Those that can be computed. Of two with one name, the later goes by its path."""
        spoilt, signals = self.propagation.spoilt(), dict[str, Scalar]()
        taken = {"t", *self._own_names, *_entries(self._top.get("define"))}
        for tap in self.taps:
            if tap.source.node in spoilt and tap.source not in self.driven.values():
                taken.add(tap.name)
                continue
            with at(f"{self.file}: {tap.name}"):
                values = self.propagation.wire(tap.source).values.ravel("F").tolist()
            for name in (tap.name, tap.path):
                own = dict(zip(_elements(_writable(name), len(values)), values, strict=True))
                if all(signals.get(key) is value or _is_called(value, key) for key, value in own.items()):
                    break
                if not any(key in signals or key in taken for key in (name, *own)):
                    signals |= own
                    break
                if tap in self._listed:
                    raise self._top["outputs"].error(f"the name {name!r} is declared twice")
        return signals

    def faults(self, taps: Iterable[Tap]) -> list[str]:
        found = self.propagation.faults_behind(tap.source.node for tap in taps)
        return [f"{node.path}: {fault}" for node, fault in found.items()]

    @property
    def notes(self) -> list[str]:
        propagation, spoilt = self.propagation, self.propagation.spoilt()
        idle = [name for name in self.driven if name not in self._inputs | self._changed_inputs]
        stepped = [node.path for node in propagation.nodes if node in propagation.on_the_solver_step - spoilt]
        lost = [tap.name for tap in self.taps if tap.source.node in spoilt]
        changes = [
            place for own in {node.workspace for node in self._evaluated} for place in own.model_changes
        ]
        step = propagation.solver_step if stepped else 0.0
        notes = {
            "These root Inports have no range, and stay at 0": idle,
            f"These blocks depend on the solver's step, for which {step:g} is taken": stepped,
            "These signals are left out, since they depend on blocks that are refused": lost,
            "These blocks may stop a simulation in Simulink, and do not here": [
                node.path for node in propagation.nodes if node.kind.startswith(_STOPPING)
            ],
            "The callbacks of these blocks are not read": [
                node.path for node in propagation.nodes if any(map(node.settings.get, _CALLBACKS))
            ],
            "These scripts may change the model, which is read as it was saved": sorted(
                {*changes, *self.project.base.model_changes}
            ),
        }
        return [f"{note}: {', '.join(dict.fromkeys(names)):.600}." for note, names in notes.items() if names]

    @property
    def _evaluated(self) -> list[Node]:
        return [node for node in (self.root, *self.propagation.nodes) if "workspace" in vars(node)]

    @property
    def used_variables(self) -> set[str]:
        return {name for own in (self.project.base, *self.project.workspaces.values()) for name in own.used}

    @property
    def needed(self) -> list[Tap]:
        """What the model file lists or reads. If that is nothing, all that the model shows."""
        asked = [tap for tap in self.taps if self._is_asked(tap.name)]
        if self._listed or self._questions:
            return [*self._listed, *(tap for tap in asked if tap.name not in self.signals)]
        return [tap for tap in self.taps if tap.is_shown] or self.taps

    @cached_property
    def _questions(self) -> str:
        own = leaves([self._top[key].value for key in _QUESTIONS if key in self._top])
        return "\n".join(map(str, [*own, *self._asked]))

    def _is_asked(self, name: str) -> bool:
        formulas = [
            str(own.mapping().get("formula", own).value)
            for own in (self._inputs | self._changed_inputs).values()
        ]
        text = "\n".join([self._questions, *formulas])
        return name in text and bool(re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", text))

    def _refuse_unused_parameters(self) -> None:
        used = self.used_variables
        for name, entry in self._parameters.items():
            is_used = any(f"{name}.".startswith(f"{own}.") or own.startswith(f"{name}.") for own in used)
            if not (is_used or self._is_asked(name)):
                raise entry.error(f"nothing reads it: {unknown('variable', name, sorted(used))}")

    @cached_property
    def _own_names(self) -> list[str]:
        return [*self._parameters, *self._input_entries()]

    def _input_entries(self) -> dict[str, Entry]:
        idle = Entry({"range": [0, 0]}, self._top["simulink"].file)
        return self._by_element({name: self._inputs.get(name, idle) for name in self.driven})

    def _by_element(self, inputs: Mapping[str, Entry]) -> dict[str, Entry]:
        """Without the keys that say where each goes. All elements of a vector have its settings."""
        entries: dict[str, Entry] = {}
        for name, entry in inputs.items():
            rest = _lined({key: own for key, own in entry.mapping().items() if key not in PLACE_KEYS}, {})
            width = self.propagation.wire(self.driven[name]).values.size
            entries |= dict.fromkeys(_elements(name, width), Entry(rest, entry.file, entry.key, entry.line))
        return entries


def _entries(entry: Entry | None) -> dict[str, Entry]:
    return entry.mapping() if entry else {}


def _lined(entries: Mapping[str, Entry], more: object) -> LinedDict:
    """The user's entries keep their lines, for messages."""
    mapping = LinedDict({quoted(name): entry.value for name, entry in entries.items()})
    mapping.lines = {quoted(name): entry.line for name, entry in entries.items() if entry.line}
    mapping.update(more)  # type: ignore[call-overload]
    return mapping


def _is_searched(entry: Entry) -> bool:
    return entry.is_mapping or (entry.is_list and len(set(entry.interval({}))) > 1)


def _pin(name: str, entry: Entry) -> Scalar:
    return Term("parameter", hint=name) if _is_searched(entry) else entry.interval({})[0]


def _writable(name: str) -> str:
    """So that no formula takes it for a rate or for a mode's test, and backticks can enclose it."""
    return re.sub(r"'$|`", "′", re.sub(r"^in\(", "in (", name))


def _elements(name: str, width: int) -> list[str]:
    return [name] if width == 1 else [f"{name}[{k}]" for k in range(1, width + 1)]


def _input(name: str, width: int) -> Wire:
    return Wire(array([Term("input", hint=own) for own in _elements(name, width)]), rate=CONTINUOUS)


def _is_called(value: Scalar, name: str) -> bool:
    return isinstance(value, Term) and value.op in ("input", "time") and value.hint == name
