"""Hydra composes the chosen configs, once for each choice; values are then set on copies."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import cached_property
from typing import cast

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, flag_override

from falsbench.errors import InputError, unknown
from falsbench.sweep.config.catalog import CONF, GROUPS, Catalog, built_in, installed
from falsbench.sweep.config.components import default_settings
from falsbench.sweep.config.hydra_settings import FOLDERS
from falsbench.sweep.config.interpolation import Config, referenced_keys
from falsbench.sweep.config.overrides import Override, quoted
from falsbench.sweep.config.refusals import UnknownSetting, config_errors

APPLICATION = "falsbench"


class Composer:
    """It leaves Hydra's global instance alone, so it also works inside another Hydra application."""

    def __init__(self, catalog: Catalog, config_name: str = "config") -> None:
        setup_globals()
        self.catalog, self.config_name = catalog, config_name
        self.search_path = create_config_search_path(str(CONF))
        if catalog.config_dir:
            before_schema = SearchPathQuery(provider="schema")
            self.search_path.prepend("command-line", f"file://{catalog.config_dir}", before_schema)
        self.referenced: set[str] = set()  # the keys that interpolations in the composed files name
        self._loader = ConfigLoaderImpl(self.search_path)
        self._composed: dict[tuple[str, ...], Config] = {}
        self._options: dict[tuple[str, ...], list[str]] = {}

    def compose(self, overrides: Sequence[Override]) -> Config:
        """The config for overrides with one value each, with interpolations not yet resolved."""
        words = tuple(self.hydra_words(overrides))
        if words not in self._composed:
            self._composed[words] = self._load(words, overrides)
        composed = self._composed[words]
        config = {key: value if key == "hydra" else deepcopy(value) for key, value in composed.items()}
        for override in overrides:
            if override.root != "hydra" and not self.is_choice(override, overrides):
                _apply(override, config)
        job = {**config["hydra"]["job"], "override_dirname": _dirname(overrides, config["hydra"])}
        return {**config, "hydra": {**config["hydra"], "job": job}}

    def hydra_words(self, overrides: Sequence[Override]) -> Iterator[str]:
        """The overrides that choose configs or set up Hydra itself."""
        for override in overrides:
            if override.key in FOLDERS:
                yield f"{override.key}={quoted(override.value)}"
            elif override.root == "hydra":
                yield override.word
            elif override.key == "experiment" and override.value is None and self.config_name == "config":
                continue  # there is none to remove
            elif self.is_choice(override, overrides):
                yield self._choice(override, overrides)

    def is_choice(self, override: Override, beside: Sequence[Override]) -> bool:
        """Whether it picks a config of a group, as against setting a value."""
        group = override.key.partition("@")[0]
        if group in GROUPS or "/" in group or "@" in override.key:
            return True
        return "." not in group and group != "out" and bool(self._users_options(group, beside))

    @cached_property
    def hydra_defaults(self) -> Config:
        composed = self._loader.load_configuration(None, [], RunMode.MULTIRUN)
        return cast(Config, OmegaConf.to_container(composed.hydra))

    def _users_options(self, group: str, beside: Sequence[Override]) -> list[str]:
        """The configs of a group in `--config-dir` and on `hydra.searchpath`."""
        path = [override.word for override in beside if override.key == "hydra.searchpath"]
        if not (path or self.catalog.config_dir):
            return []
        if (key := (group, *path)) not in self._options:
            with config_errors(self.catalog.config_dir):
                found = self._loader.get_group_options(group, config_name=self.config_name, overrides=path)
            self._options[key] = found
        return self._options[key]

    def _choice(self, override: Override, beside: Sequence[Override]) -> str:
        if override.prefix == "~" or override.value is None:
            if override.key in ("model", "method"):
                raise InputError(f"{override.key}: a run cannot do without one")
            return f"~{override.key}" + ("" if override.value is None else f"={quoted(override.value)}")
        names = override.value if isinstance(override.value, list) else [override.value]
        for name in names:
            self._make_known(override.key.partition("@")[0], str(name), beside)
        if override.key in GROUPS:  # these stand in the defaults list, so they need no plus
            if isinstance(override.value, list):
                raise InputError(f"{override.key}: to sweep over several, leave out the brackets")
            return f"{override.key}={quoted(override.value)}"
        text = ",".join(map(quoted, names))
        return f"{override.prefix}{override.key}={f'[{text}]' if names is override.value else text}"

    def _make_known(self, group: str, name: str, beside: Sequence[Override]) -> None:
        """Hydra's search path holds neither experiments/ nor entry points."""
        folder, _, stem = f"{group}/{name}".rpartition("/")
        if group == "experiment":  # all of them, since one may build on another
            for other, file in built_in(group).items():
                ConfigStore.instance().store(other, OmegaConf.load(file), group, package="_global_")
        if name in self.catalog.files(group):
            return
        if name in installed(group):
            ConfigStore.instance().store(name, default_settings(name, installed(group)[name], group), group)
        elif stem not in self._users_options(folder, beside):
            if group == "model" and any(mark in name for mark in "./\\"):
                raise InputError(
                    f"model: unknown model {name!r}; a file is given as model=file model.path={name}"
                )
            raise InputError(f"{group}: {unknown(group, name, self.catalog.names(group))}")

    def _load(self, words: tuple[str, ...], overrides: Sequence[Override]) -> Config:
        with config_errors(self.catalog.config_dir):
            composed = self._loader.load_configuration(self.config_name, list(words), RunMode.MULTIRUN)
            config = cast(Config, OmegaConf.to_container(composed))
            # An experiment without the header `# @package _global_` means the same as one with it.
            if isinstance(config.get("experiment"), dict):
                _check_hydra_keys(composed.hydra, config["experiment"].get("hydra") or {})
                config = cast(Config, OmegaConf.to_container(OmegaConf.merge(config, config["experiment"])))
                for override in (override for override in overrides if override.key.startswith("hydra.")):
                    if override.prefix != "~":
                        _apply(override, config)
            elif "experiment" in config:
                raise InputError("experiment: its file must hold settings, such as seed: and cases:")
        hydra = config["hydra"]
        if hydra["job"]["name"] == "UNKNOWN_NAME":
            hydra["job"]["name"] = APPLICATION
        config["experiment"] = hydra["runtime"]["choices"].get("experiment")
        self.referenced |= referenced_keys(config)
        return config


def _check_hydra_keys(schema: DictConfig, settings: Config) -> None:
    """As Hydra does when it merges a file itself."""
    with flag_override(schema, "struct", False):
        OmegaConf.merge(schema, settings)


def _dirname(overrides: Sequence[Override], hydra: Config) -> str:
    """`hydra.job.override_dirname`, which Hydra cannot know, as it is shown the choices alone."""
    style = hydra["job"]["config"]["override_dirname"]
    named = [o for o in overrides if o.root not in ("hydra", "out") and o.key not in style["exclude_keys"]]
    items = (f"{override.prefix}{override.key}={override.value}" for override in named)
    return str(style["item_sep"].join(sorted(items)).replace("=", style["kv_sep"]))


def _apply(override: Override, config: Config) -> None:
    *path, last = override.key.split(".")
    # Only the model knows its parameters and inputs, and it names the nearest one itself.
    may_add = "+" in override.prefix or override.key.startswith(("model.parameters", "model.inputs"))
    node = config
    for step in path:
        if may_add and node.get(step) is None:
            node[step] = {}
        if not isinstance(node.get(step), dict):
            raise UnknownSetting(override.key, config)
        node = node[step]
    if last not in node and not may_add:
        raise UnknownSetting(override.key, config)
    if override.prefix == "~":
        if override.value not in (None, node.get(last)):
            raise InputError(f"{override.word}: its value is {node.get(last)!r}, so it is not removed")
        node.pop(last, None)
    elif isinstance(node.get(last), dict) and isinstance(override.value, dict):
        node[last] = OmegaConf.to_container(OmegaConf.merge(node[last], override.value))
    else:
        node[last] = deepcopy(override.value)
