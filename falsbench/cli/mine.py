"""The command `mine`."""

from __future__ import annotations

import shlex
from argparse import Namespace
from typing import TYPE_CHECKING

from falsbench.cli.commands import Commands
from falsbench.cli.models import add_command_on_a_model, load
from falsbench.cli.terminal import complain, say
from falsbench.errors import InputError
from falsbench.sweep.storage.record import as_json

if TYPE_CHECKING:
    from falsbench.studies.threshold import Threshold


def add_commands(commands: Commands) -> None:
    about = "Find the value of a parameter at which a requirement begins to fail"
    parser = add_command_on_a_model(commands, "mine", about, _mine)
    parser.epilog = "Exit status: 0 with a narrow bracket, 1 without one, 2 for bad input."
    parser.add_argument(
        "--find", action="append", required=True, metavar="c=0,10", help="the parameter, and where to look"
    )
    parser.add_argument("--simulations", type=int, default=2000, metavar="N", help="at most; default: 2000")
    parser.add_argument("--seed", type=int, default=1, metavar="S", help="default: 1")
    parser.add_argument(
        "--tolerance", type=float, default=0.01, metavar="SHARE", help="the bracket's width; default: 0.01"
    )
    parser.add_argument("--out", metavar="DIR", help="store the runs there, and resume them")
    parser.add_argument(
        "--plot", metavar="F", help="draw robustness against the parameter to a PNG, PDF or SVG"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, with the witness")


def _mine(args: Namespace) -> int:
    from falsbench.cli.models import numbers
    from falsbench.studies.mine import mine
    from falsbench.studies.threshold import Bracketing

    name, bounds = _sought(args.find)
    if name in numbers("--parameters", args.parameters):
        raise InputError(f"--parameters: {name} is what --find looks for; give only one of the two")
    if args.requirement is not None and args.unsafe is not None:
        raise InputError("--requirement: a search is for a requirement or for --unsafe; give only one")
    model = load(Namespace(**vars(args) | {"requirement": None}))  # the formula may have a name of its own
    how = {"tolerance": args.tolerance, "out": args.out}
    try:
        found = mine(model, name, bounds, args.requirement, args.simulations, args.seed, **how)
    except KeyboardInterrupt as interrupt:
        if so_far := vars(interrupt).get("answer"):
            _show(so_far, args)
        if args.out:
            complain("Every finished run is stored. The same command goes on from there.")
        raise
    _show(found, args)
    return int(found.status is not Bracketing.FOUND)


def _sought(given: list[str]) -> tuple[str, list[float]]:
    name, _, ends = given[0].partition("=")
    try:
        low, high = (float(end.replace("−", "-")) for end in ends.strip("[]() ").split(","))
    except ValueError:
        raise InputError(f"--find: expected NAME=LOW,HIGH, as in c=0,10, not {given[0]!r:.60}") from None
    if len(given) > 1:
        raise InputError("--find: given twice; one parameter is mined at a time")
    return name.strip(), [low, high]


def _show(found: Threshold, args: Namespace) -> None:
    if args.json:
        keys = "parameter", "status", "holds_at", "fails_at", "simulations", "message", "witness"
        print(as_json({key: getattr(found, key) for key in keys}))
    else:
        say(found.message)
        if found.witness and "explanation" in found.witness:
            say(f"With {found.parameter} = {found.fails_at:.10g}, {found.witness['explanation']}.")
        say(f"It took {found.simulations} simulations, gradients included.")
        if args.out:
            say(f"Results: {args.out}. To replay every witness: falsbench verify {shlex.quote(args.out)}")
    for note in found.notes:
        complain(note)
    if args.plot:
        found.plot(args.plot)
