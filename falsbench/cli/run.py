"""The command `run`: Hydra's flags and overrides, in any order."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from falsbench.cli.terminal import complain, say
from falsbench.errors import InputError, unknown
from falsbench.sweep.config.catalog import CONF, GROUPS, Catalog

if TYPE_CHECKING:
    from falsbench.sweep.config.composer import Composer
    from falsbench.sweep.config.overrides import Override

_OFTEN_DASHED = (*GROUPS, "seed", "out", "n_jobs", "backend", "fail_fast")
_HELP = """\
Search for counterexamples: one run, a sweep or an experiment. This is a Hydra application.

  falsbench run model=nav16
  falsbench run method=unbounded model=nav16 -m 'seed=range(1,101)'
  falsbench run -m model=nav16 method=bounded method.T=10,20 seed=1,2,3 out=my_results
  falsbench run model=file model.path=my_model.yaml 'model.unsafe=x >= 4.5' model.parameters.k=2
  falsbench run experiment=paper

Choices (`falsbench list` describes them):
{groups}

Settings (`--cfg job` also shows those of the chosen model, method and optimizer):
{settings}

Flags:
  -m, --multirun         optional: a list or a range is a sweep with or without it
  -cd, --config-dir DIR  your own configs, in DIR/method/, DIR/model/, DIR/experiment/, ...
  -cn, --config-name F   a primary config of your own
  -c, --cfg job          print the settings and run nothing; with --resolve and --package
  --info, --hydra-help   Hydra's own

Exit status: 0 when every run finished, falsified or not; 1 when a run crashed; 2 for bad input."""


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def run(words: Sequence[str]) -> int:
    args, settings = _read_flags(words)
    catalog = Catalog(args.config_dir)
    for message in catalog.ignored():
        complain(f"warning: {message}")
    if args.help:
        say(_help(catalog))
        return 0
    if args.cfg or args.info or args.hydra_help:
        from falsbench.cli.hydra_app import show

        show(*_compose(catalog, args, settings), args)
        return 0

    from falsbench.sweep.execution.pool import Pool

    with Pool(catalog.code_folders()) as pool:
        pool.grow(1)  # it starts up while Hydra does
        from falsbench.cli.hydra_app import launcher
        from falsbench.cli.sweep import run_plan
        from falsbench.sweep.config.plan import make_plan

        composer, overrides = _compose(catalog, args, settings)
        plan = make_plan(composer, overrides)
        has_optimizer = any(config["method"].get("optimizer") for config in plan.configs)
        if not has_optimizer and any(override.key.startswith("optimizer") for override in overrides):
            complain("warning: the method takes no optimizer, so that choice has no effect")
        return run_plan(plan, pool, launcher(composer, overrides))


def _compose(catalog: Catalog, args: Namespace, settings: list[str]) -> tuple[Composer, list[Override]]:
    from falsbench.sweep.config.composer import Composer
    from falsbench.sweep.config.overrides import parse_overrides

    return Composer(catalog, args.config_name.removesuffix(".yaml")), parse_overrides(settings, catalog)


def _read_flags(words: Sequence[str]) -> tuple[Namespace, list[str]]:
    """Hydra's own parser refuses a flag between two overrides."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    switches = [("--help", "-h"), ("--multirun", "-m"), ("--run", "-r"), ("--resolve",), ("--hydra-help",)]
    flags = [parser.add_argument(*names, action="store_true") for names in switches]
    topics = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
    flags += [
        parser.add_argument("--cfg", "-c", choices=("job", "hydra", "all")),
        parser.add_argument("--package", "-p"),
        parser.add_argument("--config-dir", "-cd", action="append", default=[]),
        parser.add_argument("--config-name", "-cn", default="config"),
        parser.add_argument("--info", "-i", nargs="?", const="all", choices=topics),
    ]
    args, settings = parser.parse_known_args(words)
    for word in settings:
        if word.startswith("-"):
            known = [*(flag.option_strings[0] for flag in flags), *(f"{key}=" for key in _OFTEN_DASHED)]
            raise InputError(unknown("flag", word.partition("=")[0], known))
    if len(args.config_dir) > 1:
        raise InputError("--config-dir: given twice; Hydra takes one folder")
    args.config_dir = next(iter(args.config_dir), None)
    return args, settings


def _help(catalog: Catalog) -> str:
    from textwrap import fill, indent

    groups = [
        fill(
            ", ".join(catalog.names(group)),
            100,
            initial_indent=f"  {group + '=':<13}",
            subsequent_indent=" " * 15,
        )
        for group in GROUPS
    ]
    settings = (CONF / "config.yaml").read_text(encoding="utf-8").partition("\n\n")[2].replace("\n\n", "\n")
    return _HELP.format(groups="\n".join(groups), settings=indent(settings.rstrip(), "  "))
