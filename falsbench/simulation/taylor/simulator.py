"""The Taylor engine as a Simulator."""

from dataclasses import replace
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.expression import Replacer
from falsbench.formulas.numeric import Array, Function
from falsbench.model.core import Core
from falsbench.model.product import flag_values
from falsbench.model.system import State, System
from falsbench.simulation.integrator import Integrator, Wishes
from falsbench.simulation.schedule import Schedule
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.compiler.program import build_program
from falsbench.simulation.taylor.history import Jumps, Transitions
from falsbench.simulation.taylor.layout import (
    AT_TIMES,
    EACH_STEP,
    FULL,
    NO_SAMPLES,
    NONE,
    PAUSED,
    POINTS_PER_CALL,
    Program,
)
from falsbench.simulation.taylor.machine import Machine, load_driver
from falsbench.simulation.trajectory import LEAST_PROGRESS, Ends, Status, Trajectory

_STATUSES = {
    layout.DONE: Status.DONE,
    layout.LEFT_INVARIANT: Status.LEFT_INVARIANT,
    layout.ZENO: Status.ZENO,
    layout.DIVERGED: Status.DIVERGED,
    layout.UNSAFE: Status.UNSAFE,
    layout.NO_SIDE: Status.SLIDING,
    layout.PAUSED: Status.INTERRUPTED,
}
_JUMP_SIZE = layout.JUMP.itemsize
# An implicit method in Python pays once stability alone would force this many further steps.
_STIFF_STEPS = 300_000
_STABILITY_LIMIT = 3  # a step of so many time constants of the fastest decay is held back by stability

# The degrees of the inputs, whether it runs backward and watches Unsafe, and the columns of its sensitivity.
Purpose = tuple[tuple[int, ...], bool, bool, int]
_RECORDS = -1  # in place of the columns, for a machine that writes a journal


class TaylorSimulator(Integrator):
    def __init__(self, system: System, switch_when_stiff: bool = True) -> None:
        super().__init__(system)
        self._switch_when_stiff, self._has_parts = switch_when_stiff, len(system.parts) > 1
        self._programs: dict[Purpose, Program] = {}
        # A machine is taken out while it runs, so threads never share one.
        self._idle: dict[Purpose, Machine] = {}
        load_driver()

    def __reduce__(self) -> tuple[Any, ...]:
        return TaylorSimulator, (self.system, self._switch_when_stiff)

    def with_system(self, system: System) -> "TaylorSimulator":
        return TaylorSimulator(system, self._switch_when_stiff)

    def integrate(self, start: State, duration: float, schedule: Schedule, wishes: Wishes) -> Trajectory:
        sensitivity, trace, stop_at_unsafe, deadline, times, wants_derivatives = wishes
        purpose = (
            schedule.degrees,
            duration < 0,
            stop_at_unsafe,
            _RECORDS if wants_derivatives else sensitivity and len(start.x) + schedule.columns,
        )
        if wants_derivatives:
            sensitivity = trace = False
        machine = self._idle.pop(purpose, None) or self._machine(purpose)
        location, length, tracing = start.mode, abs(duration), EACH_STEP if trace else NO_SAMPLES
        machine.start[...] = start.x
        if self._has_parts:
            machine.place(digits := self.system.numbering.digits(start.mode))
            location = digits[0]
        if times is not None:
            machine.want(times)
            tracing = AT_TIMES
        # The time and the jumps at the last check of the pace, and the points since.
        checked, jumped, points = 0.0, 0, 0
        while True:
            outcome, time, mode, jumps, samples = machine.drive(
                *machine.memory, schedule.pieces, location, length, tracing, machine.points_per_call
            )
            if outcome < PAUSED or (outcome == PAUSED and monotonic() > deadline):
                break
            location = NONE
            if outcome == FULL:
                machine.grow(jumps)
            elif (points := points + machine.points_per_call) >= POINTS_PER_CALL:
                if self._is_stiff(self.core(*purpose[:2]), machine, (time - checked) / points, length - time):
                    result = self._stiff_simulator.integrate(start, duration, schedule, wishes)
                    return replace(result, effort=result.effort + time)
                if jumps == jumped and time - checked <= LEAST_PROGRESS * time:
                    outcome = layout.DIVERGED
                    break
                checked, jumped, points = time, jumps, 0
        log = machine.jump_bytes[: jumps * _JUMP_SIZE].tobytes()
        history = Jumps(self.system, start.mode, log)
        result = Trajectory(
            _STATUSES[outcome],
            time,
            State(
                self.system.numbering.number(machine.digits) if self._has_parts else mode, machine.x.copy()
            ),
            machine.rate.copy(),
            machine.sensitivity.copy() if sensitivity else None,
            history,
            machine.trace(samples, sensitivity) if tracing else None,
            time,
            Transitions(self.system, start.mode, log),
        )
        if wants_derivatives:
            result.derivatives = machine.journal(len(start.x) + schedule.columns)
        if self._has_parts and result.trace is not None:
            result.trace = result.trace._replace(modes=history.modes()[result.trace.modes])
        self._idle[purpose] = machine
        return result

    def run_many(self, modes: NDArray[np.int64], states: Array, duration: float) -> Ends:
        """The end of `run` for each start, to within the tolerance. For a plain automaton without inputs."""
        batch = self._machine(((), duration < 0, False, 0)).run_many(modes, states, abs(duration))
        statuses = [_STATUSES.get(outcome, Status.DONE) for outcome in batch.outcomes.tolist()]
        ends = Ends(statuses, batch.times, batch.modes, batch.states)
        for index in np.flatnonzero(batch.outcomes >= PAUSED).tolist():
            ends.put(index, self.run(State(int(modes[index]), states[index]), duration))
        return ends

    def _machine(self, purpose: Purpose) -> Machine:
        degrees, backward, watch_unsafe, width = purpose
        core, key = self.core(degrees, backward), (degrees, backward, watch_unsafe, width != 0)
        if key not in self._programs:
            self._programs[key] = build_program(core, watch_unsafe, sensitive=width != 0)
        return Machine(core, self._programs[key], backward, abs(width), records=width == _RECORDS)

    def _is_stiff(self, core: Core, machine: Machine, step: float, time_left: float) -> bool:
        """Whether steps are as long as stability allows, and far too many are still to come."""
        if not self._switch_when_stiff or step * _STIFF_STEPS > time_left:
            return False
        digits = machine.digits
        flow = core.flow or core.parts[0].modes[digits[0]].flow
        in_mode = Replacer(flag_values(core.parts, digits) if core.flow else {})
        jacobian = Function([in_mode(flow[name]) for name in core.names], core.names).jacobian(machine.x)
        return bool(
            np.isfinite(jacobian).all() and np.linalg.eigvals(jacobian).real.min() * step < -_STABILITY_LIMIT
        )

    @cached_property
    def _stiff_simulator(self) -> Integrator:
        from falsbench.simulation.ivp import ScipySimulator

        return ScipySimulator(self.system, "LSODA")
