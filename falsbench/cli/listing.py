"""The command `list`."""

from argparse import Namespace

from falsbench.cli.commands import Commands
from falsbench.cli.terminal import complain, say


def add_commands(commands: Commands) -> None:
    parser = commands.add("list", "List the models, methods, optimizers and experiments", _list)
    parser.add_argument("--config-dir", "-cd", metavar="DIR", help="also list your own configs in DIR")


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
