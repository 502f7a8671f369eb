"""A hybrid automaton as its author states it. Readers build one; `system.py` prepares it for simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from falsbench.model.condition import TRUE, Condition, all_of, compare
from falsbench.model.expression import Expr, add, symbol
from falsbench.model.intervals import Box, Interval

if TYPE_CHECKING:
    from falsbench.model.system import System

TIME = "t"


@dataclass(frozen=True)
class Transition:
    guard: Condition
    target: str | None  # None ends the trajectory; only a reversed system has such transitions
    reset: Mapping[str, Expr] = field(default_factory=dict)
    eager: bool = False  # fires on its border even on entering the mode; only in a reversed system


@dataclass(frozen=True)
class Mode:
    name: str
    flow: Mapping[str, Expr]
    invariant: Condition = TRUE
    transitions: tuple[Transition, ...] = ()
    bounds: Box = field(default_factory=dict)
    timeless: bool = False  # no time may pass: a trajectory jumps at once or ends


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

    @cached_property
    def condition(self) -> Condition:
        parts = [self.where, self.ellipsoid.condition if self.ellipsoid else TRUE]
        for name, (low, high) in self.box.items():
            limits = [("==", low)] if low == high else [(">=", low), ("<=", high)]
            parts += [compare(symbol(name), side, limit) for side, limit in limits if math.isfinite(limit)]
        return all_of(parts)


@dataclass(frozen=True)
class Input:
    """A signal that is constant on `pieces` spans of length `every`, and then keeps its last value."""

    range: Interval
    pieces: int = 1
    every: float = math.inf


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Expressions name variables, inputs and `t`; the values of parameters are already in them."""

    name: str
    variables: tuple[str, ...]
    modes: Mapping[str, Mode]
    init: tuple[Region, ...]
    unsafe: tuple[Region, ...] = ()
    inputs: Mapping[str, Input] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    bounds: Box = field(default_factory=dict)
    horizon: float | None = None
    description: str = ""
    notes: tuple[str, ...] = ()  # what `check` should tell the user about how the model was read
    integrator: str = "auto"
    uncertain: Box = field(default_factory=dict)  # the variables that stand for uncertain constants
    black_box: Callable[..., Any] | None = None  # simulates in place of flows and transitions
    drift: Mapping[tuple[int, int], tuple[float, float]] | None = None  # a navigation grid, for figures only

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.variables)} variables, {len(self.modes)} modes>"

    def __getstate__(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    @cached_property
    def cache(self) -> dict[str, Any]:
        """What other packages derive from the model and keep for as long as it lives, in this process."""
        return {}

    @cached_property
    def system(self) -> System:
        from falsbench.model.system import close

        return close(self)
