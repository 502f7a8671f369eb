"""Whether two methods met on equal terms: one that is held to a horizon misses what comes later."""

import math
from collections.abc import Sequence

from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.text import counted, listed, number
from falsbench.sweep.endings import merged_endings
from falsbench.sweep.storage.record import split

_OVERRUN = 1.02  # a witness ends up to this much after it enters Unsafe, and so after a method's limit


def time_limit(group: RunGroup) -> float:
    """The length to which the method's trajectories were held: infinite for none, and NaN if unknown."""
    done = merged_endings(group.records).get("done")
    longest = done["latest"] if done else None
    is_built_in = str(group.settings.get("method._target_")).startswith("falsbench.")
    if is_built_in and "method.T" in group.settings:
        return group.amount("method.T") or group.horizon or longest or math.nan
    # The settings of a user's method tell nothing, but its simulations do.
    return longest if longest and longest == group.horizon and not is_built_in else math.inf


def witnesses_beyond(group: RunGroup, rival: RunGroup) -> int:
    """How many witnesses of `group` are longer than any that `rival` found, or was allowed to find."""
    limit = time_limit(rival)
    if math.isnan(limit) and math.isnan(time_limit(group)):  # both were held to the model's horizon
        return 0
    reach = max([0.0 if math.isnan(limit) else _OVERRUN * limit, *rival.durations])
    return sum(duration > reach for duration in group.durations)


def unequal_terms(groups: Sequence[RunGroup], rivals: Sequence[RunGroup]) -> str:
    """In words, for rivals that were all held to one limit."""
    limit, names = time_limit(rivals[0]), listed([rival.name for rival in rivals])
    shares = [
        f"{max(witnesses_beyond(group, rival) for rival in rivals)} of the "
        f"{counted(len(group.solved), 'witness')} of {group.name}"
        for group in groups
    ]
    held = f"to which {names} {'was' if len(rivals) == 1 else 'were'} held"
    if math.isnan(limit):
        return f"{listed(shares)} may lie beyond the horizon {held}, which the records do not state"
    return f"{listed(shares)} lie beyond the horizon of {limit:g} {held}"


def horizon_warnings(groups: Sequence[RunGroup]) -> list[str]:
    """At most one for a task."""
    return [warning for rivals in by_model(groups).values() if (warning := _warning(rivals))]


def _warning(groups: Sequence[RunGroup]) -> str | None:
    pairs = [(free, held) for free in groups for held in groups if witnesses_beyond(free, held)]
    if not pairs:
        return None
    causes = [
        unequal_terms(*(list(dict.fromkeys(side)) for side in zip(*same, strict=True)))
        for same in split(pairs, lambda pair: str(time_limit(pair[1]))).values()
    ]
    longest = max(max(free.durations) for free, _ in pairs)
    return (
        f"Warning: the terms differ on {groups[0].model}: {'; '.join(causes)}. "
        f"The longest lasts {number(longest)}; method.T sets a method's horizon."
    )
