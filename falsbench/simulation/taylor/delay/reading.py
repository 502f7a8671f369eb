"""The series of each line's output over the next step.

It is read from one stretch of the past, and the step ends where the source leaves that. A lag far shorter
than a step would then allow only tiny ones. So where the signal is smooth, the line reads the series of
the step itself instead. That, and a lag that varies, make the series depend on each other: the flow is
expanded again until they agree.
"""

import math

from falsbench.formulas.numeric import Array
from falsbench.simulation.taylor.delay import past
from falsbench.simulation.taylor.delay.past import AGREEMENT, LEAP, ROUNDING
from falsbench.simulation.taylor.jit import compiled, for_delays, inlined
from falsbench.simulation.taylor.layout import (
    MAX_REVISIONS,
    ORDER,
    OWN,
    RECALLED,
    SOURCE,
    SPARE,
    LineState,
    RunState,
    Work,
)
from falsbench.simulation.taylor.phases.sampling import has_come, next_stop
from falsbench.simulation.taylor.polynomial import arrival, step_for

AGAIN = -1.0  # in place of a step
MAX_HALVINGS = 60
_WORTHWHILE = 4.0  # a line reads its own step only if that is so many times as long as it would be otherwise


@for_delays
def recall(work: Work, run: RunState) -> None:
    """Before an expansion. A lag is taken to go on as it came."""
    run.revisions = 0
    for position in range(len(work.lines)):
        line, series = work.lines[position], work.line_series[position]
        line.reads_own, line.may_read_own = False, not line.is_due
        series[SOURCE, 1] = line.speed
        for order in range(2, ORDER + 1 if line.varies else 0):
            series[SOURCE, order] = 0.0
        _recall(work, run, line, series)
        if past.is_instant(run, line):  # the past lacks what has happened at this instant
            series[RECALLED, 0] = work.x[line.output]
        _use(work, line, series[RECALLED])


@for_delays
def revise(work: Work, run: RunState, step: float) -> float:
    """After an expansion. Returns the part of its step for which the outputs are true, or AGAIN."""
    for position in range(len(work.lines)):
        if not step > 0 or is_behind(work, run, work.lines[position]):
            return step
    for position in range(len(work.lines)):
        _follow(work, run, work.lines[position], work.line_series[position])
    step = run.reach
    for position in range(len(work.lines)):
        _find_exit(work, run, work.lines[position], work.line_series[position], step)
    # Nothing is gained by agreement beyond the time at which the step will end anyway.
    reach = step if has_come(run, run.time + next_stop(run), run.time) else min(step, next_stop(run))
    for position in range(len(work.lines)):
        if not (work.lines[position].may_read_own or work.lines[position].is_due):
            reach = min(reach, work.lines[position].exit)
    patience, has_guessed = float(MAX_REVISIONS), False
    for position in range(len(work.lines)):
        line = work.lines[position]
        has_guessed |= line.reads_own or line.varies
        _try_own(work, run, line, work.line_series[position], reach)
        has_guessed |= line.reads_own
        if line.reads_own and not line.varies:
            patience = min(patience, reach / line.exit)
        elif not (line.reads_own or line.is_due):
            step = min(step, line.exit)
    return _settle(work, run, min(step, reach), patience) if has_guessed else step


@inlined
def is_behind(work: Work, run: RunState, line: LineState) -> bool:
    """Whether the output has yet to follow an event of this instant. Reads the rates in `work.series`."""
    lag, signal = work.series[line.lag_row, 1], work.series[line.signal_row, 1]
    if has_leapt(line, lag) or not is_allowed(line, lag):
        return True
    return past.is_instant(run, line) and abs(signal - work.x[line.output]) > LEAP * size_of(work, line)


@inlined
def has_leapt(line: LineState, lag: float) -> bool:
    return not abs(lag - line.lag) <= LEAP * abs(lag) + _play(line)


@inlined
def is_allowed(line: LineState, lag: float) -> bool:
    return -_play(line) <= lag < line.longest + _play(line)


@inlined
def size_of(work: Work, line: LineState) -> float:
    return max(abs(work.series[line.signal_row, 1]), line.unit)


@inlined
def _play(line: LineState) -> float:
    """By so much a lag may pass the ends of its range."""
    return LEAP * line.longest if line.varies else 0.0


@inlined
def _recall(work: Work, run: RunState, line: LineState, series: Array) -> None:
    stretch = work.past[past.place(line, line.present)]
    past.read(stretch, past.offset_in(work, run, line), series[SOURCE], line.varies, run, series[RECALLED])


@compiled
def _use(work: Work, line: LineState, p: Array) -> None:
    """The flow integrates the output from its slope."""
    past.rate_series(p, work.series[line.slope_row])
    work.x[line.output], work.x[line.slope_row] = p[0], p[1]
    work.carry[line.output] = work.carry[line.slope_row] = 0.0


@inlined
def _follow(work: Work, run: RunState, line: LineState, series: Array) -> None:
    """Take in the series of the lag, and keep the reach to where it holds, and that of the signal too."""
    last = run.order * abs(work.series[line.signal_row, run.order])
    run.reach = step_for(last / size_of(work, line), 0.0, run.reach, run.order)
    if not line.varies:
        return
    source = series[SOURCE]
    past.rate_series(work.series[line.lag_row], source)
    line.lag = source[0]
    for order in range(ORDER):
        source[order] = (1.0 if order == 1 else 0.0) - source[order]
    line.speed = source[1]
    _recall(work, run, line, series)
    run.reach = step_for(abs(source[run.order - 1]) / line.longest, 0.0, run.reach, run.order)


@inlined
def _find_exit(work: Work, run: RunState, line: LineState, series: Array, step: float) -> None:
    """When the source leaves its stretch, or the lag its range, and whether the step itself comes next."""
    source, least = run.time - line.lag, ROUNDING * (run.time or step)
    ahead = max(past.end_of(work, run, line, line.present) - source, least)
    line.exit, line.heading = ahead, 1
    if line.varies:
        behind = max(source - past.start_of(work, line, line.present), least)
        line.exit, back = _time_to(series, ahead, -1.0, 0.0, step), _time_to(series, behind, 1.0, 0.0, step)
        if back < line.exit:
            line.exit, line.heading = back, -1
    is_next = line.present == line.newest and line.heading == 1 and line.speed >= 0
    line.may_read_own &= is_next
    line.exit = max(line.exit, least)


@compiled
def _time_to(series: Array, room: float, of_source: float, of_time: float, step: float) -> float:
    """When `room`, plus these multiples of how far the source and the time have moved, falls to zero."""
    if math.isinf(room):
        return math.inf
    p = series[SPARE]
    for order in range(ORDER + 1):
        p[order] = of_source * series[SOURCE, order] + (of_time if order == 1 else 0.0)
    p[0] = room
    return arrival(p, 1, 0.0, step, ROUNDING * step)[0]


@inlined
def _try_own(work: Work, run: RunState, line: LineState, series: Array, reach: float) -> None:
    """The step's own series must also fit the past that the source has yet to cross."""
    is_instant = past.is_instant(run, line)
    line.reads_own = is_instant or (
        line.may_read_own and reach > (1.0 if line.reads_own else _WORTHWHILE) * line.exit
    )
    if line.reads_own:
        past.rate_series(work.series[line.signal_row], series[SPARE])
        past.read(series[SPARE], -line.lag, series[SOURCE], line.varies, run, series[OWN])
        fits = is_instant or _agree(series[OWN], series[RECALLED], line.exit, size_of(work, line))
        line.reads_own = line.may_read_own = fits


@compiled
def _settle(work: Work, run: RunState, step: float, patience: float) -> float:
    """Once another expansion is not worth its cost, the step is cut to where the series agree."""
    for position in range(len(work.lines)):
        if work.lines[position].varies:
            step = min(step, _time_in_range(run, work.lines[position], work.line_series[position], step))
    run.revisions += 1
    if run.revisions < max(patience, 2.0) and not _all_agree(work, step):
        for position in range(len(work.lines)):
            line = work.lines[position]
            _use(work, line, work.line_series[position, OWN if line.reads_own else RECALLED])
        return AGAIN
    for _ in range(MAX_HALVINGS):
        if _all_agree(work, step):
            return step
        step /= 2
    return 0.0


@inlined
def _time_in_range(run: RunState, line: LineState, series: Array, step: float) -> float:
    """Until the lag is clearly out of its range, or the source turns back from the step into the past."""
    play = 2 * _play(line)
    time = min(
        _time_to(series, line.lag + play, -1.0, 1.0, step),
        _time_to(series, line.longest - line.lag + play, 1.0, -1.0, step),
    )
    if line.reads_own:
        return min(time, _time_to(series, ROUNDING * (run.time + step), 1.0, 0.0, step))
    return time


@compiled
def _all_agree(work: Work, step: float) -> bool:
    for position in range(len(work.lines)):
        line = work.lines[position]
        wanted = work.line_series[position, OWN if line.reads_own else RECALLED]
        if not _agree(wanted, work.series[line.output], step, max(size_of(work, line), abs(wanted[0]))):
            return False
    return True


@compiled
def _agree(p: Array, q: Array, length: float, size: float) -> bool:
    gap = 0.0
    for order in range(ORDER, -1, -1):
        gap = gap * length + abs(p[order] - q[order])
    return gap <= AGREEMENT * size
