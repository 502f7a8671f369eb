"""The new states of the global phase."""

from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import count

import numpy as np

from falsbench.formulas.condition import TRUE
from falsbench.formulas.numeric import Array
from falsbench.model.mode_set import ModeSet
from falsbench.model.system import State, System
from falsbench.search.geometry.bounds import Boxes, fill_ends, overlap
from falsbench.search.geometry.read_only import ReadOnlyList
from falsbench.search.geometry.sets import Piece, pieces, pieces_in_mode, split_by_mode
from falsbench.search.problem import Problem

SOURCES = ("modes", "space", "init", "unsafe")
SEQUENCES = ("random", "sobol")
_EVEN_SHARE = 0.1  # of the draws goes to all sites alike, so that a flat one is not left out


class Sites:
    """The places where states are drawn. A site is a piece that names a mode, with a finite box in it."""

    def __init__(self, parts: Sequence[Piece], boxes: Boxes) -> None:
        self.parts, self.boxes = ReadOnlyList(parts), boxes.shared()
        self.modes = ReadOnlyList(map(_mode_of, parts))

    def __len__(self) -> int:
        return len(self.parts)

    def pick(self, fraction: float) -> int:
        """The site at this fraction of their joint volume."""
        return bisect(self._dividers, fraction)

    @cached_property
    def _dividers(self) -> list[float]:
        widths = self.boxes.high - self.boxes.low
        dimensions = np.count_nonzero(widths, axis=1)
        logarithms = np.log(np.where(widths > 0, widths, 1.0)).sum(axis=1)
        logarithms[dimensions < dimensions.max()] = -np.inf
        volumes = np.exp(logarithms - logarithms.max())
        shares = (1 - _EVEN_SHARE) * volumes / volumes.sum() + _EVEN_SHARE / len(self)
        return np.cumsum(shares)[:-1].tolist()

    def random(self, site: int, rng: np.random.Generator) -> State | None:
        x = self.parts[site].sample_within(rng, self.boxes.low[site], self.boxes.high[site])
        return None if x is None else State(self.modes[site], x)

    def at(self, site: int, unit: Array) -> State | None:
        """The state for a point of the unit cube."""
        x = self.parts[site].point(unit, self.boxes.low[site], self.boxes.high[site])
        return None if x is None else State(self.modes[site], x)


def _mode_of(part: Piece) -> int:
    assert part.mode is not None
    return part.mode


def _enclosing(parts: Sequence[Piece], size: int) -> Boxes:
    return Boxes(
        np.array([part.low for part in parts]).reshape(-1, size),
        np.array([part.high for part in parts]).reshape(-1, size),
    )


def sites_within(parts: Sequence[Piece], boxes: Boxes) -> Sites:
    """The pieces, cut down to the sampling boxes of their modes."""
    wanted = boxes.of_modes([_mode_of(part) for part in parts])
    return Sites(parts, overlap(_enclosing(parts, boxes.low.shape[1]), wanted))


@lru_cache(maxsize=16)
def init_sites(problem: Problem) -> Sites:
    found = [(part, problem.init_box(piece)) for piece in problem.init for part in split_by_mode([piece])]
    parts = [part for part, _ in found]
    wanted = Boxes(*np.array([box for _, box in found]).transpose(1, 0, 2))
    return Sites(parts, overlap(_enclosing(parts, len(problem.system.coordinates)), wanted))


def unsafe_sites(system: System, boxes: Boxes) -> Sites:
    """The sampling boxes only supply the ends that Unsafe lacks."""
    parts = _unsafe_parts(system)
    enclosing = _enclosing(parts, len(system.coordinates))
    return Sites(parts, fill_ends(enclosing, *boxes.of_modes([_mode_of(part) for part in parts])))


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
