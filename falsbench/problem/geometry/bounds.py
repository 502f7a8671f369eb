"""Where to sample states between Init and Unsafe, and the size of each coordinate there."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.formulas.condition import atoms
from falsbench.formulas.intervals import Box, enclose
from falsbench.formulas.numeric import Array
from falsbench.model.system import System
from falsbench.problem.geometry.read_only import read_only
from falsbench.problem.geometry.sets import Piece, corners


class Boxes(NamedTuple):
    """One box a row."""

    low: Array
    high: Array

    def shared(self) -> "Boxes":
        """The same, made read-only for a cache."""
        return Boxes(read_only(self.low), read_only(self.high))

    def of_modes(self, modes: Sequence[int]) -> "Boxes":
        """From boxes per mode. With components, these go by the mode of the first part alone."""
        rows = [mode % len(self.low) for mode in modes]
        return Boxes(self.low[rows], self.high[rows])


def decade(size: Array) -> Array:
    """The power of ten at or below."""
    return np.power(10.0, np.floor(np.log10(size) + 1e-9))


def scale_of(system: System, boxes: Boxes) -> Array:
    """The unit of each coordinate: the power of ten at or below its usual range within a mode.

    Rounding leaves a model alone whose variables are all of about size one.
    """
    widths = boxes.high - boxes.low
    usual = np.median(widths, axis=0)
    usual = np.where(usual > 0, usual, boxes.high.max(axis=0) - boxes.low.min(axis=0))
    return decade(np.where(usual > 0, usual, np.maximum(np.abs(boxes.high[0]), system.units)))


def stated_scale(system: System, init: Iterable[tuple[Array, Array]], unsafe: Iterable[Piece]) -> Array:
    """As `scale_of`, from the model's own figures alone, for a method that needs no sampling boxes."""
    stated = figures(system, init, unsafe)
    return scale_of(
        system, fill_ends(stated_boxes(system), np.nanmin(stated, axis=0), np.nanmax(stated, axis=0))
    )


def overlap(firm: Boxes, wanted: Boxes) -> Boxes:
    """The part of `firm` in `wanted`; where they do not meet, its nearest part of the same width."""
    width = wanted.high - wanted.low
    with np.errstate(invalid="ignore"):
        low = np.where(wanted.low > firm.high, firm.high - width, wanted.low)
        high = np.where(wanted.high < firm.low, firm.low + width, wanted.high)
    return Boxes(np.maximum(firm.low, low), np.minimum(firm.high, high))


def fill_ends(boxes: Boxes, low: Array, high: Array) -> Boxes:
    """Take each missing end from the given finite box, or a width away if that would leave no room."""
    spare_low = np.where(low < boxes.high, low, boxes.high - (high - low))
    spare_high = np.where(high > boxes.low, high, boxes.low + (high - low))
    return Boxes(
        np.where(np.isfinite(boxes.low), boxes.low, spare_low),
        np.where(np.isfinite(boxes.high), boxes.high, spare_high),
    )


@lru_cache(maxsize=16)
def invariant_boxes(system: System) -> Boxes:
    """Per mode, a box that no trajectory from Init leaves."""
    low, high = _per_mode(system, [[enclose(each) or {} for each in part] for part in system.invariants])
    if system.clock is not None:
        low[:, system.clock] = np.clip(0.0, low[:, system.clock], high[:, system.clock])
    return Boxes(low, high).shared()


@lru_cache(maxsize=16)
def stated_boxes(system: System) -> Boxes:
    bounds = [[{**system.bounds, **mode.bounds} for mode in part.modes] for part in system.parts]
    return overlap(invariant_boxes(system), _per_mode(system, bounds)).shared()


def _per_mode(system: System, boxes: Sequence[Sequence[Box]]) -> Boxes:
    """The box of each mode of the first part, cut down to the box around those of each other part."""
    (low, high), *others = (
        np.array([corners(box, system.coordinates) for box in part]).transpose(1, 0, 2) for part in boxes
    )
    for lows, highs in others:
        low, high = overlap(Boxes(low, high), Boxes(lows.min(axis=0), highs.max(axis=0)))
    return Boxes(low, high)


def figures(system: System, init: Iterable[tuple[Array, Array]], unsafe: Iterable[Piece]) -> Array:
    """Rows of the values that the model mentions for each coordinate, filled up with NaN."""
    rows = np.vstack([_limits(system), *init, *((piece.low, piece.high) for piece in unsafe)])
    return np.where(np.isfinite(rows), rows, np.nan)


@lru_cache(maxsize=16)
def _limits(system: System) -> Array:
    """Rows of the values with which conditions compare the coordinates, and infinite elsewhere."""
    compared = dict.fromkeys(atom for condition in system.conditions() for atom in atoms(condition))
    ends = [end for atom in compared for end in corners(enclose(atom) or {}, system.coordinates)]
    limits = np.array(ends).reshape(-1, len(system.coordinates))
    for name, signal in system.inputs.items():
        if system.clock is not None and f"{name}[1]" in system.coordinates:
            last_change = np.full(len(system.coordinates), np.inf)
            last_change[system.clock] = signal.pieces * signal.every
            limits = np.vstack([limits, last_change])
    return read_only(limits)
