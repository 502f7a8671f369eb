"""Times taken side by side, and their ratios beside a target."""

import math
import time
from collections.abc import Callable
from typing import Any

Row = tuple[str, ...]
HEADING = ("Work", "Beside", "Ours", "Theirs", "Times faster", "Target", "Difference")


def race(*sides: Callable[[], Any], rounds: int) -> list[float]:
    """The least seconds of each side. They take turns, so that a busy moment hits all alike."""
    best = [math.inf] * len(sides)
    for _ in range(rounds):
        for position, side in enumerate(sides):
            started = time.perf_counter()
            side()
            best[position] = min(best[position], time.perf_counter() - started)
    return best


def duration(seconds: float) -> str:
    unit, size = next(pair for pair in (("s", 1.0), ("ms", 1e-3), ("µs", 0.0)) if seconds >= pair[1])
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def ratio_row(
    work: str, beside: str, ours: float, theirs: float, target: float | None, note: str = ""
) -> Row:
    verdict = "" if target is None else f"{target:g}{'' if theirs / ours >= target else ', **missed**'}"
    ratio = f"{theirs / ours:.2f}" if theirs < 100 * ours else f"{theirs / ours:.0f}"
    return work, beside, duration(ours), duration(theirs), ratio, verdict, note


def require(holds: bool, what: str) -> None:
    if not holds:
        raise SystemExit(f"The two sides disagree: {what}")
