"""Whether a state meets a condition, given one tolerance for being on a border."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import TRUE, Condition, atoms, holds
from falsbench.formulas.intervals import Box
from falsbench.formulas.numeric import Array, Function
from falsbench.model.sets import Ellipsoid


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


class Borders:
    """Judges conditions on the states of one system."""

    def __init__(self, coordinates: Sequence[str], units: Array) -> None:
        self._coordinates, self._units = coordinates, units
        self._compared: dict[Condition, Function] = {}

    def satisfies(self, condition: Condition, x: Array, tolerance: float) -> bool:
        if condition is TRUE:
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
