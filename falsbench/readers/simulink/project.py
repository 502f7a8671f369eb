"""A model's file with those beside it, and the workspaces that they fill."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np

from falsbench.errors import InputError, at
from falsbench.readers.named_files import NamedFiles
from falsbench.readers.simulink.files.diagram import BlockMask, MaskParameter, SavedModel, read_diagram
from falsbench.readers.simulink.matlab import (
    Missing,
    Unknown,
    Value,
    Workspace,
    read_dictionary,
    read_variables,
)
from falsbench.readers.simulink.terms import Scalar
from falsbench.readers.text import decode

SUFFIXES = (".slx", ".mdl")
_MOST_DICTIONARIES = 100


class Project:
    """`given` are the user's files of variables, and `pins` the values that nothing may overwrite."""

    def __init__(
        self, file: str, given: Sequence[str], pins: Mapping[str, Scalar], files: NamedFiles
    ) -> None:
        self._files, self._pins = files, pins
        paths = [PurePosixPath(name.replace("\\", "/")) for name in (file, *given)]
        self.name, self._folders = paths[0].stem, list(dict.fromkeys(str(path.parent) for path in paths))
        self.diagram = read_diagram(self._own_file(file), file)
        self._beside = {self.name: self.diagram}
        self._dictionaries: set[str] = set()
        self.base = self._pinned(Workspace(load=self.find))
        self.workspaces: dict[SavedModel, Workspace] = {}
        self._load(self.diagram)
        for name in given:
            if name.lower().endswith(".m"):
                self.base.run(self._script(name, files.read(name)), name)
            else:
                self.base.update(read_variables(name, files.read(name)))
        self._call_back(self.diagram.settings, "InitFcn")

    def _own_file(self, name: str) -> bytes:
        """A model that is not where its model file says may lie beside its variables."""
        try:
            return self._files.read(name)
        except InputError as error:
            if data := self.find(name):
                return data
            raise InputError(
                f"{error}\nIf your copy lies elsewhere, name a file of its variables that lies beside it,"
                " with model.workspace=FILE or --workspace FILE"
            ) from None

    def find(self, name: str) -> bytes | None:
        """Only in the folders that the user has named."""
        return next((data for folder in self._folders if (data := self._files.find(folder, name))), None)

    def beside(self, name: str) -> SavedModel:
        """A library or a referenced model."""
        stem = name.removesuffix(".slx").removesuffix(".mdl")
        if stem not in self._beside:
            found = ((stem + suffix, data) for suffix in SUFFIXES if (data := self.find(stem + suffix)))
            if (first := next(found, None)) is None:
                raise InputError(f"it needs {stem:.80}.slx or .mdl, which is not beside the model")
            self._beside[stem] = read_diagram(first[1], first[0])
            self._load(self._beside[stem])
        return self._beside[stem]

    def workspace_of(self, model: SavedModel) -> Workspace:
        if model not in self.workspaces:
            self.workspaces[model] = workspace = self._pinned(Workspace(self.base))
            source, file = (model.settings.get(key, "") for key in ("WSDataSource", "WSSourceFileName"))
            if source == "MATLAB Code":
                workspace.run(model.settings.get("WSMATLABCode", ""), "the model workspace")
            elif source in ("MAT-File", "MATLAB File"):
                command = "load" if source == "MAT-File" else "run"
                workspace.run(f"{command}('{file.replace(chr(39), '')}')", "the model workspace")
            elif stored := model.stored_workspace:
                workspace.update(read_variables(*stored))
        return self.workspaces[model]

    def _pinned(self, workspace: Workspace) -> Workspace:
        for name, value in self._pins.items():
            workspace.pin(name, value)
        return workspace

    def _load(self, diagram: SavedModel) -> None:
        self._read_dictionary(diagram.settings.get("DataDictionary", ""))
        self._call_back(diagram.settings, "PreLoadFcn")
        self._call_back(diagram.settings, "PostLoadFcn")

    def _read_dictionary(self, name: str) -> None:
        """Its own entries hide those of the dictionaries that it refers to."""
        if name and name not in self._dictionaries and len(self._dictionaries) < _MOST_DICTIONARIES:
            self._dictionaries.add(name)
            if data := self.find(name):
                with at(name):
                    variables, others = read_dictionary(data)
                for other in others:
                    self._read_dictionary(other)
                self.base.update(variables)

    def _call_back(self, settings: Mapping[str, str], key: str) -> None:
        """What it cannot compute keeps any value that a file has given, which is how a user supplies that."""
        known = dict(self.base.variables)
        self.base.run(settings.get(key, ""), f"the model's {key}")
        now = self.base.variables
        self.base.update(
            {name: own for name, own in known.items() if isinstance(now.get(name), Unknown | None)}
        )

    @staticmethod
    def _script(name: str, data: bytes) -> str:
        with at(name):
            return decode(data)


def masked(outer: Workspace, mask: BlockMask, path: str) -> Workspace:
    """The workspace under a mask. A value that cannot be had is an error only where it is needed."""
    if not (mask.parameters or mask.script.strip()):
        return outer
    workspace = Workspace(outer)
    for parameter in mask.parameters:
        try:
            workspace[parameter.name] = _value(parameter, outer)
        except InputError as error:
            cause = (
                f"from {error.name}, which has no value"
                if isinstance(error, Missing)
                else f"in vain ({error})"
            )
            workspace[parameter.name] = Unknown(f"the mask of {path} computes it {cause}")
    workspace.run(mask.script, f"the mask of {path}")
    return workspace


def _value(parameter: MaskParameter, outer: Workspace) -> Value:
    text, options = parameter.text.strip(), [option.strip() for option in parameter.options]
    if not parameter.is_evaluated:
        return parameter.text
    if parameter.style == "checkbox":
        return np.array([[float(text == "on")]])
    if parameter.style in ("popup", "radiobutton") and text in options:
        return np.array([[options.index(text) + 1.0]])
    return outer.evaluate(text or "[]")
