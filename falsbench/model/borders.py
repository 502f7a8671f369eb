"""Whether a state meets a condition, given one tolerance for being on a border."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import TRUE, Condition, atoms, holds
from falsbench.formulas.expression import Expr, walk
from falsbench.formulas.intervals import Box
from falsbench.formulas.numeric import Array, Function
from falsbench.model.automaton import Automaton
from falsbench.model.sets import Ellipsoid

_MOST_HOPS = 16  # from one hidden variable to the next, over which a size is passed on
_UNDERESTIMATE = 1e4  # by which such a size may be too small: a slow rate adds up, and a gain multiplies


def units_of(
    names: Sequence[str],
    boxes: Iterable[Box],
    conditions: Iterable[Condition],
    ellipsoids: Iterable[Ellipsoid],
) -> dict[str, float]:
    """For each name, the size below which tolerances are absolute: 1, or less if all its figures are."""
    largest = dict.fromkeys(names, 0.0)
    for box in boxes:
        for name, interval in box.items():
            largest[name] = max([largest[name], *(abs(end) for end in interval if math.isfinite(end))])
    for expr in {atom.expr for condition in conditions for atom in atoms(condition)}:
        weights, offset = linear(expr)
        for term, weight in weights.items():
            if term.op == "symbol" and term.data in largest and len(weights) == 1:
                largest[term.data] = max(largest[term.data], abs(offset / weight))
    for ellipsoid in ellipsoids:
        for k, name in enumerate(ellipsoid.names):
            largest[name] = max(largest[name], abs(ellipsoid.center[k]) + ellipsoid.matrix[k][k] ** -0.5)
    return {name: min(size, 1.0) or 1.0 for name, size in largest.items()}


def hidden_units(automaton: Automaton, units: Mapping[str, float]) -> dict[str, float]:
    """No figure of the user's tells the size of a hidden variable, so it is guessed from what drives it."""
    drivers = {name: value for block in automaton.periodic for name, value in block.assignments}
    drivers |= {delay.name: delay.signal for delay in automaton.delays} | dict(automaton.flow)
    drivers |= {name: play.signal for name, play in automaton.memory.plays.items()}
    starts = automaton.memory.starts
    waiting = {name: value for name, value in drivers.items() if name in starts or name not in units}
    known = {**units, **dict.fromkeys(waiting, 0.0)}
    for _ in range(_MOST_HOPS if starts else 0):
        sizes = _sizes(waiting.values(), known)
        known |= {name: sizes[value] for name, value in waiting.items()}
        waiting = {name: value for name, value in waiting.items() if not known[name]}
    return {name: min(units[name], _UNDERESTIMATE * known[name] or 1.0) for name in starts if name in drivers}


def _sizes(exprs: Iterable[Expr], known: Mapping[str, float]) -> dict[Expr, float]:
    sizes: dict[Expr, float] = {}
    for node in walk(exprs):
        inner = [sizes[arg] for arg in node.args]
        match node.op:
            case "const":
                sizes[node] = abs(node.data)
            case "symbol":
                sizes[node] = known.get(node.data, 1.0)
            case "add":
                sizes[node] = sum(inner)
            case "mul" | "gate":
                sizes[node] = math.prod(inner)
            case "dense":
                sizes[node] = float(np.abs(node.data) @ inner)
            case _:
                sizes[node] = 1.0
    return sizes


class Borders:
    """Judges conditions on the states of one system."""

    def __init__(self, coordinates: Sequence[str], units: Array) -> None:
        self._coordinates, self._units = coordinates, units
        self._compared: dict[Condition, Function] = {}

    def satisfies(self, condition: Condition, x: Array, tolerance: float) -> bool:
        if condition == TRUE:
            return True
        if (function := self._compared.get(condition)) is None:
            exprs = dict.fromkeys(atom.expr for atom in atoms(condition))
            function = self._compared[condition] = Function(exprs, self._coordinates, self._units)
        slopes = (
            function.matrix if function.is_affine else np.nan_to_num(function.jacobian(x), posinf=0, neginf=0)
        )
        slacks = np.abs(slopes).dot(np.maximum(np.abs(x), self._units)).tolist()
        signs = {
            expr: 0.0 if abs(value) <= tolerance * slack else value
            for expr, value, slack in zip(function.exprs, function(x).tolist(), slacks, strict=True)
        }
        return holds(condition, signs.__getitem__)
