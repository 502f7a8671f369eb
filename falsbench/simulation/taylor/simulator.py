"""The Taylor engine as a Simulator."""

import math
from dataclasses import replace
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array, Function
from falsbench.model.reversal import reverse
from falsbench.model.system import State, System
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.compiler.program import build_program
from falsbench.simulation.taylor.layout import (
    FULL,
    NONE,
    PAUSED,
    POINTS_PER_CALL,
    Program,
)
from falsbench.simulation.taylor.machine import JUMP_SIZE, Jumps, Machine, Transitions, compiled_driver
from falsbench.simulation.trajectory import Ends, Simulator, Status, Trajectory

_STATUSES = {
    layout.DONE: Status.DONE,
    layout.LEFT_INVARIANT: Status.LEFT_INVARIANT,
    layout.ZENO: Status.ZENO,
    layout.DIVERGED: Status.DIVERGED,
    layout.UNSAFE: Status.UNSAFE,
    PAUSED: Status.INTERRUPTED,
}
# An implicit method in Python pays once stability alone would force this many further steps.
_STIFF_STEPS = 300_000
_STABILITY_LIMIT = 3  # a step of so many time constants of the fastest decay is held back by stability


class TaylorSimulator:
    reversible = exact_sensitivities = True

    def __init__(self, system: System, switch_when_stiff: bool = True) -> None:
        self.system, self._switch_when_stiff, self._drive = system, switch_when_stiff, compiled_driver()
        self._programs: dict[tuple[bool, bool], Program] = {}
        # A machine is taken out while it runs, so threads never share one.
        self._idle: dict[tuple[bool, bool, bool], Machine] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TaylorSimulator, (self.system, self._switch_when_stiff)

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
        # Compiled code checks no index.
        if not 0 <= start.mode < len(self.system.modes) or len(start.x) != len(self.system.coordinates):
            raise ValueError(f"{start} is no state of a system with coordinates {self.system.coordinates}")
        kind = duration < 0, stop_at_unsafe, sensitivity
        machine = self._idle.pop(kind, None) or Machine(self._program(*kind[:2]), sensitivity)
        machine.x[...] = start.x
        begin, length = start.mode, abs(duration)
        checked, points = 0.0, 0  # the time of the last check for stiffness, and the points since
        while True:
            outcome, time, mode, jumps, samples = self._drive(
                *machine.memory, begin, length, sensitivity, trace, machine.points_per_call
            )
            if outcome < PAUSED or (outcome == PAUSED and monotonic() > deadline):
                break
            begin = NONE
            if outcome == FULL:
                machine.grow(jumps)
            elif (points := points + machine.points_per_call) >= POINTS_PER_CALL:
                if self._is_stiff(State(mode, machine.x), (time - checked) / points, length - time):
                    options = {"sensitivity": sensitivity, "trace": trace, "stop_at_unsafe": stop_at_unsafe}
                    result = self._stiff_simulator.run(start, duration, deadline=deadline, **options)
                    return replace(result, effort=result.effort + time)
                checked, points = time, 0
        packed = machine.jump_bytes[: jumps * JUMP_SIZE].tobytes()
        result = Trajectory(
            _STATUSES[outcome],
            time,
            State(mode, machine.x.copy()),
            machine.rate.copy(),
            machine.sensitivity.copy() if sensitivity else None,
            Jumps(packed),
            machine.trace(samples, sensitivity) if trace else None,
            time,
            Transitions(packed),
        )
        self._idle[kind] = machine
        return result

    def run_many(self, modes: NDArray[np.int64], states: Array, duration: float) -> Ends:
        """The end of `run` for each start, to within the tolerance."""
        batch = Machine(self._program(duration < 0, False), False).run_many(modes, states, abs(duration))
        statuses = [_STATUSES.get(outcome, Status.DONE) for outcome in batch.outcomes.tolist()]
        ends = Ends(statuses, batch.times, batch.modes, batch.states)
        for index in np.flatnonzero(batch.outcomes >= PAUSED).tolist():
            ends.put(index, self.run(State(int(modes[index]), states[index]), duration))
        return ends

    def _program(self, backward: bool, watch_unsafe: bool) -> Program:
        if (backward, watch_unsafe) not in self._programs:
            system = reverse(self.system) if backward else self.system
            program = build_program(system, watch_unsafe)._replace(units=self.system.units.copy())
            self._programs[backward, watch_unsafe] = program
        return self._programs[backward, watch_unsafe]

    def _is_stiff(self, state: State, step: float, time_left: float) -> bool:
        """Whether steps are as long as stability allows, and far too many are still to come."""
        if not self._switch_when_stiff or step * _STIFF_STEPS > time_left:
            return False
        flow = self.system.modes[state.mode].flow
        names = self.system.coordinates
        jacobian: Array = Function([flow[name] for name in names], names).jacobian(state.x)
        return bool(
            np.isfinite(jacobian).all() and np.linalg.eigvals(jacobian).real.min() * step < -_STABILITY_LIMIT
        )

    @cached_property
    def _stiff_simulator(self) -> Simulator:
        from falsbench.simulation.ivp import ScipySimulator

        return ScipySimulator(self.system, "LSODA")
