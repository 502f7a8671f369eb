"""The choices of one run, in order: how they are followed, and how a witness records them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import BORDER, Array
from falsbench.model.choice import rate_pick, value_pick, variable_of
from falsbench.model.opening import Move
from falsbench.model.system import State, System
from falsbench.problem.trajectory import Status, Trace, Trajectory
from falsbench.simulation.choices.conditions import Tolerance
from falsbench.simulation.choices.rules import Rules
from falsbench.simulation.integrator import Integrator

REPLAYING = Tolerance(shortfall=1e-6, margin=BORDER)  # on another integrator
_PICKS: dict[str, Callable[[str], str]] = {"rates": rate_pick, "assigned": value_pick, "inputs": str}
_KEYS = ("duration", *_PICKS, "fires", "label", "to")


class Step(NamedTuple):
    """With these values of all picks, stay so long, and then make the move, if any."""

    picks: Array
    duration: float
    move: Move | None


class Leg(NamedTuple):
    start: State
    trajectory: Trajectory
    end: State  # after the move
    is_unsafe: bool  # before it


class Forbidden(InputError):
    """The model allows no such run."""


@lru_cache(maxsize=16)
def simulator_of(simulator: Integrator, system: System) -> Integrator:
    return simulator.with_system(system)


def follow(
    rules: Rules, run: Callable[..., Trajectory], start: State, steps: Sequence[Step], tolerance: Tolerance
) -> Iterator[Leg]:
    """From a start of the model itself. `run` simulates `rules.system`."""
    state = rules.opened(start)
    for number, step in enumerate(steps, 1):
        try:
            leg = _leg(rules, run, state, step, tolerance)
        except Forbidden as cause:
            raise Forbidden(f"choice {number}: {cause}") from None
        state = leg.end
        yield leg


def _leg(rules: Rules, run: Callable[..., Trajectory], state: State, step: Step, tolerance: Tolerance) -> Leg:
    x, name = state.x.copy(), rules.system.numbering.name
    x[rules.picks] = step.picks
    start = State(state.mode, x)
    for each in rules.opening.free_inputs:
        low, high = rules.base.inputs[each].range
        if not low <= x[rules.place[each]] <= high:
            raise Forbidden(f"the input {each} is outside [{low:g}, {high:g}]")
    if not all(rules.allows(start, choice, tolerance) for choice in rules.situation(start.mode).choices):
        raise Forbidden(f"the rates are outside the limits of mode {name(start.mode)}")
    trajectory = run(start, step.duration, trace=True)
    if trajectory.status is not Status.DONE:
        raise Forbidden(f"the trajectory ends as {trajectory.status} after {trajectory.time:g}")
    assert trajectory.trace is not None
    trace, end = _with_midpoints(trajectory.trace), trajectory.end
    stay = rules.judge(trace, tolerance)
    if stay.allowed < len(trace.times):
        where = f"mode {name(int(trace.modes[stay.allowed]))} after {trace.times[stay.allowed]:g}"
        raise Forbidden(f"it leaves the invariant of, or may not stay in, {where}")
    if (move := step.move) is not None:
        is_enabled = (
            each is move and on
            for each, on in zip(rules.situation(end.mode).moves, stay.enabled[-1], strict=True)
        )
        if not any(is_enabled):
            raise Forbidden(
                f"the guard of its transition, or the invariant after it, fails in mode {name(end.mode)}"
            )
        if not rules.allows(end, move.transition.choice, tolerance):
            raise Forbidden("the assigned values are outside their limits")
        end = rules.fired(end, move)
    return Leg(start, trajectory, end, bool(stay.is_unsafe[-1]))


def _with_midpoints(trace: Trace) -> Trace:
    """Between two samples on a border, the state may be on either side."""
    times, modes, states, rates, _ = trace
    spans = np.flatnonzero(times[1:] > times[:-1])
    lengths = times[spans + 1] - times[spans]
    # On the cubic that fits the rates. `Cubics` is compiled, and a replay needs no compiled code.
    middles = (states[spans] + states[spans + 1]) / 2 + lengths[:, None] * (
        rates[spans] - rates[spans + 1]
    ) / 8
    columns = (times[spans] + lengths / 2, modes[spans], middles, rates[spans])
    merged = (np.insert(own, spans + 1, more, axis=0) for own, more in zip(trace[:4], columns, strict=True))
    return Trace._make([*merged, None])


def described(rules: Rules, steps: Sequence[Step], legs: Sequence[Leg]) -> list[dict[str, object]]:
    """For a witness. Each has only the picks that mattered."""
    entries = []
    for (picks, duration, move), leg in zip(steps, legs, strict=True):
        assert leg.trajectory.trace is not None
        values = dict(zip(rules.opening.picks, picks.tolist(), strict=True))
        modes = dict.fromkeys(leg.trajectory.trace.modes.tolist())
        rates = [pick for mode in modes for choice in rules.situation(mode).choices for pick in choice.picks]
        forced = [
            each
            for mode in modes
            for own in rules.situation(mode).own
            for each in own.transitions
            if not each.option
        ]
        assigned = [
            pick for each in [*forced, *([move.transition] if move else [])] for pick in each.choice.picks
        ]
        entry: dict[str, object] = {"duration": duration}
        for key, names in zip(_PICKS, (rates, assigned, rules.opening.free_inputs), strict=True):
            entry |= {key: {variable_of(name): values[name] for name in names}} if names else {}
        if move:
            entry["fires"] = dict(move.option.fires)
            entry |= {"label": move.option.label} if move.option.label else {}
            entry["to"] = rules.system.numbering.name(leg.end.mode)
        entries.append(entry)
    return entries


def follow_described(
    rules: Rules, run: Callable[..., Trajectory], start: State, entries: object, tolerance: Tolerance
) -> Iterator[Leg]:
    """As `follow`, for what a witness records."""
    if not (isinstance(entries, Sequence) and entries and all(isinstance(each, Mapping) for each in entries)):
        raise InputError("choices: expected a list of mappings, as a witness has")
    state = rules.opened(start)
    for number, entry in enumerate(entries, 1):
        try:
            step = Step(_picks(rules, state, entry), _number(entry.get("duration"), "duration", 0.0), None)
            leg = _leg(rules, run, state, step, tolerance)
            if "fires" in entry:
                last = step._replace(duration=0.0, move=_move(rules, leg.end.mode, entry))
                leg = leg._replace(end=_leg(rules, run, leg.end, last, tolerance).end)
        except InputError as cause:
            raise Forbidden(f"choice {number}: {cause}") from None
        state = leg.end
        yield leg


def _picks(rules: Rules, state: State, entry: Mapping[str, object]) -> Array:
    """One that the entry leaves out keeps its value."""
    if extra := [key for key in entry if key not in _KEYS]:
        raise InputError(unknown("key", str(extra[0]), _KEYS))
    values = dict(zip(rules.opening.picks, state.x[rules.picks].tolist(), strict=True))
    for key, pick_of in _PICKS.items():
        if not isinstance(given := entry.get(key, {}), Mapping):
            raise InputError(f"{key}: expected numbers by name")
        for name, value in given.items():
            if pick_of(name) not in values:
                raise InputError(f"{key}: the model leaves no choice of {name}")
            values[pick_of(name)] = _number(value, f"{key}.{name}")
    return np.array(list(values.values()))


def _number(value: object, key: str, least: float = -math.inf) -> float:
    if not (isinstance(value, Real) and least <= float(value) and math.isfinite(value)):
        raise InputError(
            f"{key}: expected a finite number{' that is not negative' * (least == 0)}, not {value!r:.40}"
        )
    return float(value)


def _move(rules: Rules, mode: int, entry: Mapping[str, object]) -> Move:
    name = rules.system.numbering.name
    for move in rules.situation(mode).moves:
        label, target = move.option.label, name(rules.target(mode, move))
        if (entry["fires"], entry.get("label", label), entry.get("to", target)) == (
            dict(move.option.fires),
            label,
            target,
        ):
            return move
    raise Forbidden(f"mode {name(mode)} has no such transition, with every automaton that shares its label")
