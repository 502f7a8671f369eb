"""The compiled loops over a box's samples. Their arrays must be contiguous, and their times never fall.

Times that differ by at most the share `near` are one instant.
"""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.problem.deferred import DeferredCompiler

loop = DeferredCompiler("the sampling of boxes", Path(__file__)).loop


@loop
def inputs_at(
    ends: NDArray[np.intp], starts: Array, terms: Array, times: Array, near: float, out: Array
) -> None:
    """A row for each input, whose pieces are those between two `ends`. Twin times are the sides of a jump."""
    for row in range(len(out)):
        piece = ends[row]
        for sample in range(len(times)):
            time = times[sample]
            is_before = sample + 1 < len(times) and times[sample + 1] == time
            look = time * (1 - near if is_before else 1 + near)
            while piece + 1 < ends[row + 1] and starts[piece + 1] <= look:
                piece += 1
            while piece > ends[row] and starts[piece] > look:
                piece -= 1
            value = 0.0
            for order in range(terms.shape[1] - 1, -1, -1):
                value = value * (time - starts[piece]) + terms[piece, order]
            out[row, sample] = value


@loop
def with_jumps(times: Array, jumps: Array, near: float, out: Array) -> int:
    """The times, with each jump between the first and the last in them twice. It returns their count."""
    count = sample = 0
    latest = times[0]
    for position in range(len(jumps)):
        jump = jumps[position]
        if not latest < jump <= times[len(times) - 1] * (1 + near):
            continue
        latest = jump
        while sample < len(times) and times[sample] < jump * (1 - near):
            out[count] = times[sample]
            count, sample = count + 1, sample + 1
        present = 0
        while present < 2 and sample + present < len(times) and times[sample + present] <= jump * (1 + near):
            present += 1
        for _ in range(2 - present):
            out[count] = times[sample] if present else jump
            count += 1
    for rest in range(sample, len(times)):
        out[count] = times[rest]
        count += 1
    return count


@loop
def count_finite(columns: Array) -> int:
    """The samples before the first that lacks a value."""
    count = columns.shape[1]
    for column in range(len(columns)):
        for sample in range(count):
            if not abs(columns[column, sample]) < math.inf:
                count = sample
                break
    return count


@loop
def on_lines(times: Array, columns: Array, wanted: Array, near: float, out: Array) -> None:
    """At the wanted times. Of equal ones, the last gets the last sample of its instant."""
    last = 0
    for row in range(len(wanted)):
        time = wanted[row]
        while last + 1 < len(times) and times[last + 1] <= time * (1 + near):
            last += 1
        if last + 1 < len(times) and time > times[last]:
            share = (time - times[last]) / (times[last + 1] - times[last])
            for column in range(len(columns)):
                start = columns[column, last]
                out[row, column] = start + share * (columns[column, last + 1] - start)
            continue
        sample, twin = last, row + 1
        while twin < len(wanted) and wanted[twin] == time and sample > 0 and times[sample - 1] == times[last]:
            sample, twin = sample - 1, twin + 1
        for column in range(len(columns)):
            out[row, column] = columns[column, sample]
