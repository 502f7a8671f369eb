"""Finding a model by its name, its path or a config."""

from __future__ import annotations

import json
import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from falsbench.errors import InputError, unknown
from falsbench.model.model import Model
from falsbench.readers.document.requirements import with_requirement
from falsbench.readers.document.yaml_tree import parse_yaml
from falsbench.readers.entry import Entry
from falsbench.readers.source import ModelSource
from falsbench.readers.text import formula_text, read_bytes, read_text

_BUILTIN = Path(__file__).parent / "builtin"
SIMULINK_SUFFIXES = (".slx", ".mdl")
_MOST_KEPT = 32
_FROM_FILES = ("file", "python", "fmu")
OPTIONS = ("opaque", "kind", "step", "timeout", "choices", "workspace")
SWITCHES = {"opaque": False, "choices": True}  # with their defaults
_ONLY_FOR = {"cfg": "spaceex", "object": "python", "kind": "fmu", "workspace": "simulink"}
_KINDS = {
    "spaceex": "a SpaceEx model",
    "python": "a Python model",
    "fmu": "an FMU",
    "simulink": "a Simulink model",
}
_TOP_KEY = r"""(?m)^(\s*\{\s*)?["']?%s["']?\s*:"""
OVERRIDES = (
    *("requirement", "instance", "parameters", "inputs", "horizon", "init", "unsafe", "integrator"),
    *OPTIONS,
)
_KEYS = ("name", "path", "cfg", "object", *OVERRIDES)


def load_model(
    name_or_path: str | os.PathLike[str],
    cfg: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, object] | None = None,
    init: str | None = None,
    unsafe: str | None = None,
    integrator: str | None = None,
    inputs: Mapping[str, Mapping[str, object]] | None = None,
    horizon: float | None = None,
    requirement: str | os.PathLike[str] | None = None,
    opaque: bool = False,
    kind: str | None = None,
    step: float | None = None,
    timeout: float | None = None,
    choices: bool = True,
    workspace: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    instance: int | str | None = None,
) -> Model:
    """A built-in model, a YAML, Simulink or SpaceEx file with its `cfg`, an FMU, or `FILE.py[:OBJECT]`.

    `cfg="none"` reads a SpaceEx file without the cfg that lies beside it.
    `init` and `unsafe` are conditions that replace the model's sets. A parameter takes a number or a range.
    `requirement` is the name of one of the model's own, a formula, or a file of named formulas.
    With `choices=False`, a search leaves the model's open choices as a simulation makes them.
    `workspace` names files with the variables of a Simulink model.
    `instance` is one of the variants of its inputs that the model names, such as 1 or 2 of ARCH-COMP.
    """
    overrides = {
        "parameters": parameters,
        "inputs": inputs,
        "horizon": horizon,
        "init": init,
        "unsafe": unsafe,
        "requirement": requirement,
        "instance": instance,
        **dict(zip(OPTIONS, (opaque, kind, step, timeout, choices, workspace), strict=True)),
    }
    return snapshot({**locate(name_or_path), "cfg": cfg, "integrator": integrator, **overrides}).load()


def requiring(model: Model, requirement: str | os.PathLike[str], keep_inputs: bool = False) -> Model:
    """A loaded model, with this requirement chosen. The same one each time, so that it is compiled once."""
    text, known = formula_text(requirement, "requirement")[1], model.cache.setdefault("requiring", {})
    if (text, keep_inputs) not in known:
        if len(known) >= _MOST_KEPT:
            known.clear()
        chosen = (
            with_requirement(model, text, "requirement") if keep_inputs else _with_its_inputs(model, text)
        )
        known[text, keep_inputs] = chosen
    return known[text, keep_inputs]


def _with_its_inputs(model: Model, requirement: str) -> Model:
    """A requirement may come with inputs of its own, for which the model is read again."""
    source: ModelSource | None = model.cache.get("source")
    kinds = ("yaml", "simulink", *("fmu", "python") * bool(model.for_requirement))
    if source and source.kind in kinds and source.unsafe is None:
        return replace(source, requirement=requirement).load()
    own = model.for_requirement(requirement) if model.for_requirement else model
    return with_requirement(own, requirement, "requirement")


def builtin_models() -> dict[str, str]:
    """The description of each, by name."""
    documents = {
        name: Entry(parse_yaml(read_text(path), name), name) for name, path in _builtin_files().items()
    }
    return {name: document.mapping()["description"].text() for name, document in documents.items()}


def _builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.yaml"))}


def locate(name_or_path: str | os.PathLike[str]) -> dict[str, str]:
    """The part of a model's config that a name or a path stands for. A built-in name goes before a file."""
    if not isinstance(name_or_path, (str, os.PathLike)):
        raise InputError(f"expected a model's name or path, found {type(name_or_path).__name__}")
    text = os.fspath(name_or_path)
    if name_or_path in _builtin_files():
        return {"name": text}
    file, _, attribute = text.rpartition(":")
    if file.lower().endswith(".py"):
        return {"name": "python", "path": file, "object": attribute}
    if text.lower().endswith(".py"):
        return {"name": "python", "path": text}
    if isinstance(name_or_path, str) and Path(text).stem == text and not os.path.isfile(text):
        raise InputError(unknown("model", text, _builtin_files()))
    is_yaml = text.lower().endswith((".yaml", ".yml", ".json"))
    is_fmu = text.lower().endswith(".fmu") or (
        is_yaml and re.search(_TOP_KEY % "fmu", read_text(Path(text).expanduser()))
    )
    return {"name": "fmu" if is_fmu else "file", "path": text}


def snapshot(config: Mapping[str, object]) -> ModelSource:
    """From a resolved `conf/model` node. It reads the files once and refuses a bad model."""
    return unread(config).named()


def unread(config: Mapping[str, object]) -> ModelSource:
    """As `snapshot`, before the model itself is read."""
    given = Entry(config, "config", "model").fields([], _KEYS)
    source = _files(given)
    for key, kind in _ONLY_FOR.items():
        if key in given and source.kind != kind:
            raise given[key].error(f"only {_KINDS[kind]} takes it, and {source.file} is not one")
    overrides: dict[str, Any] = {key: _plain(given[key]) for key in ("parameters", "inputs") if key in given}
    overrides |= {
        key: _text(given[key])
        for key in ("object", "instance", "init", "unsafe", "integrator")
        if key in given
    }
    if "requirement" in given:
        if "unsafe" in given:
            raise given["requirement"].error(
                "a search is for a requirement or for model.unsafe; give only one"
            )
        overrides["requirement"] = formula_text(given["requirement"].value, "model.requirement")[1]
    for key in SWITCHES.keys() & given.keys():
        if not isinstance(given[key].value, bool):
            raise given[key].expected("true or false")
    overrides["options"] = {
        key: given[key].value if key in SWITCHES else _plain(given[key])
        for key in OPTIONS
        if key in given and given[key].value is not SWITCHES.get(key, False) and key != "workspace"
    }
    if "workspace" in given:  # as seen from the model's folder, as a model file names them
        paths, folder = map(_path, given["workspace"].one_or_more()), Path(source.file).parent.resolve()
        overrides["options"]["workspace"] = [
            os.path.relpath(path.parent.resolve() / path.name, folder) for path in paths
        ]
    if "horizon" in given:
        overrides["horizon"] = repr(given["horizon"].positive({}))
    return replace(source, **overrides)


def _files(given: Mapping[str, Entry]) -> ModelSource:
    name = given["name"].name() if "name" in given else "file"
    builtin = _builtin_files()
    if "path" not in given:
        if name in _FROM_FILES:
            raise InputError(f"model={name} needs model.path=FILE")
        path = builtin[given["name"].choice("model", builtin)]
        return ModelSource("yaml", read_text(path), path.name, name)
    if name in builtin:
        raise given["path"].error(f"{name} is built in; add model=file to read a file")
    path = _path(given["path"])
    file, own_name = unicodedata.normalize("NFC", str(path)), "" if name in _FROM_FILES else name
    if path.suffix.lower() == ".fmu" and name == "file":
        raise InputError(f"{path}: model=file never runs code; use model=fmu for an FMU")
    if path.suffix.lower() == ".fmu":
        return ModelSource("fmu", json.dumps({"fmu": path.name}, ensure_ascii=False), file, own_name)
    if name == "fmu":
        return ModelSource("fmu", read_text(path), file, own_name)
    if path.suffix.lower() == ".py" and name == "file":
        raise InputError(f"{path}: model=file never runs code; use model=python for a Python model")
    if path.suffix.lower() == ".py" or name == "python":
        return ModelSource("python", read_text(path), file, own_name)
    if path.suffix.lower() == ".cfg":
        raise InputError(f"{path}: these are SpaceEx settings; give the XML file as the model")
    if path.suffix.lower() in SIMULINK_SUFFIXES:
        return ModelSource(
            "simulink", json.dumps({"simulink": path.name}, ensure_ascii=False), file, own_name
        )
    if path.suffix.lower() != ".xml":
        text = read_text(path)
        return ModelSource(
            "simulink" if re.search(_TOP_KEY % "simulink", text) else "yaml", text, file, own_name
        )
    from falsbench.readers.spaceex import find_cfg

    source = ModelSource("spaceex", read_bytes(path).decode("latin-1"), file, own_name)
    cfg = _named_cfg(given["cfg"]) if "cfg" in given else find_cfg(path)
    return source if cfg is None else replace(source, cfg=read_text(cfg), cfg_file=str(cfg))


def _named_cfg(entry: Entry) -> Path | None:
    """The word `none` asks for no cfg at all. A file of that name is `./none`."""
    return None if isinstance(entry.value, str) and entry.value.lower() == "none" else _path(entry)


def _path(entry: Entry) -> Path:
    if not isinstance(entry.value, (str, os.PathLike)) or not entry.value:
        raise entry.expected("the path of a file")
    return Path(os.path.expanduser(entry.value))


def _text(entry: Entry) -> str:
    """Hydra reads `model.unsafe=true` as a boolean."""
    return str(entry.value).lower() if isinstance(entry.value, bool) else entry.text()


def _plain(entry: Entry) -> object:
    """As JSON holds it, with 2 and 2.0 alike. A key without a value overrides nothing."""
    if entry.is_mapping:
        return {key: _plain(each) for key, each in entry.mapping().items() if each.value is not None}
    if entry.is_list:
        return [_plain(item) for item in entry.items()]
    if entry.value == math.inf:
        return ".inf"
    return entry.number({}) if isinstance(entry.value, Real) else entry.text()
