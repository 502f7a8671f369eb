"""Why a formula has its value: the times and comparisons that decide it, and a sentence that tells."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.temporal.formula import EDGES, FUTURE, PAST, UNIVERSAL, Formula, Op
from falsbench.temporal.kernels import AFTER, AT, TIME
from falsbench.temporal.measures.prospects import known_until
from falsbench.temporal.measures.wording import Wording
from falsbench.temporal.monitor import FALSE, TRUE, UNKNOWN, Monitor
from falsbench.temporal.readings import NUDGE

_MOST_CLAUSES = 4


class TraceMoment(NamedTuple):
    time: float
    state: int = 0  # among those that the jumps of its instant pass through


class Cause(NamedTuple):
    """A comparison, and the time at which it has the robustness of the whole formula."""

    comparison: str
    time: float


class Decisive(NamedTuple):
    comparison: Formula
    moment: TraceMoment


class Moments(NamedTuple):
    """In the order in which an operator meets them."""

    times: Array
    states: NDArray[np.intp]

    def at(self, position: int | np.intp) -> TraceMoment:
        return TraceMoment(float(self.times[position]), int(self.states[position]))


class Explainer:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._operators, self._readings = monitor, monitor.operators, monitor.readings
        self._start, self._is_violated = TraceMoment(monitor.readings.start), False

    def cause(self, formula: Formula) -> Cause | None:
        """None if no comparison sets the robustness, as when a window is empty."""
        found = self.decisive(formula)
        return found and Cause(found.comparison.text, self._rounded(found.moment.time))

    def decisive(self, formula: Formula) -> Decisive | None:
        moment, margin = self._start, self._monitor.robustness
        if math.isinf(margin.at(formula, *moment)):
            return None
        while formula.op is not Op.COMPARISON:
            if formula.op in FUTURE + PAST:
                formula, moment = self._decisive(formula, moment)
            else:
                margins = [margin.at(part, *moment) for part in formula.parts]
                margins[0] *= -1 if formula.op is Op.IMPLIES else 1
                formula = formula.parts[margins.index((min if formula.op is Op.AND else max)(margins))]
        return Decisive(formula, moment)

    def reason(self, formula: Formula) -> str:
        """What holds or fails when, so that a formula which the trace decides has its verdict."""
        self._is_violated = self._monitor.truth.at(formula, *self._start) == FALSE
        return self._tell(formula, self._start)

    def undefined(self, formula: Formula, now: TraceMoment | None = None) -> str | None:
        """If it is undecided because a comparison that it needs has no value, which one and when."""
        now, truth = now or self._start, self._monitor.truth
        if truth.at(formula, *now) != UNKNOWN:
            return None
        if formula.op is Op.COMPARISON:
            told = f"{formula.text} has no finite value at t = {self._time(now.time)}"
            return None if self._is_cut_short(formula, now) else told
        for part in formula.parts:
            then = now
            if formula.op in FUTURE + PAST:
                is_held = len(formula.parts) == 2 and part is formula.parts[0]
                moments = self._moments(formula, now, from_now=is_held)
                if not (is_unknown := self._operators.read(truth(part), *moments) == UNKNOWN).any():
                    continue
                then = moments.at(np.argmax(is_unknown))
            if found := self.undefined(part, then):
                return found
        return None

    def idle_premises(self, formula: Formula) -> list[str]:
        """Those of its implications that hold at no time at which they matter."""
        return list(dict.fromkeys(self._idle(formula, self._start.time, self._start.time, set())))

    def failures(self, formula: Formula) -> list[tuple[float, float]]:
        return self.stretches(formula, FALSE)

    def stretches(self, formula: Formula, truth: float) -> list[tuple[float, float]]:
        """The times at which it has this truth value. One that ends as it begins is an instant."""
        start, end = self._readings.start, self._readings.end
        signal = self._operators.within(self._monitor.truth(formula), start, end, math.nan, math.nan)
        times, found = signal[:, TIME].tolist(), list[tuple[float, float]]()
        for row, (time, later) in enumerate(zip(times, [*times[1:], end], strict=True)):
            lasts = later > time and signal[row, AFTER] == truth
            if lasts or signal[row, AT] == truth:
                since = found.pop()[0] if found and found[-1][1] == time else time
                found.append((since, later if lasts else time))
        return found

    def _is_cut_short(self, comparison: Formula, now: TraceMoment) -> bool:
        """Whether a measure in it looks beyond the end of the trace."""
        ends = (known_until(self._monitor.measurer, expr) for expr in comparison.compared)
        return bool(comparison.measures) and now.time > min(ends) + self._readings.rounding

    def _decisive(self, formula: Formula, now: TraceMoment) -> tuple[Formula, TraceMoment]:
        """The part and the moment that give a temporal operator its robustness."""
        *hold, goal = formula.parts
        moments = self._moments(formula, now, from_now=bool(hold))
        margins = [self._operators.read(self._monitor.robustness(part), *moments) for part in formula.parts]
        if not hold:
            return goal, moments.at(
                np.argmin(margins[0]) if formula.op in UNIVERSAL else np.argmax(margins[0])
            )
        held = np.minimum.accumulate(np.append(TRUE, margins[0][:-1]))
        best = np.argmax(
            np.where(self._in_window(formula, now, moments), np.minimum(held, margins[1]), FALSE)
        )
        if margins[1][best] <= held[best]:
            return goal, moments.at(best)
        return hold[0], moments.at(np.argmin(margins[0][:best]))

    def _tell(self, formula: Formula, now: TraceMoment, is_premise: bool = False) -> str:
        truth = self._monitor.truth.at(formula, *now)
        if formula.op is Op.NOT:
            return self._tell(formula.parts[0], now, is_premise)
        if formula.op is Op.COMPARISON and is_premise:
            return self._state(formula, now)
        if formula.op is Op.COMPARISON:
            return self._with_measures(formula, now, f"at t = {self._time(now.time)}")
        if formula.op in (Op.UNTIL, Op.SINCE):
            return self._tell_until(formula, now, truth)
        if formula.op in FUTURE + PAST:
            return self._tell_window(formula, now, truth)
        if formula.op is Op.IMPLIES and truth == FALSE:
            return f"{self._tell(formula.parts[0], now, True)}, but {self._tell(formula.parts[1], now)}"
        parts = [part for part in formula.parts if self._agrees(formula, part, now, truth)]
        if (formula.op is Op.AND) == (truth == FALSE):  # one part is enough: the clearest
            parts = [max(parts, key=lambda part: abs(self._monitor.robustness.at(part, *now)))]
        if len(parts) > _MOST_CLAUSES or formula.depth > 2 * _MOST_CLAUSES:
            return self._state(formula, now)
        return ", and ".join(self._tell(part, now, is_premise) for part in parts)

    def _state(self, formula: Formula, now: TraceMoment) -> str:
        return f"{formula.text} {_verb(self._monitor.truth.at(formula, *now))} at t = {self._time(now.time)}"

    def _with_measures(self, comparison: Formula, now: TraceMoment, when: str) -> str:
        """That it holds or fails `when`, with the values that its measures have `now`."""
        monitor, verb = self._monitor, _verb(self._monitor.truth.at(comparison, *now))
        if not comparison.measures:
            return f"{comparison.text} {verb} {when}"
        wording = Wording(monitor.measurer, self._time, monitor.robustness.at(comparison, *now))
        return wording.sentence(comparison, *now, verb, when)

    def _agrees(self, formula: Formula, part: Formula, now: TraceMoment, truth: float) -> bool:
        is_premise = formula.op is Op.IMPLIES and part is formula.parts[0]
        return (
            self._monitor.truth.at(part, *now) == (-truth if is_premise else truth)
            or len(set(formula.parts)) == 1
        )

    def _tell_window(self, formula: Formula, now: TraceMoment, truth: float) -> str:
        (part,), moments = formula.parts, self._moments(formula, now)
        if not len(moments.times):
            return f"{self._state(formula, now)}, as its window is before the start"
        first, last = moments.times.min(), moments.times.max()
        if (formula.op in UNIVERSAL) == (truth == TRUE):
            told = f"{part.text} {_verb(truth)} {self._span(first, last, 'all the time ')}"
            if part.op is Op.COMPARISON and part.measures and self._is_violated:
                nearest = np.abs(self._operators.read(self._monitor.robustness(part), *moments)).argmin()
                told = self._with_measures(
                    part, moments.at(nearest), self._span(first, last, "all the time ")
                )
            if formula.op in FUTURE and formula.high == math.inf and (rest := formula.lookahead_of_parts):
                return f"{told} (the last {rest:g} time units are not judged, as it looks so far ahead)"
            return told
        told = self._tell_decisive(part, truth, moments)
        has_edges = any(measure.kind in EDGES for measure in part.measures)  # these never last
        is_fleeting = self._is_violated and not has_edges and self._lasts_no_time(part, truth, first, last)
        return f"{told} (this lasts no time)" if is_fleeting else told

    def _lasts_no_time(self, formula: Formula, truth: float, first: float, last: float) -> bool:
        """Whether it has this truth value only at instants, in a window that is more than one."""
        near = 2 * NUDGE * self._readings.rounding
        lengths = (min(end, last) - max(start, first) for start, end in self.stretches(formula, truth))
        return last - first > near and all(length <= near for length in lengths)

    def _tell_decisive(self, part: Formula, truth: float, moments: Moments) -> str:
        """Of the moment in a window at which a part most clearly has this truth value."""
        first, last = moments.times.min(), moments.times.max()
        clarity = np.abs(self._operators.read(self._monitor.robustness(part), *moments))
        clarity[self._operators.read(self._monitor.truth(part), *moments) != truth] = -1.0
        chosen = moments.at(np.argmax(clarity))
        if part.op is not Op.COMPARISON:
            return self._tell(part, chosen)
        near = self._readings.rounding
        around = (
            each for each in self.stretches(part, truth) if each[0] - near <= chosen.time <= each[1] + near
        )
        since, until = next(around, (chosen.time, chosen.time))
        return self._with_measures(part, chosen, self._span(max(since, first), min(until, last)))

    def _tell_until(self, formula: Formula, now: TraceMoment, truth: float) -> str:
        (hold, goal), moments = formula.parts, self._moments(formula, now, from_now=True)
        holds, goals = (self._operators.read(self._monitor.truth(part), *moments) for part in formula.parts)
        met = (goals == TRUE) & self._in_window(formula, now, moments)
        is_future = formula.op is Op.UNTIL
        if truth == TRUE:
            time = self._time(moments.times[np.argmax(met)])
            return (
                f"{goal.text} holds at t = {time}, and {hold.text} {'until' if is_future else 'since'} then"
            )
        if (holds == FALSE).any():
            time = self._time(moments.times[np.argmax(holds == FALSE)])
            order = "before" if is_future else "after"
            return (
                f"{hold.text} fails at t = {time}, {order} any time in the window at which {goal.text} holds"
            )
        first, last = self._monitor.window(formula, now.time)
        if last < self._start.time:
            return f"{self._state(formula, now)}, as its window is before the start"
        return f"{goal.text} fails {self._span(max(first, self._start.time), last, 'all the time ')}"

    def _idle(self, formula: Formula, first: float, last: float, seen: set[Formula]) -> Iterator[str]:
        """From `first` to `last` are the times at which the formula's value matters."""
        if formula in seen or formula.op is Op.NOT:
            return
        seen.add(formula)
        parts = formula.parts
        if formula.op is Op.IMPLIES:
            premise, parts = parts[0], parts[1:]
            if not self._ever_holds(premise, first, last):
                yield premise.text
                return
        elif formula.op in FUTURE + PAST:
            windows = [*self._monitor.window(formula, first), *self._monitor.window(formula, last)]
            windows += [first, last] * (len(parts) == 2)
            first, last = min(windows), max(windows)
        for part in parts:
            yield from self._idle(part, first, last, seen)

    def _ever_holds(self, formula: Formula, first: float, last: float) -> bool:
        near = self._readings.rounding
        if first == last == self._start.time and not self._readings.starts_with_a_jump:
            return self._monitor.truth.at(formula, first) == TRUE
        return any(a <= last + near and first - near <= b for a, b in self.stretches(formula, TRUE))

    def _moments(self, formula: Formula, now: TraceMoment, from_now: bool = False) -> Moments:
        """Those of an operator's window at which its parts have knots, and those just beside them."""
        first, last = self._monitor.window(formula, now.time)
        if from_now:
            first, last = min(first, now.time), max(last, now.time)
        first, last, near = (
            max(first, self._readings.start),
            min(last, self._readings.end),
            self._readings.rounding,
        )
        signals = [self._monitor.robustness(part) for part in formula.parts]
        signals += [self._operators.least(*signals)] if len(signals) > 1 else []
        knots = [signal[:, TIME] for signal in (*signals, *map(self._monitor.truth, formula.parts))]
        edges = np.clip(self._monitor.window(formula, now.time), first, last)
        instants = np.unique(np.concatenate([*knots, [first, last], edges]))
        later_states = [np.flatnonzero(own[1:] == own[:-1]) + 1 for own in knots]
        jumps = [
            (own[rows], rows - own.searchsorted(own[rows]))
            for own, rows in zip(knots, later_states, strict=True)
        ]
        beside = (instants + nudge * near for nudge in (0, -NUDGE, NUDGE))
        times = np.concatenate([*(own for own, _ in jumps), *beside])
        states = np.zeros(len(times), np.intp)
        states[: sum(map(len, later_states))] = np.concatenate([own for _, own in jumps])
        is_now = np.abs(times - now.time) <= near
        if formula.op in PAST:
            states = np.where(is_now, np.minimum(states, now.state), states)
        else:
            states = np.where(is_now, np.maximum(states, now.state), states)
        if not from_now:
            states[self._is_passed_over(formula, now, times, states)] = 1
        order = np.lexsort((states, times))[:: -1 if formula.op in PAST else 1]
        order = order[(first - near <= times[order]) & (times[order] <= last + near) & (first <= last + near)]
        return Moments(times[order], states[order])

    def _in_window(self, formula: Formula, now: TraceMoment, moments: Moments) -> NDArray[np.bool_]:
        (first, last), near = self._monitor.window(formula, now.time), self._readings.rounding
        is_between = (first - near <= moments.times) & (moments.times <= last + near)
        return is_between & ~self._is_passed_over(formula, now, *moments)

    def _is_passed_over(
        self, formula: Formula, now: TraceMoment, times: Array, states: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Which moments are the arrival state of the instant at which the window opens."""
        opens, near = self._monitor.window(formula, now.time)[0], self._readings.rounding
        here, there = self._operators.count_states([now.time, opens])
        is_seen = there == 1 or abs(opens - now.time) <= near or (here > 1 and now.state == 0)
        return (np.abs(times - opens) <= near) & (states == 0) & (not is_seen)

    def _span(self, first: float, last: float, throughout: str = "") -> str:
        for more_digits in range(0, 6, 2):
            start, end = self._time(first, more_digits), self._time(last, more_digits)
            if start != end:
                return f"{throughout}from t = {start} to {end}"
        return f"at t = {self._time(first)}"

    def _time(self, time: float, more_digits: int = 0) -> str:
        """To six digits of the trace's length, also on a clock that began long before it."""
        length = self._readings.end - self._readings.start or 1.0
        decimals = 5 + more_digits - math.floor(math.log10(length))
        return f"{round(self._rounded(time), decimals) + 0.0:.15g}"

    def _rounded(self, time: float) -> float:
        """Without the nudge that stands for a limit."""
        return round(float(time), -math.ceil(math.log10(4 * NUDGE * self._readings.rounding))) + 0.0


def _verb(truth: float) -> str:
    return "holds" if truth == TRUE else "fails"
