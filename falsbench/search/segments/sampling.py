"""The new states of the global phase."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count

import numpy as np

from falsbench.formulas.condition import TRUE
from falsbench.model.mode_set import ModeSet
from falsbench.model.system import State, System
from falsbench.problem.geometry.bounds import Boxes, fill_ends, overlap
from falsbench.problem.geometry.read_only import ReadOnlyList
from falsbench.problem.geometry.sets import Piece, pieces, pieces_in_mode, split_by_mode
from falsbench.problem.geometry.sites import Sites, enclosing, mode_of

SOURCES = ("modes", "space", "init", "unsafe")
SEQUENCES = ("random", "sobol")


def sites_within(parts: Sequence[Piece], boxes: Boxes) -> Sites:
    """The pieces, cut down to the sampling boxes of their modes."""
    wanted = boxes.of_modes([mode_of(part) for part in parts])
    return Sites(parts, overlap(enclosing(parts, boxes.low.shape[1]), wanted))


def unsafe_sites(system: System, boxes: Boxes) -> Sites:
    """The sampling boxes only supply the ends that Unsafe lacks."""
    parts = _unsafe_parts(system)
    around = enclosing(parts, len(system.coordinates))
    return Sites(parts, fill_ends(around, *boxes.of_modes([mode_of(part) for part in parts])))


@lru_cache(maxsize=16)
def _unsafe_parts(system: System) -> list[Piece]:
    return split_by_mode(pieces(system, system.unsafe))


@lru_cache(maxsize=16)
def sampled_modes(system: System) -> list[int]:
    """All. Where components make them many, those of Init and Unsafe and the ones nearest to the start."""
    modes = ModeSet.of_all(system.numbering).listed(system.usual_mode)
    if len(modes) < system.numbering.count:
        modes += [mode for piece in pieces(system, system.init + system.unsafe) for mode in piece.modes]
    return ReadOnlyList(sorted(set(modes)))


@lru_cache(maxsize=16)
def invariant_parts(system: System) -> list[Piece]:
    return ReadOnlyList(part for mode in sampled_modes(system) for part in pieces_in_mode(system, mode, TRUE))


def rounds(
    sites: Sites, everywhere: bool, sequence: str, rng: np.random.Generator
) -> Iterator[Iterable[State | None]]:
    """Endless rounds of one new state, or of one at every site. None is a draw that found no state.

    A long round draws its states only as they are taken, so that the caller can watch the time.
    """
    if not sites:
        return ([None] for _ in count())
    if sequence == "sobol":
        return _sobol_rounds(sites, everywhere)
    if everywhere:
        return ((sites.random(site, rng) for site in range(len(sites))) for _ in count())
    return ([sites.random(sites.pick(rng.random()), rng)] for _ in count())


def _sobol_rounds(sites: Sites, everywhere: bool) -> Iterator[Iterable[State | None]]:
    """Every site gets the whole sequence: each k-th point alone would not be dense."""
    from scipy.stats.qmc import Sobol

    sequence = Sobol(sites.boxes.low.shape[1], scramble=False).fast_forward(1)  # the first is a corner
    while True:
        unit = sequence.random(1)[0]
        states = (sites.at(site, unit) for site in range(len(sites)))
        yield from [states] if everywhere else ([state] for state in states)
