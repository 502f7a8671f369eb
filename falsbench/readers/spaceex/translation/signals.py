"""Variables that nothing drives: outputs, which an invariant defines, and inputs, which it bounds."""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

from falsbench import limits
from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import Atom, Condition, all_of
from falsbench.formulas.expression import Expr, substitute, symbols
from falsbench.formulas.intervals import Box, Interval, enclose, hull, is_empty
from falsbench.model.inputs import Input
from falsbench.model.strictness import MARGIN
from falsbench.readers.spaceex.algebra import conjuncts, is_bounded, isolate, limits_on, replaced
from falsbench.readers.spaceex.files.places import at


def eliminate(invariant: Condition, free: Collection[str]) -> tuple[dict[str, Expr], Condition]:
    """The free variables that the invariant's equations define, and what remains of it without them."""
    box = enclose(all_of(atom for atom in limits_on(free, invariant) if atom.relation != "==")) or {}
    defined: dict[str, Expr] = {}
    rest = []
    for part in conjuncts(invariant):
        if free and isinstance(part, Atom) and part.relation == "==":
            expr = substitute(part.expr, defined)
            # In `y == x + u`, the one with limits of its own is the input.
            candidates = sorted((n for n in symbols([expr]) if n in free), key=lambda n: is_bounded(box, n))
            solutions = ({name: value} for name in candidates if (value := isolate(expr, name)) is not None)
            if solution := next(solutions, None):
                defined = {name: substitute(value, solution) for name, value in defined.items()} | solution
                continue
        rest.append(part)
    return defined, replaced(all_of(rest), defined)


def input_ranges(invariants: Sequence[Condition], free: Sequence[str]) -> Box:
    """The free variables that some invariant bounds without defining them, each with its widest range."""
    if not free:
        return {}
    distinct = list(dict.fromkeys(invariants))
    reduced = [enclose(eliminate(invariant, free)[1]) or {} for invariant in distinct]
    boxes = reduced + [enclose(invariant) or {} for invariant in distinct]
    return {
        name: _attained(name, hull([box for box in boxes if is_bounded(box, name)])[name], distinct)
        for name in free
        if any(is_bounded(box, name) for box in reduced)
    }


def _attained(name: str, interval: Interval, invariants: Sequence[Condition]) -> Interval:
    """An end that a strict limit leaves out everywhere, as in `0 < u`, is moved in by a margin."""
    limits = [all_of(limits_on([name], invariant)) for invariant in invariants]
    margin = min(MARGIN * max(map(abs, interval)), (interval[1] - interval[0]) / 2)

    def inward(end: float) -> float:
        return margin if all(is_empty(limit, {name: (end, end)}) for limit in limits) else 0.0

    return interval[0] + inward(interval[0]), interval[1] - inward(interval[1])


def implied_limits(invariant: Condition, ranges: Box) -> list[Atom]:
    """The limits on inputs that their whole range meets."""
    return [
        atom
        for atom in limits_on(ranges, invariant)
        if all(_covers(atom, name, ranges[name]) for name in symbols([atom.expr]))
    ]


def _covers(limit: Atom, name: str, interval: Interval) -> bool:
    ends_hold = not any(is_empty(limit, {name: (end, end)}) for end in interval)
    return ends_hold and enclose(limit, {name: interval}) == {name: interval}


def make_inputs(ranges: Box, timings: Mapping[str, Any], horizon: float | None) -> dict[str, Input]:
    """Each input has one piece, unless `timings` gives it `pieces` and perhaps `every`."""
    inputs = {name: Input(interval) for name, interval in ranges.items()}
    for name, timing in timings.items():
        with at(f"inputs.{name}"):
            if name not in ranges:
                raise InputError(unknown("input", str(name), ranges))
            inputs[name] = Input(ranges[name], *_timing(timing, horizon))
    return inputs


def _timing(timing: Any, horizon: float | None) -> tuple[int, float]:
    if not isinstance(timing, Mapping):
        raise InputError("expected `pieces`, and `every` if they do not divide the horizon")
    if extra := [key for key in timing if key not in ("pieces", "every")]:
        raise InputError(unknown("key", str(extra[0]), ("pieces", "every")))
    pieces = timing.get("pieces", 1)
    if pieces not in range(1, limits.MAX_PIECES + 1):
        raise InputError(f"pieces: expected a whole number from 1 to {limits.MAX_PIECES}, not {pieces!r}")
    if pieces == 1:
        return 1, math.inf
    every = timing.get("every", horizon and horizon / pieces)
    if not isinstance(every, Real) or not 0 < float(every) < math.inf:
        raise InputError("every: expected the length of a piece, a positive number")
    return int(pieces), float(every)
