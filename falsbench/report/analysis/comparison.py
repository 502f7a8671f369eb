"""Which method is better, by how much and how surely, in plain words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from falsbench.errors import InputError
from falsbench.report.analysis.caveats import cost_warnings, crash_warnings, identity_warnings, model_warnings
from falsbench.report.analysis.collection import Collection, Folder, collect
from falsbench.report.analysis.duels import Duel, are_runs_too_few, run_duels
from falsbench.report.analysis.groups import (
    RunGroup,
    by_model,
    cost_name,
    group_runs,
    natural,
    value_text,
    varying,
)
from falsbench.report.analysis.horizons import horizon_warnings, unequal_terms
from falsbench.report.analysis.significance import holm, sign_test, tasks_needed
from falsbench.report.analysis.statistics import ALPHA, geometric_mean, ratio
from falsbench.report.analysis.units import SIM_TIME
from falsbench.report.text import counted, number, p_value, percent, precise, printable
from falsbench.sweep.storage.record import split

TOO_FEW_RUNS = "The runs are too few for any test to tell two methods apart; use more seeds."
_ALL_PAIRS_UP_TO = 4  # methods; beyond that, only the pairs with the leader are spelled out
_COST_NOTE = (
    "Runs are ranked by {} (Mann-Whitney, in Gehan's form for runs that a budget stopped), and success "
    "rates are tested by Fisher's test."
)
_CENSORING_NOTE = (
    "The budget of another unit cut {} short. Such a run is censored: its cost counts in ERT, and it loses "
    "only to successes that cost no more."
)
_GOAL_NOTE = "With goal=worst or goal=distinct, runs are ranked by what they found (Mann-Whitney)."
_CORRECTION_NOTE = "p is after Holm's correction over all pairs and tasks; below 0.05 counts."
_MEASURES = {"worst": "least robustness", "distinct": "number of ways"}


@dataclass(frozen=True)
class Comparison:
    sections: dict[str, list[str]]  # sentences under a heading
    warnings: list[str]
    method_note: str
    duels: list[Duel]


def compare(folders: Folder | Sequence[Folder], baseline: str | None = None, cost: str | None = None) -> str:
    """The text of `falsbench compare`. `cost` is simulations, sim_time or wall_time."""
    collection = collect(folders, cost)
    groups = collection.groups
    if not groups:
        raise InputError("the runs of mine, shrink and estimate hold no methods to compare; use report")
    if len({group.model for group in groups}) == len(groups):
        groups = _by_folder(collection)
    comparison = compare_groups(groups, baseline)
    blocks = [[heading, *(f"  {line}" for line in lines)] for heading, lines in comparison.sections.items()]
    caveats = model_warnings(groups) + identity_warnings(groups) + crash_warnings(groups)
    blocks.append(collection.warnings + caveats + cost_warnings(groups) + comparison.warnings)
    blocks.append([comparison.method_note])
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def _by_folder(collection: Collection) -> list[RunGroup]:
    """With one method to a task, folders that hold other seeds of it are what there is to compare."""
    groups = []
    for whole in collection.groups:
        parts = split(whole.records, collection.folder_number)
        for folder, records in sorted(parts.items()):
            (part,) = group_runs(records, unit=whole.unit)
            suffix = f" in folder {folder}" if len(parts) > 1 else ""
            part.model, part.name, part.series = whole.model, whole.name + suffix, whole.series + suffix
            part.has_twin = whole.has_twin
            groups.append(part)
    return groups


def compare_groups(groups: Sequence[RunGroup], baseline: str | None = None) -> Comparison:
    rivals_on = by_model(groups)
    duels = run_duels(groups, baseline)
    on_model = split(duels, lambda duel: duel.first.model)
    sections, warnings = {}, _missing_tasks(groups) + _fairness_warnings(rivals_on)
    for model, rivals in rivals_on.items():
        shown = on_model.get(model, [])
        lines = [] if shown else [f"Nothing to compare with {', '.join(group.name for group in rivals)}."]
        if baseline is None and len(rivals) > _ALL_PAIRS_UP_TO:
            leader = min(rivals, key=lambda group: group.standing)
            shown = [duel for duel in shown if leader in (duel.first, duel.second)]
            better = "a better median" if leader.goes_on else "a lower ERT"
            lines.append(
                f"Of {len(rivals)} methods, only pairs with {leader.name} are shown: none has {better}."
            )
        is_unit_named = rivals[0].unit is not SIM_TIME and not rivals[0].goes_on
        heading = f"On {model}" + f", in {rivals[0].unit.short}" * is_unit_named
        sections[heading] = lines + [_verdict(duel) for duel in shown]
        warnings += horizon_warnings(rivals)
    for goal, own in split(duels, lambda duel: f", goal={duel.first.goal}" * duel.first.goes_on).items():
        if across := _across_tasks(own, baseline is None):
            sections[f"Across tasks{goal}"] = across
    return Comparison(sections, warnings, _method_note(groups, duels), duels)


def _method_note(groups: Sequence[RunGroup], duels: Sequence[Duel]) -> str:
    by_cost = [group for group in groups if not group.goes_on]
    cut_short = sum(group.cut_short for group in by_cost)
    notes = {
        _COST_NOTE.format(cost_name(by_cost)): bool(by_cost),
        _CENSORING_NOTE.format(counted(cut_short, "run")): cut_short > 0,
        _GOAL_NOTE: len(by_cost) < len(groups),
        _CORRECTION_NOTE: True,
        TOO_FEW_RUNS: are_runs_too_few(duels),
    }
    return " ".join(note for note, applies in notes.items() if applies)


def _p(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "<")


def _factor(gain: float) -> str:
    return f"{number(gain)} times lower" if gain >= 1 else f"{number(1 / gain)} times higher"


def _verdict(duel: Duel) -> str:
    a, b = duel.first, duel.second
    if a.goes_on:
        return _verdict_on_a_goal(duel)
    if not a.sample.successes + b.sample.successes:
        return f"The data cannot tell {a.name} from {b.name}: neither ever succeeded."
    gain = ratio(b.ert.value, a.ert.value)
    erts = f"ERT {number(a.ert.value)} against {number(b.ert.value)}"
    erts += f", {_factor(gain)}" if 0 < gain < math.inf else ""
    successes = " against ".join(f"{g.sample.successes} of {g.sample.runs}" for g in (a, b))
    if duel.p_success is not None:
        kind = "a real difference" if duel.p_success < ALPHA else "within chance"
        successes += f", {kind} ({_p(duel.p_success)})"
    facts = (
        f"wins {percent(duel.chance)} of pairs of runs ({_p(duel.p_rank)}). {erts}. Successes {successes}."
    )
    if not duel.winner:
        only_rates = duel.p_success is not None and duel.p_success < ALPHA
        return f"The data cannot tell {a.name} from {b.name}{' by cost' * only_rates}: the first {facts}"
    if not duel.is_decided:
        return f"{a.name} beats {b.name} in a typical run, but not in ERT: it {facts}"
    return _victory(duel, facts)


def _victory(duel: Duel, facts: str) -> str:
    a, b = duel.first, duel.second
    if duel.is_unequal:
        return f"{a.name} is ahead of {b.name}, but not on equal terms: {unequal_terms([a], [b])}. It {facts}"
    return f"{a.name} is better than {b.name}: it {facts}"


def _verdict_on_a_goal(duel: Duel) -> str:
    a, b = duel.first, duel.second
    facts = (
        f"wins {percent(duel.chance)} of pairs of runs ({_p(duel.p_rank)}). "
        f"The median {_MEASURES[a.goal]} is {precise(a.spread[1])} against {precise(b.spread[1])}."
    )
    if not duel.winner:
        return f"The data cannot tell {a.name} from {b.name}: the first {facts}"
    return _victory(duel, facts)


def _across_tasks(duels: Sequence[Duel], may_shorten: bool) -> list[str]:
    """Tasks are the units here: a sign test asks whether one method is ahead on too many for chance."""
    pairs = split(duels, lambda duel: frozenset((duel.first.series, duel.second.series)))
    pairs = {pair: met for pair, met in pairs.items() if len(pair) == 2 and len(met) > 1}
    ahead = {
        pair: {name: sum(d.first.series == name and d.chance > 0.5 for d in met) for name in sorted(pair)}
        for pair, met in pairs.items()
    }
    p_values = dict(zip(pairs, holm([sign_test(*counts.values()) for counts in ahead.values()]), strict=True))
    names = sorted({name for pair in pairs for name in pair}, key=natural)
    leader = max(names, key=lambda name: sum(counts.get(name, 0) for counts in ahead.values()), default=None)
    return [
        _overall_verdict(met, ahead[pair], p_values[pair], len(pairs))
        for pair, met in pairs.items()
        if leader in pair or len(names) <= _ALL_PAIRS_UP_TO or not may_shorten
    ]


def _overall_verdict(duels: Sequence[Duel], ahead: dict[str, int], p: float, pairs: int) -> str:
    a, b = sorted(ahead, key=lambda name: -ahead[name])
    wins, losses = (sum(d.winner is not None and d.winner.series == name for d in duels) for name in (a, b))
    erts = [{group.series: group.ert.value for group in (duel.first, duel.second)} for duel in duels]
    gains = [gain for ert in erts if 0 < (gain := ratio(ert[b], ert[a])) < math.inf]
    # Asking for one clear win as well keeps this verdict within the error rate of the family above.
    if p >= ALPHA or not wins:
        opening = f"The data cannot tell whether {a} or {b} does better in general: the first"
    elif unequal := [duel.first.model for duel in duels if duel.first.series == a and duel.is_unequal]:
        opening = f"{a} is ahead of {b} in general, but not on equal terms on {', '.join(unequal)}: it"
    else:
        opening = f"{a} is better than {b} in general: it"
    text = (
        f"{opening} is ahead on {ahead[a]} of {len(duels)} tasks (sign test, {_p(p)}), "
        f"clearly so on {wins}, and clearly behind on {losses}."
    )
    if gains and not duels[0].first.goes_on:
        text += (
            f" Its ERT is {_factor(geometric_mean(gains))}, in the geometric mean of the "
            f"{counted(len(gains), 'task')} that both solved."
        )
    if p >= ALPHA and len(duels) < (needed := tasks_needed(pairs)):
        text += f" With {counted(pairs, 'pair')} of methods, such a verdict takes at least {needed} tasks."
    return text


def _missing_tasks(groups: Sequence[RunGroup]) -> list[str]:
    models = dict.fromkeys(group.model for group in groups)
    ran_on = {name: {g.model for g in members} for name, members in split(groups, lambda g: g.series).items()}
    lacking = split(ran_on, lambda name: ", ".join(model for model in models if model not in ran_on[name]))
    return [
        f"Warning: the tasks differ: there are no runs of {', '.join(names)} on {missing}."
        for missing, names in lacking.items()
        if missing
    ]


def _fairness_warnings(rivals_on: Mapping[str, Sequence[RunGroup]]) -> list[str]:
    """What holds on several tasks is said once."""
    found = [(each, task) for task, rivals in rivals_on.items() for each in _inequalities(rivals)]
    return [
        f"Warning: the {what} differ on {', '.join(task for _, task in same)}{how}."
        for (what, how), same in split(found, lambda pair: pair[0]).items()
    ]


def _inequalities(rivals: Sequence[RunGroup]) -> Iterator[tuple[str, str]]:
    for key in (key for key in varying(rivals) if key.startswith("budget.")):
        values = [value_text(group.settings.get(key) or "no limit") for group in rivals]
        yield "budgets", f", which favours the larger: {key} is {_listed(rivals, values)}"
    seeds = [[record["seed"] for record in group.records] for group in rivals]
    if any(own != seeds[0] for own in seeds):
        spans = [f"{counted(len(own), 'seed')} from {own[0]} to {own[-1]}" for own in seeds]
        yield "seeds", f": {_listed(rivals, spans)}"


def _listed(groups: Sequence[RunGroup], values: Sequence[str]) -> str:
    by_value = split(zip(values, groups, strict=True), lambda pair: pair[0])
    return "; ".join(f"{value} for {', '.join(g.name for _, g in same)}" for value, same in by_value.items())
