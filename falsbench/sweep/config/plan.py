"""From a command line's overrides, and an experiment's cases, to the resolved configs of a sweep."""

import os
import shlex
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from falsbench.errors import InputError, unknown
from falsbench.sweep.config.budget import check_budget
from falsbench.sweep.config.composer import Composer, Config, UnknownSetting, resolve
from falsbench.sweep.config.options import Options
from falsbench.sweep.config.overrides import Override, combinations, parse_overrides, parse_seeds

_CHOICES = ("model", "method", "optimizer")
_OF_THE_SWEEP = ("experiment", "out", "n_jobs", "backend", "scheduler", "fail_fast", "cases", "report")
_KEYS = (*_CHOICES, "seed", "budget", *_OF_THE_SWEEP)


@dataclass(frozen=True)
class Plan:
    configs: list[Config]  # resolved, each with its list of seeds
    options: Options
    report: dict[str, Any] | None  # None unless the sweep is an experiment, which ends in a report


def make_plan(composer: Composer, overrides: Sequence[Override]) -> Plan:
    configs = [resolve(config) for config in compose_all(composer, overrides)]
    added = {override.key.split(".")[0] for override in overrides if "+" in override.prefix}
    for config in configs:
        if extra := [key for key in config if key not in (*_KEYS, *added)]:
            raise InputError(
                f"{config['experiment'] or 'config'}: {unknown('setting', str(extra[0]), _KEYS)}"
            )
        for key in (*_CHOICES, "budget"):
            if not isinstance(config.get(key), dict):
                raise InputError(f"{key}: expected a group of settings, not {config.get(key)!r}")
        config["seed"] = parse_seeds(config.get("seed"))
        check_budget(config["budget"])
    first = configs[0]
    options = Options(
        Path(str(first["out"])).expanduser() if first.get("out") is not None else _default_folder(first),
        **{key: first[key] for key in ("n_jobs", "backend", "scheduler", "fail_fast") if key in first},
    )
    report = first.get("report")
    return Plan(configs, options, {} if report is None and first["experiment"] else report)


def compose_all(composer: Composer, overrides: Sequence[Override]) -> list[Config]:
    for override in overrides:
        if len(override.values) > 1 and override.key.startswith((*_OF_THE_SWEEP, "hydra")):
            raise InputError(f"{override.key}: takes one value for the whole sweep")
    framing = [o for o in overrides if o.key in ("experiment", "cases") or o.key.startswith("hydra")]
    is_plain = not framing and composer.config_name == "config"
    cases = None if is_plain else composer.compose(framing).get("cases")
    if cases is None:
        return [composer.compose(point) for point in combinations(overrides)]
    if not isinstance(cases, list) or not cases:
        raise InputError(
            "cases: expected a list of lines such as 'model=nav16 method=bounded method.T=10,20'"
        )
    stated = [
        point for line in cases for point in combinations(parse_overrides(_words(line), composer.catalog))
    ]
    for override in (override for case in stated for override in case):
        if override.key.startswith((*_OF_THE_SWEEP, "hydra")):
            raise InputError(f"cases: {override.key}: this belongs to the whole sweep, not to one case")
    return _compose_cases(composer, list(_narrow(stated, overrides)), overrides)


def _words(line: Any) -> list[str]:
    if isinstance(line, list):
        return [str(word) for word in line]
    try:
        return shlex.split(str(line))
    except ValueError as error:
        raise InputError(f"cases: {line}: {error}") from None


def _narrow(cases: list[list[Override]], overrides: Sequence[Override]) -> Iterator[list[Override]]:
    """A model, method or optimizer that some cases state picks those. Any other override replaces theirs."""
    for point in combinations(overrides):
        picked = cases
        for choice in (override for override in point if override.key in _CHOICES):
            if any(_stated(case, choice.key) == choice.value for case in cases):
                matching = [case for case in picked if _stated(case, choice.key) in (choice.value, None)]
            else:
                matching = []
            # The settings that a case gives to its own choice mean nothing to another.
            picked = matching or [[o for o in case if o.key.split(".")[0] != choice.key] for case in picked]
        keys = {override.key for override in point}
        yield from ([*(o for o in case if o.key not in keys), *point] for case in picked)


def _stated(case: list[Override], key: str) -> Any:
    return next((override.value for override in case if override.key == key), None)


def _compose_cases(
    composer: Composer, cases: list[list[Override]], given: Sequence[Override]
) -> list[Config]:
    """A setting from the command line goes to the cases that have it. Some case must."""
    given_keys = {override.key for override in given}
    refusals: dict[str, UnknownSetting] = {}
    taken: set[str] = set()

    def compose(case: list[Override]) -> Config:
        try:
            config = composer.compose(case)
        except UnknownSetting as refusal:
            if refusal.key not in given_keys:
                raise InputError(f"cases: {refusal}") from None
            refusals[refusal.key] = refusal
            return compose([override for override in case if override.key != refusal.key])
        taken.update(override.key for override in case)
        return config

    configs = [compose(case) for case in cases]
    for key in refusals.keys() - taken:
        raise refusals[key]
    return configs


def _default_folder(config: Config) -> Path:
    """An experiment resumes in its own folder; any other sweep gets a new one."""
    name = config["experiment"] or f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{os.urandom(2).hex()}"
    return Path("results", "runs", name)
