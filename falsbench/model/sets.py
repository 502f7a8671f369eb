"""Init and Unsafe are unions of regions."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from falsbench.formulas.condition import (
    TRUE,
    Condition,
    all_of,
    any_of,
    compare,
    is_set,
    mode_flag,
    negate,
    rewrite,
)
from falsbench.formulas.expression import Expr, add, symbol
from falsbench.formulas.intervals import Box
from falsbench.temporal.formula import Formula, Op

STAYING_SAFE = "always(not Unsafe)"


@dataclass(frozen=True)
class Ellipsoid:
    """`(x - center)' matrix (x - center) <= 1`, over the named variables."""

    names: tuple[str, ...]
    center: tuple[float, ...]
    matrix: tuple[tuple[float, ...], ...]

    @property
    def condition(self) -> Condition:
        # As a sum of squares, which keeps its precision far from the origin.
        offsets = [symbol(name) - middle for name, middle in zip(self.names, self.center, strict=True)]
        rows = np.linalg.cholesky(np.array(self.matrix)).T.tolist()
        axes = [add(weight * offset for weight, offset in zip(row, offsets, strict=True)) for row in rows]
        return compare(add(axis**2 for axis in axes), "<=", 1.0)


@dataclass(frozen=True)
class Region:
    """The states in `box`, `ellipsoid` and `where` at once. With no mode: in any whose invariant holds."""

    mode: str | None = None
    box: Box = field(default_factory=dict)
    ellipsoid: Ellipsoid | None = None
    where: Condition = TRUE
    modes_of: Mapping[str, str] = field(default_factory=dict)  # the mode of each component that it names

    @cached_property
    def condition(self) -> Condition:
        parts = [self.where, self.ellipsoid.condition if self.ellipsoid else TRUE]
        for name, (low, high) in self.box.items():
            limits = [("==", low)] if low == high else [(">=", low), ("<=", high)]
            parts += [compare(symbol(name), side, limit) for side, limit in limits if math.isfinite(limit)]
        return all_of(parts)

    def flagged(self) -> "Region":
        """The same states, with the modes that it names as conditions on their flags."""
        named = {**self.modes_of, **({} if self.mode is None else {"": self.mode})}
        tests = [is_set(mode_flag(component, mode)) for component, mode in named.items()]
        return replace(self, mode=None, modes_of={}, where=all_of([*tests, self.where]))

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Region":
        return replace(self, where=rewrite(self.where, change))


def staying_out_of(regions: Iterable[Region]) -> Formula:
    """An Unsafe as a requirement."""
    unsafe = any_of(region.flagged().condition for region in regions)
    safe = Formula(Op.COMPARISON, "not Unsafe", condition=negate(unsafe))
    return Formula(Op.ALWAYS, STAYING_SAFE, (safe,))
