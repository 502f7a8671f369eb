"""Records sorted into groups of one identity, each under a name that tells it from the others."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from statistics import median

import numpy as np

from falsbench.formulas.numeric import Array
from falsbench.report.analysis.leads import Outlay
from falsbench.report.analysis.statistics import Estimate, Sample, expected_running_time
from falsbench.report.analysis.units import SIM_TIME, SIMULATIONS, Unit, spent_unit
from falsbench.report.text import printable, shortened
from falsbench.sweep.storage.record import (
    Record,
    best_of,
    closeness,
    counts_simulations,
    flatten,
    goal_of,
    least_robustness,
    split,
    task_of,
    witnesses_of,
)

_NAMES = ("model", "method", "label", "identity")
_OPAQUE = "model.opaque"
_DIGITS = 7  # in which two robustnesses must differ; further ones tell of the integrator


@dataclass(eq=False)
class RunGroup:
    """Runs that differ only in their seed. `model` names their task, and with `name` is unique in a report.

    `series` is what stays the same across tasks: "bounded" where each task has its own "bounded T=...".
    """

    records: list[Record]
    model: str = field(init=False)
    name: str = field(init=False)
    series: str = field(init=False)
    problem: str = field(init=False)  # the digest of the model, whatever a method is shown of it
    namesake: bool = False  # another group has the same model, label and settings, but other code
    has_twin: bool = False  # another model has the same name and overrides, but other content
    horizon: float | None = None  # the model's, where it is known and there are rivals to compare
    unit: Unit = SIM_TIME  # the same for all groups on a task
    _efforts: dict[Unit, Outlay] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self.model = printable(task_of(self.first)) + f", goal={self.goal}" * self.goes_on
        self.name = self.series = printable(self.first["label"])
        self.problem = self.first["model_digest"]

    @property
    def first(self) -> Record:
        return self.records[0]

    @property
    def goal(self) -> str:
        return goal_of(self.first)

    @property
    def goes_on(self) -> bool:
        """Whether its runs do after a violation. They are then judged by what they found, and not by cost."""
        return self.goal in ("worst", "distinct")

    @cached_property
    def ranking(self) -> Sample:
        """Of its runs for their goal: less is better, and one that has no figure is last."""
        if not self.goes_on:
            return self.sample
        if self.goal == "distinct":
            scores = np.array([-len(witnesses_of(record)) for record in self.records], dtype=float)
        else:
            scores = np.array([float(f"{least_robustness(record):.{_DIGITS}g}") for record in self.records])
        return Sample(scores, scores < math.inf)

    @cached_property
    def spread(self) -> tuple[float, float, float]:
        """Of the robustness or the number of ways: the best, the median and the poorest."""
        scores, sign = self.ranking.costs.tolist(), -1.0 if self.goal == "distinct" else 1.0
        return sign * min(scores), sign * median(scores), sign * max(scores)

    @property
    def standing(self) -> float:
        """Among its rivals; less is better."""
        return median(self.ranking.costs.tolist()) if self.goes_on else self.ert.value

    @cached_property
    def settings(self) -> dict[str, object]:
        """By dotted path, such as `method.T`, and the record's own names, such as `method`."""
        named = {key: self.first.get(key) for key in (*_NAMES, "optimizer")}
        return {**flatten(self.first["settings"]), **named}

    @property
    def model_changes(self) -> set[str]:
        """The overrides that make the model another problem than the one of its name."""
        kinds = ("model.parameters.", "model.init", "model.unsafe")
        return {key for key, value in self.settings.items() if key.startswith(kinds) and value is not None}

    @property
    def is_opaque(self) -> bool:
        return bool(self.settings.get(_OPAQUE))

    @property
    def used_derivatives(self) -> bool:
        return any(record.get("gradients") or record["sensitivity_time"] for record in self.records)

    @property
    def has_searched(self) -> bool:
        """A method whose runs all crashed, or could not begin, tells nothing of what the task costs."""
        return any(r["status"] == "exhausted" and r["simulations"] for r in self.records) or bool(self.solved)

    @cached_property
    def sample(self) -> Sample:
        return self._sample_in(self.unit)

    def _sample_in(self, unit: Unit) -> Sample:
        solved = np.array([record["status"] == "falsified" for record in self.records])
        costs = np.array([unit.cost(record) for record in self.records], dtype=float)
        return Sample(costs, solved, np.array([unit.reach(record) for record in self.records], dtype=float))

    @property
    def cut_short(self) -> int:
        """How many runs the budget of another unit stopped."""
        return sum(spent_unit(record) not in (None, self.unit) for record in self.records)

    def effort(self, unit: Unit | None = None) -> Outlay:
        unit = unit or self.unit
        if unit not in self._efforts:
            sample = self._sample_in(unit)
            self._efforts[unit] = Outlay(expected_running_time(sample), float(sample.costs.sum()))
        return self._efforts[unit]

    @property
    def ert(self) -> Estimate:
        return self.effort().ert

    @cached_property
    def solved(self) -> list[Record]:
        return [record for record in self.records if record["status"] == "falsified"]

    @cached_property
    def durations(self) -> list[float]:
        """Of the witnesses."""
        return [best_of(record)["duration"] for record in self.solved]

    @property
    def closest(self) -> Record | None:
        """If no run found a witness: the one that came closest, where that was recorded."""
        near = [] if self.solved else [record for record in self.records if record.get("closest")]
        return min(near, key=closeness, default=None)

    @property
    def crashed(self) -> list[Record]:
        return [record for record in self.records if record["status"] == "crashed"]

    def amount(self, setting: str) -> float | None:
        """The setting's value, if that is a number."""
        value = self.settings.get(setting)
        return float(value) if isinstance(value, int | float) else None

    def column(self, key: str) -> Array:
        return np.array([record.get(key) for record in self.records], dtype=float)

    def matches(self, wanted: Mapping[str, object]) -> bool:
        return all(self.settings.get(key) == value for key, value in wanted.items())

    def is_meant_by(self, where: Mapping[str, object]) -> bool:
        """A paper does not speak of a model that was altered, unless `where` names the change."""
        return self.matches(where) and self.model_changes <= set(where)


def by_model(groups: Iterable[RunGroup]) -> dict[str, list[RunGroup]]:
    """The rivals on each task."""
    return split(groups, lambda group: group.model)


def natural(text: str) -> list[float | str]:
    """A sort key that puts T=5 before T=10."""
    return [float(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", text))]


def varying(groups: Sequence[RunGroup]) -> list[str]:
    """The settings in which some of these groups differ. Another optimizer's own settings are implied."""
    keys = dict.fromkeys(key for group in groups for key in group.settings)
    found = []
    for key in keys:
        if key in _NAMES or key.endswith((".label", ".name")):
            continue
        if key.startswith("method.optimizer.") and key.removeprefix("method.") in keys:
            continue
        belongs = "optimizer." in key
        rivals = split(groups, lambda group: group.settings["optimizer"]).values() if belongs else [groups]
        if any(len({value_text(group.settings.get(key)) for group in same}) > 1 for same in rivals):
            found.append(key)
    return found


def value_text(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else printable(value)


def group_runs(
    records: Iterable[Record],
    problem_of: Callable[[Record], str] = itemgetter("model_digest"),
    unit: Unit | None = None,
) -> list[RunGroup]:
    """A run that is stored twice counts once, and as finished if either copy is.

    With no `unit`, each task has that of its budgets.
    """
    ordered = sorted(records, key=lambda record: (record["seed"], record["status"] != "crashed"))
    unique = {(record["identity"], record["seed"]): record for record in ordered}
    groups = [RunGroup(same) for same in split(unique.values(), lambda record: record["identity"]).values()]
    groups.sort(key=lambda group: group.first["identity"])
    for group in groups:
        group.problem = problem_of(group.first)
    for namesakes in by_model(groups).values():
        _name_models(namesakes)
    for rivals in by_model(groups).values():
        budgeted = SIMULATIONS if all(counts_simulations(group.first) for group in rivals) else SIM_TIME
        for group in rivals:
            group.unit = unit or budgeted
    for relatives in split(groups, lambda group: group.first["method"]).values():
        _name_methods(relatives)
    uses = Counter((group.model, group.name) for group in groups)
    for group in groups:
        if uses[group.model, group.name] > 1:
            group.name = group.series = f"{group.name} #{printable(group.first['identity'][:6])}"
            group.namesake = True
    return sorted(groups, key=lambda group: (natural(group.model), natural(group.name)))


def cost_name(groups: Iterable[RunGroup]) -> str:
    """What the costs of these groups are, in words."""
    return " or ".join(sorted({group.unit.name for group in groups}, reverse=True)) or SIM_TIME.name


def _with_settings(name: str, group: RunGroup, keys: Iterable[str]) -> str:
    def setting(key: str) -> str:
        value = shortened(value_text(group.settings.get(key)), 40)
        short_key = re.sub(r"^(method|model\.parameters|model)\.", "", key)
        return value if key == "optimizer" else f"{short_key}={value}"

    stated = [setting(key) for key in keys if group.settings.get(key) is not None]
    return f"{name} ({', '.join(stated)})" if stated else name


def _name_models(namesakes: list[RunGroup]) -> None:
    """Models of one name and different content are told apart by their overrides, else by their digest."""
    if len({group.problem for group in namesakes}) > 1:
        keys = [key for key in varying(namesakes) if key.startswith("model.") and key != _OPAQUE]
        for group in namesakes:
            group.model = _with_settings(group.model, group, keys)
    for same in by_model(namesakes).values():
        if len({group.problem for group in same}) > 1:
            for group in same:
                group.model += f" #{printable(group.problem[:6])}"
                group.has_twin = True


def _name_methods(relatives: list[RunGroup]) -> None:
    """Add to each label the settings that it needs to be unique on its model."""
    on_model = by_model(relatives).values()
    twins = split(relatives, lambda group: (group.model, group.name)).values()
    keys = {key for same in twins for key in varying(same)}
    keys |= {"optimizer"} & {key for same in on_model for key in varying(same)}
    for group in relatives:
        shown = keys - {"optimizer"} if str(group.first["optimizer"]) in group.name.split() else keys
        group.name = _with_settings(group.name, group, sorted(shown))
    is_one_series = len(on_model) == len(relatives) and len({group.name for group in relatives}) > 1
    for group in relatives:
        group.series = printable(group.first["method"]) if is_one_series else group.name
