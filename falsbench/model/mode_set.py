"""Sets of modes, stated for each component apart, since their combinations may be too many to list."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice, product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from falsbench.model.product import Numbering

_LISTED = 64  # combinations of the components' modes


@dataclass(frozen=True)
class ModeSet:
    """The modes in which each part of the system has one of its `digits`, which rise."""

    numbering: Numbering
    digits: tuple[tuple[int, ...], ...]

    @classmethod
    def of_all(cls, numbering: Numbering) -> "ModeSet":
        return cls(numbering, tuple(tuple(range(size)) for size in numbering.sizes))

    @classmethod
    def of_one(cls, numbering: Numbering, mode: int) -> "ModeSet":
        return cls(numbering, tuple((digit,) for digit in numbering.digits(mode)))

    @classmethod
    def around(cls, numbering: Numbering, sets: Sequence["ModeSet"]) -> "ModeSet":
        """The least one that holds all of these."""
        parts = range(len(numbering.sizes))
        return cls(
            numbering, tuple(tuple(sorted({d for each in sets for d in each.digits[k]})) for k in parts)
        )

    @property
    def count(self) -> int:
        return math.prod(map(len, self.digits))

    def __bool__(self) -> bool:
        return all(self.digits)

    def __contains__(self, mode: int) -> bool:
        return all(table[self.numbering.digit(mode, part)] for part, table in self._tables)

    def __and__(self, other: "ModeSet") -> "ModeSet":
        pairs = zip(self.digits, other.digits, strict=True)
        return replace(self, digits=tuple(tuple(sorted({*own} & {*others})) for own, others in pairs))

    def mask(self, modes: ArrayLike) -> NDArray[np.bool_]:
        """Whether each of these is in the set."""
        numbers = np.asarray(modes, self.numbering.dtype)
        inside = np.ones(len(numbers), bool)
        for part, table in self._tables:
            inside &= table[self.numbering.digit(numbers, part)]
        return inside

    def with_digits(self, part: int, digits: Iterable[int]) -> "ModeSet":
        return replace(self, digits=(*self.digits[:part], tuple(digits), *self.digits[part + 1 :]))

    def listed(self, usual: int) -> list[int]:
        """All, or, if components make them many, those that differ from `usual` in the fewest parts."""
        most = max(_LISTED, 1 + sum(map(len, self.digits)))
        return sorted(map(self.numbering.number, islice(self._outward_from(usual), most))) if self else []

    def _outward_from(self, usual: int) -> Iterator[list[int]]:
        pairs = zip(self.numbering.digits(usual), self.digits, strict=True)
        center = [digit if digit in own else own[0] for digit, own in pairs]
        others = {k: [d for d in own if d != center[k]] for k, own in enumerate(self.digits) if len(own) > 1}
        for count in range(len(others) + 1):
            for parts in combinations(others, count):
                for digits in product(*(others[part] for part in parts)):
                    changed = dict(zip(parts, digits, strict=True))
                    yield [changed.get(part, digit) for part, digit in enumerate(center)]

    @cached_property
    def _tables(self) -> list[tuple[int, NDArray[np.bool_]]]:
        """For each part that the set restricts, whether it allows each digit."""
        return [
            (part, np.isin(np.arange(size), digits))
            for part, (size, digits) in enumerate(zip(self.numbering.sizes, self.digits, strict=True))
            if len(digits) < size
        ]
