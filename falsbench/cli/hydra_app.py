"""What is left to Hydra's application: showing its own configuration, and launchers."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig, OmegaConf

from falsbench.cli.terminal import say
from falsbench.errors import InputError, unknown
from falsbench.sweep.config.composer import Composer, config_errors, resolve
from falsbench.sweep.config.overrides import Override, combinations
from falsbench.sweep.config.plan import compose_all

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


def launcher(composer: Composer, overrides: Sequence[Override]) -> Launcher | None:
    """The launcher chosen with `hydra/launcher=`, if any."""
    if not any(override.key == "hydra/launcher" for override in overrides):
        return None
    words = [override.word for override in overrides if override.key.startswith("hydra")]

    def launch(job: Callable[[int], None], count: int, folder: Path) -> None:
        place = QuotedString(str(folder), Quote.single).with_quotes()
        with _application(composer) as hydra:
            settings = [f"hydra.sweep.dir={place}", *words, f"+part=range({count})"]
            hydra.multirun("config", lambda config: job(config.part), settings)

    return launch


def _show_cases(composer: Composer, overrides: Sequence[Override], args: Namespace) -> None:
    documents = []
    for config in compose_all(composer, overrides):
        shown = DictConfig(resolve(config) if args.resolve else config)
        del shown["cases"]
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
        yield Hydra.create_main_hydra2("falsbench", composer.search_path)
    finally:
        GlobalHydra.instance().clear()
