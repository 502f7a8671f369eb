"""How the times of the events of one instant depend on the start."""

from collections.abc import Iterable

import numpy as np

from falsbench.formulas.condition import atoms
from falsbench.formulas.expression import symbols
from falsbench.formulas.numeric import Array
from falsbench.model.automaton import Transition
from falsbench.simulation.ivp.dynamics import Branch


class Delays:
    """An event that crosses a border has a delay of its own. Any other has that of what set it off."""

    def __init__(self, size: int) -> None:
        self._latest = np.zeros(size)
        self._assigned: dict[str, Array] = {}  # by variable: the delay of the jump that reset it

    def of_crossing(self, branch: Branch, rows: Iterable[int], x: Array, sensitivity: Array) -> Array:
        """`rows` are watched values on their borders. At a graze there is no derivative."""
        for row in rows:
            if branch.crosses(row, x):
                normal = branch.watched.jacobian(x)[row]
                delay = -(normal @ sensitivity) / (normal @ branch.rate(x))
                if np.isfinite(delay).all():
                    self._latest = delay
                    break
        return self._latest

    def of_jump(
        self, transition: Transition, branch: Branch, rows: Iterable[int], x: Array, sensitivity: Array
    ) -> Array:
        for name in symbols(atom.expr for atom in atoms(transition.guard)):
            self._latest = self._assigned.get(name, self._latest)
        delay = self.of_crossing(branch, rows, x, sensitivity)
        self._assigned |= dict.fromkeys(transition.reset, delay)
        return delay
