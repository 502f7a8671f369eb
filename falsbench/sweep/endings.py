"""How the trajectories of some runs ended, and whether that weakens their answer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from falsbench.sweep.storage.record import Ending, Endings, Record

EARLY = {
    "left_invariant": "the invariant broke, with no transition to take",
    "zeno": "jumps go on without time passing",
    "diverged": "the state blew up, or left the domain of a function",
    "gave_up": "the integrator made no headway, though the model may go on",
    "sliding": "the state would have to slide along several borders that act on each other",
    "crashed": "the box's process died",
    "hung": "the box got no further",
    "failed": "the box reported an error",
    "stopped": "the box ended before the time was up",
}
_AT_ONCE = 1e-9  # a trajectory that ends by this time never left its start
_MANY = 0.1  # of the simulations


def merged_endings(records: Iterable[Record]) -> Endings:
    return _merged(record.get("endings") or {} for record in records)


def _merged(parts: Iterable[Endings]) -> Endings:
    merged: dict[str, Ending] = defaultdict(lambda: {"count": 0, "latest": 0.0})
    for endings in parts:
        for status, ending in endings.items():
            merged[status]["count"] += ending["count"]
            merged[status]["latest"] = max(merged[status]["latest"], ending["latest"])
    return dict(merged)


def total(endings: Endings) -> int:
    return sum(ending["count"] for ending in endings.values())


def _cut_short(endings: Endings) -> Endings:
    """To leave the invariant after a while is the usual end of many a sound model."""
    return {
        status: ending
        for status, ending in endings.items()
        if status in EARLY and (status != "left_invariant" or ending["latest"] <= _AT_ONCE)
    }


def is_broken(endings: Endings) -> bool:
    return bool(endings) and _cut_short(endings) == endings


def early_endings(endings: Endings) -> str:
    """In words, or empty if there are none."""
    return "; ".join(
        f"{ending['count']} as {status} {'by' if ending['latest'] else 'at'} time {ending['latest']:.6g} "
        f"({EARLY[status]})"
        for status, ending in endings.items()
        if status in EARLY
    )


def early_warning(cases: Sequence[Sequence[Record]]) -> str | None:
    """Of the runs of each case on one model."""
    is_solved = any(record["witness"] for runs in cases for record in runs)
    return warning_on([(runs[0]["label"], merged_endings(runs)) for runs in cases], is_solved)


def warning_on(searches: Sequence[tuple[str, Endings]], is_solved: bool) -> str | None:
    """Names by their labels those searches of one model in which many simulations ended early."""
    affected = [(label, endings) for label, endings in searches if _has_many_early(endings)]
    if not affected:
        return None
    endings = _merged(own for _, own in affected)
    short, labels = _cut_short(endings), dict.fromkeys(label for label, _ in affected)
    if len(affected) == len(searches) and is_broken(endings) and not is_solved:
        return (
            f"every trajectory from Init ended early: {early_endings(short)}. "
            "That points to a fault in the model, and says nothing of its safety."
        )
    return (
        f"{total(short)} of {total(endings)} simulations by {', '.join(labels)} ended early: "
        f"{early_endings(short)}. What would have followed was not searched."
    )


def _has_many_early(endings: Endings) -> bool:
    return bool(endings) and total(_cut_short(endings)) >= _MANY * total(endings)
