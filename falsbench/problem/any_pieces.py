"""Inputs with `pieces: any`. A method says how many pieces it wants, and a scenario has its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from falsbench.errors import InputError
from falsbench.limits import MAX_PIECES, check_count
from falsbench.model.boxes import FmuBox
from falsbench.model.inputs import USUAL_PIECES, Input
from falsbench.model.model import Model
from falsbench.model.shapes import SAME_INSTANT, SHAPES
from falsbench.problem.scenario import Scenario

_LEAST_GAP = 1e-9  # of the horizon, between steps at uneven times
_MOST_KEPT = 16  # models for scenarios


def pieces_wanted(model: Model, method: object) -> int | None:
    """By the method's attribute `pieces`. None if the model leaves it no number to pick."""
    count = sum(signal.has_open_count for signal in model.inputs.values())
    if not count:
        return None
    wanted = getattr(method, "pieces", None)
    if wanted is None:
        return USUAL_PIECES
    if isinstance(wanted, bool) or not isinstance(wanted, int | np.integer) or wanted < 1:
        raise InputError(f"method.pieces: expected a whole number from 1, not {wanted!r:.60}")
    check_count(count * int(wanted), MAX_PIECES, "pieces of inputs")
    return int(wanted)


def in_equal_pieces(model: Model, wanted: int) -> Model:
    """Each input that leaves their number open has so many, or as many as the model can tell apart."""
    inputs = {
        name: _divided(model, signal, wanted) if signal.has_open_count else signal
        for name, signal in model.inputs.items()
    }
    return model if inputs == model.inputs else replace(model, inputs=inputs)


def on_pieces_of(model: Model, scenario: Scenario) -> Model:
    """The model whose inputs have the pieces of this scenario, and leave a method none to pick."""
    own = {
        name: _fitted(signal, len(scenario.inputs.get(name, ())), scenario.input_times.get(name))
        for name, signal in model.inputs.items()
        if signal.has_open_count
    }
    if not own:
        return model
    key, known = tuple(own.values()), model.cache.setdefault("on pieces", {})
    if key not in known:
        check_count(sum(signal.pieces for signal in key), MAX_PIECES, "pieces of inputs")
        if len(known) >= _MOST_KEPT:
            known.clear()
        known[key] = replace(model, inputs={**model.inputs, **own})
    return known[key]


def on_values_of(model: Model, values: Mapping[str, object] | None) -> Model:
    """As `on_pieces_of`, where a list of values stands for as many equal pieces."""
    lists = {
        name: list(each)
        for name, each in (values or {}).items()
        if isinstance(each, list | tuple | np.ndarray) and np.iterable(each) and len(each) > 1
    }
    return on_pieces_of(model, Scenario(None, {}, 0.0, lists)) if lists else model


def pieces_chosen(model: Model, values: Mapping[str, Sequence[float]]) -> dict[str, int]:
    """How many pieces a scenario with these values gives each input that has `pieces: any`."""
    return {
        name: max(len(values[name]) - (SHAPES[signal.shape].degree > 0), 1)
        for name, signal in model.inputs.items()
        if signal.any_pieces and name in values
    }


def _divided(model: Model, signal: Input, wanted: int) -> Input:
    """A piece lasts long enough to reach another of the `values`, and for a box to see it."""
    box, span = model.signal_box, signal.span
    shortest = max(signal.least_change / signal.max_rate, box.step if box else 0.0)
    most = math.floor(span / shortest * (1 + SAME_INSTANT)) if shortest else wanted
    every = span / max(min(wanted, most), 1)
    if isinstance(box, FmuBox) and box.has_fixed_step:
        every = box.step * math.ceil(every / box.step * (1 - SAME_INSTANT))
    return replace(signal, pieces=math.ceil(span / every * (1 - SAME_INSTANT)), every=every)


def _fitted(signal: Input, count: int, times: Sequence[float] | None) -> Input:
    """For so many values at these times. One that cannot have them stays as it is, and refuses them."""
    pieces, fixed = count - (SHAPES[signal.shape].degree > 0), replace(signal, any_pieces=False)
    if pieces < 1:
        return fixed
    if times is None or len(times) < 2:
        return replace(fixed, pieces=pieces, every=signal.span / pieces)
    gaps = np.diff(times)
    if gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-9, atol=0.0):
        return replace(fixed, pieces=pieces, every=float(gaps[0]))
    if signal.shape != "step":
        return fixed
    span = max(signal.span, times[-1])
    gap = _LEAST_GAP * span
    return replace(fixed, pieces=pieces, every=span / pieces, min_gap=gap, slack=span - gap)
