"""What must hold of every trajectory: that it satisfies a formula, or that it stays out of Unsafe."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.condition import And, Atom, Condition
from falsbench.formulas.domain import divisors
from falsbench.formulas.numeric import BORDER, Array
from falsbench.formulas.writing import write_expression
from falsbench.model.borders import Borders
from falsbench.model.core import Core
from falsbench.model.model import Model
from falsbench.model.sets import staying_out_of
from falsbench.model.system import State
from falsbench.problem.geometry.approach import Nearness
from falsbench.problem.geometry.bounds import stated_scale
from falsbench.problem.geometry.distance import FAR
from falsbench.problem.geometry.read_only import ReadOnlyList
from falsbench.problem.geometry.sets import Piece, pieces
from falsbench.problem.readings import reader_for, table_of
from falsbench.problem.space import space_of
from falsbench.problem.trajectory import Status, Trace, Trajectory, in_coordinates
from falsbench.temporal.formula import Formula, MeasureKind

if TYPE_CHECKING:
    import pandas

    from falsbench.temporal.verdict import Verdict

# What two integrators may differ by, relative to max(|x|, unit) and to the duration.
STATE_TOLERANCE = 1e-6
TIME_TOLERANCE = 1e-7
_SAME = 1e-9  # answers that differ by less, relatively, are one
_NARROW = 1e-4  # a violation by less, as a share of the compared values, may be an integrator's error
_DOUBTS = 10.0  # likewise, a violation by less than so many times what a measure may be off by
_PEEK = 1e-6  # of a length: so much more shows what a signal does right after it
_HOP = 100.0  # more than the logarithms of two distances can differ
_PEEKING = (MeasureKind.SLOPE, MeasureKind.CHANGES)
MOST_TRACED = 1_000  # coordinates; with more, a trace that has them all in each sample may not fit in memory


@dataclass(frozen=True)
class Judged:
    """One simulation, and what the property says of it. All of that is worked out when it is asked for."""

    property: Property
    start: State
    core: Core
    trajectory: Trajectory  # in the rows of the core
    is_smooth: bool  # its trace has true rates, as only equations give
    _whole: Trace | None = None  # from which `signals` are made, if `trajectory` has been stripped

    @cached_property
    def holds(self) -> bool | None:
        """None if the trajectory ended too early to tell, or lacks a value that is needed."""
        return self.property.holds(self)

    @cached_property
    def robustness(self) -> float:
        return self.property.robustness(self)

    @cached_property
    def verdict(self) -> Verdict | None:
        """The monitor's, with the margin of each comparison. None if the trajectory has no sample."""
        return self.property.verdict(self)

    @cached_property
    def margins(self) -> pandas.DataFrame:
        """By time, each side of a comparison less its other side, so that it is positive where that holds."""
        import pandas

        texts = [write_expression(expr) for expr in self.property.formula.compared]
        if self.verdict is None:
            return pandas.DataFrame(columns=texts)
        readings = self.verdict.readings
        columns = np.reshape(list(readings.values.values()), (len(texts), len(readings.times))).T
        return pandas.DataFrame(columns, readings.times, texts)

    @cached_property
    def signals(self) -> pandas.DataFrame:
        """`t`, the variables, the definitions and the inputs, at each step."""
        return table_of(self.property.system, self.core, self._whole or self.trace)

    @cached_property
    def status(self) -> Status:
        return self.trajectory.status

    @cached_property
    def time(self) -> float:
        return self.trajectory.time

    @cached_property
    def trace(self) -> Trace:
        if self.trajectory.trace is None:
            raise InputError("simulator.judge: with trace=False the result has only holds, status and time")
        return self.trajectory.trace

    def score(self, norm: str = "euclidean") -> float:
        """What optimizers minimize: a logarithm, so that tolerances suit a model of any size."""
        return self.property.score(self, norm)

    def sampled(self) -> Judged:
        """Without what a black box would not show: modes, jumps and rates."""
        run, trace = self.trajectory, self.trace
        trace = trace._replace(modes=np.zeros_like(trace.modes), rates=np.zeros_like(trace.rates))
        still = np.zeros_like(run.rate)
        bare = replace(run, end=State(0, run.end.x), rate=still, jumps=[], transitions=(), trace=trace)
        shown = replace(self, trajectory=bare, _whole=self.trace)
        vars(shown)["verdict"] = self.verdict
        return shown

    def agrees_with(self, other: Judged) -> bool:
        """Whether a box gave the same answer twice. One that failed tells nothing of that."""
        if self.status is not Status.DONE or other.status is not Status.DONE:
            return True
        first, second = self.trace.states, other.trace.states
        return first.shape == second.shape and np.allclose(first, second, _SAME, _SAME * self.core.units)


class Property:
    """That a formula holds."""

    is_set = False  # it speaks of one state at a time, and a simulation stops at its first violation

    def __init__(self, model: Model, formula: Formula, is_endless: bool) -> None:
        self.model, self.system, self.formula = model, model.system, formula
        self.is_endless = is_endless  # it has no time bound: a violation counts however late it comes

    @cached_property
    def unsafe(self) -> Sequence[Piece]:
        return ReadOnlyList(pieces(self.system, self.system.unsafe))

    def length(self, wanted: float | None = None) -> float:
        """How long to simulate: as `wanted`, but never beyond what the verdict can depend on."""
        formula, horizon = self.formula, self.model.horizon or math.inf
        length = horizon if wanted is None else wanted
        if not self.is_endless:
            length = min(length, horizon, self._needed if formula.is_bounded else math.inf)
        if not 0 <= length < math.inf:
            raise InputError(f"{formula.text:.80}: it needs a finite length to simulate; give model.horizon=")
        return length

    @cached_property
    def _needed(self) -> float:
        """A slope or an edge at the last time that is looked at needs a moment more; of a box, a sample."""
        formula, model = self.formula, self.model
        if not any(measure.formula or measure.kind in _PEEKING for measure in formula.measures):
            return formula.lookahead
        if model.horizon and (model.signal_box or model.black_box):
            return model.horizon
        return formula.lookahead + _PEEK * (formula.lookahead or model.horizon or 1.0)

    @cached_property
    def has_divisors(self) -> bool:
        return any(divisors(expr, {}) for expr in self.formula.observed)

    @cached_property
    def least_length(self) -> float:
        """For which any search must be able to simulate."""
        return (
            max(self.model.horizon or 0.0, self.formula.lookahead_of_parts)
            if self.is_endless
            else self.length()
        )

    def verdict(self, judged: Judged) -> Verdict | None:
        from falsbench.temporal.verdict import Verdict  # it loads numba, which `verify` can do without

        readings = reader_for(self.system, judged.core, self.formula.compared)(judged.trace, judged.is_smooth)
        if readings is None:
            return None
        verdict = Verdict(self.formula, readings, self._horizon_for(judged.time))
        is_read_to_its_end = math.isclose(readings.end, judged.time, rel_tol=1e-5, abs_tol=1e-8)
        if not (self.is_endless and judged.status is Status.DONE and is_read_to_its_end):
            return verdict
        if verdict.holds is None:
            # Nothing fails so far. Windows that the end cuts short must not pass for near misses.
            return Verdict(self.formula, readings, like=verdict)
        if self._ends_with_the_trace(judged):
            # Nor must they pass for worse violations than there are.
            return (
                whole if (whole := Verdict(self.formula, readings, like=verdict)).holds is False else verdict
            )
        return verdict

    def _ends_with_the_trace(self, violation: Judged) -> bool:
        """Otherwise it is judged as the beginning of a longer one, to be cut where it has failed."""
        is_to_horizon = violation.time == self.model.horizon and self.formula.lookahead_of_parts > 0
        return is_to_horizon or any(measure.lookahead for measure in self.formula.measures)

    def holds(self, judged: Judged) -> bool | None:
        return None if judged.verdict is None else judged.verdict.holds

    def robustness(self, judged: Judged) -> float:
        return math.inf if judged.verdict is None else judged.verdict.robustness

    def score(self, judged: Judged, norm: str) -> float:
        """A trace that does not decide may have no margin only because it lacks its end, or a value."""
        robustness = FAR if judged.holds is None and judged.robustness <= 0 else judged.robustness
        return math.log(min(max(robustness, 0.0), FAR) + 1 / FAR)

    def time_of_violation(self, violation: Judged) -> float:
        """By which it is certain. With no time bound, that may be long before the trajectory ends."""
        if not self.is_endless or violation.verdict is None:
            return violation.time
        formula = self.formula
        failures = violation.verdict.explainer.failures(formula.parts[0])
        middles = ((max(start, formula.low) + end) / 2 for start, end in failures if end >= formula.low)
        return min(next(middles, math.inf) + formula.lookahead_of_parts, violation.time)

    def is_narrow(self, violation: Judged) -> bool:
        """Whether an integrator's error might explain it. No error moves the zero of a counter or a gear."""
        assert violation.verdict is not None
        verdict = violation.verdict
        if self.formula.assumes:  # the robustness does not tell how narrowly that holds
            return True
        # A graze more or less changes a count or an edge wholly, so their margins tell nothing of that.
        if any(measure.formula for measure in self.formula.measures) or verdict.is_within_doubt(_DOUBTS):
            return True
        ranges = [float(np.ptp(np.nan_to_num(each))) for each in verdict.monitor.readings.values.values()]
        return 0 < -violation.robustness < _NARROW * min(filter(None, ranges), default=0.0)

    def objection(self, replay: Judged, duration: float) -> str | None:
        """Why a replay shows no violation by this time, if it shows none. The second monitor decides."""
        from falsbench.temporal.plain import plain_verdict  # it loads numba too

        if (seen := replay.verdict) is None:
            return f"the replay gave no trace: {replay.trajectory.message or 'it has no value at the start'}"
        if seen.is_doubtful:
            return f"on the replay {seen.explanation}"
        holds = plain_verdict(self.formula, seen.monitor.readings, self._horizon_for(duration))
        if holds is False:
            return None
        if holds is None and replay.status is not Status.DONE:
            return f"the replay ends as {replay.status} at time {replay.time:g}, too early to tell"
        outcome = "holds" if holds else "is not violated"
        return f"the requirement {outcome} on the replay, with a robustness of {seen.robustness:g}"

    def _horizon_for(self, duration: float) -> float:
        """Up to which operators without bounds look, when a simulation was to last so long."""
        return math.inf if self.is_endless else self.model.horizon or duration


class SetProperty(Property):
    """That the trajectory stays out of Unsafe, whether the model says `unsafe` or `always(CONDITION)`."""

    is_set = True

    def __init__(self, model: Model) -> None:
        formula = model.requirement.formula if model.requirement else staying_out_of(model.unsafe)
        super().__init__(model, formula, not model.requirement or model.requirement.is_endless)
        self._nearness = cache(self._measure)

    def holds(self, judged: Judged) -> bool | None:
        return {Status.UNSAFE: False, Status.DONE: True}.get(judged.status)

    def robustness(self, judged: Judged) -> float:
        """The formula's says nothing of the way to a mode. That way counts as 1 for each transition to go."""
        if judged.holds is False or not any(piece.names_modes for piece in self.unsafe):
            return super().robustness(judged)
        hops, distance = self._approach(judged, "euclidean")
        return hops + distance / (1 + distance)

    def score(self, judged: Judged, norm: str) -> float:
        """By the transitions still needed, and after those by the distance still to go."""
        if len(judged.start.x) > MOST_TRACED:
            return super().score(judged, norm)
        hops, distance = self._approach(judged, norm)
        return _HOP * hops + math.log(distance + 1 / FAR)

    def time_of_violation(self, violation: Judged) -> float:
        return violation.time

    def is_narrow(self, violation: Judged) -> bool:
        return False  # the simulation has gone on a little into Unsafe

    def objection(self, replay: Judged, duration: float) -> str | None:
        """Every state passed through at the end counts, before, between and after its jumps."""
        system, trace = self.system, replay.trace
        earliest = duration * (1 - TIME_TOLERANCE)
        if replay.time < earliest:
            return f"the replay ends as {replay.status} at time {replay.time:g}, before {duration:g}"
        borders = Borders(replay.core.names, replay.core.units)
        for sample in np.flatnonzero(trace.times >= earliest):
            unsafe = replay.core.unsafe_in_modes(system.numbering.digits(int(trace.modes[sample])))
            if _nearly_holds(borders, unsafe, trace.states[sample]):
                return None
        end = zip(system.automaton.variables[:8], trace.states[-1], strict=False)
        values = "".join(f", {name}={value:.7g}" for name, value in end)
        mode_name = system.numbering.name(replay.trajectory.end.mode)
        return f"at time {duration:g} the replay is not in Unsafe: mode {mode_name}{values}"

    def _approach(self, judged: Judged, norm: str) -> tuple[int, float]:
        run = replace(judged.trajectory, trace=judged.trace)
        return self._nearness(norm)(in_coordinates(self.system, run, judged.start.x))

    def _measure(self, norm: str) -> Nearness:
        space = space_of(self.model)
        return Nearness(
            self.unsafe, stated_scale(self.system, map(space.box, space.pieces), self.unsafe), norm
        )


def _nearly_holds(borders: Borders, condition: Condition, x: Array) -> bool:
    """A strict comparison gets no allowance: a counter at 3 is not nearly `n > 3`."""
    if isinstance(condition, Atom):
        return borders.satisfies(condition, x, BORDER if condition.relation == ">" else STATE_TOLERANCE)
    join = all if isinstance(condition, And) else any
    return join(_nearly_holds(borders, part, x) for part in condition.parts)


def property_of(model: Model) -> Property:
    """The same one each time. The model has a requirement, or else an Unsafe."""
    if "property" not in model.cache:
        if model.requirement and not model.unsafe:
            model.cache["property"] = Property(model, model.requirement.formula, model.requirement.is_endless)
        else:
            model.cache["property"] = SetProperty(model)
    return model.cache["property"]
