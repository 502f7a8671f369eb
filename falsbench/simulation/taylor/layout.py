"""The tables in which compiled code reads a system, and the memory in which it works.

Expressions become rows of Taylor coefficients: first the state, then the constant 1, then the flags of modes,
then one row for each operation. A `first`/`end` pair is a half-open range in another table.

A LOCATION is a mode of one part, and a TAPE is a flow with all that is watched along it. A plain automaton
has a tape for each location. Any other has one tape, in which the flags choose the rates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.tables import I8, I32, U8, U32, U64, RowArray, blank

Pieces = NDArray[np.void]  # of a Schedule

ORDER, LEAST_ORDER = 17, 7  # of a step's polynomials. It is odd, and all higher coefficients are zero.
TOLERANCE = 1e-11  # on the last two terms of a step, relative to max(|x|, unit)
# After at most so many points the driver returns to Python, which can notice a deadline.
POINTS_PER_CALL = 5000
INNER_POINT = 0.381966  # a share of a step that no period is likely to divide
MAX_REVISIONS = 30  # expansions at one point, until the delays agree with the flow
MAX_CATCH_UPS = 200  # rounds at one instant, in which delays with no lag pass a jump on
HUGE_DIVISOR = 1e100  # beyond it, the derivative of a reciprocal comes near to underflow
# In place of an order, for machine code: only the values of operations; and these with held kinks set anew.
VALUES, GUESS = 0, -1
STAGES, PAIRS = (
    8,
    4,
)  # the nodes of an implicit step, which are the degree of its polynomials; and half as many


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
STIFF = 9  # the driver returns to Python, which goes on with the one that has implicit steps
ONWARD = 10  # a phase has done its part, and the trajectory goes on
# Which samples to keep.
NO_SAMPLES, EACH_STEP, AT_TIMES = range(3)
# The series that a line works with: its output as read from the past and from the step itself, its source.
RECALLED, OWN, SOURCE, SPARE = range(4)
TRIAL = -1.0  # the length of a stage that only expands the sensitivity, for the lines to read
# What an implicit step holds for each node: how far a row has moved, where it is, and its rate; and the
# right-hand sides of its linear systems.
CHANGES, PLACES, RATES, COMPLEX = range(4)
OF_STATE, OF_VARIATION = range(2)  # the paces


class OperationRow(NamedTuple):
    kind: U32
    row: U32
    a: U32 = 0
    b: U32 = 0
    first: U32 = 0  # for a CELL, terms whose weights are its dividers; for other kinks, the argument's
    end: U32 = 0
    number: float = 0.0  # the exponent of a power, or what a SWITCH is at zero
    size: float = 0.0  # a kink's argument has at least this size; a steep power limits steps below it
    flat: bool = False
    held: bool = False  # a kink whose argument moves: it is set between steps, which end where it changes
    steep: bool = False  # a power of the row `first` that may rise out of nothing, as 1 / (1 + x^8) does


class TermRow(NamedTuple):
    weight: float
    row: U32


class FormRow(NamedTuple):
    """The row `output` of a flow or a reset, as a sum of terms."""

    output: U32
    first: U32
    end: U32


class SlopeRow(NamedTuple):
    """d output / d coordinate = weight * row"""

    weight: float
    output: U32
    coordinate: U32
    row: U32
    flat: bool


class WatchRow(NamedTuple):
    """An expression whose sign matters. A FLOOR or a CELL has two in a row, for its lower and its upper
    end.
    """

    first: U32
    end: U32
    first_slope: U32
    end_slope: U32
    size: float  # where its slopes give none
    kink: I32  # the held operation that it decides, if any
    upper: bool
    curved: bool
    flat: bool


class TestRow(NamedTuple):
    """Bit `sign + 1` of `accepts` says whether to go on at `yes` or at `no`."""

    watch: U32
    accepts: U32
    yes: I32
    no: I32


class BlockRow(NamedTuple):
    """What is worked out at single points only: a reset, or the comparisons of a sampled guard."""

    first_operation: U32
    end_operation: U32
    first_term: U32
    first_form: U32
    end_form: U32
    first_slope: U32
    end_slope: U32
    kernel: U64 = 0  # the address of machine code for its operations, or 0


class TransitionRow(NamedTuple):
    part: U32
    guard: I32
    comparisons: I32  # the block of a sampled guard, whose tests count watches from the program's first
    target: I32
    reset: I32
    eager: bool
    identity: U32  # shared by its copies in other modes
    partner: I32  # a row of no location's, whose part goes to its target at the same time


class LocationRow(NamedTuple):
    tape: U32
    flag: I32  # its row, if there are flags
    first_watch: U32  # counted from the tape's first, as in tests and in Work
    end_watch: U32
    first_transition: U32
    end_transition: U32
    invariant: I32
    timeless: bool
    sampled: bool


class TimerRow(NamedTuple):
    """At each tick it runs the block `reset`, or else lets `part` look at its guards."""

    every: float
    offset: float
    reset: I32
    part: I32
    alarm: I32  # the row that holds the time of its next tick, or NONE


class TapeRow(NamedTuple):
    first_operation: U32
    end_operation: U32  # up to here, those of the flow and the watches
    end_gradient: U32  # then those of the watches' slopes
    end_jacobian: U32  # then those of the flow's slopes
    first_term: U32
    first_form: U32
    first_slope: U32
    end_slope: U32
    first_watch: U32  # the locations' come first
    unsafe_from: U32  # then those of Unsafe
    kinks_from: U32  # then those of the kinks
    watches: U32
    unsafe: I32
    flags: U32
    first_given: U32  # up to `end_given`, the rows whose series the delays give: the slopes of their outputs
    end_given: U32
    initial: I32  # the block that sets those outputs at the start
    has_functions: bool  # or kinks, or high powers
    has_gates: bool  # behind which a function or a kink may be idle
    curved: bool  # so that its series may mislead
    flow_kernel: U64  # the address of machine code for the expansion, or 0
    variation_kernel: U64


class EquationRow(NamedTuple):
    """A row of the state in an implicit step. An unknown one has the factors from `first` to `end`."""

    first: int
    diagonal: int
    end: int
    degree: int  # of its Taylor series if it keeps that, and NONE if it is unknown
    is_read: bool  # by an unknown one
    weight: float = 0.0  # 1 / tolerance


class PaceState:
    """Of the implicit steps of the state, or of its sensitivity."""

    cost: float  # of one, in Taylor steps
    length: float  # of the next, or 0 before the first
    rest: int  # Taylor steps from a failure to the next attempt
    waited: int
    limit: float  # the last Taylor step, if that could not be replaced; else infinite


class BorderState:
    """What is known of a watch at the current point. It leaves its border at the time `departure`."""

    tolerance: float
    departure: float
    since_entry: bool  # it has not left its border since its location was entered
    tried: I8  # of a SLIDING kink: the side to which the flow led when it was last tried at this point


class PartState:
    location: U32
    may_look: bool  # a sampled part looks at its guards until it has jumped


class InputState:
    row: U32
    degree: U32
    piece: int


class LineState:
    """A delay. The rates of the rows `signal_row` and `lag_row` are its signal and its lag."""

    output: int
    slope_row: int
    signal_row: int
    lag_row: int
    first_signal: int  # the slopes of its signal
    end_signal: int
    first_lag: int
    end_lag: int
    unit: float
    longest: float
    varies: bool
    first_place: int  # its ring of stretches, whose capacity is a power of 2
    capacity: int
    oldest: int
    present: int  # the stretch that it reads
    newest: int
    lag: float
    speed: float  # of its source
    exit: float  # the time from now at which the source leaves the present stretch
    heading: int  # and to which side
    may_read_own: bool
    reads_own: bool  # it reads the series of the step itself
    is_due: bool  # its source has reached a jump or a kink


class StretchRow:
    start: float
    terms: int  # of its polynomial
    is_event: bool  # the signal, its slope or its sensitivity jumps at the start


class JumpRow:
    time: float
    source: int  # a location, as is the target
    target: int
    transition: int


class EntryRow:
    """A journal holds what a simulation does to a sensitivity, as linear operations on the slots of a
    Variation. An entry adds `factor` times `source` to `target`, or clears it if `source` is NONE.
    Within a stage's step, it is instead one Taylor coefficient of the flow's Jacobian.
    """

    target: I32
    source: I32
    order: I32
    factor: float


class StageRow:
    """The entries up to `first_slope`, and then a step. One of no length marks an event, at its own moving
    time.
    """

    time: float
    length: float
    order: int
    first_slope: int
    end: int
    is_implicit: bool  # the entries have left all its series in the slots


class JournalSize:
    entries: int
    stages: int


class RunState:
    duration: float
    sensitive: bool
    tracing: U8
    wanted: int  # samples AT_TIMES
    clock: I32  # the row of the time, if it has one
    opens_with_step: bool
    origin: float  # the time at the start
    direction: float
    time: float  # since the start, as are the next two
    next_input: float  # or of what a delay brings
    next_tick: float
    stepping: bool  # inputs have just begun pieces, and the sampled parts due with them may have yet to jump
    busy: bool  # the last tick changed something, so the next is likely to
    tape: U32
    watches: U32  # the length of Work.active
    first_kink: U32  # and where its kinks begin
    entering: bool  # no time has passed since the state or a location was changed
    cause: I32  # the watch whose root ended the last step
    crossed: bool  # the views are already those of this point
    step: float  # the length for which the polynomials at this point hold
    trusted_step: float
    order: int
    reach: float  # the longest step that this order allows here
    short_steps: int  # in a row, for which a lower order would have done
    quiet_steps: int  # Taylor steps in a row with no event
    faint_steps: int  # and of those, in a row, whose middle terms were negligible
    is_implicit: bool  # the polynomials of the state are those of an implicit step
    collocated: int  # if those of the sensitivity are, their order; else 0
    stalls: int
    has_due: bool  # some entry of Work.due is not zero
    touched: bool  # a state of the current instant was in Unsafe
    inside_unsafe: bool  # the last step was a short one into Unsafe
    jumps: int
    chain: int  # jumps at the current instant
    samples: int
    is_arriving: bool  # some line is due
    needs_past: bool  # some line's ring is full
    revisions: int
    catch_ups: int


class Program(NamedTuple):
    tapes: RowArray[TapeRow]
    operations: RowArray[OperationRow]
    terms: RowArray[TermRow]
    forms: RowArray[FormRow]
    slopes: RowArray[SlopeRow]
    watches: RowArray[WatchRow]
    tests: RowArray[TestRow]
    blocks: RowArray[BlockRow]
    transitions: RowArray[TransitionRow]
    locations: RowArray[LocationRow]
    timers: RowArray[TimerRow]
    units: Array


class Work(NamedTuple):
    run: RowArray[RunState]
    x: Array
    carry: Array  # what rounding has kept out of x, so that steps too small for its last digit add up
    sizes: Array  # max(|x|, unit)
    moving: NDArray[np.uint32]  # the rows of the state that can have a rate
    series: Array  # row, order
    probe: Array  # like `series`, for values at another point
    gross_slacks: Array  # by row: how far it would move with the state by `sizes`, if no terms cancelled
    live: NDArray[np.bool_]  # by row: whether anything needs it
    active: NDArray[np.uint32]  # the watches that matter at present
    polynomials: Array  # watch, order
    borders: RowArray[BorderState]
    signs: NDArray[np.int8]  # view, watch
    parts: RowArray[PartState]
    inputs: RowArray[InputState]
    ticks: Array  # by timer: the number of its next tick
    landmark: Array  # an earlier state of the current instant, and then its locations
    due: NDArray[np.int64]  # by identity: the transitions that others have gone before at this instant
    jumps: RowArray[JumpRow]
    lines: RowArray[LineState]
    line_series: Array  # line, kind, order
    stretches: RowArray[StretchRow]
    past: Array  # stretch, order
    # The rest is for implicit steps, and is empty until a simulation turns out stiff.
    paces: RowArray[PaceState] = blank(PaceState, 0)
    unknowns: NDArray[np.uint32] = np.zeros(0, np.uint32)  # rows, in the order of elimination
    equations: RowArray[EquationRow] = blank(EquationRow, 0)
    columns: NDArray[np.uint32] = np.zeros(0, np.uint32)  # by factor: the row of the state that it multiplies
    places: NDArray[np.int64] = np.zeros(0, np.int64)  # by slope: its factor, or NONE
    factors: Array = np.zeros((0, 0))  # place, shift. The diagonal has the inverses of the pivots.
    points: Array = np.zeros((0, 0))
    tableau: Array = np.zeros((0, 0, 0))
    stages: Array = np.zeros((0, 0, 0))  # kind, row, node
    node: Array = np.zeros((0, 0))  # like `series`, with the rows of the Jacobian
    jacobians: Array = np.zeros((0, 0, 0))  # at nodes or checks, slope, node
    column: Array = np.zeros((0, 0))  # one of the sensitivity: row, order
    found: Array = np.zeros((0, 0, 0))  # column, row, order from 1 on


class DelayedWork(Work):
    """Of a program with delays. It has its own driver, so no other waits for their code to compile."""


class StiffWork(Work):
    """With the memory for implicit steps. It too has its own driver."""

    __slots__ = ()  # or else no class could have both as its bases


class DelayedStiffWork(DelayedWork, StiffWork):  # type: ignore[misc]
    """With both."""


class Variation(NamedTuple):
    """Empty unless sensitivities are wanted."""

    series: Array  # order, row of the state, column; order 0 is the sensitivity itself
    # The rows of `series`; the timing, d time of the latest event of this instant / d start; and for each row
    # of `assigned`, the timing of the event that set it. Those of the delays come last.
    slots: Array
    assigned: NDArray[np.bool_]  # the rows of the state and the flags that an event of this instant has set
    journal: RowArray[
        EntryRow
    ]  # if it has room, operations on the slots are written here and not carried out
    stages: RowArray[StageRow]
    written: RowArray[JournalSize]
    # Delays and implicit steps need a true sensitivity, also beside a journal. Its one column is then a mix
    # of all, each by the scale of the slot that it enters.
    scales: Array


class TraceBuffer(NamedTuple):
    times: Array
    modes: NDArray[np.int64]  # with several parts, the number of jumps so far
    states: Array
    rates: Array
    sensitivities: Array
