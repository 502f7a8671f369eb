"""A second opinion on a witness, from an integrator that did not find it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.condition import And, Atom, Condition, all_of
from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.inputs import TIME
from falsbench.model.model import Model
from falsbench.model.system import State, System
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.choices.playback import Playback
from falsbench.simulation.confirmation import replayed_afresh
from falsbench.simulation.ivp import ScipySimulator
from falsbench.simulation.judge import Judge, Judged
from falsbench.simulation.limits import check_ticks
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.strictness import rests_on_strict_border
from falsbench.simulation.trajectory import Simulator, Status, Trajectory
from falsbench.temporal.plain import plain_verdict

# What two integrators may differ by, relative to max(|x|, unit) and to the duration.
STATE_TOLERANCE = 1e-6
TIME_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Verdict:
    holds: bool
    reason: str
    caveat: str = ""

    def __bool__(self) -> bool:
        return self.holds


def verify_witness(model: Model, witness: Mapping[str, Any]) -> Verdict:
    """Whether a record's witness starts in Init and is in Unsafe, or has failed, at its `duration`."""
    system = model.system
    try:
        start, duration = _read(system, witness)
    except InputError as error:
        return Verdict(False, f"the witness does not fit the model: {error}")
    if not system.contains(system.init, start):
        return Verdict(False, "the start is not in Init")
    if model.signal_box:
        return _violates_on_box(Judge(simulator_for(model), model.horizon), start, duration)
    check_ticks(model, duration)
    verdict = _replayed(model, start, duration, witness)
    if verdict or not any(node.op == "call" for node in model.nodes):
        return verdict
    caveat = "but the model calls Python, and the replay may have stepped over a narrow pulse in that"
    return replace(verdict, reason=f"{verdict.reason}; {caveat}")


def _replayed(model: Model, start: State, duration: float, witness: Mapping[str, Any]) -> Verdict:
    system = model.system
    simulator: Simulator = BlackBoxSimulator(model) if model.black_box else ScipySimulator(system, "auto")
    if "choices" in witness:
        return _makes_its_choices(simulator, start, duration, witness["choices"])
    if model.requirement and not model.unsafe:
        judge = Judge(simulator, model.horizon)
        # An event at the very end may come a moment later on this integrator.
        length = duration * (1 + TIME_TOLERANCE * judge.is_endless)
        return _violates(judge, judge.simulate(start, length), duration)
    if rests_on_strict_border(simulator, start, duration):
        return Verdict(False, "it reaches Unsafe only if a strict comparison holds on its border")
    replay = simulator.run(start, duration, trace=True)
    # The second replay is for a jump that comes a moment later on this integrator than on the other.
    if _ends_in_unsafe(system, replay, duration) or _ends_in_unsafe(
        system, simulator.run(start, duration * (1 + TIME_TOLERANCE), trace=True), duration
    ):
        return Verdict(True, f"it starts in Init and is in Unsafe at time {duration:g}")
    if replay.time < duration * (1 - TIME_TOLERANCE):
        return Verdict(
            False, f"the replay ends as {replay.status} at time {replay.time:g}, before {duration:g}"
        )
    end = system.describe(replay.end)
    values = ", ".join(f"{name}={value:.7g}" for name, value in list(end["state"].items())[:8])
    return Verdict(False, f"at time {duration:g} the replay is not in Unsafe: mode {end['mode']}, {values}")


def _makes_its_choices(simulator: Simulator, start: State, duration: float, choices: Any) -> Verdict:
    try:
        legs = Playback(simulator, choices).legs(start)
    except InputError as error:
        return Verdict(False, f"it is no run of the model: {error}")
    if not math.isclose(time := sum(leg.trajectory.time for leg in legs), duration, rel_tol=TIME_TOLERANCE):
        return Verdict(False, f"its choices last {time:g}, and not {duration:g}")
    if not legs[-1].is_unsafe:
        return Verdict(False, f"at time {duration:g} the replay is not in Unsafe")
    return Verdict(
        True, f"it starts in Init, the model allows its choices, and it is in Unsafe at time {duration:g}"
    )


def _violates_on_box(judge: Judge, start: State, duration: float) -> Verdict:
    if not np.array_equal(start.x, judge.system.admissible(start.x)):
        return Verdict(False, "a discrete input or parameter has a value that it does not take")
    if not (verdict := _violates(judge, replayed_afresh(judge, start, duration, math.inf), duration)):
        return verdict
    finer = replayed_afresh(judge, start, duration, math.inf, 0.5)
    if finer.holds is not True:  # a box that refuses half the step tells nothing
        return verdict
    reason = _violates(judge, finer, duration).reason
    return replace(verdict, caveat=f"with half the step the violation goes away: {reason}")


def _violates(judge: Judge, replay: Judged, duration: float) -> Verdict:
    """The second monitor decides."""
    if (seen := replay.verdict) is None:
        cause = replay.trajectory.message or "its state has no value at the start"
        return Verdict(False, f"the replay gave no trace: {cause}")
    holds = plain_verdict(judge.formula, seen.readings, judge.horizon_for(duration))
    if holds is False:
        return Verdict(True, f"it starts in Init and violates the requirement by time {duration:g}")
    if holds is None and replay.status is not Status.DONE:
        return Verdict(
            False, f"the replay ends as {replay.status} at time {replay.time:g}, too early to tell"
        )
    outcome = "holds" if holds else "is not violated"
    return Verdict(
        False, f"the requirement {outcome} on the replay, with a robustness of {seen.robustness:g}"
    )


def _read(system: System, witness: Mapping[str, Any]) -> tuple[State, float]:
    kinds: dict[str, Any] = {"mode": str, "state": Mapping, "duration": int | float}
    if system.inputs:
        kinds["inputs"] = Mapping
    for key, kind in kinds.items():
        if not (isinstance(witness, Mapping) and isinstance(witness.get(key), kind)):
            raise InputError(f"{key}: missing, or of the wrong type")
    duration, inputs = witness["duration"], witness.get("inputs") or {}
    if not 0 <= duration < math.inf:
        raise InputError(f"duration: expected a finite time, not negative, but got {duration}")
    if missing := [name for name in system.inputs if name not in inputs]:
        raise InputError(f"inputs: no values for {', '.join(missing)}")
    timed = [name for name, signal in system.inputs.items() if signal.min_gap]
    if timed and not (isinstance(times := witness.get("input_times"), Mapping) and set(timed) <= set(times)):
        raise InputError(f"input_times: expected the times of {', '.join(timed)}")
    try:
        return system.start_of(witness), float(duration)
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None


def _ends_in_unsafe(system: System, replay: Trajectory, duration: float) -> bool:
    """Every state passed through at the end counts, before, between and after its jumps."""
    assert replay.trace is not None
    at_end = replay.trace.times >= duration * (1 - TIME_TOLERANCE)
    times, states = replay.trace.times[at_end], replay.trace.states[at_end]
    if system.inputs and system.automaton.has_schedule:
        # Of several samples at a time the first is the limit from before, where inputs have their old values.
        is_limit = (np.diff(times, prepend=-math.inf) > 0) & (np.diff(times, append=math.inf) == 0)
        states[is_limit, system.coordinates.index(TIME)] *= 1 - TIME_TOLERANCE
    return any(
        _nearly_holds(system, all_of([system.in_mode(system.unsafe, mode), system.modes[mode].invariant]), x)
        for mode, x in zip(replay.trace.modes[at_end].tolist(), states, strict=True)
    )


def _nearly_holds(system: System, condition: Condition, x: Array) -> bool:
    """A strict comparison gets no allowance: a counter at 3 is not nearly `n > 3`."""
    if isinstance(condition, Atom):
        return system.satisfies(condition, x, BORDER if condition.relation == ">" else STATE_TOLERANCE)
    join = all if isinstance(condition, And) else any
    return join(_nearly_holds(system, part, x) for part in condition.parts)
