"""What the engine and the scipy simulator share: from a system's coordinates to its core, and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.core import Core
from falsbench.model.inputs import Signal
from falsbench.model.reversal import reverse
from falsbench.model.shapes import SHAPES
from falsbench.model.system import State, System
from falsbench.simulation.schedule import NO_INPUTS, Course, Schedule, schedule_of
from falsbench.simulation.trajectory import Trajectory


class Wishes(NamedTuple):
    """As the arguments of `Simulator.run`. With `times`, which rise, the trace has samples at just those."""

    sensitivity: bool = False
    trace: bool = False
    stop_at_unsafe: bool = False
    deadline: float = math.inf
    times: Array | None = None


class Integrator(ABC):
    """A Simulator that follows a schedule of inputs: of equations, or of a box of signals."""

    exact_sensitivities = True

    def __init__(self, system: System) -> None:
        self.system, self.reversible = system, system.is_plain
        count = len(system.variables)
        self._carried = [*range(count), *([] if system.clock is None else [system.clock])]
        self._pieces = slice(count, system.clock)
        self._reversed: dict[tuple[int, ...], Core] = {}

    @abstractmethod
    def integrate(self, start: State, duration: float, schedule: Schedule, wishes: Wishes) -> Trajectory:
        """`start` has the variables and a hidden time. The result has all the rows of the core.

        The columns of its sensitivity are those of `start`, and then those of the schedule.
        """

    @abstractmethod
    def with_system(self, system: System) -> "Integrator":
        """One with the same settings, for another system."""

    def core(self, degrees: tuple[int, ...], backward: bool) -> Core:
        if not backward:
            return self.system.core(degrees)
        if not self.reversible:
            raise InputError("time: this model cannot be simulated backward")
        if degrees not in self._reversed:
            self._reversed[degrees] = reverse(self.system.core(degrees), self.system.clock is not None)
        return self._reversed[degrees]

    def run(
        self,
        start: State,
        duration: float,
        *,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
        deadline: float = math.inf,
    ) -> Trajectory:
        system, wishes = self.system, Wishes(sensitivity, trace, stop_at_unsafe, deadline)
        # Compiled code checks no index.
        if not 0 <= start.mode < system.numbering.count or len(start.x) != len(system.coordinates):
            raise ValueError(f"{start} is no state of a system with coordinates {system.coordinates}")
        if not system.inputs:
            return self.integrate(start, duration, NO_INPUTS, wishes)
        x = np.asarray(start.x, float)
        schedule = schedule_of(self._courses(x), len(self._carried) if sensitivity else None)
        result = self.integrate(State(start.mode, x[self._carried]), duration, schedule, wishes)
        return self._in_coordinates(result, x)

    def follow(
        self, start: State, duration: float, given: Mapping[str, Signal], wishes: Wishes
    ) -> tuple[Core, Trajectory]:
        """With some inputs as `given` in place of the start's values. The result has the rows of the core."""
        courses = dict(zip(self.system.inputs, self._courses(start.x), strict=True))
        courses |= {name: Course(SHAPES[each.shape], each.times, each.values) for name, each in given.items()}
        schedule = schedule_of(courses.values())
        result = self.integrate(State(start.mode, start.x[self._carried]), duration, schedule, wishes)
        return self.core(schedule.degrees, duration < 0), result

    def _courses(self, x: Array) -> list[Course]:
        """Of the inputs, by the values that a state of the system holds."""
        courses, done = [], len(self.system.variables)
        for signal in self.system.inputs.values():
            courses.append(
                Course(SHAPES[signal.shape], signal.times, x[done : (done := done + signal.count)])
            )
        return courses

    def _in_coordinates(self, result: Trajectory, start: Array) -> Trajectory:
        still = np.zeros(len(start))
        result.end = State(result.end.mode, self._widened(result.end.x, start))
        result.rate = self._widened(result.rate, still)
        result.sensitivity = self._square(result.sensitivity)
        if trace := result.trace:
            result.trace = trace._replace(
                states=self._widened(trace.states, start),
                rates=self._widened(trace.rates, still),
                sensitivities=self._square(trace.sensitivities),
            )
        return result

    def _widened(self, rows: Array, constants: Array) -> Array:
        result = np.empty((*rows.shape[:-1], len(constants)))
        result[..., self._pieces] = constants[self._pieces]
        result[..., self._carried] = rows[..., : len(self._carried)]
        return result

    def _square(self, sensitivity: Array | None) -> Array | None:
        if sensitivity is None:
            return None
        size, carried = len(self.system.coordinates), len(self._carried)
        columns = [*self._carried, *range(size)[self._pieces]]
        result = np.tile(np.eye(size), (*sensitivity.shape[:-2], 1, 1))
        result[..., np.array(self._carried)[:, None], columns] = sensitivity[..., :carried, :]
        return result
