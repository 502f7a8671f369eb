"""Segments across the guards, which give the first path of finite cost."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.formulas.condition import Atom, Condition, all_of, alternatives
from falsbench.model.system import State, System
from falsbench.problem.geometry.bounds import Boxes
from falsbench.problem.geometry.sets import Piece, pieces_in_mode
from falsbench.problem.geometry.sites import Sites
from falsbench.problem.trajectory import Status
from falsbench.search.segments.graph import Arc
from falsbench.search.segments.sampling import sampled_modes, sites_within

_ATTEMPTS = 12  # at finding a point of a guard where the flow takes the transition


class _Border(NamedTuple):
    source: int
    target: int
    guard: Condition


def guard_arcs(
    simulator: Meter, rng: np.random.Generator, boxes: Boxes, length: float, modes: Collection[int]
) -> Iterator[Arc]:
    """For each transition between `modes`, a segment from `length` before a jump to `length` after it."""
    borders = [b for b in _borders(simulator.system) if b.source in modes and b.target in modes]
    for border in borders:
        simulator.check_time()
        faces = sites_within(_faces(simulator.system, border.source, border.guard), boxes)
        arc = _cross(simulator, border, _points(faces, rng), length)
        if arc is None:
            # No flow leads in, or on for long. Yet a state within the guard jumps at once, and in no time.
            within = sites_within(pieces_in_mode(simulator.system, border.source, border.guard), boxes)
            arc = _cross(simulator, border, _points(within, rng), 0.0)
        if arc is not None:
            yield arc


def _points(sites: Sites, rng: np.random.Generator) -> Iterator[State]:
    for _ in range(_ATTEMPTS if sites else 0):
        if point := sites.random(int(rng.integers(len(sites))) if len(sites) > 1 else 0, rng):
            yield point


def _cross(simulator: Meter, border: _Border, points: Iterable[State], length: float) -> Arc | None:
    for point in points:
        after = simulator.run(point, length)
        if after.status is Status.DONE and after.jumps and after.jumps[0].target == border.target:
            before = simulator.run(point, -length) if length and simulator.reversible else None
            if before is not None and before.status is Status.DONE:
                return Arc(before.end, before.time + after.time, after.end)
            return Arc(point, after.time, after.end)
    return None


@lru_cache(maxsize=16)
def _borders(system: System) -> list[_Border]:
    return [
        _Border(source, system.mode_index[jump.target], jump.guard)
        for source in sampled_modes(system)
        for jump in system.modes[source].transitions
        if jump.target is not None
    ]


@lru_cache(maxsize=1 << 14)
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
