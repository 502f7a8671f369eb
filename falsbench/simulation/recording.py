"""One simulation, kept so that its verdict and its tables of signals all tell of the same run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.core import Core
from falsbench.model.inputs import TIME, Signal
from falsbench.model.shapes import SAME_INSTANT
from falsbench.model.system import State
from falsbench.problem.cubics import located
from falsbench.problem.readings import limits_of, table_of
from falsbench.problem.trajectory import Status, Trace, Trajectory
from falsbench.simulation.integrator import Integrator, Wants
from falsbench.simulation.protocol import Simulator
from falsbench.temporal.formula import derived_nodes

if TYPE_CHECKING:
    import pandas

_EVEN_ROWS = 1001
_BESIDE = 1e-9  # of the length: so long after a border, a state has left it
_LEAST_JUMP = 1e-4  # of a definition's size; no smooth course covers so much in that time
_JUST_BEFORE = 1 - 2e-14  # of a time: the same instant for a monitor, and yet another number in 15 digits


@dataclass(eq=False)
class Recording:
    """Some inputs may be `given` in place of the start's values. It simulates when it is first asked."""

    simulator: Simulator
    start: State
    duration: float
    given: Mapping[str, Signal] = field(default_factory=dict)
    deadline: float = math.inf

    def follow(self, wants: Wants) -> tuple[Core, Trajectory]:
        """A new run, in the rows of the core."""
        simulator, system = self.simulator, self.simulator.system
        if isinstance(simulator, Integrator):
            return simulator.follow(self.start, self.duration, self.given, wants)
        sensitivity, trace, stop_at_unsafe, deadline, *_ = wants
        return system.core(system.degrees), simulator.run(
            self.start,
            self.duration,
            sensitivity=sensitivity,
            trace=trace,
            stop_at_unsafe=stop_at_unsafe,
            deadline=deadline,
        )

    @cached_property
    def whole(self) -> tuple[Core, Trajectory]:
        return self.follow(Wants(trace=True, deadline=self.deadline))

    def table(self, times: Array | None = None) -> "pandas.DataFrame":
        """At `times`, in any order, or else at every step. A time that is never reached has only NaN."""
        if times is None:
            return self._table(self._trace).reset_index(drop=True)
        lengths, order = np.unique(abs(times), return_inverse=True)
        table = self._table(self._at(lengths)).reset_index(drop=True)
        table = table.reindex(range(len(lengths))).iloc[order].reset_index(drop=True)
        return table if TIME in self.simulator.system.variables else table.assign(**{TIME: times})

    def dense_table(self) -> "pandas.DataFrame":
        """With rows so close that a monitor, which joins them by lines, gives the simulation's verdict.

        A time has several rows only where a value jumps. The old value of an input's step is no state, and
        to show that, it also stands a rounding error earlier. The index is the length of the trajectory.
        """
        import pandas

        core, trace = self.whole[0], self._trace
        # An event at zero leaves a rounding error of either sign.
        is_event = np.isin(trace.times, trace.times[1:][trace.times[1:] == trace.times[:-1]])
        is_zero = is_event[:, None] & (np.abs(trace.states) <= BORDER * core.units)
        table = self._table(trace._replace(states=np.where(is_zero, 0.0, trace.states)))
        limits = table[limits_of(core, trace) & (np.diff(trace.times, prepend=0.0) > 0)]
        before, after = self._switched(table)
        limits = pandas.concat([limits, before])
        table = pandas.concat([limits.assign(**{TIME: limits[TIME] * _JUST_BEFORE}), table, after])
        if self.simulator.exact_sensitivities and len(between := _times_between(trace.times)):
            table = pandas.concat([table, self._table(self._at(between))])
        table = table.sort_index(kind="stable")
        rows = np.column_stack([table.index, table])
        is_same = (rows[1:] == rows[:-1]) | (np.isnan(rows[1:]) & np.isnan(rows[:-1]))
        return table[np.append(True, ~is_same.all(axis=1))[: len(table)]]

    def _switched(self, table: "pandas.DataFrame") -> list["pandas.DataFrame"]:
        """Rows for just before and just after each jump of a definition that is none of the state."""
        core, trace = self.whole[0], self._trace
        names = [name for name, value in core.definitions.items() if derived_nodes([value])]
        if not (names and self.simulator.has_equations and self.duration > 0 and len(table)):
            return [table.iloc[:0]] * 2
        found, own = [], table[names]
        gaps = np.diff(trace.times, prepend=0.0, append=trace.times[-1])
        for way, room in ((-1, gaps[:-1]), (1, gaps[1:])):
            moved = (
                trace.states + way * np.minimum(_BESIDE * trace.times[-1], room / 2)[:, None] * trace.rates
            )
            beside = self._table(trace._replace(states=moved))[names]
            is_jump = (
                (beside - own).abs() > _LEAST_JUMP * (own.max() - own.min() + own.abs().max())
            ).to_numpy()
            rows = table.copy()
            rows[names] = np.where(is_jump, beside, own)
            found.append(rows[is_jump.any(axis=1)])
        return found

    @property
    def _trace(self) -> Trace:
        trace = self.whole[1].trace
        assert trace is not None
        return trace

    def _table(self, trace: Trace) -> "pandas.DataFrame":
        direction = -1.0 if self.duration < 0 else 1.0
        return table_of(self.simulator.system, self.whole[0], trace, direction).set_axis(trace.times)

    def _at(self, lengths: Array) -> Trace:
        """Samples at those of these rising lengths that the trajectory reaches. They have no rates."""
        automaton = self.simulator.system.automaton
        if self.simulator.exact_sensitivities:
            return _up_to_the_end(self.follow(Wants(trace=True, times=lengths))[1], lengths)
        if automaton.outputs or (automaton.requirement and not self.simulator.has_equations):
            return _on_lines(self._trace, lengths)  # a box may not give the same answer twice
        ends = []
        for length in lengths.tolist():  # a box with a state may give no samples but its ends
            if (run := self.simulator.run(self.start, length)).status is not Status.DONE:
                break
            ends.append(run.end)
        states = np.reshape([end.x for end in ends], (-1, len(self.whole[0].names)))
        return _bare(lengths[: len(ends)], [end.mode for end in ends], states)


def _times_between(steps: Array) -> Array:
    """Even ones, and the middle of each step: between two borders a comparison may fail however briefly."""
    times = np.union1d(np.linspace(0, steps[-1], _EVEN_ROWS), (steps[1:] + steps[:-1]) / 2)
    first = steps.searchsorted(times * (1 - SAME_INSTANT))
    times = times[first == steps.searchsorted(times * (1 + SAME_INSTANT), "right")]
    return times[np.diff(times, prepend=0.0) > SAME_INSTANT * times]


def _up_to_the_end(run: Trajectory, lengths: Array) -> Trace:
    """A trace at given times leaves those at its end to the final state."""
    assert run.trace is not None
    reached = int(lengths.searchsorted(run.time * (1 + SAME_INSTANT), "right"))
    at_end = reached - len(run.trace.times)
    modes = run.trace.modes.tolist() + [run.end.mode] * at_end
    return _bare(lengths[:reached], modes, np.vstack([run.trace.states, *[run.end.x] * at_end]))


def _on_lines(trace: Trace, lengths: Array) -> Trace:
    """Between the samples of a trace. At a jump it has the state after that."""
    times, states = trace.times, trace.states
    lengths = lengths[lengths <= times.max(initial=-1.0) * (1 + SAME_INSTANT)]
    before, after, shares = located(times, lengths)
    between = states[before] + shares[:, None] * (states[after] - states[before])
    return _bare(lengths, trace.modes[before].tolist(), between)


def _bare(times: Array, modes: list[int], states: Array) -> Trace:
    return Trace(times, np.array(modes), states, np.zeros_like(states), None)
