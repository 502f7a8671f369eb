"""Segments across the guards, which give the first path of finite cost."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.model.condition import Atom, Condition, all_of, alternatives
from falsbench.model.system import System
from falsbench.search.bounds import Boxes
from falsbench.search.graph import Arc
from falsbench.search.sampling import sites_within
from falsbench.search.sets import Piece, pieces_in_mode
from falsbench.simulation.meter import Meter
from falsbench.simulation.trajectory import Status

_ATTEMPTS = 12  # at finding a point of a guard where the flow takes the transition


class _Border(NamedTuple):
    source: int
    target: int
    faces: list[Piece]


def guard_arcs(
    simulator: Meter, rng: np.random.Generator, boxes: Boxes, length: float, modes: Collection[int]
) -> Iterator[Arc]:
    """For each transition between `modes`, a segment from `length` before a jump to `length` after it."""
    borders = [b for b in _borders(simulator.system) if b.source in modes and b.target in modes]
    sites, first = sites_within([face for border in borders for face in border.faces], boxes), 0
    for source, target, faces in borders:
        turn = int(rng.integers(len(faces))) if len(faces) > 1 else 0
        for attempt in range(_ATTEMPTS):
            if (point := sites.random(first + (turn + attempt) % len(faces), rng)) is None:
                continue
            # A jump takes no time, so the last attempt crosses even into a mode that is soon left.
            after = simulator.run(point, length if attempt < _ATTEMPTS - 1 else 0.0)
            if after.status is Status.DONE and after.jumps and after.jumps[0][1:] == (source, target):
                before = simulator.run(point, -length) if simulator.reversible else None
                if before is not None and before.status is Status.DONE:
                    yield Arc(before.end, before.time + after.time, after.end)
                else:
                    yield Arc(point, after.time, after.end)
                break
        first += len(faces)


@lru_cache(maxsize=16)
def _borders(system: System) -> list[_Border]:
    return [
        _Border(source, system.mode_index[transition.target], faces)
        for source, mode in enumerate(system.modes)
        for transition in mode.transitions
        if transition.target is not None and (faces := _faces(system, source, transition.guard))
    ]


def _faces(system: System, mode: int, guard: Condition) -> list[Piece]:
    """Where a trajectory can first meet the guard: one comparison is tight and the others hold."""
    faces = []
    for atoms in alternatives(guard):
        tight = [all_of([Atom(atom.expr, "=="), *atoms]) for atom in atoms] or [guard]
        found = [face for condition in tight for face in pieces_in_mode(system, mode, condition)]
        # A face with fewer dimensions than another is only an edge of it.
        sizes = [np.count_nonzero(face.low < face.high) for face in found]
        faces += [face for face, size in zip(found, sizes, strict=True) if size == max(sizes)]
    return faces
