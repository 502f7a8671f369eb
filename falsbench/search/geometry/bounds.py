"""Where to sample states between Init and Unsafe, and the size of each coordinate there."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from falsbench.formulas.condition import atoms
from falsbench.formulas.intervals import Box, enclose
from falsbench.formulas.numeric import Array
from falsbench.model.system import State, System
from falsbench.search.geometry.read_only import read_only
from falsbench.search.geometry.sets import corners
from falsbench.search.problem import Problem
from falsbench.simulation.meter import Meter
from falsbench.simulation.trajectory import Status

_TRIALS = 4  # trajectories from Init that show where the system goes
_GUESSES = 6  # at the length of a trial
_TRIAL_LENGTH = 10.0  # in units of the time that a variable needs to move by its own size
_PADDING = 0.25  # of an inferred range, on each side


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


def sampling_boxes(problem: Problem, simulator: Meter, rng: np.random.Generator) -> Boxes:
    """A finite box per mode. It simulates only if the invariants and `bounds` leave an end open."""
    stated = _stated_boxes(problem.system)
    if np.isfinite(stated).all():
        return stated
    return fill_ends(stated, *_inferred_box(problem, simulator, rng))


def boxes_around(problem: Problem, sizes: Array) -> Boxes:
    """As `sampling_boxes`, with no simulation: an open end lies `sizes` away from the middle of Init."""
    middle = np.mean(problem.init_box(problem.init[0]), axis=0)
    return fill_ends(_stated_boxes(problem.system), middle - sizes, middle + sizes)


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


@lru_cache(maxsize=16)
def stated_scale(problem: Problem) -> Array:
    """As `scale_of`, from the model's own figures alone, for a method that needs no sampling boxes."""
    figures = _figures(problem)
    boxes = fill_ends(_stated_boxes(problem.system), np.nanmin(figures, axis=0), np.nanmax(figures, axis=0))
    return read_only(scale_of(problem.system, boxes))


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
def _stated_boxes(system: System) -> Boxes:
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


def _inferred_box(problem: Problem, simulator: Meter, rng: np.random.Generator) -> tuple[Array, Array]:
    """Around every figure that the model mentions, and a few trajectories from Init."""
    seen = _figures(problem)
    length = _trial_length(problem, simulator, rng, np.nanmax(np.abs(seen), axis=0))
    trials = [_trial_run(simulator, problem.sample_init(rng), length)[0] for _ in range(_TRIALS)]
    seen = np.vstack([seen, *trials])
    low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
    return low - _PADDING * (high - low), high + _PADDING * (high - low)


def _figures(problem: Problem) -> Array:
    """Rows of the values that the model mentions for each coordinate, filled up with NaN."""
    boxes = [*map(problem.init_box, problem.init), *((piece.low, piece.high) for piece in problem.unsafe)]
    figures = np.vstack([_limits(problem.system), *boxes])
    return np.where(np.isfinite(figures), figures, np.nan)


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


def _trial_length(problem: Problem, simulator: Meter, rng: np.random.Generator, stated: Array) -> float:
    """Long enough for the fastest variable to cover its size several times.

    A variable with no `stated` size takes the one that it reaches, which may call for a longer run.
    """
    start, length, count = problem.sample_init(rng), 0.0, len(problem.system.variables)
    for _ in range(_GUESSES):
        states, rates = _trial_run(simulator, start, length)
        size = np.where(stated > 0, stated, np.maximum(np.abs(states).max(axis=0, initial=0.0), 1.0))
        speed = float((np.abs(rates) / size)[:, :count].max(initial=0.0))
        before, length = length, _TRIAL_LENGTH / (speed or 1.0)
        if length < 2 * before:
            return max(length, before)
    return length


def _trial_run(simulator: Meter, start: State, length: float) -> tuple[Array, Array]:
    """States and rates along one trajectory."""
    run = simulator.run(start, length, trace=True)
    assert run.trace is not None
    # The last stretch before a blow-up says nothing about where the system usually is.
    kept = run.trace.times <= (run.time / 2 if run.status is Status.DIVERGED else run.time)
    kept &= np.isfinite(run.trace.states + run.trace.rates).all(axis=1)
    return run.trace.states[kept], run.trace.rates[kept]
