"""What a user should know before trusting a search of a model, whatever reader it came from."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.condition import all_of
from falsbench.formulas.intervals import enclose, is_empty
from falsbench.model.model import Model
from falsbench.model.shapes import SAME_INSTANT
from falsbench.model.system import State, System
from falsbench.problem.geometry.modes import reachable
from falsbench.problem.geometry.sets import Piece, corners, pieces, pieces_in_mode
from falsbench.problem.problem import Problem, problem_of
from falsbench.readers.document.regions import listed
from falsbench.sweep.case import Kind, Note

# A set may have thousands of parts. These are hints, and must not delay a run.
_PARTS_TRIED, _POINTS_TRIED = 50, 3


def notes_on(model: Model, problem: Problem | None) -> list[Note]:
    """`problem` is None for a model with nothing to search."""
    limits = [*_on_inputs(model), *(_on_init(problem) if problem else ())]
    warnings: list[str] = []
    with suppress(InputError):  # too many alternatives to look through
        warnings += _on_unsafe(problem) if problem and model.unsafe else _on_requirement(model)
    if problem and model.unsafe and not (warnings or model.black_box or _may_lead_there(problem)):
        warnings.append("No transitions lead from a mode of Init to one of Unsafe, so no search can succeed.")
    if problem and (unmet := problem.space.unmet):
        warnings.append(f"No scenario seems to meet what is assumed: {unmet}.")
    readings = [*model.notes, *_on_choices(model)]
    texts = {Kind.READING: readings, Kind.LIMIT: limits, Kind.WARNING: warnings}
    return [Note(kind, text) for kind, own in texts.items() for text in own]


def notes_on_search(model: Model) -> tuple[Note, ...]:
    """Made once for all the searches of a model."""
    if "notes" not in model.cache:
        model.cache["notes"] = notes_on(model, problem_of(model))
    return tuple(model.cache["notes"])


def searched_names(model: Model) -> list[str]:
    """What a search varies: the uncertain constants, then the variables that Init leaves open, and inputs."""
    init = pieces(model.system, model.system.init)
    variables = [
        name
        for k, name in enumerate(model.variables)
        if len({end[k] for piece in init for end in (piece.low, piece.high)}) > 1
    ]
    inputs = [name for name, signal in model.inputs.items() if signal.range[0] < signal.range[1]]
    return sorted(variables, key=lambda name: name not in model.uncertain) + inputs


def _on_requirement(model: Model) -> Iterator[str]:
    if not (model.requirement and model.horizon) or model.requirement.is_endless:
        return
    if (needed := model.requirement.formula.lookahead) > model.horizon * (1 + SAME_INSTANT):
        yield (
            f"The requirement looks up to time {needed:g}, but simulations end at the horizon,"
            f" {model.horizon:g}. Only a violation that is certain by then can be found."
        )


def _on_inputs(model: Model) -> Iterator[str]:
    free = {
        name: signal
        for name, signal in model.inputs.items()
        if signal.range[0] < signal.range[1] and not (name in model.free_inputs and model.searches_choices)
    }
    for name, base in ((name, signal.base) for name, signal in model.inputs.items() if signal.base):
        if base.times[0] > 0 or base.times[-1] < (model.horizon or 0.0):
            span = f"from time {base.times[0]:g} to {base.times[-1]:g}"
            yield f"The recording of {name} lasts only {span}. Outside that it keeps its nearest value."
    if chosen := [name for name, signal in free.items() if signal.has_open_count]:
        yield f"These inputs may have any pieces, but a method tries only its own: {listed(chosen)}."
        free = {name: signal for name, signal in free.items() if name not in chosen}
    if constant := [name for name, signal in free.items() if signal.pieces == 1 and not signal.is_endless]:
        yield (
            f"Inputs of one piece are held constant, so signals that vary are not searched:"
            f" {listed(constant)}. Set model.inputs.{constant[0]}.pieces= and .every= to let one vary."
        )
    if stepped := [
        f"{name} every {signal.every:g}"
        + ("" if signal.is_endless else f" until time {signal.every * (signal.pieces - 1):g}")
        for name, signal in free.items()
        if (signal.pieces > 1 or signal.is_endless) and not signal.min_gap
    ]:
        yield f"Inputs change only at fixed times, and other signals are not searched: {listed(stepped)}."


def _on_choices(model: Model) -> Iterator[str]:
    usual = "each transition fires as early as it can, and a value within limits is in their middle"
    if model.leaves_choices and model.searches_choices:
        yield f"The choices that this model leaves open are searched too. With model.choices=false, {usual}."
    elif model.leaves_choices:
        yield f"The choices that this model leaves open are never searched with model.choices=false: {usual}."


def _on_init(problem: Problem) -> Iterator[str]:
    """Where Init leaves a variable open, `bounds` decide where starts are sampled."""
    system, cut = problem.system, {}
    for piece in problem.init:
        stated = dict(zip(system.coordinates, zip(piece.low, piece.high, strict=True), strict=True))
        for name, low, high in zip(system.coordinates, *problem.init_box(piece), strict=True):
            if not np.isfinite(stated[name]).all() and any(
                not np.isfinite((enclose(system.modes[mode].invariant, stated) or stated)[name]).all()
                for mode in piece.modes
            ):
                cut[name] = f"{name} in [{low:g}, {high:g}]"
    if cut:
        yield f"Init is unbounded, and starts are sampled only from {listed(cut.values())}."


def _on_unsafe(problem: Problem) -> Iterator[str]:
    system = problem.system
    parts = (
        all_of([piece.condition, system.modes[mode].invariant])
        for piece in problem.unsafe
        for mode in piece.modes
    )
    tried = list(islice(parts, _PARTS_TRIED))
    # That sampling finds no state in a set is no evidence, so this warning rests on bounds alone.
    lists_all_modes = all(len(piece.modes) == piece.mode_set.count for piece in problem.unsafe)
    is_outside = len(tried) < _PARTS_TRIED and lists_all_modes and all(map(is_empty, tried))
    if is_outside or all(is_empty(region.condition) for region in system.automaton.unsafe):
        yield "Unsafe is empty: no state meets it within its mode's invariant, so no search can succeed."
    for state in _states(system, islice(_overlaps(problem), _PARTS_TRIED)):
        if system.contains(system.init, state) and system.contains(system.unsafe, state):
            values = listed(f"{name}={x:.6g}" for name, x in system.describe(state)["state"].items())
            yield (
                f"Init meets Unsafe, for example at {values} in mode {system.modes[state.mode].name}."
                " Such a start is a counterexample at time 0, whatever the system does."
            )
            return


def _may_lead_there(problem: Problem) -> bool:
    """Judged by the graph of the modes alone."""
    reached = [reachable(problem.system, piece.mode_set) for piece in problem.init]
    return any(modes & piece.mode_set for modes in reached for piece in problem.unsafe)


def _overlaps(problem: Problem) -> Iterator[Piece]:
    for start in problem.init:
        for goal in problem.unsafe:
            if np.all(np.maximum(start.low, goal.low) <= np.minimum(start.high, goal.high)):
                both = all_of([start.condition, goal.condition])
                for mode in (start.mode_set & goal.mode_set).listed(problem.system.usual_mode):
                    yield from pieces_in_mode(problem.system, mode, both, like=start)


def _states(system: System, parts: Iterable[Piece]) -> Iterator[State]:
    """Some that are likely to be in these parts, each of which names its mode."""
    rng = np.random.default_rng(0)
    low, high = corners(system.bounds, system.coordinates)
    is_bounded = np.isfinite(high - low)
    around = np.where(is_bounded, low, -system.units), np.where(is_bounded, high, system.units)
    for part in parts:
        for _ in range(_POINTS_TRIED):
            with np.errstate(all="ignore"):
                x = part.sample(rng, *around)
            if x is not None and part.mode is not None:
                yield State(part.mode, x)
