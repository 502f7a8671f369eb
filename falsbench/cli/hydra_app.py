"""What is left to Hydra's application: showing its own configuration, and launchers."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from falsbench.cli.terminal import say
from falsbench.errors import InputError, unknown
from falsbench.sweep.config.cases import CHOICES
from falsbench.sweep.config.composer import APPLICATION, Composer
from falsbench.sweep.config.interpolation import Config
from falsbench.sweep.config.overrides import Override, combinations
from falsbench.sweep.config.plan import SweepPlan, compose_all, resolve_all
from falsbench.sweep.config.refusals import config_errors

# Names in Hydra's config store: the primary config of the jobs, and the group with an option for each.
_JOBS, _CASE = "_falsbench_jobs", "falsbench_case"
_OF_THE_JOBS = (
    "launcher",
    "callbacks",
    "searchpath",
    "output_subdir",
    "verbose",
    "job_logging",
    "hydra_logging",
)
_CHOSEN = ("hydra/launcher", "hydra/job_logging", "hydra/hydra_logging")

# Calls a job with each number below a count, wherever the launcher puts it. Hydra's files go to the folder.
Launcher = Callable[[Callable[[int], None], int, Path], None]


def show(composer: Composer, overrides: Sequence[Override], args: Namespace) -> None:
    if args.cfg in ("job", "all"):
        _show_cases(composer, overrides, args)
    if args.cfg == "job":
        return
    words = list(composer.hydra_words(next(combinations(overrides))))
    with _application(composer) as hydra, config_errors():
        if args.hydra_help:
            hydra.hydra_help(composer.config_name, get_args_parser(), Namespace(overrides=words))
        elif args.info:
            hydra.show_info(args.info, composer.config_name, words)
        else:
            hydra.show_cfg(composer.config_name, words, "hydra", args.package, args.resolve)


def launcher(composer: Composer, plan: SweepPlan) -> Launcher | None:
    """None where the sweep needs no jobs of Hydra's. There is one job for each config of the plan."""
    return partial(_launch, composer, plan) if plan.hydra.needs_jobs else None


def _launch(
    composer: Composer, plan: SweepPlan, job: Callable[[int], None], count: int, folder: Path
) -> None:
    store = ConfigStore.instance()
    store.store(_JOBS, _primary_config(plan, folder))
    for index, config in enumerate(plan.configs):
        store.store(f"n{index}", {**config, "part": index}, _CASE, package="_global_")
    words = [f"+{_CASE}={','.join(f'n{index}' for index in range(count))}"]
    is_multirun = count > 1 or plan.hydra.multirun or plan.hydra.has_launcher
    sys.path += [folder for folder in composer.catalog.code_folders() if folder not in sys.path]  # callbacks
    try:
        with _application(composer) as hydra:
            (hydra.multirun if is_multirun else hydra.run)(_JOBS, lambda config: job(config.part), words)
    except HydraException:
        with config_errors():
            raise


def _primary_config(plan: SweepPlan, folder: Path) -> Config:
    """The user's settings of Hydra, without the grid, which the plan has already spread out."""
    node, place = plan.hydra.node, str(plan.job_folder or folder)
    hydra = {
        **{key: node[key] for key in _OF_THE_JOBS},
        "job": {key: node["job"][key] for key in ("name", "chdir", "env_set", "config")},
        "sweeper": {"max_batch_size": node["sweeper"]["max_batch_size"]},
        "run": {"dir": place},
        "sweep": {"dir": place, "subdir": node["sweep"]["subdir"]},
    }
    choices = [{f"override {group}": name} for group, name in plan.hydra.choices.items() if group in _CHOSEN]
    shared = {key: value for key, value in plan.configs[0].items() if key not in CHOICES}
    return {"defaults": ["_self_", *choices], **shared, "hydra": hydra}


def _show_cases(composer: Composer, overrides: Sequence[Override], args: Namespace) -> None:
    configs, _ = compose_all(composer, overrides, args.multirun)
    documents = []
    for config in resolve_all(configs) if args.resolve else configs:
        shown = DictConfig({key: value for key, value in config.items() if key not in ("cases", "hydra")})
        if configs[0]["out"] is None:  # the folder is named only when the sweep starts
            shown.out = None
        if args.package not in (None, "_global_"):
            if not isinstance(part := OmegaConf.select(shown, args.package), DictConfig):
                raise InputError(f"--package: {unknown('group', args.package, config)}")
            shown = part
        documents.append(OmegaConf.to_yaml(shown))
    say("---\n".join(documents).rstrip())


@contextmanager
def _application(composer: Composer) -> Iterator[Hydra]:
    version.setbase("1.3")
    try:
        yield Hydra.create_main_hydra2(APPLICATION, composer.search_path)
    finally:
        GlobalHydra.instance().clear()
