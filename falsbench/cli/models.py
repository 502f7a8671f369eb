"""The options of the commands on one model, `check` and `simulate`."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from falsbench.cli import simulink
from falsbench.cli.commands import Commands
from falsbench.cli.terminal import say
from falsbench.errors import InputError
from falsbench.sweep.storage.store import RECORD_FILES

if TYPE_CHECKING:
    from falsbench.model.model import Model
    from falsbench.readers.source import ModelSource

_FMU_NAMES_SHOWN = 40
_SET_BY_A_SCENARIO = ("state", "mode", "inputs", "signals", "shape")
_SET_BY_A_RECORD = (
    *("cfg", "workspace", "parameters", "init", "unsafe", "requirement", "instance", "horizon", "integrator"),
    *("scenario", "time", *_SET_BY_A_SCENARIO),
)


def add_command_on_a_model(
    commands: Commands, name: str, about: str, handler: Callable[[Namespace], int]
) -> ArgumentParser:
    """With the options that `load` reads."""
    parser = commands.add(name, about, handler)
    parser.add_argument(
        "model", metavar="MODEL", help="a built-in name, or a YAML, Simulink, SpaceEx, FMU or Python file"
    )
    parser.add_argument("--cfg", metavar="F", help="the settings of a SpaceEx file")
    parser.add_argument("--workspace", action="append", metavar="F", help="the variables of a Simulink model")
    parser.add_argument("--parameters", action="append", metavar="k=1,m=2", help="change constants")
    parser.add_argument("--init", metavar="CONDITION", help="replace Init")
    parser.add_argument("--unsafe", metavar="CONDITION", help="replace Unsafe")
    parser.add_argument("--requirement", metavar="R", help="one of the model's by name, or a formula")
    parser.add_argument("--instance", metavar="I", help="one of the model's variants of its inputs")
    parser.add_argument("--horizon", type=float, metavar="T", help="replace the horizon")
    parser.add_argument("--integrator", metavar="NAME", help="auto, taylor, dop853, radau or lsoda")
    return parser


def add_commands(commands: Commands) -> None:
    add = partial(add_command_on_a_model, commands)
    check = add("check", "Validate a model and describe it", _check)
    check.add_argument("--all", action="store_true", help="leave out no mode, flow or part of a formula")
    simulate = add("simulate", "Simulate one trajectory; it does not stop at Unsafe", _simulate)
    simulate.epilog = "In place of MODEL, a file DIR/records/NAME.json replays what that run found."
    simulate.add_argument("--run-code", action="store_true", help="allow a record's Python model or FMU")
    simulate.add_argument(
        "--state", action="append", metavar="x=1,y=2", help="the start; what Init fixes may be left out"
    )
    simulate.add_argument("--scenario", metavar="F", help="replay a witness in JSON, or a record")
    simulate.add_argument("--mode", metavar="M", help="default: the first whose invariant holds")
    simulate.add_argument(
        "--time", type=float, metavar="T", help="backward if negative; default: the horizon"
    )
    simulate.add_argument(
        "--inputs",
        "--input",
        action="append",
        metavar="u=0,1,1",
        help="one value for all pieces of an input, or one for each; default: the middle of its range",
    )
    simulate.add_argument("--signals", metavar="IN.csv", help="inputs from a table with a column t")
    simulate.add_argument("--shape", metavar="S", help="step, linear or pchip; default: each input's own")
    simulate.add_argument("--trace", metavar="OUT.csv", help="write the trajectory as a table")
    simulate.add_argument("--step", type=float, metavar="DT", help="the time between that table's rows")
    simulate.add_argument("--sensitivity", action="store_true", help="also the derivative by the start")
    simulate.add_argument("--json", action="store_true", help="print one JSON object")
    simulate.add_argument("--plot", metavar="F", help="draw the trajectory to a PNG, PDF or SVG file")
    simulate.add_argument("--show", action="append", metavar="y,u", help="the signals to draw or write")


def _check(args: Namespace) -> int:
    from falsbench.cli.check import check

    changes = args.requirement, args.instance, args.parameters, args.horizon
    if args.model.lower().endswith(".fmu") and not any(changes):
        from falsbench.readers.fmu.listing import describe_fmu

        say("\n".join(describe_fmu(args.model, sys.maxsize if args.all else _FMU_NAMES_SHOWN)))
        return 0
    source = _source(args)
    if not (source.kind == "simulink" and simulink.check(source, args.all)):
        check(source.named().load(), args.all)
    return 0


def _simulate(args: Namespace) -> int:
    from falsbench.cli import simulate

    if (file := Path(args.model)).match(RECORD_FILES):
        _refuse(_SET_BY_A_RECORD, args, "a record is replayed as it is")
        simulate.from_record(file, args)
    elif args.scenario is not None:
        _refuse(_SET_BY_A_SCENARIO, args, "the scenario fixes it; give only one of the two")
        fixed = numbers("--parameters", args.parameters)
        simulate.from_scenario(load(args), Path(args.scenario), fixed, args)
    else:
        state = None if args.state is None else numbers("--state", args.state)
        inputs = _lists("--inputs", args.inputs)
        simulate.from_options(load(args), state, inputs, args)
    return 0


def _refuse(options: Iterable[str], args: Namespace, reason: str) -> None:
    if given := [option for option in options if getattr(args, option) is not None]:
        raise InputError(f"--{given[0]}: {reason}")


def load(args: Namespace) -> Model:
    return _source(args).named().load()


def _source(args: Namespace) -> ModelSource:
    from falsbench.readers.loading import locate, unread

    keys = ("cfg", "workspace", "init", "unsafe", "integrator", "horizon", "requirement", "instance")
    parameters = numbers("--parameters", args.parameters) or None
    return unread(
        {**locate(args.model), "parameters": parameters} | {key: getattr(args, key) for key in keys}
    )


def _lists(option: str, texts: Iterable[str] | None) -> dict[str, list[float]]:
    """`x=1,u=0,1` or `x=1,u=[0,1]`: a number without a name belongs to the name before it."""
    lists: dict[str, list[float]] = {}
    for item in filter(str.strip, ",".join(texts or ()).split(",")):
        name, equals, number = (part.strip() for part in item.rpartition("="))
        if name in lists:
            raise InputError(f"{option}: {name} is given twice")
        if not (name if equals else lists):
            raise InputError(f"{option}: expected NAME=NUMBER, as in x=1,y=2, not {item!r}")
        name = name or next(reversed(lists))
        try:
            lists.setdefault(name, []).append(float(number.strip("[]").replace("−", "-")))
        except ValueError:
            raise InputError(f"{option}: {name}: {number!r} is not a number") from None
    return lists


def numbers(option: str, texts: Iterable[str] | None) -> dict[str, float]:
    lists = _lists(option, texts)
    for name, values in lists.items():
        if len(values) > 1:
            raise InputError(f"{option}: {name} takes one number; write decimals with a point, as in 0.5")
    return {name: values[0] for name, values in lists.items()}
