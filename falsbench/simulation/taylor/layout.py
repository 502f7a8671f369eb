"""The tables in which compiled code reads a system, and the memory in which it works.

A mode's expressions become rows of Taylor coefficients: first the coordinates, then the constant 1, then one
row for each operation. A `first`/`end` pair is a half-open range in another table.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array

ORDER = 17
TOLERANCE = 1e-11  # on the last two terms of a step, relative to max(|x|, unit)
# After at most so many points the driver returns to Python, which can notice a deadline and stiffness.
POINTS_PER_CALL = 5000

Table = NDArray[Any]
Record = Any  # one row of a Table, with its fields as attributes

# Operations. From RECIPROCAL on, they are functions of row `a` whose derivative is row `b`.
LINEAR, PRODUCT, GATED, HELD, STEP, RECIPROCAL, POWER, SIN, COS, TAN, EXP, LOG, TANH = range(13)
# Where a chain of tests ends.
HOLDS, FAILS = -1, -2
NONE = -1
# Views of a comparison's sign, in which 0 is on the border.
NOW = 0
NEXT = 1  # the side to which the flow leads
TOUCH = 2  # NOW, but NEXT while it is still on a border on which the mode was entered
AHEAD = 3  # NEXT, but 0 if it stays on the border for the whole of the coming step
# The ways in which a trajectory ends.
DONE, LEFT_INVARIANT, ZENO, DIVERGED, UNSAFE = range(5)
PAUSED = 5  # the driver has used up its points, and returns to Python before it goes on
FULL = 6  # the driver returns to Python for more room for jumps or samples
ONWARD = 7  # a phase has done its part, and the trajectory goes on


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# LINEAR sums the terms from `a` to `b`. GATED is a product whose factor `a` is constant within a step.
OPERATION = _record(kind="u4", row="u4", a="u4", b="u4", exponent="f8")
TERM = _record(weight="f8", row="u4")
# The row `output` of a flow or a reset, as a sum of terms.
FORM = _record(output="u4", first="u4", end="u4")
# d output / d coordinate = weight * row
SLOPE = _record(weight="f8", output="u4", coordinate="u4", row="u4")
# An expression whose sign matters. That of a kink decides the HELD row `kink`.
WATCH = _record(first="u4", end="u4", first_slope="u4", end_slope="u4", kink="i4", curved="?")
# Bit `sign + 1` of `accepts` says whether to go on at `yes` or at `no`.
TEST = _record(watch="u4", accepts="u4", yes="i4", no="i4")
TRANSITION = _record(
    guard="i4",
    target="i4",
    eager="?",
    identity="u4",  # shared by its copies in other modes
    first_operation="u4",
    end_operation="u4",
    first_form="u4",
    end_form="u4",
    first_slope="u4",
    end_slope="u4",
)
MODE = _record(
    first_operation="u4",
    end_operation="u4",  # up to here, those of the flow and the watches
    end_gradient="u4",  # then those of the watches' slopes
    end_jacobian="u4",  # then those of the flow's slopes
    first_term="u4",
    first_form="u4",
    first_slope="u4",
    end_slope="u4",
    first_watch="u4",
    watches="i4",
    kinks="i4",
    first_transition="u4",
    end_transition="u4",
    invariant="i4",
    unsafe="i4",
    timeless="?",
    has_functions="?",
    flow_kernel="u8",  # the address of machine code for the expansion, or 0
    variation_kernel="u8",
)
# What is known of a watch at the current point. It leaves its border at the time `departure`.
BORDER_STATE = _record(tolerance="f8", departure="f8", lingering="?")
JUMP = _record(time="f8", source="i8", target="i8", transition="i8")
RUN = _record(
    duration="f8",
    sensitive="?",
    tracing="?",
    time="f8",
    mode="u4",
    entering="?",  # no time has passed in this mode
    cause="i4",  # the watch whose root ended the last step
    crossed="?",  # the views are already those of this point
    step="f8",  # the length for which the polynomials at this point hold
    trusted_step="f8",
    stalls="i8",
    has_due="?",  # some entry of Work.due is not zero
    touched="?",  # a state of the current instant was in Unsafe
    easing="?",  # the last step was a short one into Unsafe
    jumps="i8",
    chain="i8",  # jumps at the current instant
    landmark_mode="i8",
    samples="i8",
)


class Program(NamedTuple):
    modes: Table
    operations: Table
    terms: Table
    forms: Table
    slopes: Table
    watches: Table
    tests: Table
    transitions: Table
    units: Array


class Work(NamedTuple):
    run: Table
    x: Array
    carry: Array  # what rounding has kept out of x, so that steps too small for its last digit add up
    sizes: Array  # max(|x|, unit)
    series: Array  # row, order
    probe: Array  # like `series`, for values at another point
    polynomials: Array  # watch, order
    borders: Table
    signs: NDArray[np.int8]  # view, watch
    landmark: Array  # an earlier state of the current instant
    due: NDArray[np.int64]  # by identity: the transitions that others have gone before at this instant
    jumps: Table


class Variation(NamedTuple):
    """Empty unless sensitivities are wanted."""

    series: Array  # order, coordinate, start coordinate; order 0 is the sensitivity itself
    delay: Array  # d time of the latest event of this instant / d start
    assigned: NDArray[np.bool_]  # the coordinates that a jump of this instant has reset
    assigned_delays: Array  # and the delay of that jump, for each


class Samples(NamedTuple):
    times: Array
    modes: NDArray[np.int64]
    states: Array
    rates: Array
    sensitivities: Array
