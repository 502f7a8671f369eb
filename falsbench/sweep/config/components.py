"""Methods and optimizers from their settings."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from importlib.metadata import EntryPoint
from pkgutil import resolve_name
from typing import Any

from falsbench.errors import InputError, unknown

_NOT_ARGUMENTS = ("name", "label", "_target_", "_partial_", "_convert_")
_METHOD_ARGUMENTS = 3  # problem, simulator and rng


def build(settings: Mapping[str, Any], key: str) -> Any:
    """The object that `_target_` names. `key` is where the settings stand, for messages."""
    if not isinstance(settings.get("_target_"), str):
        raise InputError(f"{key}._target_: the config must name a class or a function, as module.name")
    arguments = {
        name: build(value, name) if isinstance(value, Mapping) and "_target_" in value else value
        for name, value in settings.items()
        if name not in _NOT_ARGUMENTS
    }
    return configure(locate(settings["_target_"], key), arguments, key)


def configure(target: Callable[..., Any], arguments: Mapping[str, Any], key: str) -> Any:
    """A class is instantiated with its settings; a function gets them as keywords."""
    _check_arguments(target, arguments, key)
    if not inspect.isclass(target):
        return update_wrapper(partial(target, **arguments), target) if arguments else target
    try:
        return target(**arguments)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(key) else f"{key}: {error}") from None
    except Exception as error:
        raise InputError(f"{key}: {target.__name__} refused its settings: {error!r}") from error


def locate(target: str, key: str) -> Callable[..., Any]:
    module, _, name = target.rpartition(":" if ":" in target else ".")
    try:
        # With a colon, an import that fails inside the module is reported as itself.
        found = resolve_name(f"{module}:{name}")
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{key}._target_: cannot import {target}: {cause}") from error
    if not callable(found):
        raise InputError(f"{key}._target_: {target} is neither a class nor a function")
    return found


def default_settings(name: str, point: EntryPoint) -> dict[str, Any]:
    """The config of an entry point: its keyword arguments that have plain defaults."""
    target = f"{point.module}:{point.attr}"
    settings: dict[str, Any] = {"name": name, "_target_": target}
    for parameter in _parameters(locate(target, f"entry point {name}")):
        if parameter.name == "optimizer":
            settings["optimizer"] = "${optimizer}"
        elif isinstance(parameter.default, bool | int | float | str | None):
            settings[parameter.name] = parameter.default
    return settings


def _parameters(target: Callable[..., Any]) -> list[inspect.Parameter]:
    parameters = list(inspect.signature(target).parameters.values())
    if inspect.isclass(target):
        return parameters
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    given = [p for p in positional[:_METHOD_ARGUMENTS] if p.default is p.empty]
    return [parameter for parameter in parameters if parameter not in given]


def _check_arguments(target: Callable[..., Any], arguments: Mapping[str, Any], key: str) -> None:
    parameters = _parameters(target)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    names = [parameter.name for parameter in parameters]
    if extra := [name for name in arguments if name not in names]:
        raise InputError(f"{key}: {unknown('setting', str(extra[0]), names)}")
    for parameter in parameters:
        is_needed = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL
        if is_needed and parameter.name not in arguments:
            raise InputError(f"{key}.{parameter.name}: this setting needs a value")
