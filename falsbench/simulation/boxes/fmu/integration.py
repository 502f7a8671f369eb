"""One simulation of a Model Exchange FMU: integration from event to event, as the standard prescribes.

FMPy's own loop steps past the stop time, overlooks errors in derivatives, and drops the state at termination.
"""

import ctypes
import math
from array import array
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Literal

import numpy as np
from fmpy.simulation import ForwardEuler

from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.boxes.fmu.instance import DISCARD, FmuInstance
from falsbench.simulation.boxes.fmu.messages import Reply, Request

try:
    from fmpy.sundials import CVodeSolver
    from fmpy.sundials.libraries import sundials_cvode
except OSError:  # FMPy has CVode for three platforms only
    CVodeSolver, sundials_cvode = object, None

_TOLERANCE = 1e-7  # relative, of CVode
_LONGEST_STEP = 0.02  # of CVode, as a share of the horizon
_MOST_STEPS = 100_000  # of CVode, from one sample to the next
_LEAST_PROGRESS = 1e-3  # of a step: events that pile up within less do not count as getting further
_TRY_SHORTER, _GIVE_UP = 1, -1  # what a function that CVode calls may answer


class _CVode(CVodeSolver):  # type: ignore[misc]
    """An exception cannot pass through C, so the FMU's errors become answers to CVode."""

    failure: Exception | None = None

    def f(self, *arguments: object) -> int:
        return self._answer(super().f, arguments)

    def g(self, *arguments: object) -> int:
        return self._answer(super().g, arguments)

    def _answer(self, function: Callable[..., int], arguments: tuple[object, ...]) -> int:
        try:
            return function(*arguments)
        except Exception as error:
            if getattr(error, "status", None) == DISCARD:
                return _TRY_SHORTER
            self.failure = error
            return _GIVE_UP

    def stop_at(self, time: float) -> None:
        sundials_cvode.CVodeSetStopTime(ctypes.c_void_p(self.cvode_mem), ctypes.c_double(time))


class _InputFeed:
    """A continuous input goes straight from row to row. A jump, or any change of another, is an event."""

    def __init__(self, instance: FmuInstance, request: Request) -> None:
        self._instance, self._times, self._tables = instance, request.times, request.inputs
        is_event = np.diff(request.times) == 0
        self._moving = []
        for name, table in request.inputs.items():
            changes = np.count_nonzero(np.diff(table, axis=0), axis=1) > 0
            if instance.variables[name].variability != "continuous":
                is_event |= changes
            elif changes[np.diff(request.times) > 0].any():
                self._moving.append(name)
        self._events = iter(np.unique(request.times[1:][is_event]).tolist())
        self.next_event: float = next(self._events, math.inf)

    def move(self, time: float) -> None:
        """At the time of a jump, the old values hold until its event."""
        for name in self._moving:
            side: Literal["left", "right"] = "left" if time >= self.next_event else "right"
            after = min(int(self._times.searchsorted(time, side)), len(self._times) - 1)
            (early, late), (old, new) = (
                self._times[after - 1 : after + 1],
                self._tables[name][after - 1 : after + 1],
            )
            share = (time - early) / (late - early) if late > early else 1.0
            self._instance.set(name, (old + share * (new - old)).tolist())

    def jump(self) -> None:
        row = self._times.searchsorted(self.next_event, "right") - 1
        for name, table in self._tables.items():
            self._instance.set(name, table[row].tolist())
        self.next_event = next(self._events, math.inf)


class Integration:
    """Times count from the FMU's start time, except those called `clock`, which are the FMU's own."""

    def __init__(self, instance: FmuInstance, request: Request) -> None:
        self._instance, self._fmu, self._request = instance, instance.fmu, request
        self._grid, self._inputs = np.unique(request.times), _InputFeed(instance, request)
        self._stop_clock = instance.start_time + max(request.horizon, self._grid[-1])
        self._rounding = SAME_INSTANT * request.horizon + 2 * math.ulp(self._stop_clock)
        self._last_event_clock, self._next_event_clock = instance.start_time, math.inf
        self._time, self._next_event = 0.0, math.inf
        self._times, self._values = array("d"), array("d")

    def run(self) -> Reply:
        instance, error, is_stop = self._instance, "", False
        instance.initialize(self._request, self._stop_clock)
        groups = instance.by_type(self._request.outputs)
        self._getters = [
            partial(
                getattr(self._fmu, f"get{type_name}"),
                instance.references(own),
                *([] if instance.is_fmi2 else [instance.size(own)]),
            )
            for type_name, own in groups.items()
        ]
        try:
            is_stop = self._settle() or self._integrate()
        except Exception as failure:
            error = f"{failure!s:.300}"
        names, times = [name for own in groups.values() for name in own], np.array(self._times)
        outputs = instance.split(names, np.array(self._values).reshape(len(times), instance.size(names)))
        return Reply.of_stop(times, outputs) if is_stop else Reply(times, outputs, error)

    def _integrate(self) -> bool:
        """Whether the FMU asked to stop."""
        solver, inputs = self._solver(), self._inputs
        reports_steps = self._instance.description.modelExchange.needsCompletedIntegratorStep
        while self._time < self._grid[-1]:
            sample_time = float(self._grid[self._grid.searchsorted(self._time, "right")])
            has_crossed = self._advance(solver, min(sample_time, self._next_event))
            wants_event, is_stop = self._fmu.completedIntegratorStep() if reports_steps else (False, False)
            self._sample()
            if is_stop:
                return True
            if has_crossed or wants_event or self._time >= min(self._next_event, inputs.next_event):
                self._fmu.enterEventMode()
                if self._time >= inputs.next_event:
                    inputs.jump()
                if self._settle():
                    return True
                solver.reset(self._time)
            self._instance.pulse[0] = int(self._time / (_LEAST_PROGRESS * self._request.step))
        return False

    def _advance(self, solver: "_CVode | ForwardEuler", target: float) -> bool:
        """To the target, or to where an event indicator changes its sign before. Whether one did."""
        has_crossed = False
        if target - self._time > self._rounding:
            if isinstance(solver, _CVode):
                solver.stop_at(min(self._next_event, self._inputs.next_event, self._grid[-1]))
            try:
                _, roots, reached = solver.step(self._time, target)
            except RuntimeError as error:
                raise getattr(solver, "failure", None) or error from None
            has_crossed = bool(roots.any())
            target = min(reached, target) if has_crossed else target
        self._time = target
        self._set_time(target)
        return has_crossed

    def _settle(self) -> bool:
        """Iterate an event until the discrete states rest, and sample. Whether the FMU asked to stop."""
        update = self._fmu.newDiscreteStates if self._instance.is_fmi2 else self._fmu.updateDiscreteStates
        needs_more, is_stop = True, False
        while needs_more and not is_stop:
            needs_more, is_stop, _, _, has_time_event, clock = update()
        self._sample()
        if is_stop:
            return True
        self._last_event_clock = self._clock(self._time)
        self._next_event_clock = clock if has_time_event and clock > self._last_event_clock else math.inf
        # An event at a sample's time but for rounding happens at that time, with any jump of an input.
        time = self._next_event_clock - self._instance.start_time
        nearest = self._grid[min(self._grid.searchsorted(time - self._rounding), len(self._grid) - 1)]
        self._next_event = max(float(nearest) if abs(nearest - time) <= self._rounding else time, self._time)
        self._fmu.enterContinuousTimeMode()
        return False

    def _clock(self, time: float) -> float:
        """Rounding must not put the FMU before an event that is due or past, nor beyond its stop time."""
        clock = self._next_event_clock if time >= self._next_event else self._instance.start_time + time
        return float(min(max(clock, self._last_event_clock), self._stop_clock))

    def _set_time(self, time: float) -> None:
        self._fmu.setTime(self._clock(time))
        self._inputs.move(time)

    def _sample(self) -> None:
        self._values.extend([value for get in self._getters for value in get()])
        self._times.append(self._time)

    def _solver(self) -> "_CVode | ForwardEuler":
        fmu, description = self._fmu, self._instance.description
        equations = {
            "nx": description.numberOfContinuousStates,
            "nz": description.numberOfEventIndicators,
            "get_x": fmu.getContinuousStates,
            "set_x": fmu.setContinuousStates,
            "get_dx": fmu.getDerivatives if self._instance.is_fmi2 else fmu.getContinuousStateDerivatives,
            "get_z": fmu.getEventIndicators,
            "input": SimpleNamespace(apply=lambda _: None),  # they are set with the time
        }
        if sundials_cvode is None:
            return ForwardEuler(**equations)
        return _CVode(
            **equations,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=self._set_time,
            startTime=0.0,
            maxStep=_LONGEST_STEP * self._request.horizon,
            relativeTolerance=_TOLERANCE,
            maxNumSteps=_MOST_STEPS,
        )
