"""The command `test`: its options."""

from argparse import Namespace

from falsbench.cli.commands import Commands


def add_commands(commands: Commands) -> None:
    parser = commands.add("test", "Test every requirement of some models, and give a verdict on each", _test)
    parser.epilog = "Exit status: 0 if all pass, 1 if not, 2 for bad input."
    add = parser.add_argument
    add(
        "models",
        nargs="+",
        metavar="MODEL",
        help="a built-in name, or a YAML, Simulink, SpaceEx, FMU or Python file",
    )
    add("--requirement", action="append", default=[], metavar="R", help="only these, by name or as formulas")
    add("--simulations", type=int, default=500, metavar="N", help="for each requirement; default: 500")
    add("--seed", type=int, default=1, metavar="S", help="default: 1")
    add("--keep", metavar="DIR", help="save each counterexample there, and replay those that are there first")
    add("--junit", metavar="F", help="write the verdicts as JUnit XML, for a CI server")
    add("--json", action="store_true", help="print a list in JSON")
    add("--out", metavar="DIR", help="store the results, resume from them, and write a page for a review")
    add(
        "--shrink",
        type=int,
        default=300,
        metavar="N",
        help="simulations for each failure; default: 300",
    )
    add("--parameters", action="append", metavar="k=1,m=2", help="change constants")
    add("--instance", metavar="I", help="one of the models' variants of their inputs")
    add("--horizon", type=float, metavar="T", help="replace the horizon")
    add("--cfg", metavar="F", help="the settings of a SpaceEx file")
    add("--workspace", action="append", metavar="F", help="the variables of a Simulink model")
    add("--jobs", type=int, metavar="N", help="workers; default: one for each core")


def _test(args: Namespace) -> int:
    from falsbench.sweep.execution.pool import Pool

    with Pool([]) as pool:
        pool.grow(1)  # it starts up while the rest is imported
        from falsbench.cli.verdicts import examine

        return examine(args, pool)
