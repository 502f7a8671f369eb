"""The inputs of one simulation, as a table of polynomial pieces."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.model.inputs import Course

TERMS = 4  # of a piece's polynomial, at most
WINDOW = 4  # neighbouring values on which one piece depends, at most
_NUDGE = 1e-100  # an imaginary step, which gives a derivative without cancellation

# `slopes[k]` is the derivative of `coefficients` by the value whose sensitivity is in `columns[k]`.
PIECE = np.dtype(
    [
        ("input", "i8"),
        ("start", "f8"),
        ("start_column", "i8"),  # that of the sensitivity by `start`, or else -1
        ("coefficients", "f8", (TERMS,)),
        ("columns", "i8", (WINDOW,)),
        ("slopes", "f8", (WINDOW, TERMS)),
    ]
)


class Schedule(NamedTuple):
    """The pieces of each input in turn. An input's first piece also holds before its start."""

    degrees: tuple[int, ...]
    pieces: NDArray[np.void]
    columns: int = 0  # the values by which sensitivities are wanted


NO_INPUTS = Schedule((), np.zeros(0, PIECE))


def schedule_of(courses: Iterable[Course], column_of: NDArray[np.intp] | None = None) -> Schedule:
    """`column_of` gives each place of the start its column, if a sensitivity is wanted."""
    starts = [(course, course.shape.starts(course.times)) for course in courses]
    pieces, done, columns = np.zeros(sum(len(own) for _, own in starts), PIECE), 0, 0
    pieces["start_column"] = -1
    for position, (course, own) in enumerate(starts):
        part = pieces[done : (done := done + len(own))]
        part["input"], part["start"] = position, own
        part["coefficients"][:, : course.shape.degree + 1] = course.shape.polynomials(
            course.times, course.values
        )
        if column_of is not None:
            _differentiate(part, course, column_of[course.places])
            columns += len(course.values)
            if course.time_places is not None:
                part["start_column"][1:] = column_of[course.time_places]
                columns += len(course.time_places)
    return Schedule(tuple(course.shape.degree for course, _ in starts), pieces, columns)


def _differentiate(pieces: NDArray[np.void], course: Course, columns: NDArray[np.intp]) -> None:
    """By every fourth value at once, since a piece depends on only one of those."""
    shape, times, values, *_ = course
    phases = np.arange(WINDOW)
    combs = np.arange(len(values)) % WINDOW == phases[:, None]
    slopes = shape.polynomials(times, values + 1j * _NUDGE * combs).imag / _NUDGE
    pieces["slopes"][:, :, : shape.degree + 1] = slopes.transpose(1, 0, 2)
    lowest = times.searchsorted(pieces["start"])[:, None] - 1
    pieces["columns"] = columns[np.clip(lowest + (phases - lowest) % WINDOW, 0, len(values) - 1)]
