"""Simulations, judged by a model's requirement."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from falsbench.errors import InputError
from falsbench.model.core import Core
from falsbench.model.system import State, System
from falsbench.simulation.readings import reader_for
from falsbench.simulation.recording import Recording, table_of
from falsbench.simulation.trajectory import Simulator, Status, Trace, Trajectory
from falsbench.temporal.readings import Readings

if TYPE_CHECKING:
    import pandas

    from falsbench.temporal.verdict import Verdict

_SAME = 1e-9  # answers that differ by less, relatively, are one


@dataclass(frozen=True)
class Judged:
    """One simulation. `verdict` is None if it failed before its first sample."""

    system: System
    core: Core
    start: State
    trajectory: Trajectory  # in the rows of the core
    verdict: "Verdict | None"
    _whole: Trace | None = None  # from which `signals` are made, if the trajectory has been stripped

    @property
    def holds(self) -> bool | None:
        """None if the trajectory ended too early to tell."""
        return None if self.verdict is None else self.verdict.holds

    @property
    def robustness(self) -> float:
        return math.inf if self.verdict is None else self.verdict.robustness

    @property
    def status(self) -> Status:
        return self.trajectory.status

    @property
    def time(self) -> float:
        return self.trajectory.time

    @cached_property
    def signals(self) -> "pandas.DataFrame":
        """`t`, the variables, the definitions and the inputs, at each step."""
        assert self.trajectory.trace is not None
        return table_of(self.system, self.core, self._whole or self.trajectory.trace)

    def sampled(self) -> "Judged":
        """Without what a black box would not show: modes, jumps and rates."""
        run = self.trajectory
        assert run.trace is not None
        trace = run.trace._replace(
            modes=np.zeros(len(run.trace.times), np.int64), rates=np.zeros_like(run.trace.rates)
        )
        bare = replace(
            run, end=State(0, run.end.x), rate=np.zeros_like(run.rate), jumps=[], transitions=(), trace=trace
        )
        return replace(self, trajectory=bare, _whole=run.trace)

    def agrees_with(self, other: "Judged") -> bool:
        """Whether a box gave the same answer twice. One that failed tells nothing of that."""
        first, second = self.trajectory.trace, other.trajectory.trace
        assert first is not None and second is not None
        if self.status is not Status.DONE or other.status is not Status.DONE:
            return True
        return first.states.shape == second.states.shape and np.allclose(
            first.states, second.states, rtol=_SAME, atol=_SAME * self.core.units
        )

    @property
    def enough(self) -> float:
        """Of a violation of an outermost `always`: a time by which it is certain."""
        assert self.verdict is not None
        formula = self.verdict.formula
        failures = self.verdict.explainer.failures(formula.parts[0])
        middles = ((max(start, formula.low) + end) / 2 for start, end in failures if end >= formula.low)
        return min(next(middles, math.inf) + formula.lookahead_of_parts, self.time)


class Judge:
    """A simulator whose trajectories have what a formula needs, and the verdict on each."""

    def __init__(self, simulator: Simulator, horizon: float | None) -> None:
        requirement = simulator.system.automaton.requirement
        assert requirement is not None
        self.simulator, self.system, self.horizon = simulator, simulator.system, horizon
        self.formula, self.is_endless = requirement.formula, requirement.is_endless
        self.reversible = self.exact_sensitivities = False

    def on(self, simulator: Simulator) -> "Judge":
        return Judge(simulator, self.horizon)

    def length(self, wanted: float | None = None) -> float:
        """How long to simulate: as `wanted`, but never beyond what the verdict can depend on."""
        formula, horizon = self.formula, self.horizon or math.inf
        most = (
            math.inf
            if self.is_endless
            else min(horizon, formula.lookahead if formula.is_bounded else math.inf)
        )
        length = min(most, horizon if wanted is None else wanted)
        if not 0 <= length < math.inf:
            raise InputError(f"{formula.text:.80}: it needs a finite length to simulate; give model.horizon=")
        return length

    def run(self, start: State, duration: float, *, deadline: float = math.inf, **_: Any) -> Trajectory:
        return Recording(self.simulator, start, duration, deadline=deadline).whole[1]

    def __call__(self, start: State, trajectory: Trajectory) -> Judged:
        """For a result of `run`."""
        return self._judged(start, self.system.core(self.system.degrees), trajectory)

    def simulate(self, start: State, duration: float, deadline: float = math.inf) -> Judged:
        return self.of(Recording(self.simulator, start, duration, deadline=deadline))

    def of(self, recording: Recording) -> Judged:
        return self._judged(recording.start, *recording.whole)

    def horizon_for(self, duration: float) -> float:
        """Up to which operators without bounds look, when a simulation was to last so long."""
        return math.inf if self.is_endless else self.horizon or duration

    def _judged(self, start: State, core: Core, trajectory: Trajectory) -> Judged:
        trace = trajectory.trace
        assert trace is not None
        is_smooth = self.simulator.exact_sensitivities  # as only equations give
        readings = reader_for(self.system, core, self.formula.compared)(trace, is_smooth)
        verdict = None if readings is None else self._verdict(readings, trajectory)
        return Judged(self.system, core, start, trajectory, verdict)

    def _verdict(self, readings: Readings, trajectory: Trajectory) -> "Verdict":
        from falsbench.temporal.verdict import Verdict  # it loads numba, which only a requirement needs

        verdict = Verdict(self.formula, readings, self.horizon_for(trajectory.time))
        is_whole = trajectory.status is Status.DONE and np.isclose(readings.end, trajectory.time)
        if self.is_endless and verdict.holds is None and is_whole:
            # Nothing fails so far. Windows that the end cuts short must not pass for near misses.
            return Verdict(self.formula, readings)
        return verdict
