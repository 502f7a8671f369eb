"""What the monitor says of a formula on a trace."""

from functools import cached_property

import numpy as np

from falsbench.temporal.explanation import Cause, Explainer
from falsbench.temporal.formula import Formula
from falsbench.temporal.monitor import TRUE, UNKNOWN, Monitor
from falsbench.temporal.readings import Readings

_CLEAR = 1e-6  # of the compared values: a margin that no rounding explains


class Verdict:
    """`holds` is None if the trace is too short to decide, or lacks a value that the formula needs.

    All else is worked out when it is asked for.
    """

    def __init__(self, formula: Formula, readings: Readings, horizon: float | None = None) -> None:
        self.formula, self.readings, self.monitor = formula, readings, Monitor(readings, horizon)
        self.explainer = Explainer(self.monitor)
        self._margin = self.monitor.robustness.at(formula, readings.start) + 0.0
        truth = TRUE if self._holds_by_far() else self.monitor.truth.at(formula, readings.start)
        self.holds = None if truth == UNKNOWN else truth == TRUE

    def __repr__(self) -> str:
        return f"<Verdict holds={self.holds}, robustness={self.robustness:g}>"

    def __bool__(self) -> bool:
        return bool(self.holds)

    def _holds_by_far(self) -> bool:
        """On a whole trace a clear margin settles the verdict, which halves the work of most searches."""
        readings = self.readings
        needed = max(
            readings.start + self.formula.lookahead,
            readings.start if self.formula.is_bounded else self.monitor.horizon,
        )
        if needed > readings.end + readings.rounding or not self._margin > 0:
            return False
        return all(self._margin > _CLEAR * np.abs(values).max() for values in readings.values.values())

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
        return self.explainer.idle_premises(self.formula)

    @cached_property
    def explanation(self) -> str:
        if self.holds is not None:
            return self.explainer.reason(self.formula)
        if undefined := self.explainer.undefined(self.formula):
            return undefined
        needed = self.readings.start + self.formula.lookahead
        needed = needed if self.formula.is_bounded else max(needed, self.monitor.horizon)
        return f"the trace ends at t = {self.readings.end:.10g}, and the formula looks up to {needed:.10g}"
