"""The Taylor engine as a Simulator."""

import math
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.expression import Replacer
from falsbench.formulas.numeric import Array, Function
from falsbench.model.product import flag_values
from falsbench.model.system import State, System, as_state
from falsbench.problem.trajectory import LEAST_PROGRESS, Ends, Status, Trajectory
from falsbench.simulation.integrator import Integrator, Wants
from falsbench.simulation.schedule import Schedule
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.compiler.program import build_program
from falsbench.simulation.taylor.fleet import Fleet
from falsbench.simulation.taylor.history import JUMP, Jumps, Transitions
from falsbench.simulation.taylor.layout import (
    AT_TIMES,
    DIVERGED,
    EACH_STEP,
    FULL,
    NO_SAMPLES,
    NONE,
    PAUSED,
    POINTS_PER_CALL,
    STALLED,
    STIFF,
    Program,
)
from falsbench.simulation.taylor.machine import FIRST_STRETCHES, Machine, load_driver
from falsbench.simulation.taylor.phases.sampling import SAMPLES_PER_STEP

_STATUSES = {
    layout.DONE: Status.DONE,
    layout.LEFT_INVARIANT: Status.LEFT_INVARIANT,
    layout.ZENO: Status.ZENO,
    layout.DIVERGED: Status.DIVERGED,
    layout.UNSAFE: Status.UNSAFE,
    layout.NO_SIDE: Status.SLIDING,
    layout.PAUSED: Status.INTERRUPTED,
    layout.STALLED: Status.GAVE_UP,
}
_TOO_STIFF = layout.ONWARD + 1  # an outcome that only Python finds
# Where implicit steps have failed for so many Taylor steps, scipy pays if that many more would follow.
_FAILED_STEPS, _STIFF_STEPS = 1000, 300_000
_STABILITY_LIMIT = 3  # a step of so many time constants of the fastest decay is held back by stability

_MORE_PAST = 8  # by this factor the room for the past of delays grows
_MOST_PAST = 1 << 30  # bytes


class _Purpose(NamedTuple):
    """What a machine is built for."""

    degrees: tuple[int, ...]  # of the inputs
    backward: bool
    watches_unsafe: bool = False
    columns: int = 0  # of the sensitivity
    records: bool = False  # a journal, for which one column stands in


class TaylorSimulator(Integrator):
    """If it `may_hand_over`, scipy's integrators take each simulation in which it makes no headway."""

    def __init__(self, system: System, may_hand_over: bool = True) -> None:
        super().__init__(system)
        self._may_hand_over = may_hand_over
        self._has_parts = len(system.parts) > 1
        self._programs: dict[_Purpose, Program] = {}
        # A machine is taken out while it runs, so threads never share one.
        self._idle: dict[tuple[object, ...], Machine] = {}
        self._fleets: dict[tuple[object, ...], Fleet] = {}
        self._others: dict[str, Integrator] = {}
        load_driver(system.has_delays)

    def __reduce__(self) -> tuple[type, tuple[System, bool]]:
        return TaylorSimulator, (self.system, self._may_hand_over)

    def with_system(self, system: System) -> "TaylorSimulator":
        return TaylorSimulator(system, self._may_hand_over)

    def integrate(self, start: State, duration: float, schedule: Schedule, wants: Wants) -> Trajectory:
        sensitivity, trace, stop_at_unsafe, deadline, times, records, most_samples = wants
        if records:
            sensitivity = trace = False
        # Samples and derivatives need the whole state at each event, so only a plain run gains by islands.
        is_plain = self._has_parts and not (sensitivity or trace or records) and times is None
        if is_plain and duration > 0 and (result := self._by_islands(start, duration, schedule, wants)):
            return result
        columns = len(start.x) + schedule.columns
        # A plain tuple finds the same machine as a _Purpose, and is much faster to make.
        purpose = schedule.degrees, duration < 0, stop_at_unsafe, columns if sensitivity else 0, records
        machine = self._idle.pop(purpose, None) or self._machine(_Purpose(*purpose))
        if records:
            machine.reclaim()
        location, tracing = start.mode, EACH_STEP if trace else NO_SAMPLES
        machine.start[...] = start.x
        if self._has_parts:
            digits = self.system.numbering.digits(start.mode)
            machine.place(digits)
            location = digits[0]
        if times is not None:
            machine.want(times)
            tracing = AT_TIMES
        outcome, time, mode, jumps, samples = self._drive(
            machine, schedule, location, abs(duration), tracing, deadline, most_samples
        )
        if outcome == FULL and _MORE_PAST * machine.bytes_of_past <= _MOST_PAST:
            # The journal names the slots of the past, so these cannot move. It happens once or twice.
            self._idle[purpose] = self._machine(_Purpose(*purpose), _MORE_PAST * machine.stretches)
            return self.integrate(start, duration, schedule, wants)
        if outcome >= FULL:
            if outcome == _TOO_STIFF:
                return _charged(self._scipy("LSODA").integrate(start, duration, schedule, wants), time)
            outcome = DIVERGED if _blows_up(machine, time) else STALLED
            if outcome == STALLED and self._may_hand_over:
                return _charged(self._scipy("auto").integrate(start, duration, schedule, wants), time)
        if self._has_parts:
            mode = self.system.numbering.number(machine.digits)
        log = machine.jump_bytes[: jumps * JUMP.itemsize].tobytes()
        history = Jumps(self.system, start.mode, log)
        result = Trajectory(
            _STATUSES[outcome],
            time,
            as_state((mode, machine.x.copy())),
            machine.rate.copy(),
            machine.sensitivity.copy() if sensitivity else None,
            history,
            machine.trace(samples, sensitivity) if tracing else None,
            time,
            Transitions(self.system, start.mode, log),
        )
        if records:
            result.derivatives = machine.journal(columns)
        if self._has_parts and result.trace is not None:
            result.trace = result.trace._replace(modes=history.modes()[result.trace.modes])
        self._idle[purpose] = machine
        return result

    def _drive(
        self,
        machine: Machine,
        schedule: Schedule,
        location: int,
        length: float,
        tracing: int,
        deadline: float,
        most_samples: float = math.inf,
    ) -> tuple[int, float, int, int, int]:
        """As `drive`, to the end. The outcome is PAUSED after the deadline, and FULL if delays lack room."""
        checked_time, checked_jumps, points = 0.0, 0, 0  # at the last check of the pace, and the points since
        room, is_stiff = most_samples, False
        while True:
            # No call goes far past the limit, so where it ends does not depend on when buffers grow.
            stride = int(min(machine.points_per_call, max(room / SAMPLES_PER_STEP, 1)))
            drive = machine.stiff_drive if is_stiff else machine.drive
            memory = machine.stiff_memory if is_stiff else machine.memory
            ending = drive(*memory, schedule.pieces, location, length, tracing, stride)
            if ending[0] < PAUSED:
                return ending
            (outcome, time, _, jumps, samples), location = ending, NONE
            if (room := most_samples - samples) <= 0:
                machine.work.run["duration"], length, room = time, time, math.inf
            if outcome == FULL and not machine.needs_past:
                machine.grow(jumps)
                continue
            if outcome == STIFF:
                machine.stiffen()
                is_stiff = True
                continue
            if outcome != PAUSED or monotonic() > deadline:
                return ending
            points += stride
            if points < POINTS_PER_CALL:
                continue
            gained = time - checked_time
            if self._may_hand_over and _is_stiff(machine, gained / points, length - time):
                return _TOO_STIFF, *ending[1:]
            if jumps == checked_jumps and gained <= LEAST_PROGRESS * time:
                return STALLED, *ending[1:]
            checked_time, checked_jumps, points = time, jumps, 0

    def _by_islands(
        self, start: State, duration: float, schedule: Schedule, wants: Wants
    ) -> Trajectory | None:
        """None if the core has none, or if they cannot tell how the simulation ends."""

        def finish(machine: Machine) -> int | None:
            outcome, _, _, jumps, _ = self._drive(
                machine, schedule, machine.digits[0], duration, NO_SAMPLES, wants.deadline
            )
            return jumps if outcome == layout.DONE and monotonic() <= wants.deadline else None

        key, numbering = (schedule.degrees, wants.stop_at_unsafe), self.system.numbering
        if (fleet := self._fleets.pop(key, None)) is None:
            fleet = Fleet(self.core(schedule.degrees, False), wants.stop_at_unsafe)
        arrival = fleet.run(start.x, numbering.digits(start.mode), finish) if fleet else None
        self._fleets[key] = fleet
        if arrival is None:
            return None
        end, history = (
            State(numbering.number(arrival.digits), arrival.x),
            (self.system, start.mode, arrival.log),
        )
        return Trajectory(
            Status.DONE,
            duration,
            end,
            arrival.rate,
            None,
            Jumps(*history),
            None,
            duration,
            Transitions(*history),
        )

    def run_many(self, modes: NDArray[np.int64], states: Array, duration: float) -> Ends:
        """The end of `run` for each start, to within the tolerance. For a plain automaton without inputs."""
        batch = self._machine(_Purpose((), duration < 0)).run_many(modes, states, abs(duration))
        statuses = [_STATUSES.get(outcome, Status.DONE) for outcome in batch.outcomes.tolist()]
        ends = Ends(statuses, batch.times, batch.modes, batch.states)
        for index in np.flatnonzero(batch.outcomes >= PAUSED).tolist():
            ends.put(index, self.run(State(int(modes[index]), states[index]), duration))
        return ends

    def _machine(self, purpose: _Purpose, stretches: int = FIRST_STRETCHES) -> Machine:
        core = self.core(purpose.degrees, purpose.backward)
        width = 1 if purpose.records else purpose.columns
        key = purpose._replace(columns=min(width, 1), records=False)  # one program serves any width
        if key not in self._programs:
            self._programs[key] = build_program(core, purpose.watches_unsafe, sensitive=width > 0)
        program = self._programs[key]
        return Machine(
            core, program, purpose.backward, width, purpose.records, purpose.watches_unsafe, stretches
        )

    def _scipy(self, method: str) -> Integrator:
        from falsbench.simulation.ivp import ScipySimulator  # slow to load

        if method not in self._others:
            self._others[method] = ScipySimulator(self.system, method)
        return self._others[method]


def _charged(result: Trajectory, wasted: float) -> Trajectory:
    """With the time that the engine had integrated before it handed over."""
    return replace(result, effort=result.effort + wasted)


def _blows_up(machine: Machine, time: float) -> bool:
    """Whether some coordinate moves by its own size in a share of the time that counts as no progress."""
    speeds = np.where(np.isfinite(machine.rate), np.abs(machine.rate), 0.0)
    return bool((speeds * LEAST_PROGRESS * time > machine.work.sizes).any())


def _is_stiff(machine: Machine, step: float, time_left: float) -> bool:
    """Whether steps are as long as stability allows, and far too many are still to come."""
    if step * _STIFF_STEPS > time_left or machine.work.run["quiet_steps"][0] < _FAILED_STEPS:
        return False
    core, digits = machine.core, machine.digits
    flow = core.flow or core.parts[0].modes[digits[0]].flow
    in_mode = Replacer(flag_values(core.parts, digits) if core.flow else {})
    jacobian = Function([in_mode(flow[name]) for name in core.names], core.names).jacobian(machine.x)
    if not np.isfinite(jacobian).all():
        return False
    fastest_decay = -np.linalg.eigvals(jacobian).real.min()
    return bool(fastest_decay * step > _STABILITY_LIMIT)
