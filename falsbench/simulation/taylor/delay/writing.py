"""After a step: its signals join the past, and each source moves on.

Every border between stretches ends a later step, and so comes back as another border. So a step adds no
stretch where the polynomial of the last one still fits. An echo then dies as soon as it is too faint to see.
"""

from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.taylor import sensitivity, slots
from falsbench.simulation.taylor.delay import past, variation
from falsbench.simulation.taylor.delay.past import AGREEMENT, LEAP
from falsbench.simulation.taylor.delay.reading import size_of
from falsbench.simulation.taylor.jit import compiled, for_delays, inlined
from falsbench.simulation.taylor.layout import (
    INNER_POINT,
    ORDER,
    SOURCE,
    SPARE,
    LineState,
    Program,
    RunState,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases.sampling import has_come, time_after
from falsbench.simulation.taylor.polynomial import increment, slope, value

_KINK = 1e-7  # a change of slope that would move a signal by this share of its size within a stretch


@for_delays
def remember(program: Program, work: Work, run: RunState, step: float, v: Variation) -> None:
    """The time and the sensitivity are still those at the start of the step."""
    for position in range(len(work.lines)):
        line, series = work.lines[position], work.line_series[position]
        signal, newest = series[SPARE], work.past[past.place(line, line.newest)]
        past.rate_series(work.series[line.signal_row], signal)
        since, size = run.time - work.stretches[past.place(line, line.newest)].start, size_of(work, line)
        leap, fits = abs(value(newest, since) - signal[0]), True
        for offset in (step, INNER_POINT * step, 0.0):
            fits = fits and abs(value(newest, since + offset) - value(signal, offset)) <= AGREEMENT * size
            fits = fits and (not run.sensitive or _variation_fits(work, run, v, line, since, offset))
        if not fits:
            kink = abs(slope(newest, since) - signal[1]) * max(since, step)
            is_event = leap > LEAP * size or kink > _KINK * size
            is_event = is_event or (run.sensitive and not _variation_fits(work, run, v, line, since, 0.0))
            _add_stretch(program, work, run, v, position, is_event)
        if line.varies:
            line.lag += step - increment(series[SOURCE], step)
            line.speed = slope(series[SOURCE], step)
        _move_on(work, run, line, time_after(run, step))


@compiled
def _variation_fits(
    work: Work, run: RunState, v: Variation, line: LineState, since: float, offset: float
) -> bool:
    """At this offset into the step."""
    first, allowed = variation.stretch_slot(work, v, line, line.newest), variation.allowance(work, v, line)
    for column in range(v.slots.shape[1]):
        old = new = 0.0
        for order in range(past.terms_of(work, line, line.newest) - 1, -1, -1):
            old = old * (since + offset) + v.slots[first + order, column]
        for order in range(run.order - 1, -1, -1):
            new = new * offset + (order + 1) * v.series[order + 1, line.signal_row, column]
        if abs(old - new) * sensitivity.size_of_column(v.series, work.sizes, column) > allowed:
            return False
    return True


@inlined
def _add_stretch(
    program: Program, work: Work, run: RunState, v: Variation, position: int, is_event: bool
) -> None:
    line = work.lines[position]
    line.newest += 1
    place = past.place(line, line.newest)
    stretch = work.stretches[place]
    stretch.start, stretch.terms, stretch.is_event = run.time, run.order, is_event
    past.rate_series(work.series[line.signal_row], work.past[place])
    if not run.sensitive:
        return
    first = variation.stretch_slot(work, v, line, line.newest)
    for order in range(run.order):
        slots.clear(v, first + order)
        slots.add(v, first + order, order + 1.0, slots.series_slot(v, line.signal_row, order + 1))
    for entry in program.slopes[line.first_signal : line.end_signal]:
        if v.assigned[entry.coordinate]:  # of several events at once, the one that set what the signal reads
            slots.copy(v, first + ORDER, slots.assigned_slot(v, entry.coordinate))
            return
    slots.copy(v, first + ORDER, slots.timing_slot(v))


@inlined
def _move_on(work: Work, run: RunState, line: LineState, now: float) -> None:
    """To the next stretch, if the source has reached it. What no lag can reach any more is forgotten."""
    following = line.present + line.heading
    if line.reads_own and has_come(run, run.time + line.lag, now):
        line.present = line.newest
    elif has_come(run, run.time + line.exit, now) and line.oldest <= following <= line.newest:
        line.is_due = work.stretches[past.place(line, max(line.present, following))].is_event
        if line.is_due:
            run.is_arriving, run.next_input = True, now
        else:
            line.present = following
    earliest = now * (1 - SAME_INSTANT) - line.longest * (1 + 2 * LEAP) if line.varies else now
    while line.oldest < line.present and past.start_of(work, line, line.oldest + 1) <= earliest:
        line.oldest += 1
    run.needs_past |= line.newest - line.oldest + 1 == line.capacity
