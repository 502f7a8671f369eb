"""Whether two methods met on equal terms: one that is held to a horizon misses what comes later."""

import math
from collections.abc import Sequence

from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.text import counted, number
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


def unequal_terms(group: RunGroup, rivals: Sequence[RunGroup]) -> str:
    """In words, for rivals that were all held to one limit."""
    limit, names = time_limit(rivals[0]), ", ".join(rival.name for rival in rivals)
    share = (
        f"{witnesses_beyond(group, rivals[0])} of the {counted(len(group.solved), 'witness')} of {group.name}"
    )
    held = f"to which {names} {'was' if len(rivals) == 1 else 'were'} held"
    if math.isnan(limit):
        return f"{share} may lie beyond the horizon {held}, which the records do not state"
    return f"{share} lie beyond the horizon of {limit:g} {held}"


def horizon_warnings(groups: Sequence[RunGroup]) -> list[str]:
    rivals_on = by_model(groups)
    return [warning for group in groups if (warning := _warning(group, rivals_on[group.model]))]


def _warning(group: RunGroup, rivals: Sequence[RunGroup]) -> str | None:
    if not (held := [rival for rival in rivals if witnesses_beyond(group, rival)]):
        return None
    alike = split(held, lambda rival: (str(time_limit(rival)), witnesses_beyond(group, rival)))
    causes = "; ".join(unequal_terms(group, same) for same in alike.values())
    return (
        f"Warning: the terms differ on {group.model}: {causes}. "
        f"The longest lasts {number(max(group.durations))}; method.T sets a method's horizon."
    )
