"""A system run backward in time, as another system."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from falsbench.formulas.calculus import gradient, rate_of
from falsbench.formulas.condition import (
    TRUE,
    Atom,
    Condition,
    all_of,
    any_of,
    atoms,
    compare,
    negate,
    rewrite,
)
from falsbench.formulas.expression import KINKS, ZERO, Expr, add, substitute, symbol, symbols, walk
from falsbench.model.automaton import Mode, Transition
from falsbench.model.core import Core
from falsbench.model.inputs import TIME


def reverse(core: Core, hidden_clock: bool) -> Core:
    """Every trajectory of the result, read backward, is a trajectory of `core`, which must be plain.

    It crosses a transition at the first point where the forward flow could have arrived by it, if the reset
    can be inverted. It ends where one of the mode's own guards would have fired, or at a hidden `t` of 0.
    """
    (part,) = core.parts
    crossings: dict[str | None, list[Transition]] = {mode.name: [] for mode in part.modes}
    for source in part.modes:
        for target, crossing in _crossings_back_into(source):
            crossings[target].append(crossing)
    after_start = compare(symbol(TIME), ">=", 0.0) if hidden_clock else TRUE
    modes = [
        replace(
            mode,
            flow={name: -rate for name, rate in mode.flow.items()},
            invariant=all_of([mode.invariant, after_start]),
            transitions=(*crossings[mode.name], *(Transition(t.guard, None) for t in mode.transitions)),
        )
        for mode in part.modes
    ]
    return replace(core, parts=(replace(part, modes=tuple(modes)),))


def _crossings_back_into(source: Mode) -> Iterator[tuple[str | None, Transition]]:
    for position, transition in enumerate(source.transitions):
        inverse = invert(transition.reset)
        if inverse is None:
            continue
        arrives = any_of(_reaches_border(atom, source) for atom in atoms(transition.guard))
        first = (negate(earlier.guard) for earlier in source.transitions[:position])
        before = all_of([arrives, _closure(transition.guard), _closure(source.invariant), *first])
        guard = rewrite(before, partial(substitute, values=inverse))
        yield transition.target, Transition(guard, source.name, inverse, eager=True)


def _closure(condition: Condition) -> Condition:
    if isinstance(condition, Atom):
        return Atom(condition.expr, ">=") if condition.relation == ">" else condition
    return type(condition)(tuple(map(_closure, condition.parts)))


def _reaches_border(atom: Atom, mode: Mode) -> Condition:
    """Where the flow makes the atom true, which it was not just before."""
    rate = rate_of(atom.expr, mode.flow)
    inward = negate(compare(rate, "==", 0.0)) if atom.relation == "==" else compare(rate, ">", 0.0)
    return all_of([Atom(atom.expr, "=="), inward])


def invert(reset: Mapping[str, Expr]) -> dict[str, Expr] | None:
    """The inverse of a reset that is affine, with a constant regular matrix, in the variables it changes."""
    changed = [name for name, value in reset.items() if value is not symbol(name)]
    if not changed:
        return {}
    slopes = [[gradient(reset[row]).get(column, ZERO) for column in changed] for row in changed]
    jumps = (
        node for node in walk(reset.values()) if node.op in KINKS and set(symbols([node])) & set(changed)
    )
    if any(jumps) or any(slope.op != "const" for row in slopes for slope in row):
        return None
    matrix = np.array([[slope.data for slope in row] for row in slopes])
    if np.linalg.matrix_rank(matrix) < len(changed):
        return None
    at_zero = dict.fromkeys(changed, ZERO)
    shifted = [symbol(name) - substitute(reset[name], at_zero) for name in changed]
    return {
        name: add(weight * value for weight, value in zip(row, shifted, strict=True))
        for name, row in zip(changed, np.linalg.inv(matrix).tolist(), strict=True)
    }
