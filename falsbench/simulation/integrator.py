"""What the engine and the scipy simulator share: from a system's coordinates to its core, and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.core import Core
from falsbench.model.inputs import Added, Course, Signal
from falsbench.model.reversal import reverse
from falsbench.model.shapes import SHAPES
from falsbench.model.system import State, System
from falsbench.model.ticks import check_ticks
from falsbench.problem.trajectory import Trajectory, in_coordinates
from falsbench.simulation.around import with_bases
from falsbench.simulation.schedule import NO_INPUTS, Schedule, schedule_of


class Wants(NamedTuple):
    """As the arguments of `Simulator.run`. With `times`, which rise, the trace has samples at just those."""

    sensitivity: bool = False
    trace: bool = False
    stop_at_unsafe: bool = False
    deadline: float = math.inf
    times: Array | None = None
    derivatives_only: bool = False  # it sets `derivatives`, and need give no sensitivity or trace
    most_samples: float = math.inf  # with so many in its trace, it ends as if its duration were over


wants_of = lru_cache(maxsize=16)(Wants)  # looking them up is faster than making them


class Integrator(ABC):
    """A Simulator that follows a schedule of inputs: of equations, or of a box of signals."""

    has_equations = exact_sensitivities = True

    def __init__(self, system: System) -> None:
        self.system, self.reversible = system, system.is_plain
        self._carried = system.carried
        self._has_tail = system.automaton.has_endless_inputs
        self._reversed: dict[tuple[int, ...], Core] = {}

    @abstractmethod
    def integrate(self, start: State, duration: float, schedule: Schedule, wants: Wants) -> Trajectory:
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
        most_samples: float = math.inf,
    ) -> Trajectory:
        wants = wants_of(sensitivity, trace, stop_at_unsafe, deadline, None, False, most_samples)
        self._check(start)
        if trace:
            check_ticks(self.system.automaton, duration)
        if self.system.is_own_core:
            return self.integrate(start, duration, NO_INPUTS, wants)
        x = np.asarray(start.x, float)
        schedule = self._schedule(x, self._columns(x) if sensitivity else None)
        result = self.integrate(State(start.mode, x[self._carried]), duration, schedule, wants)
        widened = in_coordinates(self.system, result, x)
        widened.sensitivity = self._square(result.sensitivity, x)
        if widened.trace and result.trace:
            widened.trace = widened.trace._replace(sensitivities=self._square(result.trace.sensitivities, x))
        return widened

    def follow(
        self, start: State, duration: float, given: Mapping[str, Signal], wants: Wants
    ) -> tuple[Core, Trajectory]:
        """With some inputs as `given` in place of the start's values. The result has the rows of the core."""
        self._check(start)
        if wants.trace and wants.times is None:
            check_ticks(self.system.automaton, duration)
        if not self.system.inputs:
            return self.core((), duration < 0), self.integrate(start, duration, NO_INPUTS, wants)
        schedule = self._schedule(start.x, given=given)
        result = self.integrate(State(start.mode, start.x[self._carried]), duration, schedule, wants)
        return self.core(schedule.degrees, duration < 0), result

    def differentiate(self, start: State, duration: float, deadline: float = math.inf) -> Trajectory:
        """In the rows of the core. Its `derivatives` have a column for each number in `start`."""
        self._check(start)
        columns = self._columns(start.x)
        schedule = self._schedule(start.x, columns)
        wants = Wants(sensitivity=True, trace=True, deadline=deadline, derivatives_only=True)
        result = self.integrate(State(start.mode, start.x[self._carried]), duration, schedule, wants)
        by_column = result.derivatives
        assert by_column is not None
        result.derivatives = lambda times, sides, normals: by_column(times, sides, normals)[:, columns]
        return result

    def _schedule(
        self, x: Array, columns: NDArray[np.intp] | None = None, given: Mapping[str, Signal] = {}
    ) -> Schedule:
        """A `given` signal is the whole input, unless it is one that is `Added` to the base."""
        inputs = self.system.inputs
        courses = dict(zip(inputs, self.system.vectors.courses(x), strict=True))
        courses |= {name: Course(SHAPES[each.shape], each.times, each.values) for name, each in given.items()}
        whole = [name for name, each in given.items() if not isinstance(each, Added)]
        bases = [None if name in whole else signal.base for name, signal in inputs.items()]
        return with_bases(schedule_of(courses.values(), columns), bases)

    def _check(self, start: State) -> None:
        """Compiled code checks no index."""
        system, spare = self.system, len(start.x) - len(self.system.coordinates)
        if not 0 <= start.mode < system.numbering.count or spare < 0 or (spare and not self._has_tail):
            raise ValueError(f"{start} is no state of a system with coordinates {system.coordinates}")
        if system.has_delays and system.clock is not None and start.x[system.clock] != 0:
            raise InputError("state: a model with a delay starts at time 0, since a state lacks its past")

    def _columns(self, x: Array) -> NDArray[np.intp]:
        """Of `integrate`'s sensitivity, for each number in a start: a hidden time comes before the inputs."""
        columns = np.arange(len(x))
        if (clock := self.system.clock) is not None:
            columns[len(self.system.variables) : clock] += 1
            columns[clock] = len(self.system.variables)
        return columns

    def _square(self, sensitivity: Array | None, start: Array) -> Array | None:
        if sensitivity is None:
            return None
        result = np.tile(np.eye(len(start)), (*sensitivity.shape[:-2], 1, 1))
        result[..., self._carried, :] = sensitivity[..., : len(self._carried), self._columns(start)]
        return result
