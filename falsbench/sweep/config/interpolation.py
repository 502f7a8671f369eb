"""Values such as `${model.name}` and `${hydra:runtime.cwd}`."""

import re
from collections.abc import Iterator
from typing import Any

from omegaconf import MISSING, DictConfig, OmegaConf

from falsbench.sweep.config.catalog import CONF
from falsbench.sweep.config.refusals import config_errors

Config = dict[str, Any]  # a tree as Hydra composes it, to which users may add keys of any type

# The top-level key in `${key.x}`, `${..key}` or `${oc.select:key}`.
_REFERENCE = re.compile(r"\$\{\s*(?:\.{2,}|oc\.[\w.]+:\s*)?([\w-]+)")
_HYDRA_RESOLVER = re.compile(r"\$\{\s*hydra\s*:\s*")

# `${falsbench.experiments:FILE}` is a file that ships beside the experiments, wherever those are installed.
OmegaConf.register_new_resolver(
    "falsbench.experiments", lambda file: str(CONF.parent / "experiments" / file), replace=True
)


def resolve(config: Config, clock: DictConfig | None = None, only: str | None = None) -> Config:
    """Without the `hydra` node. Configs that share a `clock` get the same `${now:...}`."""
    settings = {key: value for key, value in config.items() if key != "hydra"}
    if only and not any("${" in text or text == MISSING for text in _texts(settings[only])):
        return {only: settings[only]}  # making a node would take longer than a short search
    # Hydra's own resolver reads a global, which belongs to the application around us, if there is one.
    uses_hydra = "hydra" in referenced_keys(settings)
    with config_errors():
        node = DictConfig(_without_hydra_resolver(config) if uses_hydra else settings)
        if clock is not None:
            OmegaConf.copy_cache(clock, node)
        wanted = {key: _resolved(node[key]) for key in settings if only in (None, key)}
        if clock is not None:
            OmegaConf.copy_cache(node, clock)
    return wanted


def referenced_keys(config: object) -> set[str]:
    return {key for text in _texts(config) for key in _REFERENCE.findall(text)}


def _resolved(value: object) -> object:
    if not OmegaConf.is_config(value):
        return value
    return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value


def _without_hydra_resolver(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _without_hydra_resolver(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_hydra_resolver(item) for item in value]
    return _HYDRA_RESOLVER.sub("${hydra.", value) if isinstance(value, str) else value
