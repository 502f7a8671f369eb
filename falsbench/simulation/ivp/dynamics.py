"""A mode as numeric functions, cut at the kinks of `step` into branches that are smooth."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from falsbench.formulas.calculus import gradient, linear
from falsbench.formulas.condition import FALSE, Condition, all_of, atoms, holds
from falsbench.formulas.expression import Expr, add, const, substitute, symbol, walk
from falsbench.formulas.numeric import BORDER, Array, Function
from falsbench.model.system import System

# Derivatives along the flow swell with each order. Past these limits they count as zero.
_MAX_ORDER = 12
_MAX_NODES = 2000
_BELL_FOOT = 7.3


class Dynamics:
    """The `watched` expressions are the arguments of the mode's kinks, then what its conditions compare."""

    def __init__(self, system: System, index: int, watch_unsafe: bool) -> None:
        self.system, self.mode = system, system.modes[index]
        mode = self.mode
        self.unsafe = (
            all_of([system.in_mode(system.unsafe, index), mode.invariant]) if watch_unsafe else FALSE
        )
        conditions = [*(transition.guard for transition in mode.transitions), mode.invariant, self.unsafe]
        compared = [atom.expr for condition in conditions for atom in atoms(condition)]
        flow = [mode.flow[name] for name in system.coordinates]
        # A reset must see the same piece of an input as the guard that fired it.
        in_resets = _steps(expr for transition in mode.transitions for expr in transition.reset.values())
        self.kinks = _steps([*flow, *compared, *(s for s in in_resets if linear(s.args[0]).is_affine)])
        self.flow = Function(flow, system.coordinates)
        # A narrow bell is flat to the last digit between samples, but its exponent tells where it rises.
        bells = [node.args[0] + _BELL_FOOT for node in walk(compared) if node.op == "exp"]
        watched = dict.fromkeys([*(kink.args[0] for kink in self.kinks), *compared, *bells])
        self.watched = Function(watched, system.coordinates)
        self.row = {expr: row for row, expr in enumerate(self.watched.exprs)}
        self._branch = lru_cache(maxsize=256)(lambda taken: Branch(self, taken))

    def branch(self, sides: Array) -> "Branch":
        """The branch on which the watched expressions have these signs."""
        return self._branch(tuple((sides[: len(self.kinks)] >= 0).tolist()))

    def holds(self, condition: Condition, signs: Array) -> bool:
        return holds(condition, lambda expr: signs[self.row[expr]])


class Branch:
    """The mode with each `step` held at 0 or 1, so that an integrator may run past the kink."""

    def __init__(self, dynamics: Dynamics, taken: tuple[bool, ...]) -> None:
        self._dynamics, self._names = dynamics, dynamics.system.coordinates
        self.taken = taken
        self._held = dict(zip(dynamics.kinks, map(const, taken), strict=True))
        self.units = dynamics.system.units
        self.flow, self.watched = self._smooth(dynamics.flow), self._smooth(dynamics.watched)
        self._resets: dict[int, Function] = {}
        self._derivatives: dict[Expr, Function] = {}

    def rate(self, x: Array) -> Array:
        return self._evaluate(self.flow, self._dynamics.flow, x)

    def rate_jacobian(self, x: Array) -> Array:
        return _finite(self.flow.jacobian(x))

    def fastest_decay(self, x: Array) -> float:
        return self._affine_decay if self.flow.is_affine else _fastest_decay(self.rate_jacobian(x))

    @cached_property
    def _affine_decay(self) -> float:
        return _fastest_decay(self.flow.matrix)

    def values(self, x: Array) -> Array:
        return self._evaluate(self.watched, self._dynamics.watched, x)

    def band(self, x: Array, blur: Array | float = 0.0) -> Array:
        """How near to zero each watched value counts as on its border, if `x` is known to within `blur`."""
        return self._band(self.watched, x, blur)

    def reset(self, position: int) -> Function:
        """The whole state after the transition at this position in the mode's list."""
        if position not in self._resets:
            changes = self._dynamics.mode.transitions[position].reset
            exprs = [changes.get(name, symbol(name)) for name in self._names]
            self._resets[position] = Function(_hold(exprs, self._held), self._names)
        return self._resets[position]

    def heading(self, row: int, x: Array, depth: float = 0.0) -> float:
        """The side to which the flow takes a watched value from its border; 0 if it stays there.

        The first non-zero derivative tells, unless the value turns round before it is `depth` deep.
        """
        expr = self.watched.exprs[row]
        for order in range(1, (2 if self.has_calls else _MAX_ORDER) + 1):
            derivative = self._along_flow(expr)
            expr, value = derivative.exprs[0], float(derivative(x)[0])
            if abs(value) > self._band(derivative, x)[0]:
                bend = float(self._along_flow(expr)(x)[0]) if order == 1 and depth else 0.0
                return float(np.sign(bend if value * value < 2 * abs(bend) * depth < np.inf else value))
            if expr.op == "const" or np.isnan(value) or sum(1 for _ in walk([expr])) > _MAX_NODES:
                break
        return 0.0

    def crosses(self, row: int, x: Array) -> bool:
        """Whether a watched value passes through its border, and does not merely graze it."""
        derivative = self._along_flow(self.watched.exprs[row])
        rate, bend = float(derivative(x)[0]), float(self._along_flow(derivative.exprs[0])(x)[0])
        return abs(rate) > self._band(derivative, x)[0] and not rate**2 < 2 * abs(bend) * self.band(x)[row]

    @cached_property
    def has_calls(self) -> bool:
        """Python functions are differentiated by differences, which are noise beyond the second order."""
        return any(node.op == "call" for node in walk(self.flow.exprs + self.watched.exprs))

    def _along_flow(self, expr: Expr) -> Function:
        if expr not in self._derivatives:
            flow = dict(zip(self._names, self.flow.exprs, strict=True))
            weights, offset = linear(add(slope * flow[name] for name, slope in gradient(expr).items()))
            derivative = add([*(weight * term for term, weight in weights.items()), offset])
            self._derivatives[expr] = Function([derivative], self._names)
        return self._derivatives[expr]

    def _band(self, function: Function, x: Array, blur: Array | float = 0.0) -> Array:
        play = BORDER * np.maximum(np.abs(x), self.units) + blur
        if function.is_affine:
            return play @ np.abs(function.matrix).T
        return (np.abs(_finite(function.jacobian(x))) @ play[..., None])[..., 0]

    def _smooth(self, function: Function) -> Function:
        return Function(_hold(function.exprs, self._held), self._names) if self._held else function

    def _evaluate(self, smooth: Function, exact: Function, x: Array) -> Array:
        """A branch such as that of `sqrt(abs(x))` has no value past its kink; the mode itself has."""
        values = smooth(x)
        if self._held and np.isnan(values).any():
            return np.where(np.isnan(values), exact(x), values)
        return values


def _fastest_decay(jacobian: Array) -> float:
    return float(-np.linalg.eigvals(jacobian).real.min())


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _steps(exprs: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(exprs) if node.op == "step"]


def _hold(exprs: Iterable[Expr], held: Mapping[Expr, Expr]) -> list[Expr]:
    """The expressions with some nodes replaced by constants, and folded."""
    exprs = list(exprs)
    # Only symbols can be substituted, so each node first becomes one, under a name that no variable can have.
    marks = {node: f" {position}" for position, node in enumerate(held)}
    marked: dict[Expr, Expr] = {}
    for node in walk(exprs):
        args = tuple(marked[arg] for arg in node.args)
        marked[node] = symbol(marks[node]) if node in marks else Expr(node.op, args, node.data)
    values = {marks[node]: value for node, value in held.items()}
    return [substitute(marked[expr], values) for expr in exprs]
