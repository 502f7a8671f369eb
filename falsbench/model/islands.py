"""A core of many parts, split into smaller ones that can each be simulated alone.

An island holds all that its members read, so nothing outside it affects it. What several read, such as an
input or a common surrounding, is in each of them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from falsbench.formulas.condition import Condition, atoms, mode_flag
from falsbench.formulas.expression import Expr, symbols
from falsbench.model.automaton import Component
from falsbench.model.core import Core

Member = str | int | tuple[str, int]  # a row by its name, a part by its position, a timer, or Unsafe

_UNSAFE = ("unsafe", 0)
_LEAST_PARTS = 8  # with fewer, the fixed cost of an event outweighs that of the parts which it leaves alone
_MOST_COPIES = 3  # all islands together have at most so many times the members of the whole


class Island(NamedTuple):
    core: Core
    rows: list[int]  # of the whole core, as are the positions of its parts
    parts: list[int]


def islands_of(core: Core, watches_unsafe: bool) -> list[Island]:
    """There are none if a split would gain nothing. Only the first has Unsafe."""
    # A mode in which no time may pass makes other parts jump from their borders.
    has_timeless = any(mode.timeless for part in core.parts for mode in part.modes)
    if len(core.parts) < 2 * _LEAST_PARTS or core.delays or has_timeless:
        return []
    reads = _reads(core, watches_unsafe)
    common = [*core.names[core.inputs[0].first :]] if core.inputs else []
    common += [] if core.clock is None else [core.names[core.clock]]
    groups, room = [_reached([*common, _UNSAFE], reads, set())], _MOST_COPIES * len(reads)
    own_parts, seen = _count_parts(groups[0]), set(groups[0])
    for root in _roots(reads):
        if not (new := _reached([root], reads, seen)):
            continue
        if own_parts >= _LEAST_PARTS and _count_parts(new):
            groups.append(_reached(common, reads, set()))
            own_parts = 0
        added = _reached([root], reads, groups[-1])
        groups[-1] |= added
        own_parts, room = own_parts + _count_parts(new), room - len(added)
        seen |= new
        if room < 0:
            return []
    return [_island(core, group) for group in groups] if len(groups) > 1 else []


def _count_parts(members: Iterable[Member]) -> int:
    return sum(isinstance(member, int) for member in members)


def _reads(core: Core, watches_unsafe: bool) -> dict[Member, list[Member]]:
    """For each member, those that it cannot do without. One that sets a row and that row need each other."""
    assert core.flow is not None
    owners = {
        mode_flag(part.name, mode.name).data: k for k, part in enumerate(core.parts) for mode in part.modes
    }
    reads: dict[Member, list[Member]] = defaultdict(list)

    def read(member: Member, exprs: Iterable[Expr] = (), conditions: Iterable[Condition] = ()) -> None:
        compared = (atom.expr for condition in conditions for atom in atoms(condition))
        reads[member] += [owners.get(name, name) for name in symbols([*exprs, *compared])]

    def tie(member: Member, others: Iterable[Member]) -> None:
        for other in others:
            reads[member].append(other)
            reads[other].append(member)

    for position, part in enumerate(core.parts):
        read(position, conditions=[mode.invariant for mode in part.modes])
        for transition in (each for mode in part.modes for each in mode.transitions):
            read(position, transition.reset.values(), [transition.guard])
            tie(position, [*transition.reset, *(partner.part for partner in transition.partners)])
    for position, timer in enumerate(core.timers):
        read(("timer", position), timer.reset.values())
        tie(("timer", position), timer.reset if timer.part is None else [timer.part])
        tie(("timer", position), [] if timer.alarm is None else [core.names[timer.alarm]])
    for name, rate in core.flow.items():
        read(name, [rate])
    read(_UNSAFE, conditions=[core.unsafe_in(None)] if watches_unsafe else [])
    return dict(reads)


def _reached(
    starts: Iterable[Member], reads: Mapping[Member, list[Member]], known: set[Member]
) -> set[Member]:
    found, waiting = set[Member](), list(starts)
    while waiting:
        if (member := waiting.pop()) not in found and member not in known:
            found.add(member)
            waiting += reads[member]
    return found


def _roots(reads: Mapping[Member, list[Member]]) -> Iterator[Member]:
    """Members from which all are reached. None of them is reached from a later one."""
    roots, seen = [], set[Member]()
    for member in reads:
        if member not in seen:
            roots.append(member)
            seen |= _reached([member], reads, seen)
    return reversed(roots)


def _island(core: Core, members: set[Member]) -> Island:
    assert core.flow is not None
    rows = [row for row, name in enumerate(core.names) if name in members]
    parts = sorted(member for member in members if isinstance(member, int))
    row_of, part_of = ({whole: own for own, whole in enumerate(each)} for each in (rows, parts))
    names = tuple(core.names[row] for row in rows)
    own = Core(
        names=names,
        units=core.units[rows],
        parts=tuple(_renumbered(core.parts[part], part_of) for part in parts),
        unsafe=core.unsafe if _UNSAFE in members else (),
        definitions={},
        inputs=tuple(signal._replace(first=row_of[signal.first]) for signal in core.inputs),
        clock=None if core.clock is None else row_of[core.clock],
        flow={name: core.flow[name] for name in names},
        timers=tuple(
            timer._replace(
                part=None if timer.part is None else part_of[timer.part],
                alarm=None if timer.alarm is None else row_of[timer.alarm],
            )
            for position, timer in enumerate(core.timers)
            if ("timer", position) in members
        ),
        needs_first_tick=core.needs_first_tick,
    )
    return Island(own, rows, parts)


def _renumbered(part: Component, part_of: Mapping[int, int]) -> Component:
    modes = []
    for mode in part.modes:
        transitions = [
            replace(each, partners=tuple(other._replace(part=part_of[other.part]) for other in each.partners))
            for each in mode.transitions
        ]
        modes.append(replace(mode, transitions=tuple(transitions)))
    return replace(part, modes=tuple(modes))
