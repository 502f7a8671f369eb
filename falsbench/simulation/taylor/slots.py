"""Linear operations on the rows of a sensitivity: carried out, or written to the journal for later."""

from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import NONE, ORDER, Variation

_GOLDEN = 0.6180339887498949


@inlined
def is_recording(v: Variation) -> bool:
    return len(v.journal) > 0


@inlined
def is_carried(v: Variation) -> bool:
    return len(v.journal) == 0 or len(v.scales) > 0


@inlined
def mixed_weight(position: int) -> float:
    """Together they make a direction that no model is likely to leave unmoved."""
    return (-1.0 if position % 2 else 1.0) * (1 + position * _GOLDEN % 1)


@inlined
def series_slot(v: Variation, row: int, order: int) -> int:
    return order * v.series.shape[1] + row


@inlined
def timing_slot(v: Variation) -> int:
    return (ORDER + 1) * v.series.shape[1]


@inlined
def assigned_slot(v: Variation, row: int) -> int:
    return timing_slot(v) + 1 + row


@inlined
def write(v: Variation, target: int, factor: float, source: int, order: int) -> None:
    written = v.written[0]
    if written.entries < len(v.journal):
        entry = v.journal[written.entries]
        entry.target, entry.source, entry.order, entry.factor = target, source, order, factor
    written.entries += 1


@inlined
def end_stage(
    v: Variation, time: float, length: float, order: int, first_slope: int, is_implicit: bool = False
) -> None:
    written = v.written[0]
    if written.stages < len(v.stages):
        stage = v.stages[written.stages]
        stage.time, stage.length, stage.order = time, length, order
        stage.first_slope, stage.end, stage.is_implicit = first_slope, written.entries, is_implicit
    written.stages += 1


@inlined
def needs_room(v: Variation) -> bool:
    """Half of each table is more than one point can fill."""
    return 2 * v.written[0].entries > len(v.journal) or 2 * v.written[0].stages > len(v.stages)


@compiled
def add(v: Variation, target: int, factor: float, source: int) -> None:
    for column in range(v.slots.shape[1] if is_carried(v) else 0):
        v.slots[target, column] += factor * v.slots[source, column]
    if is_recording(v) and factor != 0:
        write(v, target, factor, source, 0)


@compiled
def clear(v: Variation, target: int) -> None:
    if is_recording(v):
        write(v, target, 0.0, NONE, 0)
    for column in range(v.slots.shape[1] if is_carried(v) else 0):
        v.slots[target, column] = 0.0


@inlined
def copy(v: Variation, target: int, source: int) -> None:
    clear(v, target)
    add(v, target, 1.0, source)


@compiled
def add_to_column(v: Variation, target: int, amount: float, column: int) -> None:
    """In the journal, the unit vector of a column is a source beyond the slots."""
    if not is_recording(v):
        v.slots[target, column] += amount
    elif amount != 0:
        write(v, target, amount, len(v.slots) + column, 0)
        if is_carried(v):
            v.slots[target, 0] += amount * mixed_weight(column) * v.scales[target]
