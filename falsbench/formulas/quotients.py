"""Quotients of exponentials, in a form that stays finite where both of them overflow."""

import math

from falsbench.formulas.calculus import linear, simplified
from falsbench.formulas.expression import ONE, ZERO, Expr, add, apply


def quotient(top: Expr, bottom: Expr) -> Expr:
    """`top / bottom`, but `exp(x) / (1 + exp(x))` becomes `1 / (exp(-x) + 1)`, and so do its like."""
    is_power = bottom.op == "pow" and bottom.data >= 1
    base, exponent = (bottom.args[0], bottom.data) if is_power else (bottom, 1)
    exponentials = _exponentials(base)
    if not exponentials:
        return top / bottom
    weights, offset = linear(top)
    parts, is_rewritten = [offset / bottom], False
    for term, weight in weights.items():
        factors = _factors(term)
        common = next((each for each in factors if each.op == "exp" and each.args[0] in exponentials), None)
        if common is None:
            parts.append(weight * term / bottom)
            continue
        factors.remove(common)
        (shift,), is_rewritten = common.args, True
        cancelled = add(w * apply("exp", simplified(x - shift)) for x, w in exponentials.items())
        parts.append(math.prod(factors, start=weight * ONE) / cancelled / base ** (exponent - 1))
    return add(parts) if is_rewritten else top / bottom


def _exponentials(expr: Expr) -> dict[Expr, float]:
    """The weights by exponent, if it is a sum of several positive multiples of exponentials or of 1."""
    weights, offset = linear(expr)
    if offset < 0 or any(term.op != "exp" or weight < 0 for term, weight in weights.items()):
        return {}
    exponentials = {term.args[0]: weight for term, weight in weights.items()}
    if offset:
        exponentials[ZERO] = offset
    return exponentials if len(exponentials) > 1 else {}


def _factors(term: Expr) -> list[Expr]:
    return [factor for arg in term.args for factor in _factors(arg)] if term.op == "mul" else [term]
