"""A model's text and overrides, frozen so that workers and stored results need none of its files."""

from __future__ import annotations

import base64
import builtins
import hashlib
import json
import pickle
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, lru_cache
from pathlib import PurePath
from typing import TYPE_CHECKING, Literal

from falsbench.errors import InputError
from falsbench.model.boxes import PythonBox
from falsbench.model.model import Model
from falsbench.readers.document.instances import require_instance
from falsbench.readers.document.reader import model_from_document, read_integrator, with_sets
from falsbench.readers.document.requirements import (
    made_opaque,
    with_requirement,
    with_unsafe_as_requirement,
    with_unsafe_signals,
)
from falsbench.readers.document.yaml_tree import parse_yaml
from falsbench.readers.entry import Entry
from falsbench.readers.named_files import NamedFiles
from falsbench.readers.signal_box import read_step, time_limited

if TYPE_CHECKING:
    from falsbench.readers.simulink.reader import SimulinkModel

_MAPPINGS = ("parameters", "inputs", "helpers", "data", "files", "options")
_ADDED_LATER = ("helpers", "data", "files", "horizon", "requirement", "options", "instance")


@dataclass(frozen=True, eq=False, repr=False)
class ModelSource:
    kind: Literal["yaml", "spaceex", "python", "pickle", "fmu", "simulink"]
    text: str  # XML declares its own encoding, so its bytes are kept as Latin-1
    file: str
    name: str = ""  # empty until the model has been read
    cfg: str | None = None
    cfg_file: str | None = None
    object: str | None = None  # its name in a Python file, or the fingerprint of a pickle
    parameters: Mapping[str, builtins.object] = field(default_factory=dict)
    inputs: Mapping[str, builtins.object] = field(default_factory=dict)
    init: str | None = None
    unsafe: str | None = None
    integrator: str | None = None
    may_run: bool = True
    # Of a Python model: the modules that it imports, and a hash of each other file that it reads.
    helpers: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    data: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)  # the tables and networks that it names
    horizon: str | None = None
    requirement: str | None = None
    options: Mapping[str, builtins.object] = field(default_factory=dict)  # see `loading.OPTIONS`
    instance: str | None = None

    @classmethod
    def of_pickle(cls, name: str, pickled: bytes, fingerprint: str) -> ModelSource:
        """For a model that was built in a script or a notebook, and has no file."""
        return cls("pickle", base64.b64encode(pickled).decode(), "a pickle", name, object=fingerprint)

    @classmethod
    def from_dict(cls, data: Mapping[str, builtins.object], run_code: bool = False) -> ModelSource:
        """A stored Python model is someone's code: it loads only if `run_code` allows that."""
        known = [each.name for each in fields(cls) if each.name != "may_run"]
        stored = Entry(data, "stored model").fields(known[:3], known[3:])
        stored["kind"].choice("kind of model", (*_READERS, "pickle"))
        for key, entry in stored.items():
            if not isinstance(entry.value, Mapping if key in _MAPPINGS else str):
                raise entry.error("damaged")
        for helper in stored["helpers"].value.values() if "helpers" in stored else ():
            if not isinstance(helper, Mapping) or not all(
                type(helper.get(key)) is str for key in ("file", "text")
            ):
                raise stored["helpers"].error("damaged")
        return cls(**{key: entry.value for key, entry in stored.items()}, may_run=run_code)

    def to_dict(self) -> dict[str, builtins.object]:
        """What the first release did not store is left out where empty, so that its digests still hold."""
        omitted = ["may_run", *(key for key in _ADDED_LATER if not getattr(self, key))]
        return {key: value for key, value in asdict(self).items() if key not in omitted}

    @property
    def runs_code(self) -> bool:
        return self.kind in ("python", "pickle", "fmu")

    @cached_property
    def digest(self) -> str:
        """Changes with the content and the overrides, but not when a file of data moves."""
        # Code may import its neighbours, and a model without a name takes its file's.
        place = (
            self.file if self.kind in ("python", "pickle") else "" if self.name else PurePath(self.file).stem
        )
        content = {**self.to_dict(), "file": place, "cfg_file": None}
        if self.kind == "pickle":  # its bytes differ between processes, and its fingerprint does not
            del content["text"]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def __eq__(self, other: builtins.object) -> bool:
        return isinstance(other, ModelSource) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<ModelSource {self.name} {self.digest}>"

    def named(self) -> ModelSource:
        """With the name that the model gives itself, unless it has one, and the other files that it uses."""
        files, slot, source = NamedFiles(PurePath(self.file).parent), _slot(self.digest, self.cfg_file), self
        if self.kind == "python":
            model, source = _run_python(self, files)
            model = _adjusted(model, self)
        elif slot:
            model = slot[0]
        else:
            model = _read(self, files)
            slot += [] if files.contents else [model]  # other files may change while this one does not
        named = replace(source, name=model.name, files=files.contents or self.files)
        _slot(named.digest, named.cfg_file)[:] = [model]
        return named

    def load(self) -> Model:
        if self.runs_code and not self.may_run:
            raise InputError(f"{self.name} is stored code ({self.file}), and was not allowed to run")
        slot = _slot(self.digest, self.cfg_file)
        if not slot and self.kind == "pickle":
            slot.append(_unpickled(self))
        if not slot:
            slot.append(_read(self, NamedFiles(stored=self.files)))
        slot[0].cache.setdefault("source", self)
        return slot[0]


@lru_cache(maxsize=32)
def _slot(digest: str, cfg_file: str | None) -> list[Model]:
    """Holds the model with this digest once it has been read, and so whatever was compiled for it.

    A model's notes name its cfg file, which the digest leaves out.
    """
    return []


def _read(source: ModelSource, files: NamedFiles) -> Model:
    return _adjusted(_READERS[source.kind](source, files), source)


def _unpickled(source: ModelSource) -> Model:
    try:
        model: Model = pickle.loads(base64.b64decode(source.text))
    except Exception as error:
        raise InputError(
            f"{source.name}: the pickled model does not load ({type(error).__name__}: {error}); "
            "it needs the Python, the falsbench and the modules that it was made with"
        ) from error
    return model


def _adjusted(model: Model, source: ModelSource) -> Model:
    if source.name not in ("", model.name):
        model = replace(model, name=source.name)
    if source.instance is not None:
        require_instance(model.name, source.instance, model.instances)
        model = replace(model, instance=source.instance)
    if source.integrator not in (None, model.integrator):
        integrator = read_integrator(Entry(source.integrator, source.file, "model.integrator"))
        model = replace(model, integrator=integrator)
    if source.options.get("choices") is False:
        model = replace(model, searches_choices=False)
    model = model if source.requirement is None else with_requirement(model, source.requirement)
    if "step" in source.options and source.kind not in ("fmu", "simulink"):
        if not isinstance(model.signal_box, PythonBox):
            raise InputError(f"{source.file}: model.step: only an FMU or a signal_model has a step")
        step = read_step(Entry(source.options["step"], source.file, "model.step"), model.horizon or 0.0)
        model = replace(model, signal_box=replace(model.signal_box, step=step))
    if "timeout" in source.options and source.kind != "fmu":
        model = _with_timeout(model, Entry(source.options["timeout"], source.file, "model.timeout"))
    if model.signal_box and (given := [key for key in ("init", "integrator") if getattr(source, key)]):
        raise InputError(f"{source.file}: model.{given[0]}: a box of signals has none")
    if model.signal_box and source.unsafe:
        model = with_unsafe_signals(model, Entry(source.unsafe, source.file, "model.unsafe"))
    if model.has_endless_inputs and model.unsafe and not model.requirements:
        model = with_unsafe_as_requirement(model)
    return made_opaque(model) if source.options.get("opaque") and not model.signal_box else model


def _with_timeout(model: Model, timeout: Entry) -> Model:
    if isinstance(box := model.signal_box, PythonBox):
        return replace(model, signal_box=replace(box, run=time_limited(box.run, timeout)))
    if model.black_box is None:
        raise timeout.error("only an FMU, a signal_model or a black_box_model has a timeout")
    return replace(model, black_box=time_limited(model.black_box, timeout))


def _read_simulink(source: ModelSource, files: NamedFiles) -> Model:
    diagram = simulink_model(source, files)
    plain = replace(source, parameters={}, inputs=diagram.input_overrides, horizon=None)
    model = _of_document(diagram.document(), plain, files)
    return replace(model, notes=(*diagram.notes, *model.notes))


def simulink_model(source: ModelSource, files: NamedFiles) -> SimulinkModel:
    from falsbench.readers.simulink.reader import SimulinkModel, SimulinkOverrides

    workspace, step = map(source.options.get, ("workspace", "step"))
    questions = source.requirement, source.unsafe
    overrides = SimulinkOverrides(
        source.parameters, source.inputs, workspace, source.horizon, step, questions
    )
    return SimulinkModel(Entry(parse_yaml(source.text, source.file), source.file), overrides, files)


def _read_yaml(source: ModelSource, files: NamedFiles) -> Model:
    return _of_document(parse_yaml(source.text, source.file), source, files)


def _of_document(document: object, source: ModelSource, files: NamedFiles) -> Model:
    return model_from_document(
        document,
        PurePath(source.file).stem,
        file=source.file,
        parameters=source.parameters,
        inputs=source.inputs,
        init=source.init,
        unsafe=source.unsafe,
        horizon=source.horizon,
        requirement=source.requirement,
        instance=source.instance,
        files=files,
    )


def _read_fmu(source: ModelSource, files: NamedFiles) -> Model:
    from falsbench.readers.fmu.reader import read_fmu

    overrides = {key: value for key, value in source.options.items() if key not in ("opaque", "choices")}
    overrides |= {"parameters": source.parameters, "inputs": source.inputs, "horizon": source.horizon}
    document = parse_yaml(source.text, source.file)
    return read_fmu(document, source.file, overrides, files, source.requirement, source.instance)


def _read_spaceex(source: ModelSource, files: NamedFiles) -> Model:
    from falsbench.readers.spaceex import read_spaceex

    return read_spaceex(
        source.text.encode("latin-1"),
        source.cfg,
        name=PurePath(source.file).stem,
        xml_name=source.file,
        cfg_name=source.cfg_file or "",
        parameters=source.parameters,
        inputs=source.inputs,
        init=source.init,
        unsafe=source.unsafe,
        horizon=_horizon(source),
    )


def _horizon(source: ModelSource) -> float | None:
    entry = Entry(source.horizon, source.file, "model.horizon")
    return None if source.horizon is None else entry.positive({})


def _read_python(source: ModelSource, files: NamedFiles) -> Model:
    model, today = _run_python(source, files)
    if changed := [file for file, digest in source.data.items() if today.data.get(file, digest) != digest]:
        warnings.warn(
            f"{source.file}: {', '.join(changed)} changed after this model was stored", stacklevel=2
        )
    return model


def _run_python(source: ModelSource, files: NamedFiles) -> tuple[Model, ModelSource]:
    """The model, and its source with the helpers and the data that it used."""
    from falsbench.readers.python.data import files_read
    from falsbench.readers.python.helpers import Helpers
    from falsbench.readers.python.models import Overrides, import_model, naming

    helpers = Helpers(source.file, source.text, source.helpers)
    overrides = Overrides(
        source.parameters, source.inputs, _horizon(source), source.requirement, source.instance
    )
    with files_read() as opened, naming(files):
        model = import_model(source.text, source.object, source.file, overrides, helpers)
    used = replace(source, helpers=helpers.sources, data=helpers.data_hashes(opened - files.paths))
    return with_sets(model, source.init, source.unsafe, source.file), used


_READERS = {
    "yaml": _read_yaml,
    "spaceex": _read_spaceex,
    "simulink": _read_simulink,
    "python": _read_python,
    "fmu": _read_fmu,
}
