"""What the monitor says of a formula on a trace."""

from functools import cached_property

from falsbench.temporal.explanation import Cause, Explainer
from falsbench.temporal.formula import Formula, Op
from falsbench.temporal.measures.prospects import table_of_signals
from falsbench.temporal.monitor import TRUE, UNKNOWN, Monitor
from falsbench.temporal.readings import Readings
from falsbench.temporal.signals import largest

_CLEAR = 1e-6  # of the compared values: a margin that no rounding explains


class Verdict:
    """`holds` is None if the trace is too short to decide, or lacks a value that the formula needs, or if
    a measure is nearer to its bound than the samples of a simulation can tell.

    All else is worked out when it is asked for.
    """

    def __init__(
        self,
        formula: Formula,
        readings: Readings,
        horizon: float | None = None,
        like: "Verdict | None" = None,
    ) -> None:
        """It may build on one `like` it but for the horizon, if its measures do not depend on that."""
        self.formula, self.monitor = formula, Monitor(readings, horizon, formula.landmarks)
        if like is not None:
            self.monitor.take_from(like.monitor)
            if formula.measures:
                self.monitor.measurer = like.monitor.measurer
        self.explainer = Explainer(self.monitor)
        self._margin = self.monitor.robustness.at(formula, readings.start) + 0.0
        truth = TRUE if self._holds_by_far() else self.monitor.truth.at(formula, readings.start)
        self.is_doubtful = truth != UNKNOWN and self.is_within_doubt()
        self.whole = formula  # with what it assumes
        if formula.assumes and self.monitor.truth.at(formula.parts[0], readings.start) == TRUE:
            self.formula = formula.parts[1]  # by how much an assumption holds is no part of the robustness
            self._margin = self.monitor.robustness.at(self.formula, readings.start) + 0.0
            self.is_doubtful |= truth != UNKNOWN and self.is_within_doubt()
        self.holds = None if truth == UNKNOWN or self.is_doubtful else truth == TRUE

    def __repr__(self) -> str:
        return f"<Verdict holds={self.holds}, robustness={self.robustness:g}>"

    def __bool__(self) -> bool:
        return bool(self.holds)

    @cached_property
    def readings(self) -> Readings:
        """Of each expression that the formula compares. One with a measure may be infinite."""
        if not self.whole.measures:
            return self.monitor.readings
        signals = {expr: self.monitor.signal(expr) for expr in self.whole.compared}
        return table_of_signals(self.monitor.measurer, signals)

    def is_within_doubt(self, factor: float = 1.0) -> bool:
        """Whether a measure sets the robustness, and may be off by more than that over the `factor`."""
        monitor, size = self.monitor, abs(self._margin) / factor
        if not (monitor.readings.doubt and size):
            return False
        measured = (expr for expr in self.formula.compared if expr not in monitor.readings.values)
        doubts = {expr: monitor.measurer(expr).errors.doubt for expr in measured}
        if all(size > doubt.max() for doubt in doubts.values()):
            return False
        if (found := self.explainer.decisive(self.formula)) is None:
            return False
        part = monitor.measurer.bins.at(found.moment.time)
        return any(size <= doubts[expr][part] for expr in found.comparison.compared if expr in doubts)

    def _holds_by_far(self) -> bool:
        """On a whole trace a clear margin settles the verdict, which halves the work of most searches."""
        readings = self.monitor.readings
        needed = max(
            readings.start + self.formula.lookahead,
            readings.start if self.formula.is_bounded else self.monitor.horizon,
        )
        if needed > readings.end + readings.rounding or not self._margin > 0 or self.formula.measures:
            return False
        return all(self._margin > _CLEAR * largest(values) for values in readings.values.values())

    @cached_property
    def robustness(self) -> float:
        """That of the part seen. It may be zero whatever the verdict, but never has the other sign."""
        margin = self._margin
        # Interpolation can round a zero to either side.
        return margin if self.holds is None else max(0.0, margin) if self.holds else min(0.0, margin)

    @cached_property
    def cause(self) -> Cause | None:
        """The comparison and the time that set the robustness."""
        return self.explainer.cause(self.formula)

    @cached_property
    def idle_premises(self) -> list[str]:
        """The premises of its implications that never held, so that it was not exercised."""
        if self.formula.assumes:  # the trace does not count, and so exercises nothing
            implications = (each for each in self.formula.subformulas[::-1] if each.op is Op.IMPLIES)
            return list(dict.fromkeys(each.parts[0].text for each in implications))
        return self.explainer.idle_premises(self.formula)

    @cached_property
    def explanation(self) -> str:
        if self.holds is not None:
            return self.explainer.reason(self.formula)
        if self.is_doubtful and (cause := self.cause):
            where = f"{cause.comparison} is on its border at t = {cause.time:.6g}"
            return f"{where}, as nearly as the samples of the simulation can tell"
        if undefined := self.explainer.undefined(self.formula):
            return undefined
        readings = self.monitor.readings
        needed = readings.start + self.formula.lookahead
        needed = needed if self.formula.is_bounded else max(needed, self.monitor.horizon)
        return f"the trace ends at t = {readings.end:.10g}, and the formula looks up to {needed:.10g}"
