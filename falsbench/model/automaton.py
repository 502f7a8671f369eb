"""A hybrid automaton as its author states it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from falsbench.formulas.condition import TRUE, Condition
from falsbench.formulas.expression import Expr
from falsbench.formulas.intervals import Box
from falsbench.model.inputs import Input
from falsbench.model.sets import Region


@dataclass(frozen=True)
class Transition:
    guard: Condition
    target: str | None  # None ends the trajectory; only a reversed system has such transitions
    reset: Mapping[str, Expr] = field(default_factory=dict)
    eager: bool = False  # fires on its border even on entering the mode; only in a reversed system
    origin: Hashable = None  # in a product of automata: the parts' transitions that it is made of

    @property
    def identity(self) -> Hashable:
        """The same for the copies of one transition in several modes."""
        return (self.guard, frozenset(self.reset.items())) if self.origin is None else self.origin


@dataclass(frozen=True)
class Mode:
    name: str
    flow: Mapping[str, Expr]
    invariant: Condition = TRUE
    transitions: tuple[Transition, ...] = ()
    bounds: Box = field(default_factory=dict)
    timeless: bool = False  # no time may pass: a trajectory jumps at once or ends


@dataclass(frozen=True, eq=False, repr=False)
class Automaton:
    """Expressions name variables, inputs and `t`; the values of parameters are already in them."""

    name: str
    variables: tuple[str, ...]
    modes: Mapping[str, Mode]
    init: tuple[Region, ...]
    unsafe: tuple[Region, ...] = ()
    inputs: Mapping[str, Input] = field(default_factory=dict)
    bounds: Box = field(default_factory=dict)
