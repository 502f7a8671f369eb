"""The monitor: for each part of a formula, where it holds and how robustly, over a whole trace."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from falsbench.formulas.condition import And, Atom, Condition
from falsbench.formulas.expression import Expr
from falsbench.temporal.formula import FUTURE, PAST, UNIVERSAL, Formula, Op
from falsbench.temporal.kernels import BEFORE
from falsbench.temporal.measures.measurer import Measurer
from falsbench.temporal.measures.prospects import openness
from falsbench.temporal.measures.tracks import Timeline
from falsbench.temporal.readings import Readings
from falsbench.temporal.signals import Operators, Signal, constant, largest, mirrored, negated, thinned

# Truth values are numbers too, so that `and` is the least and `or` the greatest, in Kleene's three values.
TRUE, UNKNOWN, FALSE = math.inf, 0.0, -math.inf


class Monitor:
    """Operators without bounds run to `horizon`, which is the end of the trace unless it is given."""

    def __init__(
        self, readings: Readings, horizon: float | None = None, landmarks: Sequence[float] = ()
    ) -> None:
        self._landmarks = landmarks
        self.readings, self.horizon = readings, readings.end if horizon is None else horizon
        self.operators = Operators(readings)
        self._truths, self._margins = _Known({}, {}), _Known({}, {})
        self._sampled: dict[Expr, Signal] = {}

    # These two are made anew each time. In a cycle, a monitor's arrays would wait for the garbage collector.
    @property
    def truth(self) -> "_Semantics":
        return _Semantics(self, self._truth_of, UNKNOWN, self._truths)

    @property
    def robustness(self) -> "_Semantics":
        return _Semantics(self, self._margin_of, FALSE, self._margins)

    def take_from(self, other: "Monitor") -> None:
        """What one on the same readings has worked out, of the formulas that do not depend on the horizon."""
        self._sampled = other._sampled
        for own, theirs in ((self._truths, other._truths), (self._margins, other._margins)):
            own.signals.update(pair for pair in theirs.signals.items() if pair[0].is_bounded)

    def window(self, formula: Formula, time: float) -> tuple[float, float]:
        """The times that a temporal operator looks at from `time`, whether or not the trace has them."""
        if formula.op in PAST:
            return time - formula.high, time - formula.low
        if formula.high < math.inf:
            return time + formula.low, time + formula.high
        return time + formula.low, max(time + formula.low, self.horizon - formula.lookahead_of_parts)

    @cached_property
    def measurer(self) -> Measurer:
        return Measurer(
            self.readings, Timeline(self.readings, self.operators, self._landmarks), self.horizon, self.truth
        )

    def signal(self, expr: Expr) -> Signal:
        """Of an expression that is compared."""
        if expr not in self.readings.values:
            return self.measurer(expr).signal
        if expr not in self._sampled:
            self._sampled[expr] = thinned(self.operators.sampled(self.readings.values[expr]))
        return self._sampled[expr]

    def _margin_of(self, atom: Atom) -> Signal:
        """Where it has no value it scores zero, which favours neither verdict."""
        signal = self.signal(atom.expr)
        if math.isnan(largest(signal.ravel())):
            signal = np.where(np.isnan(signal), 0.0, signal)
        return self.operators.least(signal, negated(signal)) if atom.relation == "==" else signal

    def _truth_of(self, atom: Atom) -> Signal:
        signal = self.operators.signs(self.signal(atom.expr))
        truths = np.array([*(TRUE if atom.accepts(sign) else FALSE for sign in (-1, 0, 1)), UNKNOWN])
        signal[:, BEFORE:] = truths[np.fmin(signal[:, BEFORE:], 2).astype(int) + 1]  # NaN takes the last
        return thinned(signal) if atom.expr in self.readings.values else self._as_seen(atom, thinned(signal))

    def _as_seen(self, atom: Atom, truth: Signal) -> Signal:
        """Unknown wherever more of the trace might move a measure across its border."""
        rising, falling = openness(self.measurer, atom.expr)
        if atom.relation == "==":
            rising = falling = min(rising, falling)
        for last, known, join in (
            (rising, FALSE, self.operators.greatest),
            (falling, TRUE, self.operators.least),
        ):
            if last == -math.inf:
                truth = join(truth, constant(UNKNOWN))
            elif last < self.readings.end - self.readings.rounding:
                truth = join(truth, np.array([[last, known, known, UNKNOWN]]))
        return truth


class _Known(NamedTuple):
    signals: dict[Formula, Signal]
    at_start: dict[Formula, float]


class _Semantics:
    """Gives each formula its signal, which means something from the start of the trace to its end."""

    def __init__(
        self, monitor: Monitor, of_atom: Callable[[Atom], Signal], unseen: float, known: _Known
    ) -> None:
        """`unseen` is what `eventually` finds after the end of the trace."""
        self.monitor, self.of_atom, self.unseen = monitor, of_atom, unseen
        self._operators, self._readings = monitor.operators, monitor.readings
        self._signals, self._at_start = known

    def __call__(self, formula: Formula) -> Signal:
        if formula not in self._signals:
            self._signals[formula] = self._signal(formula, [self(part) for part in formula.parts])
        return self._signals[formula]

    def at(self, formula: Formula, time: float, state: int = 0) -> float:
        if state or time != self._readings.start:
            return self._operators.read_one(self(formula), time, state)
        if formula not in self._at_start:
            self._at_start[formula] = self._first_value(formula, time)
        return self._at_start[formula]

    def _first_value(self, formula: Formula, start: float) -> float:
        """A verdict needs no more. So the outermost operators look at one window, and make no signal."""
        match formula.op:
            case Op.NOT:
                return -self.at(formula.parts[0], start)
            case Op.AND:
                return min((self.at(part, start) for part in formula.parts), default=TRUE)
            case Op.OR:
                return max((self.at(part, start) for part in formula.parts), default=FALSE)
            case Op.IMPLIES:
                return max(-self.at(formula.parts[0], start), self.at(formula.parts[1], start))
            case Op.EVENTUALLY:
                return self._greatest_seen(formula, self(formula.parts[0]))
            case Op.ALWAYS:
                return -self._greatest_seen(formula, negated(self(formula.parts[0])))
        return self._operators.read_one(self(formula), start, 0)

    def _greatest_seen(self, formula: Formula, goal: Signal) -> float:
        start, end = self._readings.start, self._readings.end
        goal = self._operators.within(goal, start, end, FALSE, self.unseen)
        return self._operators.greatest_in(goal, *self.monitor.window(formula, start))

    def _signal(self, formula: Formula, parts: list[Signal]) -> Signal:
        match formula.op:
            case Op.COMPARISON:
                return self._of_condition(formula.condition)
            case Op.NOT:
                return negated(parts[0])
            case Op.AND:
                return self._operators.least(*parts)
            case Op.OR:
                return self._operators.greatest(*parts)
            case Op.IMPLIES:
                return self._operators.greatest(negated(parts[0]), parts[1])
        if formula.op in UNIVERSAL:
            return negated(self._temporal(formula, negated(parts[0])))
        return self._temporal(formula, *reversed(parts))

    def _of_condition(self, condition: Condition) -> Signal:
        if isinstance(condition, Atom):
            return self.of_atom(condition)
        join = self._operators.least if isinstance(condition, And) else self._operators.greatest
        return join(*map(self._of_condition, condition.parts))

    def _temporal(self, formula: Formula, goal: Signal, hold: Signal | None = None) -> Signal:
        """`eventually goal` or `hold until goal`, or the like of the past."""
        operators, start, end = self._operators, self._readings.start, self._readings.end
        goal = operators.within(goal, start, end, FALSE, self.unseen)
        if hold is not None:
            hold = operators.within(hold, start, end, FALSE, self.unseen)
        # Bounds far beyond the trace would only cost its times their digits.
        beyond = 2 * (end - start) + 8 * operators.rounding
        low, high = min(formula.low, beyond), min(formula.high, beyond)
        if formula.op in FUTURE and formula.high == math.inf:
            return self._unbounded(goal, hold, low, self.monitor.horizon - formula.lookahead_of_parts)
        is_past = formula.op in PAST
        turned = mirrored if is_past else lambda signal: signal
        if hold is None:
            return turned(operators.eventually(turned(goal), low, high, is_past=is_past))
        return turned(operators.until(turned(hold), turned(goal), low, high, is_past=is_past))

    def _unbounded(self, goal: Signal, hold: Signal | None, low: float, last: float) -> Signal:
        """The goal is sought up to the time `last`, or just where the window opens if that is later."""
        operators, start, end = self._operators, self._readings.start, self._readings.end
        if last > end + operators.rounding:
            return operators.until(constant(TRUE) if hold is None else hold, goal, low, math.inf)
        in_time = np.array([[max(last, start), TRUE, TRUE, FALSE]])
        sought = operators.until(
            in_time if hold is None else operators.least(hold, in_time), goal, 0.0, math.inf
        )
        if low == 0:
            return sought
        return operators.until(constant(TRUE) if hold is None else hold, sought, low, low)
