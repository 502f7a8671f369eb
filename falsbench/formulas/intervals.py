"""A box around the states that meet a condition, by propagating intervals."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate

from falsbench.formulas.calculus import linear
from falsbench.formulas.condition import And, Atom, Condition, alternatives
from falsbench.formulas.expression import Expr

Interval = tuple[float, float]
Box = Mapping[str, Interval]
EVERYTHING: Interval = (-math.inf, math.inf)
_PASSES = 3
_RANGES = {
    "sin": (-1.0, 1.0),
    "cos": (-1.0, 1.0),
    "tanh": (-1.0, 1.0),
    "step": (0.0, 1.0),
    "switch": (0.0, 1.0),
    "exp": (0, math.inf),
}


def enclose(condition: Condition, within: Box | None = None) -> dict[str, Interval] | None:
    """A box that holds every solution, or None if there is surely none. A name left out is unbounded."""
    return _enclose(condition, dict(within or {}), _PASSES)


def _enclose(condition: Condition, box: dict[str, Interval], passes: int) -> dict[str, Interval] | None:
    """It uses up `box`. Only the outermost conjunction repeats, or the time would explode with depth."""
    if isinstance(condition, Atom):
        greatest = 0.0 if condition.relation == "==" else math.inf
        return box if _narrow(condition.expr, (0.0, greatest), box) else None
    if not isinstance(condition, And):
        boxes = [_enclose(part, dict(box), passes) for part in condition.parts]
        found = [each for each in boxes if each is not None]
        return hull(found) if found else None
    for turn in range(passes):
        before = dict(box) if turn + 1 < passes else None
        for part in condition.parts:
            if (narrowed := _enclose(part, box, 1)) is None:
                return None
            box = narrowed
        if box == before:
            break
    return box


def is_empty(condition: Condition, within: Box | None = None) -> bool:
    """True only if there is surely no solution. Unlike `enclose`, it tells `>` from `>=`."""
    return not any(_may_hold(atoms, within) for atoms in alternatives(condition))


def _may_hold(atoms: tuple[Atom, ...], within: Box | None) -> bool:
    box = enclose(And(atoms), within)
    if box is None:
        return False
    # Limits on each sum of terms, which a box cannot express: x + y >= 1 contradicts x + y <= 0.
    floors: dict[frozenset[tuple[Expr, float]], list[tuple[float, bool]]] = defaultdict(list)
    for atom in atoms:
        weights, offset = linear(atom.expr)
        strict = atom.relation == ">"
        if strict and offset + sum(_scaled(_range(term, box), w)[1] for term, w in weights.items()) <= 0:
            return False
        size = max(map(abs, weights.values()), default=1.0)
        for sign in (1, -1) if atom.relation == "==" else (1,):
            direction = frozenset((term, sign * weight / size) for term, weight in weights.items())
            floors[direction].append((-sign * offset / size, strict))
    for direction, limits in floors.items():
        if opposite := floors.get(frozenset((term, -weight) for term, weight in direction)):
            (low, low_is_strict), (minus_high, high_is_strict) = max(limits), max(opposite)
            if low == -minus_high and (low_is_strict or high_is_strict):
                return False
            if low > -minus_high and not math.isclose(low, -minus_high, rel_tol=1e-12):
                return False
    return True


def hull(boxes: list[dict[str, Interval]]) -> dict[str, Interval]:
    return {
        name: (min(box[name][0] for box in boxes), max(box[name][1] for box in boxes))
        for name in boxes[0]
        if all(name in box for box in boxes)
    }


def _scaled(interval: Interval, factor: float) -> Interval:
    ends = interval[0] * factor, interval[1] * factor
    return min(ends), max(ends)


def is_absolute_value(term: Expr) -> bool:
    if term.op != "mul":
        return False
    return linear(term.args[0]) == ({Expr("step", (term.args[1],)): 2.0}, -1.0)


def _range(term: Expr, box: Box) -> Interval:
    if term.op == "symbol":
        return box.get(term.data, EVERYTHING)
    if (term.op == "pow" and term.data % 2 != 1) or is_absolute_value(term):
        return 0.0, math.inf
    return _RANGES.get(term.op, EVERYTHING)


def _narrow(expr: Expr, target: Interval, box: dict[str, Interval]) -> bool:
    """Shrink the box to where `expr` can lie in `target`. False if it cannot."""
    weights, offset = linear(expr)
    ranges = [_scaled(_range(term, box), weight) for term, weight in weights.items()]

    # Sums round, and 0.1 + 0.2 <= 0.3 must not count as impossible.
    figures = (offset, *target, *(end for interval in ranges for end in interval))
    rounding = 1e-12 * max(abs(figure) for figure in figures if math.isfinite(figure))

    def sums_of_others(end: int) -> list[float]:
        ends = [interval[end] for interval in ranges]
        before, after = accumulate(ends, initial=offset), list(accumulate(reversed(ends), initial=0.0))
        return [left + right for left, right in zip(before, reversed(after[:-1]), strict=False)]

    for (term, weight), least, most in zip(
        weights.items(), sums_of_others(0), sums_of_others(1), strict=True
    ):
        low, high = sorted(((target[0] - most) / weight, (target[1] - least) / weight))
        known = _range(term, box)
        if max(low - known[1], known[0] - high) > rounding / abs(weight):
            return False
        low, high = (min(max(end, known[0]), known[1]) + 0.0 for end in (low, high))
        if not _narrow_term(term, (low, high), box):
            return False
    return bool(weights) or target[0] <= offset <= target[1]


def _narrow_term(term: Expr, target: Interval, box: dict[str, Interval]) -> bool:
    if term.op == "symbol":
        box[term.data] = target
    elif is_absolute_value(term):
        return _narrow(term.args[1], (-target[1], target[1]), box)
    elif term.op == "pow" and term.data >= 0.5 and term.data % 2 != 1 and target[1] < 1e100:
        reach = target[1] ** (1 / term.data)
        return _narrow(term.args[0], (-reach, reach), box)
    return True
