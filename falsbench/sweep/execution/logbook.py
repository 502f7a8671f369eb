"""What a run's trajectories from Init did: how they ended, and which came closest to Unsafe.

It watches the meter, so it serves every method and changes none. A simulation is only noted when it is
made. The notes are read in large batches, and so not at all before a short run has ended.
"""

import math
import time
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.condition import rewrite
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.distance import FAR
from falsbench.problem.property import TIME_TOLERANCE, Judged
from falsbench.problem.scenario import Scenario
from falsbench.problem.trajectory import Status, Trace, Trajectory
from falsbench.simulation.protocol import Simulator
from falsbench.sweep.execution.gauge import Gauge
from falsbench.sweep.execution.progress import Ticker
from falsbench.sweep.storage.record import Ending, Endings, FailedStart
from falsbench.temporal.formula import Op

_TELL_EVERY = 1.0  # seconds
_BATCH_SIMULATIONS = 2000
_BATCH_VALUES = 250_000  # of the states in traces
_ENDS_KEPT = 20_000  # the latest, from which a method may go on
# After a run that found nothing, so many simulations without a trace are repeated with one.
_REPLAYS, _REPLAYED_VALUES = 1000, 2_000_000
_KEPT_VALUES = 10_000_000  # in the states of either list, which is shorter for a model with very many pieces
_PROBE, _DENSE = 1e-3, 100  # so many samples in this share of a simulation mark it as very long


_Key = tuple[int, bytes]  # a state as a value, which is quick to make and to look up


class _Note(NamedTuple):
    start: _Key
    status: Status
    time: float
    end: _Key
    trace: Trace | None


class _Leg(NamedTuple):
    """A simulation that begins `elapsed` along the trajectory from `origin`, which is in Init."""

    origin: _Key
    elapsed: float
    note: _Note


class _Approach(NamedTuple):
    transitions_short: int
    distance: float
    time: float
    leg: _Leg


class Closest(NamedTuple):
    """The trajectory that came nearest to a violation, and what a record says of it."""

    start: State
    duration: float
    findings: dict[str, object]


class Summary(NamedTuple):
    """For a record."""

    endings: Endings | None = None
    closest: Closest | None = None
    idle_premises: list[str] | None = None


def described(judged: Judged) -> dict[str, object]:
    """For a record."""
    if (requirement := judged.property.model.requirement) is None:
        return {}
    fields: dict[str, object] = {"requirement": requirement.name, "robustness": judged.robustness}
    if (verdict := judged.verdict) is None or verdict.holds:
        return fields
    if verdict.holds is False:
        return fields | {"explanation": verdict.explanation}
    undefined = verdict.explainer.undefined(verdict.formula)
    return fields | ({"undefined": undefined} if undefined else {})


class Logbook:
    def __init__(
        self,
        gauge: Gauge,
        simulator: Simulator,
        tell: Callable[[dict[str, Any] | None], None] | None = None,
        horizon: float = math.inf,
    ) -> None:
        """`tell` is given the least robust trajectory whenever that changes, and now and then between."""
        self._gauge, self._simulator, self._tell, self._ticker = gauge, simulator, tell, Ticker(_TELL_EVERY)
        self._horizon = horizon * (1 + TIME_TOLERANCE)  # a later approach does not count
        # A trace would slow the compiled engine by half, so that is asked again if need be. Beside a
        # simulation in Python a trace costs little, and a black box is never called uncounted.
        self.needs_traces = not hasattr(simulator, "run_many")
        self._notes: list[_Note] = []
        affordable = _KEPT_VALUES // max(len(simulator.system.coordinates), 1)
        self._ends_kept, self._replays = min(_ENDS_KEPT, affordable), min(_REPLAYS, affordable)
        self._values = 0
        self._legs_by_end: dict[_Key, tuple[_Key, float]] = {}
        self._endings: dict[str, Ending] = {}
        self._failures: dict[str, FailedStart] = {}
        self._untraced: list[_Leg] = []
        self._closest: _Approach | None = None
        self._least: tuple[float, State, Judged] | None = None  # by the score of a requirement
        self._idle: list[str] | None = None  # the premises that have held in no simulation so far

    def saw(self, start: State, result: Trajectory) -> None:
        """The method may go on to change the arrays, so these are copies."""
        self._note_failure(start, result)
        if (trace := result.trace) is not None:
            trace = Trace(trace.times, trace.modes, trace.states.copy(), trace.rates, None)
            self._values += trace.states.size
        self._values += len(start.x)
        self._notes.append(_Note(_key(start), result.status, result.time, _key(result.end), trace))
        if len(self._notes) >= _BATCH_SIMULATIONS or self._values >= _BATCH_VALUES:
            self._read(measure=True)

    def saw_judged(self, start: State, judged: Judged) -> None:
        """Of a start in Init."""
        self._count(judged.status, judged.time)
        self._note_failure(start, judged.trajectory)
        score = math.inf if judged.verdict is None else judged.score()
        if is_less := score < (self._least[0] if self._least else math.inf):
            self._least = score, start, judged
        if self._least is not None:
            self.got_on(is_less and judged.holds is not False)  # of a violation, the meter tells
        if judged.verdict is not None and self._idle != []:
            idle = judged.verdict.idle_premises
            self._idle = idle if self._idle is None else [each for each in self._idle if each in idle]

    def got_on(self, is_news: bool) -> None:
        if self._tell and (self._ticker.is_due() or is_news):
            self._tell(self.least_robust_so_far())

    def least_robust_so_far(self) -> dict[str, Any] | None:
        """As a record's `closest`. It may violate, and has had no checks."""
        if (closest := self._least_robust()) is None:
            return None
        return Scenario.of(self._simulator.system, *closest[:2]).as_dict() | closest.findings

    def close(self, wants_closest: bool, deadline: float) -> Summary:
        """After the run. Replays end at the deadline."""
        self._read(measure=wants_closest)
        closest = (self._least_robust() or self._describe(deadline)) if wants_closest else None
        for status in self._failures.keys() & self._endings.keys():
            self._endings[status]["first"] = self._failures[status]
        return Summary(dict(sorted(self._endings.items())), closest, self._idle)

    def _least_robust(self) -> Closest | None:
        if self._least is None:
            return None
        _, start, judged = self._least
        undecided = {"undecided": True} if judged.holds is None else {}
        return Closest(start, judged.time, {"robustness": judged.robustness} | described(judged) | undecided)

    def _note_failure(self, start: State, run: Trajectory) -> None:
        """The first start on which a box failed in each way, and what it said."""
        if run.message and run.status not in self._failures:
            failure = {**self._simulator.system.describe(start), "message": run.message}
            self._failures[run.status] = cast(FailedStart, failure)

    def _count(self, status: Status, time: float) -> None:
        ending = self._endings.setdefault(str(status), {"count": 0, "latest": 0.0})
        ending["count"] += 1
        ending["latest"] = max(ending["latest"], float(time))

    def _describe(self, deadline: float) -> Closest | None:
        self._replay(self._most_promising(), deadline)
        if self._closest and self._closest.leg.elapsed and not self.needs_traces:
            # Errors may grow so fast that one simulation takes another course than several in a row.
            pieced, self._closest = self._closest, None
            note = pieced.leg.note._replace(start=pieced.leg.origin, time=pieced.time)
            self._replay([_Leg(note.start, 0.0, note)], deadline)
            if self._closest is None or time.monotonic() > deadline:
                self._closest = pieced
        if self._closest is None or self._closest.distance >= FAR:
            return None
        short, distance, when, leg = self._closest
        return Closest(
            _state(leg.origin),
            when,
            {"distance": distance, **({"transitions_short": short} if short else {})},
        )

    @np.errstate(all="ignore")
    def _read(self, measure: bool) -> None:
        notes, self._notes, self._values = self._notes, [], 0
        legs = self._legs_from_init(notes) if notes else []
        for leg in legs:
            self._count(leg.note.status, leg.elapsed + leg.note.time)
        if measure and self._simulator.system.unsafe:
            legs = [leg for leg in legs if leg.elapsed + leg.note.time <= self._horizon]
            self._measure([leg for leg in legs if leg.note.trace is not None])
            self._untraced += [leg for leg in legs if leg.note.trace is None]
            if len(self._untraced) > self._replays:
                self._untraced = self._most_promising()

    def _legs_from_init(self, notes: Sequence[_Note]) -> list[_Leg]:
        """Those that start in Init, or go on from where such a one ended."""
        legs, known = [], self._legs_by_end
        in_init = self._gauge.in_init(*_stacked([note.start for note in notes]))
        for note, is_first in zip(notes, in_init.tolist(), strict=True):
            if before := known.get(note.start) or (is_first and (note.start, 0.0)):
                legs.append(leg := _Leg(*before, note))
                if note.status is Status.DONE:
                    known[note.end] = leg.origin, leg.elapsed + note.time
        for key in list(islice(known, max(len(known) - self._ends_kept, 0))):
            del known[key]
        return legs

    @np.errstate(all="ignore")
    def _most_promising(self) -> list[_Leg]:
        """Of the simulations without a trace, those that ended closest to Unsafe."""
        if not self._untraced:
            return []
        order = self._gauge.rank(*_stacked([leg.note.end for leg in self._untraced]))
        return [self._untraced[index] for index in order[: self._replays].tolist()]

    def _replay(self, legs: Sequence[_Leg], deadline: float) -> None:
        if not legs:
            return
        traced, values = [], 0
        longest = self._longest_replay(max((leg.note for leg in legs), key=lambda note: note.time), deadline)
        for leg in legs:
            trace = self._trace(leg.note.start, min(leg.note.time, longest), deadline)
            traced.append(leg._replace(note=leg.note._replace(trace=trace)))
            values += trace.states.size
            if values >= _REPLAYED_VALUES or time.monotonic() > deadline:
                break
        self._measure(traced)

    def _longest_replay(self, note: _Note, deadline: float) -> float:
        """A simulation may be too long for its samples to fit in memory. Its beginning tells."""
        probe = self._trace(note.start, _PROBE * note.time, deadline)
        if len(probe.times) < _DENSE:
            return math.inf
        return float(probe.times[-1]) * _REPLAYED_VALUES / probe.states.size

    def _trace(self, start: _Key, duration: float, deadline: float) -> Trace:
        trace = self._simulator.run(_state(start), duration, trace=True, deadline=deadline).trace
        assert trace is not None
        return trace

    @np.errstate(all="ignore")
    def _measure(self, legs: Sequence[_Leg]) -> None:
        """As one trace, in which each leg follows the one before by a jump."""
        traces = [leg.note.trace for leg in legs if leg.note.trace is not None]
        if not any(len(trace.times) for trace in traces):
            return
        times, modes, states, rates = (np.concatenate([trace[k] for trace in traces]) for k in range(4))
        self._note_premises(modes, states)
        owners = np.repeat(np.arange(len(traces)), [len(trace.times) for trace in traces])
        lengths = np.diff(times, prepend=0.0) * (np.diff(owners, prepend=-1) == 0)
        found = min(self._gauge.approaches(Trace(lengths.cumsum(), modes, states, rates, None)), default=None)
        if found and (self._closest is None or found[:2] < self._closest[:2]):
            leg = legs[owners[found.sample]]
            when = leg.elapsed + times[found.sample] - (1 - found.share) * lengths[found.sample]
            self._closest = _Approach(found.transitions_short, found.distance, float(when), leg)

    def _note_premises(self, modes: NDArray[np.int64], states: Array) -> None:
        """Of a requirement that is searched as a set, and so speaks of one state at a time."""
        system = self._simulator.system
        if (requirement := system.automaton.requirement) is None or self._idle == []:
            return
        premises = (each.parts[0] for each in requirement.formula.subformulas if each.op is Op.IMPLIES)
        self._idle = [
            premise.text
            for premise in dict.fromkeys(premises)
            if not premise.is_temporal  # only an assumption can be
            and (self._idle is None or premise.text in self._idle)
            and not self._gauge.meets(rewrite(premise.as_condition, system.write_out), modes, states)
        ]


def _key(state: State) -> _Key:
    return state.mode, np.asarray(state.x, float).tobytes()


def _state(key: _Key) -> State:
    return State(key[0], np.frombuffer(key[1]).copy())


def _stacked(keys: Sequence[_Key]) -> tuple[NDArray[np.int64], Array]:
    modes, values = zip(*keys, strict=True)
    return np.array(modes), np.frombuffer(bytearray().join(values)).reshape(len(keys), -1)
