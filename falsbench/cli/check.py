"""The command `check`: a model as it was understood."""

from collections.abc import Iterable

from falsbench.cli.terminal import say
from falsbench.formulas.condition import TRUE, atoms
from falsbench.formulas.expression import symbols
from falsbench.model.model import Model
from falsbench.model.sets import Region
from falsbench.search.problem import Problem

_SHOWN = 12


def check(model: Model) -> None:
    if model.unsafe:
        Problem(model)
    say(f"{model.name}: {model.description}" if model.description else model.name)
    for key, value in _facts(model).items():
        if value:
            say(f"  {key:<12} {value}")
    for note in model.notes:
        say(f"note: {note}")
    say("The model is valid." if model.unsafe else "The model can be simulated. A search needs an Unsafe.")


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
