"""On which side of each border a trajectory is, during one stay in a mode."""

from collections.abc import Callable

import numpy as np

from falsbench.formulas.condition import Condition, atoms
from falsbench.formulas.numeric import Array
from falsbench.simulation.ivp.crossings import Event, first_event
from falsbench.simulation.ivp.dynamics import Dynamics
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

    def firing(self) -> int | None:
        """The position of the first transition that fires now."""
        mode = self.dynamics.mode
        for position, transition in enumerate(mode.transitions):
            border_counts = transition.eager or mode.timeless or not self.is_entering
            if border_counts and self.holds_now(transition.guard):
                return position
            if not mode.timeless and self.holds_after(transition.guard):
                return position
        return None

    def fell_back(self) -> bool:
        """Whether the flow has returned to a guard's border without ever getting clear of it."""
        compared = (atom for transition in self.dynamics.mode.transitions for atom in atoms(transition.guard))
        return any(self._fell_back[self.dynamics.row[atom.expr]] for atom in compared)

    def cause(self, guard: Condition) -> int | None:
        """The row whose crossing sets the time of this event: one that completes `guard`, or else a kink."""
        is_crossing = (self.now == 0) & (self.before * self.after < 0)
        rows = ((self.dynamics.row[atom.expr], atom) for atom in atoms(guard))
        completing = [row for row, atom in rows if not atom.accepts(self.before[row])]
        return next(
            (row for row in (*completing, *range(len(self.dynamics.kinks))) if is_crossing[row]), None
        )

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
