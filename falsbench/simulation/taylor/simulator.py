"""The Taylor engine as a Simulator."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from falsbench.model.numeric import Array, Function
from falsbench.model.reversal import reverse
from falsbench.model.system import State, System
from falsbench.simulation.taylor import layout
from falsbench.simulation.taylor.driver import POINTS_PER_CALL, drive
from falsbench.simulation.taylor.jit import entry_point
from falsbench.simulation.taylor.layout import FULL, NONE, ORDER, PAUSED, Program, Samples, Variation, Work
from falsbench.simulation.taylor.program import build_program
from falsbench.simulation.trajectory import Jump, Simulator, Status, Trace, Trajectory

_STATUSES = {
    layout.DONE: Status.DONE,
    layout.LEFT_INVARIANT: Status.LEFT_INVARIANT,
    layout.ZENO: Status.ZENO,
    layout.DIVERGED: Status.DIVERGED,
    layout.UNSAFE: Status.UNSAFE,
}
_FIRST_CAPACITY = 64
# An implicit method in Python pays once stability alone would force this many further steps.
_STIFF_STEPS = 300_000


class _Machine:
    """A program with the memory to run it, for one simulation at a time."""

    def __init__(self, program: Program, sensitive: bool) -> None:
        count, watches = len(program.units), int(program.modes["watches"].max())
        rows = int(program.operations["row"].max(initial=count)) + 1
        series = np.zeros((rows, ORDER + 1))
        series[count, 0] = 1.0
        self.program = program
        self.work = Work(
            run=np.zeros(1, layout.RUN),
            x=np.zeros(count),
            sizes=np.zeros(count),
            series=series,
            probe=series.copy(),
            polynomials=np.zeros((watches, ORDER + 1)),
            borders=np.zeros(watches, layout.BORDER_STATE),
            signs=np.zeros((4, watches), np.int8),
            landmark=np.zeros(count),
            jumps=np.zeros(_FIRST_CAPACITY, layout.JUMP),
        )
        varied = count if sensitive else 0
        self.variation = Variation(np.zeros((ORDER + 1, varied, varied)), np.zeros(varied))
        self.samples = Samples(
            times=np.zeros(1),
            modes=np.zeros(1, np.int64),
            states=np.zeros((1, count)),
            rates=np.zeros((1, count)),
            sensitivities=np.zeros((1, varied, varied)),
        )
        self.rate, self.sensitivity = series[:count, 1], self.variation.series[0]

    def grow(self, jumps: int) -> None:
        if jumps == len(self.work.jumps):
            self.work = self.work._replace(jumps=_doubled(self.work.jumps))
        else:
            self.samples = Samples(*map(_doubled, self.samples))

    def trace(self, count: int, sensitive: bool) -> Trace:
        times, modes, states, rates, sensitivities = self.samples
        return Trace(
            times[:count].copy(),
            modes[:count].copy(),
            states[:count].copy(),
            rates[:count].copy(),
            sensitivities[:count].copy() if sensitive else None,
        )


def _doubled(array: Any) -> Any:
    larger = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@cache
def compiled_driver() -> Any:
    """The driver serves every system, so it is compiled for an empty one."""
    dtypes = (layout.OPERATION, layout.TERM, layout.FORM, layout.SLOPE, layout.WATCH, layout.TEST)
    tables = (np.zeros(1, dtype) for dtype in (layout.MODE, *dtypes, layout.TRANSITION))
    machine = _Machine(Program._make([*tables, np.ones(1)]), sensitive=True)
    memory = machine.program, machine.work, machine.variation, machine.samples
    return entry_point(drive, *memory, 0, 0.0, False, False)


class TaylorSimulator:
    reversible = exact_sensitivities = True

    def __init__(self, system: System, switch_when_stiff: bool = True) -> None:
        self.system, self._switch_when_stiff, self._drive = system, switch_when_stiff, compiled_driver()
        self._programs: dict[tuple[bool, bool], Program] = {}
        # A machine is taken out while it runs, so threads never share one.
        self._idle: dict[tuple[bool, bool, bool], _Machine] = {}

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
    ) -> Trajectory:
        # Compiled code checks no index.
        if not 0 <= start.mode < len(self.system.modes) or len(start.x) != len(self.system.coordinates):
            raise ValueError(f"{start} is no state of a system with coordinates {self.system.coordinates}")
        kind = duration < 0, stop_at_unsafe, sensitivity
        machine = self._idle.pop(kind, None) or _Machine(self._program(*kind[:2]), sensitivity)
        machine.work.x[:] = start.x
        begin, length, checked = start.mode, abs(duration), 0.0
        while True:
            outcome, time, mode, jumps, samples = self._drive(
                machine.program,
                machine.work,
                machine.variation,
                machine.samples,
                begin,
                length,
                sensitivity,
                trace,
            )
            if outcome < PAUSED:
                break
            begin = NONE
            if outcome == FULL:
                machine.grow(jumps)
            elif self._is_stiff(
                State(mode, machine.work.x), (time - checked) / POINTS_PER_CALL, length - time
            ):
                result = self._stiff_simulator.run(
                    start, duration, sensitivity=sensitivity, trace=trace, stop_at_unsafe=stop_at_unsafe
                )
                return replace(result, effort=result.effort + time)
            else:
                checked = time
        result = Trajectory(
            _STATUSES[outcome],
            time,
            State(mode, machine.work.x.copy()),
            machine.rate.copy(),
            machine.sensitivity.copy() if sensitivity else None,
            list(map(Jump._make, machine.work.jumps[:jumps].tolist())) if jumps else [],
            machine.trace(samples, sensitivity) if trace else None,
            time,
        )
        self._idle[kind] = machine
        return result

    def _program(self, backward: bool, watch_unsafe: bool) -> Program:
        if (backward, watch_unsafe) not in self._programs:
            system = reverse(self.system) if backward else self.system
            program = build_program(system, watch_unsafe)._replace(units=self.system.units)
            self._programs[backward, watch_unsafe] = program
        return self._programs[backward, watch_unsafe]

    def _is_stiff(self, state: State, step: float, time_left: float) -> bool:
        """Whether steps are as long as stability allows, and far too many are still to come."""
        if not self._switch_when_stiff or step * _STIFF_STEPS > time_left:
            return False
        flow = self.system.modes[state.mode].flow
        names = self.system.coordinates
        jacobian: Array = Function([flow[name] for name in names], names).jacobian(state.x)
        return bool(np.isfinite(jacobian).all() and np.linalg.eigvals(jacobian).real.min() * step < -3)

    @cached_property
    def _stiff_simulator(self) -> Simulator:
        from falsbench.simulation.library import ScipySimulator

        return ScipySimulator(self.system, "Radau")
