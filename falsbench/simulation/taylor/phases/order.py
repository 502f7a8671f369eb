"""The order of the polynomials: the highest, unless events keep ending steps long before that would."""

from falsbench.simulation.taylor.jit import compiled, inlined
from falsbench.simulation.taylor.layout import LEAST_ORDER, ORDER, RunState, Work

_PATIENCE = 12  # short steps in a row, after which the order falls. One step that it cuts raises it again.


@inlined
def adapt(work: Work, run: RunState, step: float) -> None:
    """After a step of this length."""
    if step >= run.reach:
        run.order = min(run.order + 2, ORDER)
    run.short_steps = run.short_steps + 1 if step < _lower_share(run.order) * run.reach else 0
    if run.short_steps == _PATIENCE and run.order > LEAST_ORDER:
        _lower(work, run)


@inlined
def _lower_share(order: int) -> float:
    """About how far a series reaches without its last two terms, as a share of how far it does with them."""
    return (order - 6) / (order - 2)


@compiled
def _lower(work: Work, run: RunState) -> None:
    run.order, run.short_steps = run.order - 2, 0
    for row in range(len(work.series)):
        for order in range(run.order, ORDER + 1):
            work.series[row, order] = 0.0


@inlined
def insist_on_highest(run: RunState) -> bool:
    """Whether the present expansion must be made again for that."""
    was_lower = run.order < ORDER
    run.order, run.short_steps = ORDER, 0
    return was_lower
