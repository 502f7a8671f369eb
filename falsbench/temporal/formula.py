"""Formulas of signal temporal logic, as data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from falsbench.formulas.condition import TRUE, Condition, all_of, any_of, atoms, negate
from falsbench.formulas.expression import Expr


class Op(StrEnum):
    COMPARISON = "comparison"
    NOT = "not"
    AND = "and"
    OR = "or"
    IMPLIES = "implies"
    ALWAYS = "always"
    EVENTUALLY = "eventually"
    UNTIL = "until"
    HISTORICALLY = "historically"
    ONCE = "once"
    SINCE = "since"


FUTURE = (Op.ALWAYS, Op.EVENTUALLY, Op.UNTIL)
PAST = (Op.HISTORICALLY, Op.ONCE, Op.SINCE)
# Those that take the least of what they are given. The others take the greatest.
UNIVERSAL = (Op.AND, Op.ALWAYS, Op.HISTORICALLY)


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A formula may be a part of several others, so whatever visits parts remembers those that it saw."""

    op: Op
    text: str  # as the user wrote it
    parts: tuple[Formula, ...] = ()
    condition: Condition = TRUE  # of a comparison, which may be a chain such as 1 < x < 2
    low: float = 0.0  # the bounds of a temporal operator
    high: float = math.inf
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((part.depth for part in self.parts), default=0))

    def __repr__(self) -> str:
        return f"<Formula {self.text}>"

    @cached_property
    def subformulas(self) -> tuple[Formula, ...]:
        """Each once, parts before the whole, and so itself last."""
        return (*dict.fromkeys(each for part in self.parts for each in part.subformulas), self)

    @cached_property
    def compared(self) -> tuple[Expr, ...]:
        """The expressions that it compares with zero."""
        return tuple(dict.fromkeys(atom.expr for each in self.subformulas for atom in atoms(each.condition)))

    @cached_property
    def is_temporal(self) -> bool:
        return self.op in FUTURE + PAST or any(part.is_temporal for part in self.parts)

    @cached_property
    def is_bounded(self) -> bool:
        """Whether all its future operators have bounds."""
        return not any(each.op in FUTURE and each.high == math.inf for each in self.subformulas)

    @cached_property
    def lookahead(self) -> float:
        """How much of the future its value needs. An operator without bounds makes do with what there is."""
        if self.op in FUTURE:
            return self.lookahead_of_parts + (self.high if self.high < math.inf else self.low)
        if self.op in (Op.HISTORICALLY, Op.ONCE):
            return max(0.0, self.lookahead_of_parts - self.low)
        return self.lookahead_of_parts

    @property
    def lookahead_of_parts(self) -> float:
        return max((part.lookahead for part in self.parts), default=0.0)

    @property
    def is_endless(self) -> bool:
        """Whether it asks something of all time, and a finite trace can show that this fails."""
        return self.op is Op.ALWAYS and self.high == math.inf and self.parts[0].is_bounded

    @property
    def invariant(self) -> Condition | None:
        """The condition, if it is `always(CONDITION)`."""
        is_invariant = self.is_endless and self.low == 0 and not self.parts[0].is_temporal
        return self.parts[0].as_condition if is_invariant else None

    @cached_property
    def as_condition(self) -> Condition:
        """Of a formula that is not temporal."""
        parts = [part.as_condition for part in self.parts]
        match self.op:
            case Op.NOT:
                return negate(parts[0])
            case Op.AND:
                return all_of(parts)
            case Op.OR:
                return any_of(parts)
            case Op.IMPLIES:
                return any_of([negate(parts[0]), parts[1]])
        assert self.op is Op.COMPARISON
        return self.condition
