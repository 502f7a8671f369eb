"""A model, restated so that a method can search it. Each run of the new model is one of the old."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.condition import negate
from falsbench.limits import MAX_PIECES, check_count
from falsbench.model.automaton import Requirement
from falsbench.model.inputs import TIME
from falsbench.model.model import Model
from falsbench.model.opening import require_no_delay
from falsbench.model.sets import STAYING_SAFE, Region, staying_out_of
from falsbench.model.shapes import SHAPES
from falsbench.model.steering import steered
from falsbench.problem.any_pieces import in_equal_pieces, on_pieces_of, pieces_wanted
from falsbench.problem.scenario import Scenario
from falsbench.temporal.formula import Op


def formulated(model: Model, method: object) -> Model:
    """For a method, by what its flags say that it takes. The same one each time."""
    takes_formulas = getattr(method, "takes_requirements", False)
    takes_endless = getattr(method, "takes_endless_inputs", False)
    is_set = bool(model.unsafe) and not model.has_endless_inputs
    has_choices = model.leaves_choices and model.searches_choices
    if has_choices:
        require_no_delay(model)
    needs_steering = has_choices and not (getattr(method, "makes_choices", False) and is_set)
    span = _span(model, getattr(method, "T", None))
    pieces = pieces_wanted(model, method)
    key = takes_formulas, takes_endless, needs_steering, span, pieces
    known = model.cache.setdefault("formulated", {})
    if key not in known:
        restated = in_equal_pieces(model, pieces) if pieces else model
        if model.unsafe and not is_set:  # the geometry of a set knows only starts of one size
            safe = Requirement(STAYING_SAFE, staying_out_of(model.unsafe), is_endless=True)
            restated = replace(restated, requirement=safe, unsafe=())
        if model.has_endless_inputs and (not takes_endless or (needs_steering and span)):
            restated = _until(restated, span)
        if not (takes_formulas or restated.unsafe):
            restated = _with_set(restated)
        if needs_steering:
            restated = steered(restated, span)
        known[key] = model if restated is model else replace(restated, origin=model)
    return known[key]


def for_replay(model: Model, scenario: Scenario) -> Model:
    """With the scenario's pieces, where the model allows any.

    Choices are followed on vectors of one size, so with those, endless inputs get just the scenario's values.
    """
    model = on_pieces_of(model, scenario)
    if not (scenario.choices and model.has_endless_inputs):
        return model
    return _with_values(model, {name: np.size(scenario.inputs.get(name, 0.0)) for name in model.inputs})


def _span(model: Model, time_bound: object) -> float | None:
    """The time in which a method looks for a violation, if anything limits that."""
    if isinstance(time_bound, int | float):
        return float(time_bound)
    if model.requirement and model.requirement.formula.is_bounded:
        return min(model.horizon or math.inf, model.requirement.formula.lookahead)
    return model.horizon


def _until(model: Model, span: float | None) -> Model:
    if span is None:
        raise InputError(
            "it searches a finite number of values, and an input has pieces: .inf. Give model.horizon=, or"
            " use guided; a method of your own that searches ever more has takes_endless_inputs = True"
        )
    counts = {name: each.count_until(span) for name, each in model.inputs.items() if each.is_endless}
    check_count(sum(counts.values()), MAX_PIECES, f"pieces of inputs up to time {span:g}")
    finite = _with_values(model, counts)
    is_invariant = model.requirement and model.requirement.is_endless and not model.is_sealed
    return _with_set(finite) if is_invariant else finite


def _with_values(model: Model, counts: Mapping[str, int]) -> Model:
    """Each endless input has so many values, and then keeps the last."""
    inputs = dict(model.inputs)
    for name, signal in model.inputs.items():
        if signal.is_endless:
            pieces = counts[name] - (SHAPES[signal.shape].degree > 0)
            inputs[name] = replace(signal, pieces=max(pieces, 1), is_endless=False)
    return replace(model, inputs=inputs)


def _with_set(model: Model) -> Model:
    """`always[a, b](CONDITION)` is an Unsafe with the time in it. Any other requirement stays as it is."""
    if model.requirement is None or model.is_sealed:
        return model
    formula = model.requirement.formula
    if model.assumed_of_outputs:  # the meter sees to that before it accepts a witness
        formula = formula.parts[1]
    if formula.op is not Op.ALWAYS or formula.parts[0].is_temporal:
        return model
    last = formula.high if model.requirement.is_endless else min(formula.high, model.horizon or math.inf)
    window = {TIME: (formula.low, last)} if formula.low > 0 or last < math.inf else {}
    return replace(model, unsafe=(Region(box=window, where=negate(formula.parts[0].as_condition)),))
