"""A model whose open choices are made by further inputs, so that any method can search them."""

import math
from dataclasses import replace

from falsbench.formulas.condition import Atom, Condition, all_of, any_of, compare, negate, replace_atoms
from falsbench.formulas.expression import symbol
from falsbench.formulas.intervals import EVERYTHING, Interval, enclose, hull, is_empty
from falsbench.model.automaton import Component, Mode, Transition
from falsbench.model.choice import NO_CHOICE, closed_sides
from falsbench.model.inputs import Input
from falsbench.model.model import Model

PIECES = 6  # of each of these inputs
_BEYOND = 10.0  # times the size of its other end, or of 1: how far a pick goes where it has no limit
# A trigger lies between 0 and 1. Below the first of these values an optional transition fires as early as it
# can, and above the second only where the invariant ends. Between them, each has a range of its own.
_EARLY, _LATE = 0.25, 0.5
_ALL_TRIGGERS = "triggers()"  # a constant that can make all fire early, so that such runs stay likely


def steered(model: Model, span: float | None) -> Model:
    """Each pick is an input, and each automaton with optional transitions has a *trigger* for those.

    These inputs vary over the `span` of time, and are constant without one.
    """
    timing = Input((0.0, 1.0), PIECES, span / PIECES) if span else Input((0.0, 1.0))
    inputs = dict(model.inputs)
    for name in model.free_inputs:
        if not inputs[name].varies:
            inputs[name] = replace(timing, range=inputs[name].range)
    inputs |= {pick: replace(timing, range=ends) for pick, ends in _ranges_of_picks(model).items()}
    parts = []
    for part in model.parts:
        has_trigger = any(map(_has_freedom, part.modes))
        if has_trigger:  # a line between its values can cross a threshold at any time
            inputs[_trigger(part)] = replace(timing, shape="linear" if span else "step")
            inputs[_ALL_TRIGGERS] = Input((0.0, 1.0))
        parts.append(replace(part, modes=tuple(_steered_mode(mode, part) for mode in part.modes)))
    if inputs == model.inputs:
        return model
    return replace(
        model,
        inputs=inputs,
        flow={**model.flow, **model.choice.values},
        choice=NO_CHOICE,
        modes={mode.name: mode for mode in parts[0].modes} if model.modes else {},
        components=tuple(parts[bool(model.modes) :]),
        searches_choices=False,
        is_steered=True,
    )


def _trigger(part: Component) -> str:
    return f"trigger({part.name})"


def _ranges_of_picks(model: Model) -> dict[str, Interval]:
    """Wide enough for every mode. The limits that apply at the time clip a pick."""
    boxes: dict[str, list[dict[str, Interval]]] = {}
    for choice in model.choices:
        box = enclose(choice.limits, model.bounds) or {}
        for pick in choice.picks:
            boxes.setdefault(pick, []).append({pick: _finite(box.get(pick, EVERYTHING))})
    return {pick: hull(own)[pick] for pick, own in boxes.items()}


def _finite(ends: Interval) -> Interval:
    far = _BEYOND * max([1.0, *(abs(end) for end in ends if math.isfinite(end))])
    return max(ends[0], -far), min(ends[1], far)


def _has_freedom(mode: Mode) -> bool:
    """Whether a run could go on in another way than by its first transition that is enabled."""
    optional = [each for each in mode.transitions if _may_wait(each)]
    inside = replace_atoms(mode.invariant, _interior)
    guards = [each.option.guard for each in optional if each.option]
    return len(set(guards)) < len(guards) or not all(is_empty(all_of([each, inside])) for each in guards)


def _may_wait(transition: Transition) -> bool:
    return transition.option is not None and not transition.eager


def _steered_mode(mode: Mode, part: Component) -> Mode:
    trigger, transitions = symbol(_trigger(part)), []
    optional = [each for each in mode.transitions if _may_wait(each)] if _has_freedom(mode) else []
    must_leave = replace_atoms(negate(mode.invariant), _closure)
    for transition in mode.transitions:
        guard = transition.guard
        if transition in optional and not mode.timeless:
            width = (_LATE - _EARLY) / len(optional)
            low = _EARLY + optional.index(transition) * width
            alone = all_of([compare(trigger, ">=", low), compare(trigger, "<=", low + width)])
            late = all_of([compare(trigger, ">=", _LATE), must_leave])
            early = any_of(compare(each, "<=", _EARLY) for each in (trigger, symbol(_ALL_TRIGGERS)))
            guard = all_of([guard, any_of([early, alone, late])])
        if transition.option:  # a simulation would fire a strict guard on its border, where a choice may not
            guard = all_of([guard, replace_atoms(transition.option.guard, _tightened)])
        reset = {**transition.reset, **transition.choice.values}
        origin = transition.identity
        transitions.append(replace(transition, guard=guard, reset=reset, choice=NO_CHOICE, origin=origin))
    flow = {**mode.flow, **mode.choice.values}
    return replace(mode, flow=flow, transitions=tuple(transitions), choice=NO_CHOICE)


def _tightened(atom: Atom) -> Condition:
    """A strict comparison holds with a margin."""
    return compare(closed_sides(atom)[0], ">=", 0.0) if atom.relation == ">" else atom


def _interior(atom: Atom) -> Condition:
    return Atom(atom.expr, ">") if atom.relation == ">=" else atom


def _closure(atom: Atom) -> Condition:
    return Atom(atom.expr, ">=") if atom.relation == ">" else atom
