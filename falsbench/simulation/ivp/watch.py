"""On which side of each border a trajectory is, during one stay in a mode."""

from collections.abc import Callable, Hashable, Iterator, Mapping

import numpy as np

from falsbench.formulas.condition import Condition, atoms
from falsbench.formulas.numeric import Array
from falsbench.simulation.ivp.crossings import Event, first_event
from falsbench.simulation.ivp.dynamics import Branch, Dynamics
from falsbench.simulation.ivp.stepping import Step


class Watch:
    """Signs of the watched values: `before`, `now` (zero on a border) and `after` the latest event."""

    before: Array
    now: Array
    after: Array

    def __init__(self, dynamics: Dynamics, x: Array, blur: Array) -> None:
        self.dynamics, self.is_entering = dynamics, True
        self.before = self.after = np.sign(dynamics.watched(x))
        self.branch = dynamics.branch(self.after)
        self._look(x, blur, None)
        self._clear = self.now != 0
        self._leaving = self.now == 0  # on the border since entry, which is not the same as arriving at it
        self._fell_back = np.zeros_like(self._leaving)

    def next_event(self, step: Step, start: float, spend: Callable[[], None]) -> Event | None:
        return first_event(self.branch, step, start, self.after, self._clear, spend)

    def arrive(self, x: Array, blur: Array, event: Event | None) -> bool:
        """Move on to an event, or to the end. Whether some value reaches its border there."""
        self.is_entering, self.before = False, self.after
        self._look(x, blur, event)
        on_border = self.now == 0
        self._fell_back = self._leaving & on_border & ~self._clear & (self.after * self.before < 0)
        self._leaving &= on_border & ~self._clear & (self.after == self.before)
        self._clear &= ~on_border
        self.now = np.where(self._leaving, self.after, self.now)
        reached = on_border & ~self._leaving & (self.after != 0)
        # A value that creeps along its border, such as a decay to zero, stays on the side that it came from.
        self.after = np.where(self.after == 0, self.before, self.after)
        self.branch = self.dynamics.branch(self.after)
        return bool(reached.any())

    def holds_now(self, condition: Condition) -> bool:
        return self.dynamics.holds(condition, self.now)

    def holds_after(self, condition: Condition) -> bool:
        return self.dynamics.holds(condition, self.after)

    def firing(self, due: Mapping[Hashable, int]) -> int | None:
        """The position of the first transition that fires now. `due` are those that others went before."""
        mode = self.dynamics.mode
        for position, transition in enumerate(mode.transitions):
            is_due = bool(due) and due.get(transition.identity, 0) > 0
            border_counts = transition.eager or mode.timeless or is_due or not self.is_entering
            if border_counts and self.holds_now(transition.guard):
                return position
            if not mode.timeless and self.holds_after(transition.guard):
                return position
        if self.holds_after(mode.invariant):
            return None
        # No time can pass, so a guard counts even if it holds only on its border.
        return next((k for k, each in enumerate(mode.transitions) if self.holds_now(each.guard)), None)

    def momentary(self, after: int) -> list[Hashable]:
        """The transitions listed later whose guards hold at this instant alone, as an equality does."""
        later = () if self.is_entering else self.dynamics.mode.transitions[after + 1 :]
        return [
            each.identity for each in later if self.holds_now(each.guard) and not self.holds_after(each.guard)
        ]

    def fell_back(self) -> bool:
        """Whether the flow has returned to a guard's border without ever getting clear of it."""
        compared = (atom for transition in self.dynamics.mode.transitions for atom in atoms(transition.guard))
        return any(self._fell_back[self.dynamics.row[atom.expr]] for atom in compared)

    def on_border(self, guard: Condition) -> list[int]:
        rows = (self.dynamics.row[atom.expr] for atom in atoms(guard))
        return [row for row in rows if self.now[row] == 0]

    def branches_since(self, earlier: Branch) -> Iterator[tuple[int, Branch]]:
        """The way to the present branch, one kink at a time: its row, and the branch beyond it."""
        sides = np.where(earlier.taken, 1.0, -1.0)
        for row in np.flatnonzero(np.not_equal(earlier.taken, self.branch.taken)).tolist():
            sides[row] *= -1
            yield row, self.dynamics.branch(sides)

    def _look(self, x: Array, blur: Array, event: Event | None) -> None:
        """The signs choose the branch and the branch gives the signs, so repeat until they agree."""
        for _ in range(len(self.dynamics.kinks) + 1):
            branch = self.branch
            values, band = branch.values(x), branch.band(x, blur)
            self.now = np.where(np.abs(values) <= band, 0.0, np.sign(values))
            self.after = self.now.copy()
            for row in np.flatnonzero(self.now == 0).tolist():
                if event is None or row != event.row:
                    self.after[row] = branch.heading(row, x, 0.0 if self.is_entering else band[row])
            if event is not None and event.row is not None:
                self.now[event.row], self.after[event.row] = 0.0, event.side
            self.branch = self.dynamics.branch(np.where(self.after == 0, self._resting_sides(), self.after))
            if self.branch is branch:
                return

    def _resting_sides(self) -> Array:
        return np.zeros_like(self.before) if self.is_entering else self.before
