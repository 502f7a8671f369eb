"""The side of each kink, such as that of `abs`, which is held during a step."""

import math

from falsbench.simulation.taylor import sensitivity
from falsbench.simulation.taylor.expansion import expand
from falsbench.simulation.taylor.jit import inlined
from falsbench.simulation.taylor.layout import (
    NEXT,
    NOW,
    Program,
    Record,
    Samples,
    Variation,
    Work,
)
from falsbench.simulation.taylor.phases import events
from falsbench.simulation.taylor.phases.step import sample


@inlined
def settle(
    program: Program, work: Work, run: Record, mode: Record, variation: Variation, samples: Samples
) -> float:
    """Expand and classify, with every kink on the side to which the flow leads. Returns the step."""
    kinks, changed = range(mode.watches - mode.kinks, mode.watches), run.entering
    if run.entering:
        for index in kinks:
            work.series[program.watches[mode.first_watch + index].kink, 0] = 1.0
    step = 0.0
    for _ in range(2 * mode.kinks + 1):
        if changed:
            run.trusted_step = 0.0
        step = expand(program, work, run, mode)
        events.classify(work, run, mode, step)
        for index in kinks:
            row, side = program.watches[mode.first_watch + index].kink, work.signs[NEXT, index]
            if side != 0 and (side > 0) != work.series[row, 0]:
                is_event = run.sensitive and not run.entering and work.signs[NOW, index] == 0
                if is_event:
                    sensitivity.shift(work.series, variation, -1.0 if changed else 0.0)
                    sensitivity.time_by_watch(program, work, mode, index, variation)
                if run.sensitive and (is_event or not changed):
                    sensitivity.shift(work.series, variation, 1.0)
                work.series[row, 0], changed, step = side > 0, True, math.nan
                if is_event:  # each has a delay of its own, which needs the flow as the others have left it
                    break
        if not math.isnan(step):
            break
    if changed and run.sensitive:
        sensitivity.shift(work.series, variation, -1.0)
    if changed and run.tracing:
        sample(work.series, run, 0.0, variation, samples)
    return step
