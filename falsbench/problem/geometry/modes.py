"""The modes that a condition allows, and how many transitions away they are. Both go part by part."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.condition import (
    FALSE,
    MAX_ALTERNATIVES,
    Atom,
    all_of,
    alternatives,
    mode_flag,
    rewrite,
)
from falsbench.formulas.expression import Replacer, symbols
from falsbench.model.mode_set import ModeSet
from falsbench.model.product import flag_values
from falsbench.model.system import System
from falsbench.problem.geometry.read_only import read_only


def without_flags(system: System, atoms: tuple[Atom, ...]) -> Iterator[tuple[ModeSet, tuple[Atom, ...]]]:
    """A conjunction as cases, each a set of modes and what a state in them must meet."""
    owners, modes = _owners(system), ModeSet.of_all(system.numbering)
    rest, involved = [], set()
    for atom in atoms:
        read = {owners.get(name) for name in symbols([atom.expr])}
        if len(read) == 1 and (part := next(iter(read))) is not None:
            allowed = [d for d in modes.digits[part] if rewrite(atom, _flags(system, {part: d})) != FALSE]
            modes = modes.with_digits(part, allowed)
        else:
            rest.append(atom)
            involved |= {part for part in read if part is not None}
    if math.prod(len(modes.digits[part]) for part in involved) > MAX_ALTERNATIVES:
        raise InputError(f"a condition depends on more than {MAX_ALTERNATIVES} combinations of modes")
    for digits in product(*(modes.digits[part] for part in sorted(involved))):
        chosen, case = dict(zip(sorted(involved), digits, strict=True)), modes
        for part, digit in chosen.items():
            case = case.with_digits(part, [digit])
        yield from (
            (case, each) for each in alternatives(rewrite(all_of(rest), _flags(system, chosen))) if case
        )


@lru_cache(maxsize=16)
def _owners(system: System) -> dict[str, int]:
    """The part of each flag."""
    return {
        mode_flag(part.name, mode.name).data: k for k, part in enumerate(system.parts) for mode in part.modes
    }


def _flags(system: System, digits: Mapping[int, int]) -> Replacer:
    return Replacer(flag_values([system.parts[part] for part in digits], list(digits.values())))


class Hops:
    """The fewest transitions to a goal, indexed by a mode or by an array of them.

    Where none lead a part there, it counts one more than the most that it needs from elsewhere.
    """

    def __init__(self, system: System, goals: ModeSet) -> None:
        self._numbering, self._tables = system.numbering, {}
        for part, digits in enumerate(goals.digits):
            if len(digits) < (size := system.numbering.sizes[part]):
                hops = _breadth_first(digits, ((b, a) for a, b in _edges(system, part)))
                unknown = max(hops.values(), default=0) + 1
                self._tables[part] = read_only(np.array([hops.get(digit, unknown) for digit in range(size)]))

    def __getitem__(self, modes: Any) -> Any:
        if not self._tables:
            return np.zeros(np.shape(modes), np.int64)[()]
        first, *others = (table[self._numbering.digit(modes, part)] for part, table in self._tables.items())
        return sum(others, first)


hops_to = lru_cache(maxsize=64)(Hops)


def reachable(system: System, starts: ModeSet) -> ModeSet:
    """Where transitions lead from there, whatever their guards."""
    found = (_breadth_first(digits, _edges(system, part)) for part, digits in enumerate(starts.digits))
    return ModeSet(system.numbering, tuple(tuple(sorted(digits)) for digits in found))


def _edges(system: System, part: int) -> Iterator[tuple[int, int]]:
    positions = system.numbering.positions[part]
    for source, mode in enumerate(system.parts[part].modes):
        yield from ((source, positions[each.target]) for each in mode.transitions if each.target)
    for transition in system.automaton.transitions if system.automaton.has_partners else ():
        yield from ((positions[a], positions[b]) for other, a, b in transition.partners if other == part)


def _breadth_first(starts: Sequence[int], edges: Iterable[tuple[int, int]]) -> dict[int, int]:
    """The fewest edges to each node that can be reached."""
    onward = defaultdict(list)
    for source, target in edges:
        onward[source].append(target)
    hops, queue = dict.fromkeys(starts, 0), deque(starts)
    while queue:
        for target in onward[source := queue.popleft()]:
            if target not in hops:
                hops[target] = hops[source] + 1
                queue.append(target)
    return hops
