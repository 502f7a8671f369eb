"""Comparisons taken apart at their kinks: `abs(x) > 1` is `x > 1 or -x > 1`, and each of those is linear."""

from functools import partial

import numpy as np

from falsbench.formulas.calculus import linear, simplified
from falsbench.formulas.condition import Atom, Condition, all_of, any_of, compare, replace_atoms
from falsbench.formulas.expression import ONE, ZERO, Expr, Replacer, walk

_MOST_KINKS = 3  # one after another, each of which doubles the branches
_ROUNDING = 1e-12


def branches(atom: Atom, kinks: int = _MOST_KINKS) -> Condition:
    """The same condition, in which `abs`, `min` and `max` have given way to `and` and `or`."""
    if atom.relation == "==" or not kinks:
        return atom
    for kink in reversed([node for node in walk([atom.expr]) if node.op == "step"]):
        below, above = (simplified(Replacer({kink: side})(atom.expr)) for side in (ZERO, ONE))
        # Where they differ by a multiple of the kink's own argument, the whole is the greater or the less.
        if ratio := _ratio(above - below, kink.args[0]):
            either = (any_of if ratio > 0 else all_of)(
                compare(side, atom.relation, 0) for side in (below, above)
            )
            return replace_atoms(either, partial(branches, kinks=kinks - 1))
    return atom


def _ratio(multiple: Expr, expr: Expr) -> float:
    """0 if it is no multiple."""
    weights, own = linear(multiple).weights, linear(expr).weights
    ratio = next((weights.get(term, 0.0) / weight for term, weight in own.items()), 0.0)
    rest = linear(multiple - ratio * expr)
    is_multiple = np.allclose([rest.offset, *rest.weights.values()], 0.0, atol=_ROUNDING * abs(ratio))
    return ratio if is_multiple else 0.0
