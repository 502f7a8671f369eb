"""From a command line to the resolved configs of a sweep, and where their results go."""

import os
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from omegaconf import MISSING, DictConfig

from falsbench.errors import InputError, unknown
from falsbench.sweep.config.budget import check_budget, check_goal
from falsbench.sweep.config.cases import CHOICES, OF_THE_SWEEP, compose_cases, compose_frame
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.hydra_settings import HYDRAS_FOLDER, HydraSettings
from falsbench.sweep.config.interpolation import Config, referenced_keys, resolve
from falsbench.sweep.config.options import Options
from falsbench.sweep.config.overrides import Override, parse_seeds
from falsbench.sweep.storage.record import EXPORTS, GOALS

_JOB_FOLDER = "_job_folder"
_KEYS = (*CHOICES, "seed", "goal", "budget", *OF_THE_SWEEP)
_OPTIONS = ("n_jobs", "backend", "scheduler", "fail_fast", "verify", "export")


@dataclass(frozen=True)
class SweepPlan:
    """The runs that go to one folder."""

    configs: list[Config]  # resolved, each with its list of seeds
    options: Options
    report: Config | None  # None unless the sweep is an experiment, which ends in a report
    hydra: HydraSettings
    job_folder: Path | None  # where a launcher was told to put its own files
    skipped: Sequence[str] = ()  # a line for each model whose cases are left out


def make_plans(composer: Composer, overrides: Sequence[Override], multirun: bool = False) -> list[SweepPlan]:
    """One plan, unless `out` or another option differs between cases, as with `out=r/${model.name}`."""
    configs, hydra = compose_all(composer, overrides, multirun)
    helpers = composer.referenced | referenced_keys([list(override.values) for override in overrides])
    for override in (override for override in overrides if "+" in override.prefix):
        helpers |= {override.root, override.key.rpartition("@")[2].partition(".")[0]}
    if hydra.has_launcher and "sweep.dir" in hydra.changed:  # resolved with the rest, for one ${now:...}
        configs = [{**config, _JOB_FOLDER: hydra.changed["sweep.dir"]} for config in configs]
    plans: dict[str, SweepPlan] = {}
    skipped = list(dict.fromkeys(filter(None, map(_why_skipped, configs))))
    for config in {repr(config): config for config in resolve_all(configs)}.values():
        _check(config, helpers)
        config["goal"] = _goal(config, helpers)
        config["seed"] = parse_seeds(config.get("seed"))
        how = {key: config[key] for key in _OPTIONS if key in config and not _is_users(key, config, helpers)}
        options = Options(Path(str(config["out"])).expanduser(), **how)
        report = {} if config.get("report") is None and config["experiment"] else config.get("report")
        jobs = config.pop(_JOB_FOLDER, None)
        plan = SweepPlan([], options, report, hydra, jobs and Path(str(jobs)), skipped)
        plans.setdefault(repr((options, report)), plan).configs.append(config)
    return list(plans.values())


def compose_all(
    composer: Composer, overrides: Sequence[Override], multirun: bool = False
) -> tuple[list[Config], HydraSettings]:
    """The config of each case, not yet resolved, and what the sweep asks of Hydra."""
    frame, typed = compose_frame(composer, overrides), {override.key for override in overrides}
    # Our own configs leave Hydra as it is, which spares composing its defaults.
    is_plain = composer.catalog.config_dir is None and not any(key.startswith("hydra") for key in typed)
    default = frame["hydra"] if is_plain else composer.hydra_defaults
    hydra = HydraSettings.read(frame["hydra"], default, typed, multirun)
    configs = compose_cases(composer, overrides, frame.get("cases"), hydra.grid)
    for config in () if is_plain else configs:
        if config.get("cases") != frame.get("cases"):
            raise InputError("cases: this belongs to the whole sweep, not to one case")
        hydra.require_same(HydraSettings.read(config["hydra"], default, typed, multirun))
    return [{**config, "out": hydra.results_folder(config.get("out"), typed)} for config in configs], hydra


def resolve_all(configs: Sequence[Config]) -> Iterator[Config]:
    """A case that uses `${seed}` becomes one case for each of its seeds. Some may be skipped, but not all."""
    if not (kept := [config for config in configs if not _why_skipped(config)]):
        raise InputError(f"{_why_skipped(configs[0])} That leaves nothing to run.")
    clock, default = DictConfig({}), _default_folder(configs[0])
    for config in (_with_folder(config, default) for config in kept):
        if "seed" in referenced_keys(config):
            seeds = parse_seeds(resolve(config, clock, only="seed").get("seed"))
            yield from (resolve({**config, "seed": seed}, clock) for seed in seeds)
        else:
            yield resolve(config, clock)


def _why_skipped(config: Config) -> str | None:
    """An experiment goes on without a model that lacks a mandatory value, such as the place of a file."""
    model = config.get("model")
    if not (config.get("cases") and isinstance(model, dict)):
        return None
    unset = ", ".join(f"model.{key}=" for key, value in model.items() if value == MISSING)
    return f"{model.get('name')} is skipped, since it needs {unset} to take part." if unset else None


def _with_folder(config: Config, default: str) -> Config:
    """Hydra's names for its output folder all mean the results folder."""
    out = default if config["out"] is None else HYDRAS_FOLDER.sub(lambda _: default, str(config["out"]))
    names = {"run": "dir", "sweep": "dir", "runtime": "output_dir"}
    folders = {part: {**config["hydra"][part], key: "${out}"} for part, key in names.items()}
    return {**config, "out": out, "hydra": {**config["hydra"], **folders}}


def _default_folder(config: Config) -> str:
    """An experiment resumes in its own folder; any other sweep gets a new one."""
    name = config["experiment"] or f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{os.urandom(2).hex()}"
    return f"results/runs/{name}"


def _goal(config: Config, helpers: Collection[str]) -> str:
    """A user's configs may have a key of this name for their own use."""
    given = config.get("goal")
    return "first" if given is None or ("goal" in helpers and given not in GOALS) else check_goal(given)


def _is_users(key: str, config: Config, helpers: Collection[str]) -> bool:
    """As with `goal`: a key of the user's own, whose value is none of ours."""
    ours = {"verify": (True, False), "export": EXPORTS}
    values = config[key] if isinstance(config[key], list) else [config[key]]
    return key in ours and key in helpers and not all(each in ours[key] for each in values)


def _check(config: Config, helpers: Collection[str]) -> None:
    """`helpers` are keys of the user's own. One that nothing refers to is taken for a slip."""
    if extra := [key for key in config if key not in (*_KEYS, _JOB_FOLDER, *helpers)]:
        raise InputError(f"{config['experiment'] or 'config'}: {unknown('setting', str(extra[0]), _KEYS)}")
    for key in ("model", "method", "budget"):
        if not isinstance(config.get(key), dict):
            raise InputError(f"{key}: expected a group of settings, not {config.get(key)!r}")
    if not isinstance(config.get("optimizer") or {}, dict):
        raise InputError(f"optimizer: expected a group of settings, not {config['optimizer']!r}")
    check_budget(config["budget"])
