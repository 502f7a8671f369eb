"""The commands on one model: `simulate` and `check`."""

from __future__ import annotations

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from falsbench.cli.terminal import say
from falsbench.errors import InputError

if TYPE_CHECKING:
    from falsbench.model.model import Model
    from falsbench.model.sets import Region
    from falsbench.simulation.api import Simulation

_SHOWN = 12
_ENDINGS = {
    "done": "the whole time was simulated",
    "left_invariant": "the invariant broke, with no transition to take",
    "zeno": "jumps go on without time passing",
    "diverged": "the state blew up, or left the domain of a function",
}


def add_commands(subparsers: Any) -> None:
    def add(name: str, about: str, handler: Any) -> ArgumentParser:
        parser: ArgumentParser = subparsers.add_parser(name, help=about, description=about)
        parser.add_argument(
            "model", metavar="MODEL", help="a built-in name, or a YAML, SpaceEx or Python file"
        )
        parser.add_argument("--cfg", metavar="F", help="the settings of a SpaceEx file")
        parser.add_argument("--parameters", action="append", metavar="k=1,m=2", help="change constants")
        parser.add_argument("--init", metavar="CONDITION", help="replace Init")
        parser.add_argument("--unsafe", metavar="CONDITION", help="replace Unsafe")
        parser.add_argument("--integrator", metavar="NAME", help="auto, taylor, dop853, radau or lsoda")
        parser.set_defaults(handler=handler)
        return parser

    add("check", "Validate a model and describe it", _check)
    simulate = add("simulate", "Simulate one trajectory; it does not stop at Unsafe", _simulate)
    simulate.add_argument("--state", action="append", required=True, metavar="x=1,y=2", help="the start")
    simulate.add_argument("--mode", metavar="M", help="default: the first whose invariant holds")
    simulate.add_argument("--time", type=float, required=True, metavar="T", help="backward if negative")
    simulate.add_argument(
        "--inputs",
        "--input",
        action="append",
        metavar="u=0,1,1",
        help="one value for all pieces of an input, or one for each; default: the middle of its range",
    )
    simulate.add_argument("--sensitivity", action="store_true", help="also the derivative by the start")
    simulate.add_argument("--json", action="store_true", help="print one JSON object")
    simulate.add_argument("--plot", metavar="F", help="draw the trajectory to a PNG, PDF or SVG file")


def _load(args: Namespace) -> Model:
    from falsbench.readers.loading import load_model

    parameters = _numbers("--parameters", args.parameters) or None
    return load_model(args.model, args.cfg, parameters, args.init, args.unsafe, args.integrator)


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


def _numbers(option: str, texts: Iterable[str] | None) -> dict[str, float]:
    lists = _lists(option, texts)
    for name, values in lists.items():
        if len(values) > 1:
            raise InputError(f"{option}: {name} takes one number; write decimals with a point, as in 0.5")
    return {name: values[0] for name, values in lists.items()}


def _simulate(args: Namespace) -> int:
    from falsbench.simulation.api import simulate

    state, inputs, model = _numbers("--state", args.state), _lists("--inputs", args.inputs), _load(args)
    end = simulate(model, state, args.time, args.mode, inputs, args.sensitivity, trace=bool(args.plot))
    if args.plot:
        from falsbench.report import plot_trajectory

        plot_trajectory(model, end, args.plot)
    used = model.system.describe(model.system.state(state, args.mode, inputs)).get("inputs")
    say(json.dumps(_as_json(model, end, used)) if args.json else "\n".join(_as_text(model, end, used)))
    return 0


def _as_json(model: Model, end: Simulation, inputs: dict[str, list[float]] | None) -> dict[str, Any]:
    def finite(values: Iterable[float]) -> list[float | None]:
        return [float(value) if math.isfinite(value) else None for value in values]

    described = {
        "status": str(end.status),
        "time": float(end.time),
        "mode": end.mode,
        "state": dict(zip(model.variables, finite(end.state), strict=True)),
        "jumps": [{"time": float(time), "from": source, "to": target} for time, source, target in end.jumps],
    }
    if inputs:
        described["inputs"] = inputs
    if end.sensitivity is not None:
        described["sensitivity"] = [finite(row) for row in end.sensitivity]
    return described


def _as_text(model: Model, end: Simulation, inputs: dict[str, list[float]] | None) -> Iterator[str]:
    yield f"status  {end.status}: {_ENDINGS[end.status]}"
    yield f"time    {end.time:.10g}"
    yield f"mode    {end.mode}"
    yield "state   " + ", ".join(f"{n}={x:.10g}" for n, x in zip(model.variables, end.state, strict=True))
    if inputs:
        yield "inputs  " + ", ".join(f"{name}={values}" for name, values in inputs.items())
    jumps = end.jumps
    yield f"jumps   {len(jumps)}"
    yield from (f"  at {time:.10g}: {source} -> {target}" for time, source, target in jumps[:_SHOWN])
    if len(jumps) > _SHOWN:
        yield f"  and {len(jumps) - _SHOWN} more, which --json lists"
    if end.sensitivity is not None:
        yield "sensitivity (a row for each variable at the end, a column for each at the start)"
        yield from ("".join(f"{value:16.8g}" for value in row) for row in end.sensitivity)


def _check(args: Namespace) -> int:
    from falsbench.search.problem import Problem

    model = _load(args)
    if model.unsafe:
        Problem(model)
    say(f"{model.name}: {model.description}" if model.description else model.name)
    for key, value in _facts(model).items():
        if value:
            say(f"  {key:<12} {value}")
    for note in model.notes:
        say(f"note: {note}")
    say("The model is valid." if model.unsafe else "The model can be simulated. A search needs an Unsafe.")
    return 0


def _facts(model: Model) -> dict[str, str]:
    transitions = sum(len(mode.transitions) for mode in model.modes.values())
    return {
        "variables": f"{len(model.variables)}: {_some(model.variables)}",
        "parameters": _some(f"{name}={value:g}" for name, value in model.parameters.items()),
        "uncertain": _some(_range(name, *ends) for name, ends in model.uncertain.items()),
        "inputs": _some(f"{_range(name, *u.range)} (pieces: {u.pieces})" for name, u in model.inputs.items()),
        "modes": f"{len(model.modes)}: {_some(model.modes)}",
        "transitions": "inside a black box" if model.black_box else str(transitions),
        "init": _some(map(_region, model.init), "; or "),
        "unsafe": _some(map(_region, model.unsafe), "; or ") or "none; give one with model.unsafe=CONDITION",
        "bounds": _some(_range(name, *ends) for name, ends in model.bounds.items()) or "inferred in a run",
        "horizon": f"{model.horizon:g}" if model.horizon else "none; a method that needs one takes method.T=",
        "integrator": model.integrator,
    }


def _region(region: Region) -> str:
    from falsbench.formulas.condition import TRUE, atoms
    from falsbench.formulas.expression import symbols

    parts = [_range(name, *ends) for name, ends in region.box.items()]
    if region.ellipsoid:
        center = zip(region.ellipsoid.names, region.ellipsoid.center, strict=True)
        parts.append(f"an ellipsoid around {_some(f'{name}={value:g}' for name, value in center)}")
    if region.where != TRUE:
        names = sorted(symbols(atom.expr for atom in atoms(region.where)))
        parts.append(f"a condition on {_some(names)}")
    return f"{_some(parts) or 'any state'} in {'any mode' if region.mode is None else region.mode}"


def _range(name: str, low: float, high: float) -> str:
    return f"{name}={low:g}" if low == high else f"{name} in [{low:g}, {high:g}]"


def _some(texts: Iterable[str], separator: str = ", ") -> str:
    listed = list(texts)
    return separator.join(listed[:_SHOWN] + ["..."] * (len(listed) > _SHOWN))
