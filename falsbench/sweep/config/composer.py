"""Hydra composes the chosen configs, once for each choice; values are then set on copies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, cast

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from falsbench.errors import InputError, unknown
from falsbench.sweep.config.catalog import CONF, GROUPS, Catalog, built_in, installed
from falsbench.sweep.config.components import default_settings
from falsbench.sweep.config.overrides import Override
from falsbench.sweep.storage.record import flatten

Config = dict[str, Any]


class UnknownSetting(InputError):
    def __init__(self, key: str, config: Config) -> None:
        self.key, group = key, key.split(".")[0]
        name = config[group].get("name") if isinstance(config.get(group), dict) else None
        super().__init__(_unknown_setting(key, config) + (f" ({group}={name})" if name else ""))


class Composer:
    """It leaves Hydra's global instance alone, so it also works inside another Hydra application."""

    def __init__(self, catalog: Catalog, config_name: str = "config") -> None:
        setup_globals()
        self.catalog, self.config_name = catalog, config_name
        self.search_path = create_config_search_path(str(CONF))
        if catalog.config_dir:
            before_schema = SearchPathQuery(provider="schema")
            self.search_path.prepend("command-line", f"file://{catalog.config_dir}", before_schema)
        self._loader = ConfigLoaderImpl(self.search_path)
        self._composed: dict[tuple[str, ...], Config] = {}

    def compose(self, overrides: Sequence[Override]) -> Config:
        """The config for overrides with one value each, with interpolations not yet resolved."""
        words = tuple(self.hydra_words(overrides))
        if words not in self._composed:
            self._composed[words] = self._load(words)
        config = deepcopy(self._composed[words])
        for override in overrides:
            if not self._is_for_hydra(override.key):
                _apply(override, config)
        return config

    def hydra_words(self, overrides: Sequence[Override]) -> Iterator[str]:
        """The overrides that choose configs or set up Hydra itself."""
        for override in overrides:
            if override.key in GROUPS:
                yield self._choice(override)
            elif self._is_for_hydra(override.key):
                yield override.word if override.key.startswith("hydra") else _own_choice(override)

    def _is_for_hydra(self, key: str) -> bool:
        group, folder = key.split("@")[0], self.catalog.config_dir
        is_own_group = folder is not None and key != "out" and any((folder / group).glob("*.yaml"))
        return group in GROUPS or key.startswith(("hydra.", "hydra/")) or is_own_group

    def _choice(self, override: Override) -> str:
        group, name = override.key, str(override.value)
        if name not in self.catalog.files(group) and name not in installed(group):
            message = f"{group}: {unknown(group, name, self.catalog.names(group))}"
            if group == "model" and any(mark in name for mark in "./\\"):
                message = f"model: unknown model {name!r}; a file is given as model=file model.path={name}"
            raise InputError(message)
        # Hydra's search path holds neither experiments/ nor entry points.
        if group == "experiment" and name in built_in(group):
            node = OmegaConf.load(built_in(group)[name])
            ConfigStore.instance().store(name, node, group, package="_global_")
        elif name not in self.catalog.files(group):
            settings = default_settings(name, installed(group)[name], group)
            ConfigStore.instance().store(name, settings, group)
        return f"{group}={QuotedString(name, Quote.single).with_quotes()}"

    def _load(self, words: tuple[str, ...]) -> Config:
        with config_errors(self.catalog.config_dir):
            composed = self._loader.load_configuration(self.config_name, list(words), RunMode.MULTIRUN)
            config = cast(Config, OmegaConf.to_container(composed))
            # An experiment without the header `# @package _global_` means the same as one with it.
            if isinstance(config.get("experiment"), dict):
                config = cast(Config, OmegaConf.to_container(OmegaConf.merge(config, config["experiment"])))
            elif "experiment" in config:
                raise InputError("experiment: its file must hold settings, such as seed: and cases:")
        hydra = config.pop("hydra")
        choices = hydra["runtime"]["choices"]
        if choices["hydra/sweeper"] != "basic":
            raise InputError("hydra/sweeper: only Hydra's basic sweeper, a grid, is supported")
        if choices["hydra/launcher"] != "basic" and not any("hydra/launcher=" in word for word in words):
            raise InputError("hydra/launcher: choose it on the command line, not in a config")
        config["experiment"] = choices.get("experiment")
        if swept := hydra["sweeper"].get("params"):
            config["cases"] = [[f"{key}={text}" for key, text in swept.items()]]
        return config


def resolve(config: Config) -> Config:
    with config_errors():
        return cast(Config, OmegaConf.to_container(DictConfig(config), resolve=True))


@contextmanager
def config_errors(folder: Path | None = None) -> Iterator[None]:
    """Hydra's and OmegaConf's errors as short InputErrors. `folder` holds the user's configs."""
    try:
        yield
    except UnicodeDecodeError:
        # The error does not name its file.
        files = (str(path) for path in (folder or CONF).rglob("*.yaml") if not _is_utf8(path))
        raise InputError(f"{next(files, 'config')}: Hydra reads only UTF-8; save the file as that") from None
    except InputError:
        raise
    except YAMLError as error:
        raise InputError(" ".join(str(error).split())) from None
    except (HydraException, OmegaConfBaseException, OSError, ValueError) as error:
        cause = error if str(error) else error.__cause__
        lines = str(cause).split("\n\n")[0].split("\n    full_key")[0].split("\nSearch path")[0]
        key = getattr(cause, "full_key", None)
        raise InputError(f"{key or 'config'}: {' '.join(lines.split())}") from None


def _is_utf8(path: Path) -> bool:
    content = path.read_bytes()
    return content.decode(errors="ignore").encode() == content


def _own_choice(override: Override) -> str:
    return (
        f"~{override.key}" if override.prefix == "~" else f"{override.prefix}{override.key}={override.value}"
    )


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
        del node[last]
    elif isinstance(node.get(last), dict) and isinstance(override.value, dict):
        node[last].update(deepcopy(override.value))
    else:
        node[last] = deepcopy(override.value)


def _unknown_setting(key: str, config: Config) -> str:
    keys = [name for name in flatten(config) if not name.endswith("_target_")]
    group, _, rest = key.partition(".")
    if rest and isinstance(config.get(group), dict):
        siblings = [name.partition(".")[2] for name in keys if name.startswith(f"{group}.")]
        return f"{key}: {unknown('setting', rest, siblings)}"
    if elsewhere := [name for name in keys if name.endswith(f".{key}")]:
        return f"unknown setting {key!r}; did you mean {elsewhere[0]!r}?"
    if len(key) == 1:
        return f"unknown setting {key!r}; a method's settings are written method.{key}="
    return unknown("setting", key, keys if rest else config)
