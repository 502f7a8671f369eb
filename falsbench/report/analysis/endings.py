"""How the trajectories of some runs ended, and whether that shows a fault in the model."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from falsbench.sweep.storage.record import Record

EARLY = {
    "zeno": "endless jumps",
    "diverged": "a value became infinite or undefined",
    "left_invariant": "the invariant broke, with no transition to take",
    "sliding": "the state would have had to slide along several borders",
    "crashed": "the FMU's process died",
    "hung": "the FMU got no further",
    "failed": "the box reported an error",
    "stopped": "the box ended before the time was up",
}
_AT_ONCE = 1e-9  # a trajectory that ends by this time never left its start

Endings = Mapping[str, Mapping[str, float]]  # by status: a count, and the latest time


def merged_endings(records: Iterable[Record]) -> Endings:
    merged: dict[str, dict[str, float]] = defaultdict(lambda: {"count": 0, "latest": 0.0})
    for record in records:
        for status, ending in (record.get("endings") or {}).items():
            merged[status]["count"] += ending["count"]
            merged[status]["latest"] = max(merged[status]["latest"], ending["latest"])
    return dict(merged)


def is_broken(endings: Endings) -> bool:
    """To leave the invariant after a while is the usual end of many a sound model."""
    return bool(endings) and all(
        status in EARLY and (status != "left_invariant" or ending["latest"] <= _AT_ONCE)
        for status, ending in endings.items()
    )


def early_endings(endings: Endings) -> str:
    """In words, or empty if there are none."""
    return "; ".join(
        f"{ending['count']} as {status} {'by' if ending['latest'] else 'at'} time {ending['latest']:.6g} "
        f"({EARLY[status]})"
        for status, ending in endings.items()
        if status in EARLY
    )
