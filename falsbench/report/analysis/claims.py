"""Which of a paper's claims the runs bear out, under each reading of its text."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from falsbench.report.analysis.groups import RunGroup
from falsbench.report.analysis.outline import Claim, Outline
from falsbench.report.analysis.significance import holm, success_test
from falsbench.report.analysis.statistics import ALPHA


class ClaimVerdict(NamedTuple):
    """`higher` and `lower` are our figures for the two sides of a claim. `p` is NaN if there is no test."""

    claim: Claim
    reading: str
    higher: float
    lower: float
    p: float

    @property
    def word(self) -> str:
        if not self.p < ALPHA:
            return "undecided"
        return "holds" if self.higher > self.lower else "contradicted"


def verdicts(groups: Sequence[RunGroup], outline: Outline) -> list[ClaimVerdict]:
    """For each claim and reading that one group on each side was run for. The p values form one family."""
    found = [
        ClaimVerdict(claim, reading, *_compare(claim.figure, higher, lower))
        for claim in outline.claims
        for reading, where in (outline.readings or {"": {}}).items()
        if (higher := _only(groups, {**claim.higher, **where}))
        and (lower := _only(groups, {**claim.lower, **where}))
    ]
    corrected = iter(holm([verdict.p for verdict in found if not math.isnan(verdict.p)]))
    return [verdict if math.isnan(verdict.p) else verdict._replace(p=next(corrected)) for verdict in found]


def _only(groups: Sequence[RunGroup], where: Mapping[str, object]) -> RunGroup | None:
    matching = [group for group in groups if group.is_meant_by(where)]
    return matching[0] if len(matching) == 1 else None


def _compare(figure: str, higher: RunGroup, lower: RunGroup) -> tuple[float, float, float]:
    a, b = higher.sample, lower.sample
    if figure == "success":
        return a.successes / a.runs, b.successes / b.runs, success_test(a, b)
    from scipy.stats import ttest_ind_from_stats  # slow to import

    costs = [
        group.column("sim_time")[group.sample.solved] for group in (higher, lower)
    ]  # in any report's unit
    first, second = (float(own.mean()) if len(own) else math.nan for own in costs)
    if min(map(len, costs)) < 2 or not any(own.std() for own in costs):
        return first, second, math.nan
    moments = [moment for own in costs for moment in (own.mean(), own.std(ddof=1), len(own))]
    return first, second, float(ttest_ind_from_stats(*moments, equal_var=False).pvalue)
