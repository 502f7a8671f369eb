"""The tables in which compiled code reads a system, and the memory in which it works.

Expressions become rows of Taylor coefficients: first the state, then the constant 1, then the flags of modes,
then one row for each operation. A `first`/`end` pair is a half-open range in another table.

A LOCATION is a mode of one part, and a TAPE is a flow with all that is watched along it. A plain automaton
has a tape for each location. Any other has one tape, in which the flags choose the rates.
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

LINEAR = 0  # the sum of the terms from `first` to `end`
PRODUCT = 1  # of the rows `a` and `b`
SCALED = 2  # a product whose factor `a` is flat, that is, constant within a step
GATE, FLAT_GATE = 3, 4  # as those two, but `b` is not needed where `a` is zero
PICK = 5  # the weight of the term `first + a`
STEP, SWITCH, SLIDING, FLOOR, CELL = range(6, 11)  # the kinks, of row `a`
# Functions of row `a`, whose derivative is row `b`.
RECIPROCAL, POWER, SIN, COS, TAN, EXP, LOG, TANH, ASIN, ATAN, SINH, COSH = range(11, 23)

# Where a chain of tests ends.
HOLDS, FAILS = -1, -2
NONE = -1
# Views of a comparison's sign, in which 0 is on the border.
NOW = 0
NEXT = 1  # the side to which the flow leads
TOUCH = 2  # NOW, but NEXT while it is still on a border on which its location was entered
AHEAD = 3  # NEXT, but 0 if it stays on the border for the whole of the coming step
# The ways in which a trajectory ends.
DONE, LEFT_INVARIANT, ZENO, DIVERGED, UNSAFE, NO_SIDE = range(6)
PAUSED = 6  # the driver has used up its points, and returns to Python before it goes on
FULL = 7  # the driver returns to Python for more room for jumps or samples
STALLED = 8  # steps no longer move the time; Python tells whether the model is the cause
ONWARD = 9  # a phase has done its part, and the trajectory goes on
# Which samples to keep.
NO_SAMPLES, EACH_STEP, AT_TIMES = range(3)


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


OPERATION = _record(
    kind="u4",
    row="u4",
    a="u4",
    b="u4",
    first="u4",  # for a CELL, terms whose weights are its dividers; for other kinks, those of the argument
    end="u4",
    number="f8",  # the exponent of a power, or what a SWITCH is at zero
    size="f8",  # of a kink's argument, at least; of a steep power, at most while it limits steps
    flat="?",
    held="?",  # a kink whose argument moves: it is set between steps, and a step ends where it changes
    steep="?",  # a power of the row `first` that may rise out of nothing, as 1 / (1 + x^8) does
)
TERM = _record(weight="f8", row="u4")
# The row `output` of a flow or a reset, as a sum of terms.
FORM = _record(output="u4", first="u4", end="u4")
# d output / d coordinate = weight * row
SLOPE = _record(weight="f8", output="u4", coordinate="u4", row="u4", flat="?")
# An expression whose sign matters. A FLOOR or a CELL has two in a row, for its lower and its upper end.
WATCH = _record(
    first="u4",
    end="u4",
    first_slope="u4",
    end_slope="u4",
    size="f8",  # where its slopes give none
    kink="i4",  # the held operation that it decides, if any
    upper="?",
    curved="?",
)
# Bit `sign + 1` of `accepts` says whether to go on at `yes` or at `no`.
TEST = _record(watch="u4", accepts="u4", yes="i4", no="i4")
# What is worked out at single points only: a reset, or the comparisons of a sampled guard.
BLOCK = _record(
    first_operation="u4", end_operation="u4", first_form="u4", end_form="u4", first_slope="u4", end_slope="u4"
)
TRANSITION = _record(
    part="u4",
    guard="i4",
    comparisons="i4",  # the block of a sampled guard, whose tests count watches from the program's first
    target="i4",
    reset="i4",
    eager="?",
    identity="u4",  # shared by its copies in other modes
    partner="i4",  # a row of no location's, whose part goes to its target at the same time
)
LOCATION = _record(
    tape="u4",
    flag="i4",  # its row, if there are flags
    first_watch="u4",  # counted from the tape's first, as in tests and in Work
    end_watch="u4",
    first_transition="u4",
    end_transition="u4",
    invariant="i4",
    timeless="?",
    sampled="?",
)
# At each tick it runs the block `reset`, or else lets `part` look at its guards.
TIMER = _record(every="f8", offset="f8", reset="i4", part="i4")
TAPE = _record(
    first_operation="u4",
    end_operation="u4",  # up to here, those of the flow and the watches
    end_gradient="u4",  # then those of the watches' slopes
    end_jacobian="u4",  # then those of the flow's slopes
    first_term="u4",
    first_form="u4",
    first_slope="u4",
    end_slope="u4",
    first_watch="u4",  # the locations' come first
    unsafe_from="u4",  # then those of Unsafe
    kinks_from="u4",  # then those of the kinks
    watches="u4",
    unsafe="i4",
    flags="u4",
    has_functions="?",  # or kinks, or high powers: order 0 of these is not left to machine code
    has_gates="?",  # behind which a function or a kink may be idle
    curved="?",  # so that its series may mislead
    flow_kernel="u8",  # the address of machine code for the expansion, or 0
    variation_kernel="u8",
)

# What is known of a watch at the current point. It leaves its border at the time `departure`.
BORDER_STATE = _record(
    tolerance="f8",
    departure="f8",
    since_entry="?",  # it has not left its border since its location was entered
    tried="i1",  # of a SLIDING kink: the side to which the flow led when it was last tried at this point
)
PART_STATE = _record(location="u4", may_look="?")  # a sampled part looks until it has jumped
INPUT_STATE = _record(row="u4", degree="u4", piece="i8")
JUMP = _record(time="f8", source="i8", target="i8", transition="i8")  # between locations
# A journal holds what a simulation does to a sensitivity, as linear operations on the slots of a Variation.
# An entry adds `factor` times `source` to `target`, or clears it if `source` is NONE. Within a stage's step,
# it is instead one Taylor coefficient of the flow's Jacobian.
ENTRY = _record(target="i4", source="i4", order="i4", factor="f8")
# The entries up to `first_slope`, and then a step. One of no length marks an event, at its own moving time.
STAGE = _record(time="f8", length="f8", order="i8", first_slope="i8", end="i8")
WRITTEN = _record(entries="i8", stages="i8")
RUN = _record(
    duration="f8",
    sensitive="?",
    tracing="u1",
    wanted="i8",  # samples AT_TIMES
    clock="i4",  # the row of the time, if it has one
    origin="f8",  # the time at the start
    direction="f8",
    time="f8",  # since the start, as are the next two
    next_input="f8",
    next_tick="f8",
    stepping="?",  # inputs have just begun pieces, and the sampled parts due with them may have yet to jump
    busy="?",  # the last tick changed something, so the next is likely to
    tape="u4",
    watches="u4",  # the length of Work.active
    first_kink="u4",  # and where its kinks begin
    entering="?",  # no time has passed since the state or a location was changed
    cause="i4",  # the watch whose root ended the last step
    crossed="?",  # the views are already those of this point
    step="f8",  # the length for which the polynomials at this point hold
    trusted_step="f8",
    stalls="i8",
    has_due="?",  # some entry of Work.due is not zero
    touched="?",  # a state of the current instant was in Unsafe
    inside_unsafe="?",  # the last step was a short one into Unsafe
    jumps="i8",
    chain="i8",  # jumps at the current instant
    samples="i8",
)


class Program(NamedTuple):
    tapes: Table
    operations: Table
    terms: Table
    forms: Table
    slopes: Table
    watches: Table
    tests: Table
    blocks: Table
    transitions: Table
    locations: Table
    timers: Table
    units: Array


class Work(NamedTuple):
    run: Table
    x: Array
    carry: Array  # what rounding has kept out of x, so that steps too small for its last digit add up
    sizes: Array  # max(|x|, unit)
    series: Array  # row, order
    probe: Array  # like `series`, for values at another point
    gross_slacks: Array  # by row: how far it would move with the state by `sizes`, if no terms cancelled
    live: NDArray[np.bool_]  # by row: whether anything needs it
    active: NDArray[np.uint32]  # the watches that matter at present
    polynomials: Array  # watch, order
    borders: Table
    signs: NDArray[np.int8]  # view, watch
    parts: Table
    inputs: Table
    ticks: Array  # by timer: the number of its next tick
    landmark: Array  # an earlier state of the current instant, and then its locations
    due: NDArray[np.int64]  # by identity: the transitions that others have gone before at this instant
    jumps: Table


class Variation(NamedTuple):
    """Empty unless sensitivities are wanted."""

    series: Array  # order, row of the state, column; order 0 is the sensitivity itself
    # The rows of `series`; the delay, d time of the latest event of this instant / d start; and for each row
    # of `assigned`, the delay of the event that set it.
    slots: Array
    assigned: NDArray[np.bool_]  # the rows of the state and the flags that an event of this instant has set
    journal: Table  # if it has room, operations on the slots are written here and not carried out
    stages: Table
    written: Table


class Samples(NamedTuple):
    times: Array
    modes: NDArray[np.int64]  # with several parts, the number of jumps so far
    states: Array
    rates: Array
    sensitivities: Array
