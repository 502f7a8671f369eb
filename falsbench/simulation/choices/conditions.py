"""Many conditions, judged at many states at once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.condition import Atom, Condition, alternatives, atoms, is_flag, mode_flag, rewrite
from falsbench.formulas.expression import symbols
from falsbench.formulas.numeric import Array, Function
from falsbench.model.system import System

Mask = NDArray[np.bool_]


class Tolerance(NamedTuple):
    """As shares of the sizes of the terms: what a comparison may lack, and what a strict one must have."""

    shortfall: float
    margin: float


class Conditions:
    """Each is a union of alternatives, and each of those a set of sides, which hold where positive."""

    def __init__(self, system: System, conditions: Iterable[Condition]) -> None:
        self._system = system
        written = {each: rewrite(each, system.write_out) for each in dict.fromkeys(conditions)}
        sides = list(
            dict.fromkeys(side for each in written.values() for atom in atoms(each) for side in _sides(atom))
        )
        position = {side: k for k, side in enumerate(sides)}
        self.alternatives = {
            condition: [
                np.array([position[side] for atom in own for side in _sides(atom)], np.intp)
                for own in alternatives(each)
            ]
            for condition, each in written.items()
        }
        self.is_strict = np.array([side.relation == ">" for side in sides], bool)
        read = set(filter(is_flag, symbols(side.expr for side in sides)))
        places = [
            (k, digit, mode_flag(part.name, mode.name).data)
            for k, part in enumerate(system.parts)
            for digit, mode in enumerate(part.modes)
        ]
        self._flags = [place for place in places if place[2] in read]
        names = [*system.coordinates, *(name for _, _, name in self._flags)]
        self._units = np.append(system.units, np.ones(len(self._flags)))
        self._function = Function((side.expr for side in sides), names, self._units)
        self.is_affine = self._function.is_affine

    def margins(self, mode: int, states: Array) -> tuple[Array, Array]:
        """Of each side at each state, and the sizes of its terms."""
        points = self._points(mode, states)
        sizes = np.maximum(np.abs(points), self._units)
        if self.is_affine:
            return self._function(points), sizes @ np.abs(self._function.matrix.T)
        slopes = np.nan_to_num(np.abs(self._function.jacobian(points)), posinf=0.0)
        return self._function(points), np.einsum("kij,kj->ki", slopes, sizes)

    def normals(self, mode: int, x: Array) -> Array:
        matrix = (
            self._function.matrix
            if self.is_affine
            else self._function.jacobian(self._points(mode, x[None]))[0]
        )
        return matrix[:, : len(x)]

    def sides_hold(self, margins: Array, sizes: Array, tolerance: Tolerance) -> Mask:
        return np.where(
            self.is_strict, margins > tolerance.margin * sizes, margins >= -tolerance.shortfall * sizes
        )

    def group(self, conditions: Sequence[Condition]) -> "Group":
        return Group([self.alternatives[condition] for condition in conditions])

    def _points(self, mode: int, states: Array) -> Array:
        if not self._flags:
            return states
        digits = self._system.numbering.digits(mode)
        flags = [digits[part] == digit for part, digit, _ in self._flags]
        return np.hstack([states, np.broadcast_to(flags, (len(states), len(flags)))])


class Group:
    """Some of the conditions, as tables."""

    def __init__(self, conditions: Sequence[Sequence[NDArray[np.intp]]]) -> None:
        own = [sides for condition in conditions for sides in condition]
        self._sides = np.concatenate([np.zeros(0, np.intp), *own])
        self._side_ends = np.cumsum([0, *map(len, own)])
        self._alternative_ends = np.cumsum([0, *map(len, conditions)])

    def hold(self, sides_hold: Mask) -> Mask:
        """For each state and condition."""
        fails = _sums(~sides_hold[:, self._sides], self._side_ends)
        return _sums(fails == 0, self._alternative_ends) > 0

    def distances(self, shortfalls: Array) -> Array:
        """For each state, to the nearest of all alternatives."""
        return _sums(shortfalls[:, self._sides], self._side_ends).min(axis=1, initial=np.inf)


def _sums(table: Array | Mask, ends: NDArray[np.intp]) -> Array:
    """Of the columns between each two ends, of which there may be none."""
    running = np.zeros((len(table), table.shape[1] + 1))
    np.cumsum(table, axis=1, out=running[:, 1:])
    return running[:, ends[1:]] - running[:, ends[:-1]]


def _sides(atom: Atom) -> tuple[Atom, ...]:
    return (Atom(atom.expr, ">="), Atom(-atom.expr, ">=")) if atom.relation == "==" else (atom,)
