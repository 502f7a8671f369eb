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
    from falsbench.sweep.config.plan import SweepPlan
    from falsbench.sweep.execution.pool import Pool

_OFTEN_DASHED = (*GROUPS, "seed", "goal", "out", "n_jobs", "backend", "fail_fast", "verify", "export")
_REFUSED_FLAGS = {
    ("--config-path", "-cp"): "falsbench needs its own configs; add yours with --config-dir",
    ("--experimental-rerun",): "use falsbench rerun DIR",
    ("--version",): "use falsbench --version",
}
_HELP = """\
Search for counterexamples: one run, a sweep or an experiment. This is a Hydra application.

  falsbench run model=nav16
  falsbench run method=unbounded model=nav16 -m 'seed=range(1,101)'
  falsbench run -m model=nav16 method=bounded method.T=10,20 seed=1,2,3 out=my_results
  falsbench run my_model.yaml 'model.unsafe=x >= 4.5' model.parameters.k=2
  falsbench run my_model.yaml goal=worst budget.simulations=300
  falsbench run experiment=paper

A YAML, Simulink, SpaceEx or Python file stands for model=file (or model=python) with model.path=FILE.

Choices (`falsbench list` describes them):
{groups}

Settings (`--cfg job` also shows those of the chosen model, method and optimizer):
{settings}

Flags:
  -m, --multirun         optional: a list or a range is a sweep with or without it
  -cd, --config-dir DIR  your own configs, in DIR/method/, DIR/model/, DIR/experiment/, ...
  -cn, --config-name F   a primary config of your own
  -c, --cfg job          print the settings and run nothing; with --resolve and --package
  -sc install=bash       print a script for tab completion; also zsh and fish
  --info, --hydra-help   Hydra's own

Exit status: 0 when every run finished, falsified or not; 1 when a run crashed, a witness failed or an
export was refused; 2 for bad input."""


class _FlagParser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def run(words: Sequence[str]) -> int:
    args, settings = _read_flags(words)
    if args.shell_completion:
        from falsbench.cli.completion import answer

        say(answer(settings))
        return 0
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
        from falsbench.sweep.config.plan import make_plans

        composer, overrides = _compose(catalog, args, settings)
        plans = make_plans(composer, overrides, args.multirun)
        plans[0].hydra.check()
        for line in plans[0].skipped:
            complain(line)
        has_optimizer = any(config["method"].get("optimizer") for plan in plans for config in plan.configs)
        if not has_optimizer and any(o.root == "optimizer" and o.prefix != "~" for o in overrides):
            complain("warning: the method takes no optimizer, so that choice has no effect")
        return _run_plans(plans, composer, pool)


def _run_plans(plans: Sequence[SweepPlan], composer: Composer, first_pool: Pool) -> int:
    """One folder after another, once the cases of all have been checked."""
    from falsbench.cli.hydra_app import launcher
    from falsbench.cli.sweep import run_plan
    from falsbench.sweep.execution.pool import Pool

    for config in (config for plan in plans[1:] for config in plan.configs):
        first_pool.prepare(config)
    status = 0
    for plan in plans:
        with first_pool if plan is plans[0] else Pool(first_pool.code_folders) as pool:
            status |= run_plan(plan, pool, launcher(composer, plan))
        if status and plan.options.fail_fast:
            break
    return status


def _compose(catalog: Catalog, args: Namespace, settings: list[str]) -> tuple[Composer, list[Override]]:
    from falsbench.sweep.config.composer import Composer
    from falsbench.sweep.config.overrides import parse_overrides

    return Composer(catalog, args.config_name.removesuffix(".yaml")), parse_overrides(settings, catalog)


def _read_flags(words: Sequence[str]) -> tuple[Namespace, list[str]]:
    """Hydra's own parser refuses a flag between two overrides."""
    for flag in (word.partition("=")[0] for word in words):
        if advice := next((text for names, text in _REFUSED_FLAGS.items() if flag in names), None):
            raise InputError(f"{flag}: not supported; {advice}")
    parser = _FlagParser(add_help=False, allow_abbrev=False)
    switches = [("--help", "-h"), ("--multirun", "-m"), ("--run", "-r"), ("--resolve",), ("--hydra-help",)]
    switches += [("--shell-completion", "-sc")]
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
    if (args.resolve or args.package) and not (args.cfg or args.help):
        raise InputError(f"{'--resolve' if args.resolve else '--package'}: it only goes with --cfg job")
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
