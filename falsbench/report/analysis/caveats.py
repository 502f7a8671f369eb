"""What a reader must know before trusting the figures of some runs."""

from collections import Counter
from collections.abc import Sequence

from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.analysis.units import SIMULATIONS
from falsbench.report.text import counted, listed, printable, shortened
from falsbench.sweep.endings import early_warning
from falsbench.sweep.storage.record import Record, task_of

_CAUSES_SHOWN = 3


def identity_warnings(groups: Sequence[RunGroup]) -> list[str]:
    # Models that differ in their overrides, as in a sweep over a parameter, are told apart by those.
    versions = Counter(task for task, _ in {(task_of(g.first), g.problem) for g in groups if g.has_twin})
    warnings = [
        f"Warning: {count} different models are named {model}. Their runs are kept apart."
        for model, count in sorted(versions.items())
    ]
    if any(group.namesake for group in groups):
        warnings.append(
            "Warning: methods marked # have equal settings but another identity, as after a change of code. "
            "Their runs are kept apart."
        )
    return warnings


def crash_warnings(groups: Sequence[RunGroup]) -> list[str]:
    warnings = []
    for group in (group for group in groups if group.crashed):
        causes = Counter(_cause(record) for record in group.crashed)
        listed = "; ".join(f"{cause} ({count})" for cause, count in causes.most_common(_CAUSES_SHOWN))
        warnings.append(
            f"Warning: {len(group.crashed)} of {counted(len(group.records), 'run')} of {group.name} on "
            f"{group.model} crashed. A crash is a failure, and its recorded time counts. Causes: {listed}"
            + ("; ..." if len(causes) > _CAUSES_SHOWN else ".")
        )
    return warnings


def cost_warnings(groups: Sequence[RunGroup]) -> list[str]:
    """The first release counted no gradients."""
    uncounted = dict.fromkeys(
        group.series
        for group in groups
        if group.unit is SIMULATIONS and group.used_derivatives and group.first.get("gradients") is None
    )
    if not uncounted:
        return []
    return [
        f"Warning: the records of {listed(list(uncounted))} count no gradients, so their cost is too low."
    ]


def model_warnings(groups: Sequence[RunGroup]) -> list[str]:
    """Results that tell more about a fault in the model than about its safety."""
    warnings = []
    for model, rivals in by_model(groups).items():
        if warning := early_warning([group.records for group in rivals]):
            warnings.append(f"Warning: on {model}, {printable(warning)}")
        if any(0 in group.durations for group in rivals):
            warnings.append(
                f"Warning: on {model}, a witness takes no time, so the flows play no part in it. "
                "Check Init and Unsafe."
            )
    return warnings


def _cause(record: Record) -> str:
    """The first line alone: the traceback below it holds paths."""
    return shortened((record["error"] or "no cause recorded").partition("\n")[0], 160)
