"""The sensitivity of each output: that of the signal at the source, less its slope times that of the lag.

The past of the signal's sensitivity is kept in slots, so the journal needs to know nothing of stretches.
"""

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.delay import past
from falsbench.simulation.taylor.delay.reading import MAX_HALVINGS, size_of
from falsbench.simulation.taylor.implicit import variation as implicit
from falsbench.simulation.taylor.jit import compiled, for_delays, inlined
from falsbench.simulation.taylor.layout import (
    MAX_REVISIONS,
    ORDER,
    OWN,
    RECALLED,
    SOURCE,
    SPARE,
    TRIAL,
    LineState,
    Program,
    RunState,
    TapeRow,
    Variation,
    Work,
)
from falsbench.simulation.taylor.series import evaluate
from falsbench.simulation.taylor.slots import series_slot

AGREEMENT = 1e-9  # relative to the size of the whole sensitivity
_NEGLIGIBLE = 1e-13  # likewise


@inlined
def _working_slot(v: Variation, position: int, kind: int) -> int:
    """The first of a line's series RECALLED or OWN. Those of all stretches follow."""
    return slots.assigned_slot(v, len(v.assigned)) + (2 * position + kind) * (ORDER + 1)


@inlined
def stretch_slot(work: Work, v: Variation, line: LineState, stretch: int) -> int:
    """The first of a stretch's series. In place of the last order stands the timing of its start."""
    return _working_slot(v, len(work.lines), 0) + past.place(line, stretch) * (ORDER + 1)


@compiled
def load_slopes(program: Program, work: Work, tape: TapeRow) -> None:
    """The flow's Jacobian at the present state, for `add_rate`."""
    for row in range(len(work.x)):
        work.series[row, 0] = work.x[row]
    evaluate(program.operations, tape.first_operation, tape.end_jacobian, program.terms, work.series, False)


@compiled
def add_rate(
    program: Program, work: Work, v: Variation, target: int, factor: float, first: int, end: int
) -> None:
    """Add the sensitivity of a signal or a lag, which has these slopes."""
    for entry in program.slopes[first:end]:
        slots.add(v, target, factor * entry.weight * work.series[entry.row, 0], entry.coordinate)


@for_delays
def expand(program: Program, work: Work, run: RunState, tape: TapeRow, v: Variation, step: float) -> float:
    """As `expand_sensitivity`, and like the state, again until it agrees with the outputs that it read."""
    load_slopes(program, work, tape)
    has_guessed = False
    for position in range(len(work.lines)):
        line = work.lines[position]
        has_guessed |= line.reads_own or line.varies
        for order in range(1, run.order + 1 if line.varies else 2):
            slots.clear(v, series_slot(v, line.lag_row, order))
        add_rate(program, work, v, series_slot(v, line.lag_row, 1), 1.0, line.first_lag, line.end_lag)
        _read(work, run, v, position, RECALLED, step)
        _use(run, v, line, _working_slot(v, position, RECALLED))
    for revision in range(MAX_REVISIONS):
        step = implicit.expand(program, work, run, tape, v, step)
        if not has_guessed:
            return step
        if slots.is_recording(v):
            sensitivity.record_step(program.slopes, work, run, tape, TRIAL, v)
        for position in range(len(work.lines)):
            step = _revise(work, run, v, position, step)
        if revision == MAX_REVISIONS - 1 or _all_agree(work, run, v, step):
            break
        for position in range(len(work.lines)):
            _use(run, v, work.lines[position], _wanted_slot(work, v, position))
    for _ in range(MAX_HALVINGS):
        if _all_agree(work, run, v, step):
            break
        step /= 2
    return step


@inlined
def _revise(work: Work, run: RunState, v: Variation, position: int, step: float) -> float:
    """The sensitivity may have a kink where the signal has none, and then only the past will do."""
    line = work.lines[position]
    if line.varies:
        _read(work, run, v, position, RECALLED, step)
    if not line.reads_own:
        return step
    _read(work, run, v, position, OWN, step)
    own, recalled = _working_slot(v, position, OWN), _working_slot(v, position, RECALLED)
    line.reads_own = past.is_instant(run, line) or _agree(work, run, v, line, own, recalled, 1, line.exit)
    return step if line.reads_own else min(step, line.exit)


@inlined
def _wanted_slot(work: Work, v: Variation, position: int) -> int:
    return _working_slot(v, position, OWN if work.lines[position].reads_own else RECALLED)


@compiled
def _read(work: Work, run: RunState, v: Variation, position: int, kind: int, step: float) -> None:
    """From the present stretch if the kind is RECALLED, and from the step itself if it is OWN.

    Terms that cannot matter within the step are left out, since they would be most of a journal.
    """
    line, series, target = work.lines[position], work.line_series[position], _working_slot(v, position, kind)
    offset = -line.lag if kind == OWN else past.offset_in(work, run, line)
    first, power, least = stretch_slot(work, v, line, line.present), series[SPARE], _NEGLIGIBLE
    for order in range(run.order + 1):
        slots.clear(v, target + order)
        power[order] = 1.0 if order == 0 else 0.0
    for k in range(run.order if kind == OWN else past.terms_of(work, line, line.present)):
        source, factor = (series_slot(v, line.signal_row, k + 1), k + 1) if kind == OWN else (first + k, 1)
        span = 1.0
        for order in range(run.order + 1):
            if abs(power[order]) * span > least or order == k:
                slots.add(v, target + order, factor * power[order], source)
            span *= step
        past.multiply(power, offset, series[SOURCE], line.varies, run.order)
        least *= abs(offset) + min(step, line.exit if kind == RECALLED else step)
    if line.first_lag < line.end_lag:
        slope, span = series[kind], line.longest  # the expansion of the state is done with that series
        _slope_at_source(work, run, line, series, kind, offset)
        for order in range(run.order + 1):
            if not abs(slope[order]) * span < _NEGLIGIBLE * size_of(work, line):
                for k in range(min(run.order, run.order + 1 - order) if line.varies else 1):
                    slots.add(
                        v, target + order + k, -(k + 1) * slope[order], series_slot(v, line.lag_row, k + 1)
                    )
            span *= step


@inlined
def _slope_at_source(
    work: Work, run: RunState, line: LineState, series: Array, kind: int, offset: float
) -> None:
    if kind == OWN:
        past.rate_series(work.series[line.signal_row], series[SPARE])
        past.rate_series(series[SPARE], series[SPARE])
    else:
        past.rate_series(work.past[past.place(line, line.present)], series[SPARE])
    past.read(series[SPARE], offset, series[SOURCE], line.varies, run, series[kind])


@compiled
def _use(run: RunState, v: Variation, line: LineState, first: int) -> None:
    slots.copy(v, line.output, first)
    for order in range(run.order + 1):
        slots.clear(v, series_slot(v, line.slope_row, order))
        if order < run.order:
            slots.add(v, series_slot(v, line.slope_row, order), order + 1.0, first + order + 1)


@compiled
def _all_agree(work: Work, run: RunState, v: Variation, step: float) -> bool:
    for position in range(len(work.lines)):
        line, wanted = work.lines[position], _wanted_slot(work, v, position)
        if not _agree(work, run, v, line, wanted, line.output, v.series.shape[1], step):
            return False
    return True


@compiled
def _agree(
    work: Work,
    run: RunState,
    v: Variation,
    line: LineState,
    first: int,
    other: int,
    stride: int,
    length: float,
) -> bool:
    """Two series in slots. The orders of the other are `stride` apart."""
    allowed = allowance(work, v, line)
    for column in range(v.slots.shape[1]):
        gap = 0.0
        for order in range(run.order, -1, -1):
            gap = gap * length + abs(v.slots[first + order, column] - v.slots[other + order * stride, column])
        if gap * sensitivity.size_of_column(v.series, work.sizes, column) > allowed:
            return False
    return True


@compiled
def allowance(work: Work, v: Variation, line: LineState) -> float:
    """The error that the sensitivity of a signal may have, in a column that is scaled by its size."""
    size = sensitivity.size_of(v.series, work.sizes)
    return AGREEMENT * size * max(abs(work.series[line.signal_row, 1]), work.sizes[line.output])
