"""The command `list`."""

from argparse import Namespace
from typing import Any

from falsbench.cli.terminal import complain, say


def add_commands(subparsers: Any) -> None:
    about = "List the models, methods, optimizers and experiments"
    parser = subparsers.add_parser("list", help=about, description=about)
    parser.add_argument("--config-dir", "-cd", metavar="DIR", help="also list your own configs in DIR")
    parser.set_defaults(handler=_list)


def _list(args: Namespace) -> int:
    from falsbench.sweep.config.catalog import GROUPS, Catalog

    catalog = Catalog(args.config_dir)
    for message in catalog.ignored():
        complain(f"warning: {message}")
    width = max(len(name) for group in GROUPS for name in catalog.names(group))
    sections = [
        [f"{group.capitalize()}s ({group}=NAME)"]
        + [f"  {name:<{width}}  {catalog.describe(group, name)}" for name in catalog.names(group)]
        for group in GROUPS
    ]
    say("\n\n".join("\n".join(lines) for lines in sections))
    return 0
