"""A lead: the ERT of the best rival over that of the champion, with an interval."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.report.analysis.statistics import Estimate, Z, geometric_mean, ratio
from falsbench.report.text import MISSING, with_interval

_DRAWS = 1000
_DOUBT = 1.0  # standard errors by which a rival may be nearer to the best than it looks


class Outlay(NamedTuple):
    """Of one method on one task."""

    ert: Estimate
    spent: float  # by all its runs

    @property
    def is_solved(self) -> bool:
        return self.ert.value < math.inf

    @property
    def credited(self) -> float:
        """ERT. Without a success, the least that it could have become: by one in the very next moment."""
        return self.ert.value if self.is_solved else self.spent

    @property
    def below(self) -> float:
        """How far the interval reaches, in logarithms."""
        return math.log(ratio(self.credited, self.ert.low))

    @property
    def above(self) -> float:
        return math.log(ratio(self.ert.high, self.credited))


class Lead(NamedTuple):
    """Where one side had no success, `value` is a bound, and `relation` tells on which side the lead lies."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    relation: Literal["=", ">", "<"] = "="
    luck: float = 0.0  # the part of the upper reach, in logarithms, that allows for picking the best rival

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.value)

    @property
    def bound(self) -> str | None:
        return {">": "lower", "<": "upper"}.get(self.relation)

    def __str__(self) -> str:
        sign = "" if self.relation == "=" else f"{self.relation} "
        return sign + with_interval(self.value, self.low, self.high) if self.is_known else MISSING


def best_of_rivals(rivals: Sequence[Outlay]) -> int:
    """Its position. Any that succeeded goes before those that did not."""
    return min(range(len(rivals)), key=lambda k: (rivals[k].ert.value, rivals[k].spent))


def lead_over(champion: Outlay, rivals: Sequence[Outlay]) -> Lead:
    """The reaches of two intervals add as independent errors do.

    The rival that looks best need not be best. So the lower end is the lowest against any rival, and the
    upper end rises by the luck that the best of several is expected to have had.
    """
    best = rivals[best_of_rivals(rivals)]
    value = ratio(best.credited, champion.credited)
    if not (champion.is_solved or best.is_solved) or not 0 < value < math.inf:
        return Lead()
    lead = Lead(value, relation=">" if not best.is_solved else "=" if champion.is_solved else "<")
    if not all(effort.ert.low > 0 for effort in (champion, *rivals)):
        return lead
    low = min(rival.credited / math.exp(math.hypot(rival.below, champion.above)) for rival in rivals)
    luck = _luck([rival for rival in rivals if rival.is_solved])
    high = value * math.exp(luck + math.hypot(best.above, champion.below))
    return lead._replace(low=low / champion.credited, high=high, luck=luck)


def _luck(rivals: Sequence[Outlay]) -> float:
    """How far the lowest of their ERTs is expected to fall short of the lowest true one, in logarithms."""
    if len(rivals) < 2:
        return 0.0
    logs = np.log([rival.credited for rival in rivals])
    errors = np.array([rival.below for rival in rivals]) / Z
    # Chance also spreads equal rivals apart, and the luck is greatest among equals.
    gaps = np.maximum(logs - logs.min() - _DOUBT * np.hypot(errors, errors[logs.argmin()]), 0)
    return max(0.0, -float((gaps + errors * _normal_draws(len(rivals))).min(axis=1).mean()))


@cache
def _normal_draws(rivals: int) -> Array:
    half = np.random.default_rng(0).normal(size=(_DRAWS // 2, rivals))
    return np.concatenate([half, -half])


def mean_lead(leads: Sequence[Lead]) -> Lead:
    """The geometric mean. It is a bound if a lead is, and unknown if there are bounds on both sides.

    The errors of the tasks average out. The luck of the best rivals always favours them, and does not.
    """
    bounds = {lead.relation for lead in leads} - {"="}
    if not leads or len(bounds) > 1:
        return Lead()
    mean = Lead(geometric_mean([lead.value for lead in leads]), relation=next(iter(bounds), "="))
    if any(math.isnan(lead.low) for lead in leads):
        return mean
    luck = sum(lead.luck for lead in leads) / len(leads)
    below = math.hypot(*(math.log(ratio(lead.value, lead.low)) for lead in leads)) / len(leads)
    above = math.hypot(*(math.log(lead.high / lead.value) - lead.luck for lead in leads)) / len(leads)
    return mean._replace(
        low=mean.value / math.exp(below), high=mean.value * math.exp(luck + above), luck=luck
    )
