"""The engine's log of jumps between locations, as jumps between modes."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, repeat
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from falsbench.model.automaton import Partner
from falsbench.model.system import System
from falsbench.problem.trajectory import Jump
from falsbench.simulation.taylor.layout import JumpRow
from falsbench.simulation.taylor.tables import dtype_of

Item = TypeVar("Item")
JUMP = dtype_of(JumpRow)
_FIELDS_OF_JUMP = JUMP[list(Jump._fields)]
_as_jump = partial(tuple.__new__, Jump)  # as `Jump._make`, without a call in Python for each


class _Packed(Sequence[Item]):
    """An item for each jump. Most callers never look, and unpacking costs a quarter of a short simulation."""

    __slots__ = ("_packed", "_start", "_system", "_unpacked")

    def __init__(self, system: System, start: int, packed: bytes) -> None:
        self._system, self._start, self._packed = system, start, packed
        self._unpacked: list[Item] | None = None

    @abstractmethod
    def _unpack(self) -> list[Item]: ...

    @property
    def _items(self) -> list[Item]:
        if self._unpacked is None:
            self._unpacked = self._unpack()
        return self._unpacked

    def __len__(self) -> int:
        return len(self._packed) // JUMP.itemsize

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items if self._packed else ())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._items == list(other)

    def __repr__(self) -> str:
        return repr(self._items)

    def _partners(self) -> list[tuple[Partner, ...]]:
        """Of each jump; or nothing, if no transition has any. The log has only the part that leads."""
        if not self._system.automaton.has_partners:
            return []
        modes = [mode for part in self._system.parts for mode in part.modes]
        return [modes[source].transitions[own].partners for _, source, _, own in self._log.tolist()]

    @property
    def _log(self) -> NDArray[np.void]:
        return np.frombuffer(self._packed, JUMP)


class Jumps(_Packed[Jump]):
    __slots__ = ()

    def modes(self) -> NDArray[Any]:
        """At the start, and after each jump."""
        numbering, log = self._system.numbering, self._log
        strides = np.repeat(np.array(numbering.strides, numbering.dtype), numbering.sizes)
        changes = (log["target"] - log["source"]) * strides[log["source"]]
        for position, partners in enumerate(self._partners()):
            for part, source, target in partners:
                own = numbering.positions[part]
                changes[position] += (own[target] - own[source]) * numbering.strides[part]
        return np.cumsum(np.concatenate([np.array([self._start], numbering.dtype), changes]))

    def _unpack(self) -> list[Jump]:
        if len(self._system.parts) == 1:
            return list(map(_as_jump, np.frombuffer(self._packed, _FIELDS_OF_JUMP).tolist()))
        modes = self.modes().tolist()
        return list(map(Jump, self._log["time"].tolist(), modes, modes[1:]))


class Transitions(_Packed[int]):
    __slots__ = ()

    def _unpack(self) -> list[int]:
        """A mode lists those of all parts, so each comes after those of the earlier parts' modes."""
        parts, numbering = self._system.parts, self._system.numbering
        if len(parts) == 1:
            return self._log["transition"].tolist()
        places = [(k, len(mode.transitions)) for k, part in enumerate(parts) for mode in part.modes]
        digits = zip(parts, numbering.digits(self._start), strict=True)
        counts, positions = [len(part.modes[digit].transitions) for part, digit in digits], []
        for (_, _, target, own), partners in zip(
            self._log.tolist(), chain(self._partners(), repeat(())), strict=False
        ):
            part, count = places[target]
            counts[part] = count
            positions.append(sum(counts[:part]) + own)
            for other, _, name in partners:
                counts[other] = len(parts[other].modes[numbering.positions[other][name]].transitions)
        return positions
