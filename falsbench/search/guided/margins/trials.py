"""What all searches by margins in one run share: the simulator, and the count of their work."""

from enum import Enum, auto

from falsbench.evaluation.meter import Meter
from falsbench.formulas.condition import Condition
from falsbench.model.system import State
from falsbench.problem.problem import Problem
from falsbench.problem.property import Judged
from falsbench.search.guided.effort import Effort, work_of


class Prospect(Enum):
    """What a round says of those to come."""

    GAINING = auto()
    STALLED = auto()
    BLIND = auto()  # it stalled, and the way may lead where margins show nothing: through a guard, say


class Trials:
    """Simulates and counts the work. With no time bound, a long simulation counts as several."""

    def __init__(self, problem: Problem, simulator: Meter, effort: Effort) -> None:
        self.problem, self.simulator, self.effort = problem, simulator, effort
        self._modes, self._fired = set[int](), set[Condition]()

    def judge(self, start: State, length: float) -> Judged:
        self.effort.check()
        judged = self.simulator.judge(start, length)
        self.effort.time_by_margins += judged.time
        self.effort.work += work_of(len(judged.trace.times)) if self.problem.property.is_endless else 1
        if self.problem.property.is_set:
            run, modes = judged.trajectory, self.problem.system.modes
            exits = {(jump[1], position) for jump, position in zip(run.jumps, run.transitions, strict=False)}
            self._fired.update(modes[mode].transitions[position].guard for mode, position in exits)
            self._modes.update([run.end.mode, *(mode for mode, _ in exits)])
        return judged

    @property
    def miss_something(self) -> bool:
        """Whether none has passed some guard, or the model has choices, which they leave as usual."""
        modes = self.problem.system.modes
        guards = (each.guard for mode in self._modes for each in modes[mode].transitions)
        return self.problem.searches_choices or not self._fired.issuperset(guards)
