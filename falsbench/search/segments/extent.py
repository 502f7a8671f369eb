"""Where a system's states lie, for the methods that draw states from all of its space."""

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.problem.geometry.bounds import Boxes, figures, fill_ends, stated_boxes
from falsbench.problem.problem import Problem
from falsbench.problem.trajectory import Status

_TRIALS = 4  # trajectories from Init that show where the system goes
_GUESSES = 6  # at the length of a trial
_TRIAL_LENGTH = 10.0  # in units of the time that a variable needs to move by its own size
_PADDING = 0.25  # of an inferred range, on each side


def sampling_boxes(problem: Problem, simulator: Meter, rng: np.random.Generator) -> Boxes:
    """A finite box per mode. It simulates only if the invariants and `bounds` leave an end open."""
    stated = stated_boxes(problem.system)
    if np.isfinite(stated).all():
        return stated
    return fill_ends(stated, *_inferred_box(problem, simulator, rng))


def boxes_around(problem: Problem, sizes: Array) -> Boxes:
    """As `sampling_boxes`, with no simulation: an open end lies `sizes` away from the middle of Init."""
    middle = np.mean(problem.init_box(problem.init[0]), axis=0)
    return fill_ends(stated_boxes(problem.system), middle - sizes, middle + sizes)


def _inferred_box(problem: Problem, simulator: Meter, rng: np.random.Generator) -> tuple[Array, Array]:
    """Around every figure that the model mentions, and a few trajectories from Init."""
    seen = figures(problem.system, map(problem.init_box, problem.init), problem.unsafe)
    length = _trial_length(problem, simulator, rng, np.nanmax(np.abs(seen), axis=0))
    trials = [_trial_run(simulator, problem.sample_init(rng), length)[0] for _ in range(_TRIALS)]
    seen = np.vstack([seen, *trials])
    low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
    return low - _PADDING * (high - low), high + _PADDING * (high - low)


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
    kept = run.trace.times <= (run.time / 2 if run.status in (Status.DIVERGED, Status.GAVE_UP) else run.time)
    kept &= np.isfinite(run.trace.states + run.trace.rates).all(axis=1)
    return run.trace.states[kept], run.trace.rates[kept]
