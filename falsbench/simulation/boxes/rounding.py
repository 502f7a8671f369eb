"""How coarsely a black box rounds its answers, as told from the answers themselves."""

import numpy as np

from falsbench.formulas.numeric import Array

# Decimals, and the binary grids of single precision and of converters, as shares of a variable's size.
_DECADES, _OCTAVES = np.arange(10), np.arange(27)
_COARSEST = 0.02  # values that are further apart are those of a counter or a gear, and not rounded
_ON_GRID = 1e-5  # of a spacing
_STRAIGHT = 0.9  # the share of samples in line with their neighbours that makes a variable a clock


def spacings(states: Array, sizes: Array) -> Array:
    """For each column, the coarsest grid on which its largest values lie, or 0 if there is none."""
    found = np.zeros(len(sizes))
    for column, (values, size) in enumerate(zip(np.abs(states.T), sizes, strict=True)):
        for base, powers in ((10.0, _DECADES), (2.0, _OCTAVES)):
            grids = base ** (np.floor(np.log(size) / np.log(base)) - powers)
            # A box that keeps a number of digits has finer grids for smaller values.
            largest = values[values >= grids[0]] if values.max() >= grids[0] else values
            multiples = largest[:, None] / grids
            fits = np.all(np.abs(multiples - np.rint(multiples)) <= _ON_GRID, axis=0)
            found[column] = max(found[column], grids[fits].max(initial=0.0))
    return found


def noise(states: Array, units: Array) -> float:
    """The rounding of these samples, as a share of a variable's size; 0 if they seem exact.

    Constants, clocks and counters lie on a grid without being rounded, and are passed over.
    """
    sizes = np.maximum(np.abs(states).max(axis=0), units)
    grids = spacings(states[1:], sizes) if len(states) > 1 else np.zeros(len(sizes))
    bends = np.abs(np.diff(states, 2, axis=0)) > grids / 2
    is_curved = bends.mean(axis=0) > 1 - _STRAIGHT if len(bends) else states[0] != states[-1]
    return float((grids / sizes)[is_curved & (grids <= _COARSEST * sizes)].max(initial=0.0))
