"""The commands `report` and `compare`."""

from argparse import ArgumentParser, Namespace

from falsbench.cli.commands import Commands


def add_commands(commands: Commands) -> None:
    report = commands.add(
        "report", "Print the table of results, and write a page, tables and figures", _report
    )
    report.add_argument("folders", nargs="+", metavar="DIR", help="a results folder")
    report.add_argument("--out", metavar="DIR", help="where to write (default: report/ in the first DIR)")
    report.add_argument(
        "--run-code",
        action="store_true",
        help="also draw the figures that run a stored Python model or a user's method",
    )
    _add_cost(report)

    compare = commands.add("compare", "Say which method is better, by how much and how surely", _compare)
    compare.add_argument("folders", nargs="+", metavar="DIR", help="a results folder")
    compare.add_argument("--baseline", metavar="METHOD", help="compare each method with this one alone")
    _add_cost(compare)


def _add_cost(command: ArgumentParser) -> None:
    command.add_argument(
        "--cost",
        choices=("simulations", "sim_time", "wall_time"),
        help="what a run's cost is counted in (default: the experiment's choice, or else the budget's unit)",
    )


def _report(args: Namespace) -> int:
    from falsbench.report import write_report
    from falsbench.report.tables import for_terminal

    page = write_report(args.folders, args.out, args.run_code, args.cost)
    print(for_terminal(f"Report: {page}"))
    return 0


def _compare(args: Namespace) -> int:
    from falsbench.report import compare
    from falsbench.report.tables import for_terminal

    print("\n".join(map(for_terminal, compare(args.folders, args.baseline, args.cost).splitlines())))
    return 0
